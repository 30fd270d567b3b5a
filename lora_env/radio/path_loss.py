"""Mean loss over distance: a log-distance law, as the paper's and Hata's are, or a table."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lora_env.arrays import FloatArray
from lora_env.errors import InputError

LIGHT_SPEED_M_PER_S = 299_792_458.0
MIN_DISTANCE_M = 1.0
HATA_LAWS = ("hata_urban", "hata_suburban", "hata_rural")
# What Hata (IEEE Trans. Veh. Technol. 29(3), 1980) fitted his formulas to.
HATA_RANGES = {
    "frequency_hz": (150e6, 1500e6),
    "gateway_height_m": (30.0, 200.0),
    "device_height_m": (1.0, 10.0),
}
HATA_DISTANCES_M = (1000.0, 20_000.0)


def from_db(level_db: ArrayLike) -> FloatArray:
    """Decibels as a ratio, or dBm as milliwatts."""
    return 10.0 ** (np.asarray(level_db, dtype=np.float64) / 10)


@dataclass(frozen=True)
class PathLoss:
    """A loss of `reference_loss_db + 10 * exponent * log10(distance / reference_distance_m)`.

    Where the law `least` gives more loss, that one holds.
    """

    exponent: float
    reference_loss_db: float
    reference_distance_m: float
    least: "PathLoss | None" = None

    @classmethod
    def friis(cls, exponent: float, frequency_hz: float) -> "PathLoss":
        """Return the paper's attenuation (Eq. 7), `(c / (4 pi f d)) ** exponent`."""
        return cls(exponent, 0.0, LIGHT_SPEED_M_PER_S / (4 * math.pi * frequency_hz))

    @classmethod
    def hata(cls, name: str, frequency_hz: float, gateway_m: float, device_m: float) -> "PathLoss":
        """Return one of `HATA_LAWS`, for antennas at those heights.

        The urban one is that of a small or medium city, and the rural one that of an open area.
        Near a gateway the formulas fall below the loss of free space, which then holds instead.
        """
        log_mhz = math.log10(frequency_hz / 1e6)
        log_height = math.log10(gateway_m)
        device_gain_db = (1.1 * log_mhz - 0.7) * device_m - (1.56 * log_mhz - 0.8)
        urban_db = 69.55 + 26.16 * log_mhz - 13.82 * log_height - device_gain_db
        less_db = {
            "hata_urban": 0.0,
            "hata_suburban": 2 * math.log10(frequency_hz / 28e6) ** 2 + 5.4,
            "hata_rural": 4.78 * log_mhz**2 - 18.33 * log_mhz + 40.94,
        }
        exponent = (44.9 - 6.55 * log_height) / 10
        return cls(exponent, urban_db - less_db[name], 1000.0, cls.friis(2, frequency_hz))

    def loss_db(self, distance_m: FloatArray) -> FloatArray:
        ratio = np.maximum(distance_m, MIN_DISTANCE_M) / self.reference_distance_m
        loss_db = np.asarray(self.reference_loss_db + 10 * self.exponent * np.log10(ratio))
        return np.maximum(loss_db, self.least.loss_db(distance_m)) if self.least else loss_db

    def distance_m(self, loss_db: FloatArray) -> FloatArray:
        decades = (loss_db - self.reference_loss_db) / (10 * self.exponent)
        distance_m = np.asarray(self.reference_distance_m * 10.0**decades)
        return np.minimum(distance_m, self.least.distance_m(loss_db)) if self.least else distance_m


def fit_log_distance(distance_m: FloatArray, loss_db: FloatArray) -> PathLoss:
    """Return the log-distance law that fits some samples with the least squared error."""
    slope_db, at_1_km_db = np.polyfit(np.log10(distance_m / 1000), loss_db, 1)
    return PathLoss(float(slope_db) / 10, float(at_1_km_db), 1000.0)


class LossTable:
    """A law given by rows of distance and loss, joined by straight lines over log distance.

    A link that is shorter than the first row has that row's loss. A longer one than the last row
    is refused.
    """

    def __init__(self, rows: ArrayLike) -> None:
        distance_m, self._loss_db = np.array(rows, np.float64).T
        self._longest_m = float(distance_m[-1])
        self._log_distance = np.log(np.maximum(distance_m, MIN_DISTANCE_M / 1000))

    def loss_db(self, distance_m: FloatArray) -> FloatArray:
        if (longest_m := np.max(distance_m, initial=0)) > self._longest_m * (1 + 1e-9):
            raise InputError(
                f"the table of path_loss is too short: it ends at {self._longest_m:,.0f} m, and "
                f"distances from a device to a gateway reach {longest_m:,.0f} m; add a row that far"
            )
        log_distance = np.log(np.maximum(distance_m, MIN_DISTANCE_M))
        return np.asarray(np.interp(log_distance, self._log_distance, self._loss_db))

    def distance_m(self, loss_db: FloatArray) -> FloatArray:
        """Return where the loss first gets that high, within the table's ends."""
        highest_db = np.maximum.accumulate(self._loss_db)
        return np.asarray(np.exp(np.interp(loss_db, highest_db, self._log_distance)))
