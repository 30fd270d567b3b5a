"""How long a packet is on the air, and when it can be harmed."""

import numpy as np
from numpy.typing import ArrayLike

from lora_env.arrays import FloatArray

MIN_SF = 7
MAX_SF = 12
SPREADING_FACTORS = tuple(range(MIN_SF, MAX_SF + 1))
LOCK_SYMBOLS = 5
LOW_DATA_RATE_SYMBOL_S = 0.016


def symbol_time_s(sf: ArrayLike, bandwidth_hz: float) -> FloatArray:
    return np.asarray(2.0 ** np.asarray(sf) / bandwidth_hz)


def airtime_s(
    sf: ArrayLike,
    payload_bytes: int,
    bandwidth_hz: float,
    coding_rate: int,
    preamble_symbols: int,
    *,
    explicit_header: bool = True,
    low_data_rate: bool | None = None,
) -> FloatArray:
    """Time on air of a packet with a CRC. `coding_rate` is 5..8, for 4/5..4/8.

    Unless `low_data_rate` says otherwise, that mode is on where a symbol lasts 16 ms or more.
    """
    factor = np.asarray(sf)
    symbol_s = symbol_time_s(factor, bandwidth_hz)
    slow = symbol_s >= LOW_DATA_RATE_SYMBOL_S if low_data_rate is None else low_data_rate
    bits = 8 * payload_bytes - 4 * factor + (44 if explicit_header else 24)
    blocks = np.maximum(np.ceil(bits / (4 * (factor - 2 * slow))), 0)
    return np.asarray((preamble_symbols + 4.25 + 8 + blocks * coding_rate) * symbol_s)
