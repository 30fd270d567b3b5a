"""Any law of fading in closed form.

The chance of clearing the noise is the law's own. The contest of two packets is that of the nearest
Weibull law, which is Rayleigh's once all powers are raised to one exponent. So the kernels work in
such powers, and need no code for any law.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lora_env.arrays import FloatArray
from lora_env.kernels.pdr import CLEAR_LOG_SHORTFALLS
from lora_env.radio.fading import survival_of

_RANGE = 1e120  # of a raised power, so that products of two stay finite


class AsRayleigh(NamedTuple):
    """A law as the kernels take it."""

    exponent: float
    level: float  # the power, over the mean, whose raised value fades as Rayleigh's about 1
    clear: FloatArray  # the chance at each of `CLEAR_LOG_SHORTFALLS`; empty for the kernels' own

    def raised(self, power: ArrayLike) -> FloatArray:
        """Return a power, or a ratio of two, as the kernels take it."""
        if not len(self.clear):
            return np.asarray(power)
        limit = _RANGE ** min(1 / self.exponent, 1)
        return np.asarray(np.clip(power, 1 / limit, limit) ** self.exponent)


@functools.lru_cache(16)
def as_rayleigh(law: tuple[str, float] | None) -> AsRayleigh:
    """Match a law's median, and the mean distance in dB between two of its fades."""
    if law is None:
        return AsRayleigh(1.0, 1.0, np.empty(0))
    log_powers, above = survival_of(*law)
    distance = 2 * np.sum(above * (1 - above)) * (log_powers[1] - log_powers[0])
    exponent = 2 * math.log(2) / distance
    log_level = np.interp(-0.5, -above, log_powers) - math.log(math.log(2)) / exponent
    shortfalls = np.linspace(*CLEAR_LOG_SHORTFALLS, 2**14)
    clear = np.interp(log_level + shortfalls / exponent, log_powers, above)
    return AsRayleigh(float(exponent), math.exp(log_level), clear)
