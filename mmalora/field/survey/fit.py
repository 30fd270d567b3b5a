"""A link's level, fading deviation and loss, from the SNRs that came and the frames that did not.

The estimate is the mean of the posterior, over a grid that closes in on it. The level's prior is
flat. Fitting only what arrived would take every weak link for a fair one.
"""

import math

import numpy as np

from lora_env.arrays import FloatArray, IntArray
from lora_env.kernels.compiling import compiled
from lora_env.kernels.links import choices, links_of
from lora_env.kernels.overlaps import SHORT, SHORT_CHANCE
from lora_env.kernels.pdr import Field, Links, layer_count, layer_entry, own_overlap, weibull_defeat
from lora_env.network.allocation import Allocation
from lora_env.network.scenario import Scenario
from lora_env.radio.fading import LOG_DEVIATION, WEIBULL_SCALE

# Normal priors: of the logarithm of the deviation in dB, and of the log odds of the loss.
_DEVIATION = (math.log(2.5), 0.5)
_LOSS = (math.log(0.03), 1.5)
_LEAST_DEVIATION_DB = 0.5  # gateways round their SNRs, some to whole decibels
_NODES = 9
_STAGES = 12
_MOST_RIVALS = 500


@compiled
def fit_link(
    seen_db: FloatArray, least_db: FloatArray, missed: FloatArray
) -> tuple[float, float, float]:
    """`missed[k]` frames were lost that needed `least_db[k]`, in the unit of `seen_db`."""
    count = len(seen_db)
    top_db = seen_db.max()
    mean_db = seen_db.mean()
    spread_db = max(seen_db.std(), 1.0)
    # The axes are the level, the deviation's logarithm and the loss's log odds.
    centre = np.array([mean_db - spread_db, math.log(spread_db) + 0.2, -2.0])
    reach = np.array([4 * spread_db + 6, 1.5, 6.0])
    steps = np.linspace(-1, 1, _NODES)
    log_p = np.empty((_NODES, _NODES, _NODES))
    clear = np.empty(len(missed))
    for _ in range(_STAGES):
        for j in range(_NODES):
            log_db = centre[1] + reach[1] * steps[j]
            slope = LOG_DEVIATION / max(math.exp(log_db), _LEAST_DEVIATION_DB)
            tail = 0.0
            for value_db in seen_db:
                tail += math.exp(slope * (value_db - top_db))
            for i in range(_NODES):
                level_db = centre[0] + reach[0] * steps[i]
                arrived = count * (math.log(slope) + slope * (mean_db - level_db))
                arrived -= WEIBULL_SCALE * tail * math.exp(min(slope * (top_db - level_db), 50))
                arrived -= ((log_db - _DEVIATION[0]) / _DEVIATION[1]) ** 2 / 2
                for k in range(len(missed)):
                    shortfall = math.exp(min(slope * (least_db[k] - level_db), 50))
                    clear[k] = math.exp(-WEIBULL_SCALE * shortfall)
                for m in range(_NODES):
                    odds = centre[2] + reach[2] * steps[m]
                    kept = 1 / (1 + math.exp(odds))
                    total = (
                        arrived + count * math.log(kept) - ((odds - _LOSS[0]) / _LOSS[1]) ** 2 / 2
                    )
                    for k in range(len(missed)):
                        total += missed[k] * math.log(max(1 - kept * clear[k], 1e-12))
                    log_p[i, j, m] = total
        moments = np.zeros((3, 2))
        best = log_p.max()
        weights = 0.0
        for i, j, m in np.ndindex(log_p.shape):
            weight = math.exp(log_p[i, j, m] - best)
            weights += weight
            for axis, node in enumerate((i, j, m)):
                moments[axis, 0] += weight * steps[node]
                moments[axis, 1] += weight * steps[node] ** 2
        settled = True
        for axis in range(3):
            shift = moments[axis, 0] / weights
            width = 3.5 * math.sqrt(max(moments[axis, 1] / weights - shift**2, 0))
            width = min(max(width, 0.55, 1.2 * abs(shift)), 1.5)
            settled &= abs(shift) < 0.05 and width > 0.8
            centre[axis] += reach[axis] * shift
            reach[axis] *= width
        if settled:
            break
    deviation_db = max(math.exp(centre[1]), _LEAST_DEVIATION_DB)
    return centre[0], deviation_db, 1 / (1 + math.exp(-centre[2]))


def collision_survival(scenario: Scenario, allocation: Allocation, heard: IntArray) -> FloatArray:
    """For links [link, (device, gateway)] of hopping devices: the chance to outlive the others.

    A large network's rivals are sampled, so that the work grows only with the links.
    """
    devices = len(allocation)
    rivals = np.random.default_rng(0).permutation(devices)[:_MOST_RIVALS]
    sf, power_mw, _ = choices(scenario, allocation)
    links = links_of(scenario)
    assert links.field is not None  # measured links fade as Weibull's do
    survival = _survival(links, links.field, sf, power_mw, np.ascontiguousarray(heard), rivals)
    return survival ** (devices / len(rivals))


@compiled
def _survival(
    links: Links,
    field: Field,
    sf: IntArray,
    power_mw: FloatArray,
    heard: IntArray,
    rivals: IntArray,
) -> FloatArray:
    survival = np.ones(len(heard))
    for link in range(len(heard)):
        device = heard[link, 0]
        gateway = heard[link, 1]
        ours = sf[device]
        wanted_mw = power_mw[device] * links.gain[device, gateway]
        for rival in rivals:
            overlap = own_overlap(
                field, links.overlap[ours, sf[rival]], device, ours, rival, sf[rival]
            )
            theirs = sf[rival]
            rival_mw = power_mw[rival] * links.gain[rival, gateway]
            depth = field.depth[device, gateway]
            rival_depth = field.depth[rival, gateway]
            short = layer_entry(links.layers, 1.0, SHORT_CHANCE, device, ours, rival, theirs)
            lost = 0.0
            for layer in range(layer_count(links.layers)):
                usual = links.capture[ours, theirs]
                needed = layer_entry(links.layers, usual, layer, device, ours, rival, theirs)
                lost += (short if layer == SHORT else 1 - short) * weibull_defeat(
                    wanted_mw, needed * rival_mw, links.sensitivity_mw[ours], depth, rival_depth
                )
            survival[link] *= 1 - overlap * lost * (rival != device)
    return survival
