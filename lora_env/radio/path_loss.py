"""Mean loss over distance. The paper's Friis form is a log-distance law with its own reference."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lora_env.arrays import FloatArray

LIGHT_SPEED_M_PER_S = 299_792_458.0
MIN_DISTANCE_M = 1.0


def from_db(level_db: ArrayLike) -> FloatArray:
    """Decibels as a ratio, or dBm as milliwatts."""
    return np.asarray(10.0 ** (np.asarray(level_db, dtype=np.float64) / 10))


@dataclass(frozen=True)
class PathLoss:
    """`reference_loss_db + 10 * exponent * log10(distance / reference_distance_m)`."""

    exponent: float
    reference_loss_db: float
    reference_distance_m: float

    @classmethod
    def friis(cls, exponent: float, frequency_hz: float) -> "PathLoss":
        """The paper's gain, `(c / (4 pi f d)) ** exponent`."""
        return cls(exponent, 0.0, LIGHT_SPEED_M_PER_S / (4 * math.pi * frequency_hz))

    def loss_db(self, distance_m: FloatArray) -> FloatArray:
        ratio = np.maximum(distance_m, MIN_DISTANCE_M) / self.reference_distance_m
        return np.asarray(self.reference_loss_db + 10 * self.exponent * np.log10(ratio))

    def distance_m(self, loss_db: FloatArray) -> FloatArray:
        decades = (loss_db - self.reference_loss_db) / (10 * self.exponent)
        return np.asarray(self.reference_distance_m * 10.0**decades)
