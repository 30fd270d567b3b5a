"""LoRaWAN's adaptive data rate, by the rules of ChirpStack's default algorithm.

Uplinks fade as the scenario says, and are lost if too weak for every gateway. Collisions are left
out of the history, and each command from the server arrives.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from agents.adr_rule import HISTORY, MARGIN_DB, apply_steps, count_steps
from lora_env import Allocation, Scenario
from lora_env.arrays import FloatArray, IntArray
from lora_env.custom_model import actions_of, custom_model
from lora_env.errors import check_whole
from lora_env.network.allocation import balanced_channels
from lora_env.radio.airtime import MIN_SF
from lora_env.radio.back_off import FULL_POWER_AFTER, rates_lowered
from lora_env.radio.fading import RAYLEIGH_DB, WEIBULL_SCALE
from lora_env.radio.regions import POWER_STEP_DB
from lora_env.radio.transceivers import REQUIRED_SNR_DB, sensitivity_at_dbm

NOISE_DBM_PER_HZ = -174.0
NOISE_FIGURE_DB = 6.0
# From SFs (counted from 0) and powers, as [margin, device], to the best received power and the
# sensitivity, in dBm.
Uplink = Callable[[IntArray, FloatArray], Any]


def adr(
    scenario: Scenario, seed: int = 0, *, margin_db: float = MARGIN_DB, uplinks: int = 300
) -> Allocation:
    """Allocate as ChirpStack's adaptive data rate would, from the highest SF and power.

    The rule takes the best SNR of the last 20 uplinks, subtracts the required SNR and a margin, and
    makes one step for each whole 3 dB that are left. A step up lowers the SF, or at SF7 the power
    by 2 dB. A step down only raises the power, and only after 20 uplinks at that power. Each change
    clears the history.

    Devices start on balanced random channels. One that is not heard backs off: to full power after
    96 uplinks, and by one SF at 128 and at every 32 after.

    Args:
        scenario: The network.
        seed: Seeds the channels and the uplinks' fades.
        margin_db: The SNR that the rule keeps to spare.
        uplinks: How many uplinks each device sends.

    Returns:
        What the devices use in the end.
    """
    return adr_at_margins(scenario, seed, uplinks)(margin_db)


def adr_at_margins(
    scenario: Scenario, seed: int = 0, uplinks: int = 300, *, margins_db: Sequence[float] = ()
) -> Callable[[float], Allocation]:
    """Prepare `adr` for several margins, drawing the uplinks only once.

    Args:
        scenario: The network.
        seed: Seeds the channels and the uplinks' fades.
        uplinks: How many uplinks each device sends.
        margins_db: Margins that you will ask for. They are worked out together, which is faster on
            a small network. You may still ask for others.

    Returns:
        A function from a margin in dB to the allocation.
    """
    rng = np.random.default_rng(check_whole("seed", seed, 0))
    channel = balanced_channels(scenario.settings, rng)
    links = [_uplink(scenario, channel, rng) for _ in range(check_whole("uplinks", uplinks, 0))]
    settle = functools.partial(_settle, scenario, channel, links)
    ready = dict(zip(margins_db, settle(margins_db), strict=True)) if len(margins_db) else {}
    return lambda margin_db: (
        ready[margin_db] if ready and margin_db in ready else settle([margin_db])[0]
    )


def _settle(
    scenario: Scenario, channel: IntArray, uplinks: list[Uplink], margins_db: Sequence[float]
) -> list[Allocation]:
    """Return what the devices use in the end, at each margin."""
    settings = scenario.settings
    actions = actions_of(scenario)
    ladder_dbm = _power_ladder_dbm(np.sort(actions.components["tx_power_dbm"]))
    factors = actions.components["sf"]
    highest_sf = scenario.max_sf.clip(factors.min(), factors.max())
    margin_db = np.reshape(margins_db, (len(margins_db), -1))
    noise_dbm = NOISE_DBM_PER_HZ + 10 * math.log10(settings.bandwidth_hz) + NOISE_FIGURE_DB
    rate, index, logged, unheard = np.zeros((4, len(margins_db), settings.devices), np.int64)
    history_db = np.full((HISTORY, *rate.shape), -np.inf)
    for uplink in uplinks:
        row = highest_sf - rate - MIN_SF
        best_dbm, sensitivity_dbm = uplink(row, ladder_dbm[index])
        heard = best_dbm >= sensitivity_dbm
        history_db[logged[heard] % HISTORY, *heard.nonzero()] = best_dbm[heard] - noise_dbm
        logged = logged + heard
        unheard = np.where(heard, 0, unheard + 1)
        spare_db = np.where(
            heard, history_db.max(axis=0) - np.take(REQUIRED_SNR_DB, row) - margin_db, 0
        )
        new_rate, new_index = apply_steps(
            count_steps(spare_db, logged),
            rate,
            index,
            highest_sf - factors.min(),
            len(ladder_dbm) - 1,
        )
        new_rate, new_index = back_off(unheard, new_rate, new_index)
        changed = (new_rate != rate) | (new_index != index)
        # The history was measured at the old setting.
        history_db[:, changed] = -np.inf
        logged[changed] = 0
        rate = new_rate
        index = new_index
    ends = zip(highest_sf - rate, ladder_dbm[index], strict=True)
    return [actions.allocation(channel, actions.nearest(Allocation(channel, *end))) for end in ends]


def _uplink(scenario: Scenario, channel: IntArray, rng: np.random.Generator) -> Uplink:
    """Sample the fades of one uplink from each device, and return how strongly it arrives."""
    settings = scenario.settings
    links = scenario.links
    shape = scenario.gain.shape
    fades = rng.standard_exponential(shape) if settings.fading != "none" else np.ones(shape)
    if settings.fading == "weibull":
        fades = (fades / WEIBULL_SCALE) ** (links.fading_db / RAYLEIGH_DB)
    elif settings.fading_law:
        fades = 10 ** (rng.choice(settings.fades.db, shape) / 10)
    if links.loss.any():
        fades *= rng.random(shape) >= links.loss
    if (model := custom_model(scenario)) is None:
        gain_db = _in_db((scenario.gain * fades).max(axis=1))
        sensitivity_dbm = sensitivity_at_dbm(settings.sensitivity_dbm, settings.bandwidth_hz)
        return lambda rows, powers_dbm: (powers_dbm + gain_db, sensitivity_dbm[rows])

    def by_the_model(rows: IntArray, powers_dbm: FloatArray) -> FloatArray:
        levels_mw = []
        for row, power_dbm in zip(rows, powers_dbm, strict=True):
            actions = model.actions.nearest(Allocation(channel, row + MIN_SF, power_dbm))
            choice = model.choice(np.arange(settings.devices), actions)
            received_mw = (model.equations.received_mw(choice) * fades).max(axis=1)
            levels_mw.append((received_mw, model.equations.sensitivity_mw(choice)))
        return _in_db(np.stack(levels_mw, axis=1))

    return by_the_model


def _in_db(power: FloatArray) -> FloatArray:
    return 10 * np.log10(power + 1e-300)


def back_off(unheard: IntArray, rate: IntArray, index: IntArray) -> tuple[IntArray, IntArray]:
    """A device that gets no answer returns to full power, and then lowers its rate."""
    slower = rates_lowered(unheard) - rates_lowered(unheard - 1)
    return np.maximum(rate - slower, 0), np.where(unheard >= FULL_POWER_AFTER, 0, index)


def _power_ladder_dbm(levels: FloatArray) -> FloatArray:
    """Power by index: 2 dB less each, rounded up to the network's levels."""
    wanted = np.arange(levels[-1], levels[0] - POWER_STEP_DB + 1e-9, -POWER_STEP_DB)
    return levels[np.searchsorted(levels, wanted - 1e-9)]
