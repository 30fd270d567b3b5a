"""The rival that counts: Bayesian tracking of each link, and the best expected score.

For each kind of link (see `link_tables`), a device has a weight, and a Kalman filter of its present
and its lasting level. A round's likelihood takes in the mean and deviation of the SNRs, censored
at the sensitivity and saturated, the frames that were lost, and the gateways that heard.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from agents.policies.act import Act, declare
from agents.policies.expectation import allowed_actions, best_actions, frames_needed_by
from agents.policies.link_tables import (
    GATEWAYS,
    LEVELS_DB,
    LOG_ARRIVED,
    LOG_DEVIATION,
    LOG_MEAN_SPREAD,
    LOG_MISSED,
    MEAN,
    MEAN_PRECISION,
    STEP_DB,
    Tables,
    tables_of,
)
from lora_env import Settings, live_features
from lora_env.arrays import BoolArray, Float32Array, FloatArray, IntArray
from lora_env.kernels.compiling import compiled, inlined, subroutine
from lora_env.kernels.elementary import decay
from lora_env.live.actions import FRAMES, frames_needed, live_actions
from lora_env.radio.airtime import MIN_SF

# The columns of a belief.
_LOG_WEIGHT, _LEVEL, _LASTING, _LEVEL_VAR, _COVARIANCE, _LASTING_VAR = range(6)
_FIRST_SPREAD_DB = 5.0
_DROPPED = -9.0  # log weight, below the best kind's
_TEMPERING = 0.8  # the kinds are coarse, so their evidence is discounted
_GATEWAYS_PRECISION = 12.0
_LOWEST_DB = float(LEVELS_DB[0])
_LEVELS = len(LEVELS_DB)
_CHUNK = 4096  # devices whose scores are held at once


class _Evidence(NamedTuple):
    """What the latest round has shown of each device."""

    sf: IntArray
    repeats: IntArray
    below_top_db: FloatArray
    arrived: FloatArray
    lost: FloatArray
    mean_db: FloatArray
    log_deviation: FloatArray
    gateways: FloatArray


@declare(central=False, decider="server")
def estimator(settings: Settings, seed: int = 0, *, memory: bool = True) -> Act:
    """Track each link by Bayes' rule, and take the setting with the best expected score.

    Args:
        settings: The game's, from which it knows the statistics of the channel and the load.
        seed: Is not used.
        memory: If False, it goes by the latest observation alone, as a ChirpStack plug-in must.

    Returns:
        The function from observations to actions, for one episode.
    """
    allowed = allowed_actions(settings)
    opening = live_actions(settings).opening
    track = tracker(settings, memory)

    def act(observations: Float32Array) -> IntArray:
        chosen = [best_actions(allowed, *part, opening) for part in track(observations)]
        return np.concatenate(chosen).reshape(np.shape(observations)[:-1])

    return act


@declare(central=True, decider="server")
def triage(settings: Settings, seed: int = 0) -> Act:
    """Play `estimator` under a ration: only the devices that would gain most ask for a command.

    Args:
        settings: The game's settings.
        seed: Is not used.

    Returns:
        The function from observations to actions, for one episode.
    """
    allowed = allowed_actions(settings)
    opening = live_actions(settings).opening
    track = tracker(settings, memory=True)
    ration = settings.commands_per_round

    def act(observations: Float32Array) -> IntArray:
        scores, present = map(np.concatenate, zip(*track(observations), strict=True))
        best = best_actions(allowed, scores, present, opening)
        shape = observations.shape[:-1]
        gain = scores.max(axis=1) - (scores * (allowed.action == present[:, None])).sum(axis=1)
        asking = (best != present) & (live_features(observations)["unheard"].ravel() < 0.5)
        rank = np.where(asking, -gain, np.inf).reshape(shape).argsort().argsort()
        granted = rank < (shape[-1] if ration is None else ration)
        return np.where(granted, best.reshape(shape), present.reshape(shape))

    return act


def tracker(
    settings: Settings, memory: bool, margins_db: Sequence[float] | float = 0.0
) -> Callable[[Float32Array], Iterator[tuple[Float32Array, IntArray]]]:
    """Return a function that takes in a round's observations.

    It yields, for some devices at a time, their expected scores [device, allowed action] and their
    present actions [device]. The scores are those of links that are weaker by `margins_db`; several
    give a first axis.
    """
    tables = tables_of(settings, frames_needed(settings.pdr_floor))
    actions = live_actions(settings)
    drift_db2 = settings.drift_db**2
    correlation = settings.drift_correlation
    beliefs = np.zeros((0, 0, 0))
    earlier = np.zeros(0, np.int64)

    def track(observations: Float32Array) -> Iterator[tuple[Float32Array, IntArray]]:
        nonlocal beliefs, earlier
        seen = {name: values.ravel() for name, values in live_features(observations).items()}
        present = actions.present(seen)
        if not memory or len(earlier) != len(present):
            beliefs = _first_beliefs(settings, tables, seen)
            earlier = present
        evidence = _evidence(settings, seen, present != earlier)
        _update(tables, beliefs, evidence, drift_db2, correlation)
        earlier = present
        needed = frames_needed_by(seen["pdr_floor"])
        for first in range(0, len(present), _CHUNK):
            part = slice(first, first + _CHUNK)
            scores = _scores_by_floor(settings, beliefs[part], needed[part], np.ravel(margins_db))
            yield scores.reshape(*np.shape(margins_db), *scores.shape[1:]), present[part]

    return track


def _scores_by_floor(
    settings: Settings, beliefs: FloatArray, needed: IntArray, margins_db: FloatArray
) -> Float32Array:
    """[margin, device, allowed action] The expected scores, each under the device's own floor."""
    tables = {frames: tables_of(settings, frames) for frames in set(needed.tolist())}
    choices = tables[needed[0]].scores.shape[2]
    scores = np.zeros((len(margins_db), len(needed), choices), np.float32)
    for frames, table in tables.items():
        devices = np.flatnonzero(needed == frames)
        for margin_db, rows in zip(margins_db.tolist(), scores, strict=True):
            _add_scores(table, beliefs, devices, float(margin_db), rows)
    weights = np.exp(beliefs[..., _LOG_WEIGHT]).sum(axis=1, dtype=np.float32)
    return np.asarray(scores / weights[:, None])


