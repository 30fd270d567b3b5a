"""The parts of LoRaWAN's regional parameters that bind an uplink at 125 kHz."""

import math
from dataclasses import dataclass

POWER_STEP_DB = 2
REGION_BANDWIDTH_HZ = 125_000


@dataclass(frozen=True)
class Region:
    server_name: str  # ChirpStack's
    max_sf: int  # data rate 0
    max_power_dbm: int  # power index 0
    power_indices: int
    frequencies_hz: tuple[int, ...]
    carrier_hz: float  # the one frequency at which path loss is taken
    duty_cycle: float = 1.0
    dwell_time_s: float = math.inf

    def powers_dbm(self, lowest_dbm: float, highest_dbm: float) -> list[float]:
        """The region's power levels within a range, rising."""
        levels = (self.max_power_dbm - POWER_STEP_DB * i for i in range(self.power_indices))
        return sorted(float(level) for level in levels if lowest_dbm <= level <= highest_dbm)

    def data_rate(self, sf: int) -> int:
        return self.max_sf - sf

    def power_index(self, tx_power_dbm: float) -> int:
        return round((self.max_power_dbm - tx_power_dbm) / POWER_STEP_DB)


REGIONS = {
    "eu868": Region(
        "EU868",
        max_sf=12,
        max_power_dbm=16,
        power_indices=8,
        frequencies_hz=(
            *range(868_100_000, 868_500_001, 200_000),
            *range(867_100_000, 867_900_001, 200_000),
        ),
        carrier_hz=868e6,
        duty_cycle=0.01,
    ),
    "us915": Region(
        "US915",
        max_sf=10,
        max_power_dbm=30,
        power_indices=15,
        frequencies_hz=tuple(902_300_000 + 200_000 * k for k in range(64)),
        carrier_hz=915e6,
        dwell_time_s=0.4,
    ),
}
