"""The laws of fading from packet to packet.

Under Weibull's, a packet's power is its link's level times `(E / 0.5615) ** (deviation / 5.57)`.
E is exponential with mean 1, so the fade has a mean of 0 dB and that deviation in dB. Rayleigh
fading is the case of 5.57 dB, with a level 2.51 dB below the mean power.

Any other law is one entry of `LAWS`: the density of a power whose mean is 1. Its setting, its
draws and its closed form all follow from that.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lora_env.arrays import Float32Array, FloatArray

LOG_DEVIATION = math.pi / math.sqrt(6)  # of ln E, whose mean is minus Euler's constant
WEIBULL_SCALE = math.exp(-np.euler_gamma)
RAYLEIGH_DB = 10 / math.log(10) * LOG_DEVIATION
RAYLEIGH_LEVEL_DB = 10 * math.log10(WEIBULL_SCALE)
LEAST_FADING_DB = 0.01
LEVELS = 2**16  # of a table of fades, so that sixteen random bits draw one
_SHARES = (np.arange(LEVELS) + 0.5) / LEVELS
WEIBULL_FADES = ((np.log(-np.log(_SHARES)) + np.euler_gamma) / LOG_DEVIATION).astype(np.float32)
_DB = 10 / math.log(10)
_LOG_POWERS = np.linspace(-40, 5, 2**17)  # over which a density is integrated


class Law(NamedTuple):
    """A law of fading with one parameter, which becomes a setting."""

    log_density: Callable[[FloatArray, float], FloatArray]  # of the power, but for a constant
    setting: str
    description: str
    default: float
    least: float
    most: float


def _nakagami(power: FloatArray, m: float) -> FloatArray:
    """The power has a gamma distribution of shape m."""
    return (m - 1) * np.log(power) - m * power


def _rician(power: FloatArray, k_db: float) -> FloatArray:
    """A steady path has K times the power of the scattered ones."""
    k = 10 ** (k_db / 10)
    z = 2 * np.sqrt(k * (k + 1) * power)
    within = np.minimum(z, 700)  # beyond that, I0 overflows, and the density is negligible
    return np.asarray(np.log(np.i0(within)) + z - within - (k + 1) * power)


LAWS = {
    "nakagami": Law(_nakagami, "nakagami_m", "Nakagami's m; 1 is Rayleigh fading.", 2, 0.5, 50),
    "rician": Law(_rician, "rician_k_db", "Rician K: steady over scattered power.", 6, -1000, 20),
}


class Fades(NamedTuple):
    """A packet's power is its link's times `level_db + deviation_db * standard[draw]`, in dB."""

    level_db: float
    deviation_db: float
    standard: Float32Array  # `LEVELS` equally likely fades, falling; their deviation is 1

    @property
    def db(self) -> FloatArray:
        """The equally likely fades, in dB."""
        return np.asarray(self.level_db + self.deviation_db * self.standard.astype(float))


@functools.lru_cache(16)
def survival_of(law: str, parameter: float) -> tuple[FloatArray, FloatArray]:
    """Return rising logarithms of a law's power, and the chance that it exceeds each."""
    log_density = LAWS[law].log_density(np.exp(_LOG_POWERS), parameter) + _LOG_POWERS
    density = np.exp(log_density - log_density.max())
    above = np.cumsum(density[::-1])[::-1] - density / 2
    return _LOG_POWERS, above / density.sum()


@functools.lru_cache(16)
def fades_of(law: str, parameter: float) -> Fades:
    """Return the fades of one of the `LAWS`."""
    log_powers, above = survival_of(law, parameter)
    fades_db = _DB * np.interp(_SHARES, above[::-1], log_powers[::-1])
    standard = (fades_db - fades_db.mean()) / fades_db.std()
    return Fades(float(fades_db.mean()), float(fades_db.std()), standard.astype(np.float32))


def clear_chance(margin_db: ArrayLike, fading_db: ArrayLike) -> FloatArray:
    """Chance that a packet clears a threshold that lies `margin_db` below its link's level."""
    deviations = np.asarray(margin_db) / np.maximum(fading_db, LEAST_FADING_DB)
    return np.asarray(np.exp(-WEIBULL_SCALE * np.exp(np.minimum(-LOG_DEVIATION * deviations, 10))))
