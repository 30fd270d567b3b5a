"""Uplinks as they are read, in flat arrays: about 35 bytes each, and 16 for each reception."""

import functools
import math
import re
import zlib
from array import array
from collections import Counter
from collections.abc import Iterable
from typing import Any

from lora_env.network.server_ids import ServerId
from lora_env.radio.airtime import MAX_SF, MIN_SF
from lora_env.radio.regions import OVERHEAD_BYTES, REGIONS, Region

Reception = tuple[str, float, float]  # gateway, SNR in dB, RSSI in dBm; NaN where unknown
UNKNOWN_SF = 0  # also for FSK and other bandwidths, whose SNRs say nothing of ours
DAMAGED = "damaged"
OTHER = "other_events"
TEXT = "lines_of_text"
UNCOUNTED = "without_counter"
LONGEST_LINE = 2**20  # characters in a table's row or in one JSON event
ADR_OFF, ADR_UNKNOWN, ADR_USUAL, ADR_ON = range(4)  # "usual": not logged, but the server's default
_MOST_COUNTER = 2**32


@functools.lru_cache(256)
def _region_called(config_id: str) -> str | None:
    """The server's name of the region of a configuration such as "us915_1", if it tells."""
    plain = config_id.upper().replace("-", "_")
    names = (region.server_name for region in REGIONS.values())
    return max((name for name in names if plain.startswith(name)), key=len, default=None)


_HEX = re.compile(r"(?:\\x|0x)?((?:[0-9a-fA-F]{2})+)")
_BASE64 = re.compile(r"[\w+/-]+={0,2}", re.ASCII)
_SURELY_HEX = 20  # so many different payloads in base64 do not all keep to the digits of hex


class Store:
    """Everything that has been read from a survey's logs."""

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
        self.columns_read: dict[str, str] = {}  # each kind of table in words, and its first file
        self.other_formats: Counter[str] = Counter()  # events that we can only name
        self.flat_rows: list[dict[str, Any]] = []  # JSON objects that wait to be read as a table
        # Uplinks by device: of another region, and through a relay.
        self.foreign: Counter[str] = Counter()
        self.relayed: Counter[str] = Counter()
        # By device, each counter's further copies that the server has warned of.
        self.further_copies: dict[str, Counter[str]] = {}
        self.counted = False  # whether any uplink has spelt its counter out
        # Since `settle_sizes`: the encodings that some payload must have, and those that fit both.
        self._encodings: set[str] = set()
        self._undecided: list[tuple[int, int]] = []  # each one's uplink and number of characters
        self._examples: set[str] = set()
        # By uplink:
        self.device = array("i")
        self.counter = array("q")
        self.time_s = array("d")
        self.sf = array("b")
        self.tx_power_dbm = array("f")
        self.payload_bytes = array("h")
        self.address = array("I")  # a digest of the session's name, or 0
        self.adr = array("b")
        # By reception:
        self.uplink = array("i")
        self.gateway = array("i")
        self.snr_db = array("f")
        self.rssi_dbm = array("f")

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
        *,
        data: str = "",
        tx_power_dbm: float = math.nan,
        address: str = "",
        adr: int = ADR_UNKNOWN,
        frequency_hz: float | None = None,
        region_id: str = "",
    ) -> None:
        """Add an uplink. `address` names the device's session.

        `payload_bytes` is 0 where unknown. It is then taken from any `data`, in hex or base64.
        """
        if not device or not 0 <= counter < _MOST_COUNTER:
            self.skipped[DAMAGED] += 1
            return
        if self._is_foreign(frequency_hz, region_id):
            self.foreign[device] += 1
        elif frequency_hz:
            self.frequencies_hz[frequency_hz] += 1
        self.address.append(zlib.crc32(address.encode(errors="replace")))
        self.adr.append(adr)
        number = len(self.device)
        gateways = self.gateways
        self.device.append(self.devices.setdefault(device, len(self.devices)))
        self.counter.append(counter)
        self.time_s.append(time_s)
        self.sf.append(sf if MIN_SF <= sf <= MAX_SF else UNKNOWN_SF)
        self.tx_power_dbm.append(tx_power_dbm if -50 <= tx_power_dbm <= 50 else math.nan)
        if data and not payload_bytes:
            payload_bytes = self._size_of(data)
        self.payload_bytes.append(payload_bytes if 0 < payload_bytes <= 255 else 0)
        for gateway, snr_db, rssi_dbm in receptions:
            self.uplink.append(number)
            self.gateway.append(gateways.setdefault(gateway, len(gateways)))
            self.snr_db.append(snr_db if -40 <= snr_db <= 40 else math.nan)
            self.rssi_dbm.append(rssi_dbm if -170 <= rssi_dbm < 0 else math.nan)

    def _size_of(self, data: str) -> int:
        """Return the size of the latest uplink's frame, or 0 if that cannot be told yet."""
        is_hex = _HEX.fullmatch(data)
        is_base64 = _BASE64.fullmatch(data) and not (is_hex and len(data) % 4)
        if is_hex and is_base64:
            self._undecided.append((len(self.payload_bytes), len(data)))
            if len(self._examples) < _SURELY_HEX:
                self._examples.add(data)
        elif is_hex or is_base64:
            self._encodings.add("hex" if is_hex else "base64")
            return OVERHEAD_BYTES + (
                len(is_hex[1]) // 2 if is_hex else len(data.rstrip("=")) * 3 // 4
            )
        return 0

    def settle_sizes(self, source: str, said_to_be_hex: bool = False) -> None:
        """Size the payloads that could be hex or base64, by the others from the same `source`."""
        if said_to_be_hex or (len(self._examples) == _SURELY_HEX and not self._encodings):
            self._encodings = {"hex"}
        if len(self._encodings) == 1:
            bytes_each = 1 / 2 if "hex" in self._encodings else 3 / 4
            for uplink, characters in self._undecided:
                size = OVERHEAD_BYTES + int(characters * bytes_each)
                self.payload_bytes[uplink] = size if size <= 255 else 0
        elif self._undecided:
            self.note(
                f"Payloads in {source}, such as {min(self._examples)!r:.40}, could be hex or "
                "base64, so their sizes are not used. Give --payload-bytes, or title a column of "
                "hex payload_hex."
            )
        self._encodings, self._undecided, self._examples = set(), [], set()

    def _is_foreign(self, frequency_hz: float | None, region_id: str) -> bool:
        if region_id and (name := _region_called(region_id)):
            return name != self.region.server_name
        low_mhz, high_mhz = self.region.band_mhz
        if self.region.sub_bands:  # two such grids share a band
            low_mhz = self.region.frequencies_hz[0] / 1e6 - 0.1
            high_mhz = self.region.frequencies_hz[-1] / 1e6 + 0.1
        return bool(frequency_hz and not low_mhz <= frequency_hz / 1e6 <= high_mhz)

    def note(self, text: str) -> None:
        """A warning for the user, given once."""
        if text not in self.notes:
            self.notes.append(text)
