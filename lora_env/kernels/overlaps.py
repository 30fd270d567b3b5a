"""Summed interference in closed form: how much of a packet one interferer overlaps.

An overlap covers the whole of the shorter packet, or else a uniform part of it. Its length is the
same at all gateways. So the model is worked out for two *layers*, a short overlap and a long one,
which are then mixed. Under Rayleigh fading that is within 0.001 of the integral. Without fading,
the first layer is all partial overlaps, which are integrated exactly.
"""

import numpy as np

from lora_env.arrays import FloatArray

SHORT, LONG, SHORT_CHANCE = range(3)  # the rows of `overlap_layers`
_SHORT_PART = 0.15  # of the shorter packet
_SHORT_SHARE = 0.4  # of the partial overlaps


def overlap_layers(airtime_s: FloatArray, fading: bool) -> FloatArray:
    """Return each layer's overlap as a share of the wanted packet, and the first one's chance.

    The result is [row, wanted, interferer], for packets of these airtimes.
    """
    shorter_s = np.minimum.outer(airtime_s, airtime_s)
    whole = shorter_s / airtime_s[:, None]
    partial_chance = 2 * shorter_s / np.add.outer(airtime_s, airtime_s)
    if not fading:
        return np.stack([whole, whole, partial_chance])
    chance = _SHORT_SHARE * partial_chance
    long_part = (1 - partial_chance / 2 - chance * _SHORT_PART) / (1 - chance)  # keeps the mean
    return np.stack([_SHORT_PART * whole, long_part * whole, chance])
