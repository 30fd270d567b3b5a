"""What each kind of link would show a server, and what each setting would score on it.

A *kind* is a fading deviation, a loss, how far a second gateway lies below the best one, and how
much the others' packets harm it. A *level* is the best link's mean SNR, on a grid.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from agents.policies.expectation import AllowedActions, add_scores, allowed_actions
from lora_env import Settings
from lora_env.arrays import Float32Array, FloatArray
from lora_env.kernels.compiling import compiled
from lora_env.live.actions import FRAMES, MOST_REPEATS
from lora_env.live.world import SNR_CAP_DB
from lora_env.radio.fading import clear_chance
from lora_env.radio.transceivers import sensitivity_at_dbm

STEP_DB = 0.25
LEVELS_DB = np.arange(-40, 45, STEP_DB)
_SNRS_DB = np.arange(-50, 70, STEP_DB)
_FAR_DB = 200.0
_GAPS_DB = {_FAR_DB: 0.4, 8.0: 0.35, 2.5: 0.25}  # with their priors
_HARMS = (0.15, 0.5, 1.2)  # times the packets that overlap one, were all on its SF or SF7
# Of the collisions that a device suffers, the share that its choice answers. If all answered all,
# they would repeat each other off the air: on `jam` that halves the score.
_HEEDED = 0.15
_MODEL_ERROR_DB = 0.35

# The columns of `Tables.signs`: what a full history shows, and how surely.
MEAN, MEAN_PRECISION, LOG_MEAN_SPREAD, LOG_DEVIATION, GATEWAYS, LOG_MISSED, LOG_ARRIVED = range(7)


class Tables(NamedTuple):
    log_prior: FloatArray  # [kind]
    signs: Float32Array  # [kind, SF, level, column]; LOG_ARRIVED has a column for each repeat
    scores: Float32Array  # [kind, level at full power, allowed action] in the coming round
    blur_db2: FloatArray  # [kind] the variance of the level that `scores` allows for


class _Kind(NamedTuple):
    prior: float
    fading_db: float
    loss: float
    gap_db: float
    harm: float


def _kinds(settings: Settings, overlaps: FloatArray) -> list[_Kind]:
    median_db = settings.fades.deviation_db or 0.3
    spread = max(settings.fading_spread * (settings.fading == "weibull"), 0.1)
    fadings = {
        median_db * math.exp(spread * z): math.exp(-z * z / 2) for z in np.linspace(-2.1, 2.1, 7)
    }
    gaps = _GAPS_DB if settings.gateways > 1 else {_FAR_DB: 1.0}
    harms = _HARMS if overlaps[0] > 0.02 else _HARMS[1:2]
    losses = settings.link_loss * np.array([0.2, 0.75] if len(harms) == 1 else [0.5])
    return [
        _Kind(fadings[fading_db] * gaps[gap_db], fading_db, loss, gap_db, harm)
        for fading_db, loss, gap_db, harm in itertools.product(fadings, losses, gaps, harms)
    ]


def _heard(kind: _Kind, margin_db: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The chance that any gateway hears a lone packet, and the number expected to."""
    best, second = (
        (1 - kind.loss) * clear_chance(margin_db - gap_db, kind.fading_db)
        for gap_db in (0, kind.gap_db)
    )
    return best + second - best * second, best + second


def _signs(kind: _Kind, least_snr_db: FloatArray, collided: FloatArray) -> FloatArray:
    edges_db = np.append(_SNRS_DB, _FAR_DB / 2) - STEP_DB / 2
    shares = np.maximum(-np.diff(_heard(kind, LEVELS_DB[:, None] - edges_db)[0]), 0)  # [level, SNR]
    shares += 1e-12 * np.exp(-(_SNRS_DB - _SNRS_DB[0]) / 4)  # a hopeless link shows the least SNR
    cap_db = np.mean(SNR_CAP_DB)
    cap_spread_db = np.ptp(SNR_CAP_DB) / math.sqrt(12)
    read_db = -10 * np.log10(10 ** (-_SNRS_DB / 10) + 10 ** (-cap_db / 10))
    capped = 10 ** ((read_db - cap_db) / 10)  # how much of an error in the cap is read
    above = _SNRS_DB[:, None] >= least_snr_db  # [SNR, SF]
    mean, square, by_cap = (
        (shares * values) @ above / (shares @ above) for values in (read_db, read_db**2, capped)
    )
    variance = np.maximum(square - mean**2, 1e-4)
    spread = variance + FRAMES * ((by_cap * cap_spread_db) ** 2 + _MODEL_ERROR_DB**2)
    heard, gateways = _heard(kind, LEVELS_DB[:, None] - least_snr_db)
    missed = np.clip(1 - heard * (1 - collided), 1e-4, 1 - 1e-6)
    arrived = [np.log1p(-(missed**repeats)) for repeats in range(1, MOST_REPEATS + 1)]
    count = np.maximum(gateways / np.maximum(heard, 1e-12), 1)
    columns = mean, 1 / spread, np.log(spread) / 2, np.log(variance) / 2, count, np.log(missed)
    return np.stack([*columns, *arrived], axis=-1).swapaxes(0, 1)


@functools.lru_cache(FRAMES + 1)
def tables_of(settings: Settings, needed: int) -> Tables:
    """Return the tables for devices that need `needed` frames. Only `scores` depends on that."""
    allowed = allowed_actions(settings)
    airtime_s = settings.airtime_s
    # Devices with clocks crowd into their window. Taken as spread over the whole period, their
    # collisions would look like weak links, and the answer to those makes more collisions.
    rate_hz = settings.packet_rate_hz
    if settings.window_s is not None:
        rate_hz = 1 / (settings.window_s + settings.jitter_s + airtime_s[0])
    load_hz = (settings.devices - 1) * rate_hz / settings.channels
    overlaps = load_hz * (airtime_s + airtime_s[0])
    least_snr_db = (
        sensitivity_at_dbm(settings.sensitivity_dbm, settings.bandwidth_hz) - settings.noise_dbm
    )
    gain_db = LEVELS_DB + settings.noise_dbm - settings.max_tx_power_dbm
    kinds = _kinds(settings, overlaps)
    signs = []
    scores = []
    blurs = []
    for kind in kinds:
        # Few devices use the higher SFs, and those harm each other most.
        collided = -np.expm1(-kind.harm * np.sqrt(overlaps * overlaps[0]))
        signs.append(_signs(kind, least_snr_db, collided))
        missed = 1 - _heard(kind, gain_db[:, None] - allowed.least_gain_db)[0]
        drift_db2 = settings.drift_db**2 * (1 - settings.drift_correlation**2)
        blurs.append(drift_db2 + kind.fading_db**2 / (3 * FRAMES) + STEP_DB**2)
        blur = np.exp(-((LEVELS_DB[:, None] - LEVELS_DB) ** 2) / (2 * blurs[-1]))
        sharp = _sharp_scores(allowed, needed, missed, _HEEDED * collided)
        scores.append(blur @ sharp / blur.sum(axis=1)[:, None])
    log_prior = np.log([kind.prior for kind in kinds])
    by_kind = (np.ascontiguousarray(table, np.float32) for table in (signs, scores))
    return Tables(log_prior, next(by_kind), next(by_kind), np.array(blurs))


@compiled
def _sharp_scores(
    allowed: AllowedActions, needed: int, missed: FloatArray, collided: FloatArray
) -> FloatArray:
    scores = np.zeros((len(missed), len(allowed.cost)))
    work = np.empty((3, len(allowed.cost) + 1))
    for level in range(len(missed)):
        add_scores(allowed, needed, missed[level], collided, work, scores[level])
    return scores
