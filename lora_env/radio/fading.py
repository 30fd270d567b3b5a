"""Weibull fading: a packet's power is its link's level times `(E / 0.5615) ** (deviation / 5.57)`.

E is exponential with mean 1, so the fade has a mean of 0 dB and that deviation in dB. Rayleigh
fading is the case of 5.57 dB, with a level 2.51 dB below the mean power.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from lora_env.arrays import FloatArray

LOG_DEVIATION = math.pi / math.sqrt(6)  # of ln E, whose mean is minus Euler's constant
WEIBULL_SCALE = math.exp(-np.euler_gamma)
RAYLEIGH_DB = 10 / math.log(10) * LOG_DEVIATION
RAYLEIGH_LEVEL_DB = 10 * math.log10(WEIBULL_SCALE)
LEAST_FADING_DB = 0.01


def clear_chance(margin_db: ArrayLike, fading_db: ArrayLike) -> FloatArray:
    """Chance that a packet clears a threshold that lies `margin_db` below its link's level."""
    deviations = np.asarray(margin_db) / np.maximum(fading_db, LEAST_FADING_DB)
    return np.asarray(np.exp(-WEIBULL_SCALE * np.exp(np.minimum(-LOG_DEVIATION * deviations, 10))))


def needed_margin_db(chance: float, fading_db: float) -> float:
    """The inverse of `clear_chance`."""
    return -fading_db / LOG_DEVIATION * math.log(-math.log(chance) / WEIBULL_SCALE)
