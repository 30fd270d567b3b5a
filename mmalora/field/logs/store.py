"""Uplinks as they are read, in flat arrays: about 30 bytes each, and 16 for each reception."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Iterable

from lora_env.network import ServerId
from lora_env.radio import MAX_SF, MIN_SF, Region

Reception = tuple[str, float, float]  # gateway, SNR in dB, RSSI in dBm; NaN where unknown
UNKNOWN_SF = 0  # also for FSK and other bandwidths, whose SNRs say nothing of ours
DAMAGED, OTHER, TEXT, UNCOUNTED = "damaged", "other_events", "lines_of_text", "without_counter"
_EUI = re.compile(r"(?:[0-9a-fA-F]{2}[-: ]?){7}[0-9a-fA-F]{2}")
_MOST_COUNTER = 2**32


def plain_eui(text: str) -> str:
    """In lower case without separators; empty if it is no EUI."""
    return re.sub(r"\W", "", text).lower() if _EUI.fullmatch(text) else ""


class Store:
    def __init__(self, region: Region) -> None:
        self.region = region
        self.devices: dict[str, int] = {}
        self.gateways: dict[str, int] = {}
        self.server_ids: dict[str, ServerId] = {}
        self.device_places: dict[str, tuple[float, float]] = {}  # longitude, latitude
        self.gateway_places: dict[str, tuple[float, float]] = {}
        self.skipped: Counter[str] = Counter()
        self.frequencies_hz: Counter[float] = Counter()
        self.notes: list[str] = []
        self.counted = False  # whether any uplink has spelt its counter out
        # By uplink:
        self.device, self.counter, self.time_s = array("i"), array("q"), array("d")
        self.sf, self.tx_power_dbm, self.payload_bytes = array("b"), array("f"), array("h")
        # By reception:
        self.uplink, self.gateway = array("i"), array("i")
        self.snr_db, self.rssi_dbm = array("f"), array("f")

    def sf_of(self, data_rate: int) -> int:
        return self.region.max_sf - data_rate if data_rate >= 0 else UNKNOWN_SF

    def add(
        self,
        device: str,
        counter: int,
        time_s: float,
        sf: int,
        payload_bytes: int,
        receptions: Iterable[Reception],
        tx_power_dbm: float = math.nan,
    ) -> None:
        """`payload_bytes` is 0 where unknown."""
        if not device or not 0 <= counter < _MOST_COUNTER:
            self.skipped[DAMAGED] += 1
            return
        number, gateways = len(self.device), self.gateways
        self.device.append(self.devices.setdefault(device, len(self.devices)))
        self.counter.append(counter)
        self.time_s.append(time_s)
        self.sf.append(sf if MIN_SF <= sf <= MAX_SF else UNKNOWN_SF)
        self.tx_power_dbm.append(tx_power_dbm if -50 <= tx_power_dbm <= 50 else math.nan)
        self.payload_bytes.append(payload_bytes if 0 < payload_bytes <= 255 else 0)
        for gateway, snr_db, rssi_dbm in receptions:
            self.uplink.append(number)
            self.gateway.append(gateways.setdefault(gateway, len(gateways)))
            self.snr_db.append(snr_db if -40 <= snr_db <= 40 else math.nan)
            self.rssi_dbm.append(rssi_dbm if -170 <= rssi_dbm < 0 else math.nan)
