"""exp and log in plain arithmetic. Unlike library calls, they can be vectorised."""

import math

import numpy as np

from lora_env.kernels.compiling import inlined

NEGLIGIBLE = 40.0  # exp(-40) is below the rounding of a probability
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LN_2 = math.log(2)


@inlined
def decay(x: float) -> float:
    """exp(-x) for x >= 0, to 4e-14 absolute."""
    r = min(x, NEGLIGIBLE) * (-1 / 64)
    y = 1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040)))
    y = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * y)))
    y *= y
    y *= y
    y *= y
    y *= y
    y *= y
    return y * y


@inlined
def logarithm(x: float) -> float:
    """ln(x) for x > 0, to 1e-12 absolute: the float's exponent, and a series for the rest."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    rest = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (rest - 1) / (rest + 1)
    z = s * s
    series = 1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * (1 / 11 + z / 13)))))
    return float(np.int32(exponent) * _LN_2 + 2 * s * series)


@inlined
def exponential(x: float) -> float:
    """exp(x) for x within 700 of 0, to 1e-14 relative: a power of two, times a series."""
    twos = np.floor(x * (1 / _LN_2) + 0.5)
    r = x - twos * _LN_2
    y = 1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800))))
    y = 1 + r * (
        1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * y)))))
    )
    return float(y * np.int64((np.int64(np.int32(twos)) + 1023) << 52).view(np.float64))