def _first_beliefs(settings: Settings, tables: Tables, seen: dict[str, FloatArray]) -> FloatArray:
    """Around the SNR, or around what the RSSI says where that saturates."""
    mean_db = np.where(seen["frames"] > 0, seen["snr_mean_db"], -25)
    by_rssi_db = np.maximum(seen["rssi_mean_dbm"] - settings.noise_dbm - 1, mean_db)
    level_db = np.where(mean_db > 6, by_rssi_db, mean_db) - seen["tx_power_dbm"]
    beliefs = np.full((len(mean_db), len(tables.log_prior), 6), _FIRST_SPREAD_DB**2)
    beliefs[..., _LOG_WEIGHT] = tables.log_prior
    beliefs[..., _LEVEL] = beliefs[..., _LASTING] = level_db[:, None] + settings.max_tx_power_dbm
    beliefs[..., _LEVEL_VAR] += settings.drift_db**2
    return beliefs


def _evidence(settings: Settings, seen: dict[str, FloatArray], changed: BoolArray) -> _Evidence:
    frames = seen["frames"]
    # A history that began with this round also tells of the losses at its ends.
    arrived = np.where(changed | (frames < FRAMES), frames, FRAMES * (1 - seen["loss"]))
    arrived = np.minimum(arrived, FRAMES * (1 - seen["loss"])) * (seen["unheard"] < 0.5)
    unbiased_db = seen["snr_deviation_db"] * np.exp(1.1 / np.maximum(frames, 1))
    return _Evidence(
        sf=np.rint(seen["sf"]).astype(np.int64) - MIN_SF,
        repeats=np.rint(seen["repeats"]).astype(np.int64),
        below_top_db=settings.max_tx_power_dbm - seen["tx_power_dbm"],
        arrived=arrived,
        lost=FRAMES - arrived,
        mean_db=seen["snr_mean_db"],
        log_deviation=np.log(np.maximum(unbiased_db, 0.01)),
        gateways=np.minimum(seen["gateways"], 2),
    )


@inlined
def _place(level_db: float) -> int:
    return min(max(int((level_db - _LOWEST_DB) / STEP_DB + 0.5), 0), _LEVELS - 1)


