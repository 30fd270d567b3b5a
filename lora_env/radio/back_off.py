"""What a LoRaWAN device does when it gets no answer (LoRaMac-node, with its default limits)."""

import numpy as np

from lora_env.arrays import IntArray

ASKS_AFTER = 64  # uplinks without a downlink, after which each asks for one: ADR_ACK_LIMIT
FULL_POWER_AFTER = 96  # uplinks: ADR_ACK_LIMIT and ADR_ACK_DELAY
SLOWER_EVERY = 32


def rates_lowered(unanswered: IntArray) -> IntArray:
    """Data rates given up after so many uplinks: one at 128, and one more every 32."""
    return np.maximum((unanswered - FULL_POWER_AFTER) // SLOWER_EVERY, 0)
