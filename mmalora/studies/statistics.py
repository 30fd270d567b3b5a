"""Summaries over seeds."""

import math
from collections.abc import Sequence

import numpy as np

from lora_env.arrays import FloatArray

RESAMPLES = 5000
# Student's t at 97.5%, for 1, 2, ... degrees of freedom.
_T = (12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228)


def interquartile_mean(values: FloatArray) -> FloatArray:
    """Along the last axis, less a quarter at each end, rounded down, as in `rliable`."""
    count = values.shape[-1]
    return np.asarray(np.sort(values)[..., count // 4 : count - count // 4].mean(axis=-1))


def bootstrap_iqm(strata: Sequence[Sequence[float]]) -> tuple[float, float, float]:
    """The interquartile mean of all scores, and its 95% interval.

    Seeds are drawn again within each stratum, a preset (Agarwal et al., 2021).
    """
    rng = np.random.default_rng(0)
    drawn = np.hstack([rng.choice(sorted(scores), (RESAMPLES, len(scores))) for scores in strata])
    low, high = np.percentile(interquartile_mean(drawn), [2.5, 97.5])
    return float(interquartile_mean(np.concatenate(strata))), float(low), float(high)


def mean_interval(values: Sequence[float]) -> tuple[float, float]:
    """The mean, and half its 95% interval by Student's t; that is NaN for a single value."""
    freedom = len(values) - 1
    if not freedom:
        return float(values[0]), math.nan
    t = _T[freedom - 1] if freedom <= len(_T) else 1.96 + 2.372 / freedom + 3.1 / freedom**2
    return float(np.mean(values)), t * float(np.std(values, ddof=1)) / math.sqrt(len(values))