@subroutine
def _weigh(
    signs: Float32Array, belief: FloatArray, seen: _Evidence, device: int, work: FloatArray
) -> None:
    """Take one round into the belief about one kind, by summing over the likely levels."""
    expected_db = belief[_LEVEL] - seen.below_top_db[device]
    variance = belief[_LEVEL_VAR] + 0.1
    spread_db = math.sqrt(variance)
    arrived = seen.arrived[device]
    repeats = seen.repeats[device]
    first = _place(expected_db - 3.5 * spread_db)
    count = (_place(expected_db + 3.5 * spread_db) - first) // 2 + 1
    heard = min(arrived, 1.0)
    deviation_precision = max(arrived - 1.5, 0.0) / (1 + 0.02 * arrived)
    most = -1e300
    for k in range(count):
        sign = signs[first + 2 * k]
        off_db = _LOWEST_DB + (first + 2 * k) * STEP_DB - expected_db
        squared_error = arrived * sign[MEAN_PRECISION] * (seen.mean_db[device] - sign[MEAN]) ** 2
        squared_error += (
            deviation_precision * (seen.log_deviation[device] - sign[LOG_DEVIATION]) ** 2
        )
        squared_error += heard * _GATEWAYS_PRECISION * (seen.gateways[device] - sign[GATEWAYS]) ** 2
        counted = (
            arrived * sign[LOG_ARRIVED + repeats - 1]
            + seen.lost[device] * repeats * sign[LOG_MISSED]
        )
        work[k] = (
            counted - heard * sign[LOG_MEAN_SPREAD] - (squared_error + off_db**2 / variance) / 2
        )
        most = max(most, work[k])
    total = mean = square = 0.0
    for k in range(count):
        weight = decay(most - work[k])
        off_db = _LOWEST_DB + (first + 2 * k) * STEP_DB - expected_db
        total = total + weight
        mean = mean + weight * off_db
        square = square + weight * off_db**2
    shift_db = mean / total
    left = square / total - shift_db**2 + STEP_DB**2
    gain = belief[_COVARIANCE] / variance
    belief[_LOG_WEIGHT] += _TEMPERING * (most + math.log(total / spread_db))
    belief[_LEVEL] += shift_db
    belief[_LASTING] += gain * shift_db
    belief[_LASTING_VAR] += gain**2 * (left - variance)
    belief[_LEVEL_VAR] = left
    belief[_COVARIANCE] = gain * left


@compiled
def _update(
    tables: Tables, beliefs: FloatArray, seen: _Evidence, drift_db2: float, kept: float
) -> None:
    """Weigh the latest round, and move the beliefs on to the coming one."""
    work = np.empty(_LEVELS)
    fading = 1 - kept
    for device in range(len(beliefs)):
        most = -1e300
        for kind in range(beliefs.shape[1]):
            belief = beliefs[device, kind]
            if belief[_LOG_WEIGHT] > _DROPPED:
                _weigh(tables.signs[kind, seen.sf[device]], belief, seen, device, work)
                most = max(most, belief[_LOG_WEIGHT])
                level = belief[_LEVEL_VAR]
                both = belief[_COVARIANCE]
                lasting = belief[_LASTING_VAR]
                belief[_LEVEL] = kept * belief[_LEVEL] + fading * belief[_LASTING]
                belief[_COVARIANCE] = kept * both + fading * lasting
                belief[_LEVEL_VAR] = (
                    kept**2 * level + 2 * kept * fading * both + fading**2 * lasting
                )
                belief[_LEVEL_VAR] += drift_db2 * (1 - kept**2)
            else:
                belief[_LOG_WEIGHT] = -1e9
        for kind in range(beliefs.shape[1]):
            beliefs[device, kind, _LOG_WEIGHT] -= most


@compiled
def _add_scores(
    tables: Tables, beliefs: FloatArray, devices: IntArray, margin_db: float, scores: Float32Array
) -> None:
    """Fill these devices' `scores` [device, allowed action]. The likeliest kind has weight 1."""
    for device in devices:
        row = scores[device]
        for kind in range(beliefs.shape[1]):
            belief = beliefs[device, kind]
            if belief[_LOG_WEIGHT] > _DROPPED / 2:
                weight = np.float32(decay(-belief[_LOG_WEIGHT]) / 2)
                doubt_db = math.sqrt(max(belief[_LEVEL_VAR] - tables.blur_db2[kind], 0.0))
                low = tables.scores[kind, _place(belief[_LEVEL] - margin_db - doubt_db)]
                high = tables.scores[kind, _place(belief[_LEVEL] - margin_db + doubt_db)]
                for action in range(len(row)):
                    row[action] += weight * (low[action] + high[action])
