"""ChirpStack's default ADR rule (`adr/default.rs` at d77207c), on arrays of devices."""

from typing import NamedTuple

import numpy as np

from lora_env.arrays import FloatArray, IntArray

MARGIN_DB = 10.0
STEP_DB = 3
HISTORY = 20
LOSS_BANDS_PERCENT = (5, 10, 30)
REPEATS = np.array([[1, 1, 2], [1, 2, 3], [2, 3, 3], [3, 3, 3]])  # [band, present repeats - 1]


class Command(NamedTuple):
    rate: IntArray
    power_index: IntArray
    repeats: IntArray


def decide(
    present: Command,
    spare_db: FloatArray,
    logged: IntArray,
    lost: IntArray,
    max_rate: int,
    max_index: int,
    *,
    enabled: bool = True,
) -> Command:
    """`spare_db` is the SNR less the required one and the margin; `lost` is by the counters."""
    if not enabled:
        return present
    steps = count_steps(spare_db, logged)
    rate, index = apply_steps(steps, present.rate, present.power_index, max_rate, max_index)
    loss_percent = np.where(logged < HISTORY, 0, 100 * lost / np.maximum(logged, 1))
    return Command(rate, index, next_repeats(present.repeats, loss_percent))


def next_repeats(repeats: IntArray, loss_percent: FloatArray) -> IntArray:
    band = np.searchsorted(LOSS_BANDS_PERCENT, loss_percent, side="right")
    return REPEATS[band, np.clip(repeats, 1, 3) - 1]


def count_steps(spare_db: FloatArray, logged: IntArray) -> IntArray:
    """A step per 3 dB to spare. Steps down wait for a full history at the present power."""
    steps = np.trunc(spare_db / STEP_DB).astype(np.int64)
    return np.where((steps < 0) & (logged < HISTORY), 0, steps)


def apply_steps(
    steps: IntArray, rate: IntArray, index: IntArray, max_rate: IntArray | int, max_index: int
) -> tuple[IntArray, IntArray]:
    """The new data rate and power index. Steps up raise the rate, then lower the power."""
    rate = np.minimum(rate, max_rate)
    faster = np.clip(steps, 0, max_rate - rate)
    return rate + faster, np.clip(index + steps - faster, 0, max_index)
