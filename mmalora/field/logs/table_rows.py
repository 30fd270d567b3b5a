"""Logs that are tables, with a row for each reception or for each uplink."""

import functools
import itertools
import json
import math
import re
from array import array
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import msgspec
import numpy as np

from lora_env.errors import InputError, some_of
from lora_env.files.tables.numbers import is_blank, number_in
from lora_env.files.tables.table import Table
from lora_env.radio.regions import OVERHEAD_BYTES
from mmalora.console import command_line
from mmalora.field.logs import cells
from mmalora.field.logs.columns import (
    MAIN,
    WAY_OUT,
    Columns,
    find_columns,
    is_other,
    padded,
    stamp_of,
    unread_snrs,
)
from mmalora.field.logs.device_column import look_for_devices
from mmalora.field.logs.events import Heard, Sent, receptions_of, sf_of, time_of
from mmalora.field.logs.store import (
    ADR_OFF,
    ADR_ON,
    ADR_UNKNOWN,
    DAMAGED,
    OTHER,
    UNCOUNTED,
    UNKNOWN_SF,
    Reception,
    Store,
)
from mmalora.field.logs.times import are_spreadsheet_days, both_readings

_SAMPLE_ROWS = 2000
_SAMPLE_CHARACTERS = 2**24
_ADR = dict.fromkeys(("t", "true", "1", "yes"), ADR_ON) | dict.fromkeys(
    ("f", "false", "0", "no"), ADR_OFF
)
_MOST_POWERS = 16
_decode_heard = msgspec.json.Decoder(list[Heard], strict=False).decode
_decode_sent = msgspec.json.Decoder(Sent, strict=False).decode


def read_flat_rows(path: Path, named: Mapping[str, str], store: Store) -> None:
    """Read the JSON objects that wait in the `store` as the rows of a table."""
    held = store.flat_rows
    store.flat_rows = []
    held = [row | _device_info(row) for row in held]
    titles = list({title: None for row in held for title in row})[:500]

    def text(value: object) -> str:
        return value if isinstance(value, str) else "" if value is None else json.dumps(value)

    if "counter" in find_columns(titles, named).by_role:
        rows = (("", [text(row.get(title)) for title in titles]) for row in held)
        read_table(Table(str(path), titles, rows), path, named, store)
    else:
        store.skipped[OTHER] += len(held)


def _device_info(row: Mapping[str, object]) -> dict[str, object]:
    """Return the fields of ChirpStack's `device_info` as columns of their own."""
    return info if isinstance(info := row.get("device_info"), dict) else {}


def read_table(table: Table, path: Path, named: Mapping[str, str], store: Store) -> None:
    rows = (row for _, row in table.rows if any(row) and row != table.titles)
    sample = []
    characters = 0
    for row in rows:
        sample.append(row)
        characters += sum(map(len, row))
        if len(sample) == _SAMPLE_ROWS or characters > _SAMPLE_CHARACTERS:
            break
    columns = find_columns(table.titles, named, sample)
    uplinks = [row for row in sample if not is_other(padded(row, len(table.titles)), columns)]
    columns = find_columns(table.titles, named, uplinks)
    _check_needed(table, columns)
    look_for_devices(table, columns, uplinks, "device" in named, store)
    _note_missing(table, columns, uplinks, path, store)
    store.settle_sizes("the events' data")  # those of any events that were read before
    reader = _RowReader(table, columns, uplinks, path, store)
    first = len(store.device)
    for row in itertools.chain(sample, rows):
        reader.read(row)
    if "data" in columns.by_role:
        title = table.titles[columns.by_role["data"]]
        store.settle_sizes(f"column {title!r} of {path.name}", "hex" in title.lower())
    if _doubt(reader.month_first_s) < _doubt(store.time_s[first:]):
        store.time_s[first:] = reader.month_first_s
    if "power" in columns.by_role and "power" not in named and "power_index" not in columns.by_role:
        title = table.titles[columns.by_role["power"]]
        if not _are_powers(title, store.tx_power_dbm[first:], store):
            store.tx_power_dbm[first:] = array("f", [math.nan]) * (len(store.device) - first)
            del columns.by_role["power"]
            store.note(
                f"Column {title!r} is not read, since it may hold a power index or a sensor's "
                f"reading. If it is the transmit power, give --columns "
                f"{command_line(f'power={title}')} for dBm, or "
                f"{command_line(f'power_index={title}')}."
            )
    store.columns_read.setdefault(columns.describe(table.titles), path.name)


def _check_needed(table: Table, columns: Columns) -> None:
    found = columns.by_role.keys()
    for roles, what in (
        ({"counter"}, "frame counters, so lost frames cannot be counted"),
        ({"snr", "rx_info"}, "SNRs"),
        ({"sf", "dr", "tx_info"}, "SFs or data rates"),
    ):
        if not found & roles:
            raise InputError(f"{table.where}: the log has no {what}; if it does, {WAY_OUT}")


def _note_missing(
    table: Table, columns: Columns, sample: Sequence[list[str]], path: Path, store: Store
) -> None:
    found = columns.by_role.keys()
    stamps = [stamp_of(padded(row, len(table.titles)), columns) for row in sample[:50]]
    if unread := [s for s in stamps if not is_blank(s) and np.isnan(both_readings(s)).all()]:
        titles = [table.titles[columns.by_role[role]] for role in ("date", "time") if role in found]
        store.note(
            f"Times in column {some_of(titles)} of {path.name}, such as {unread[0]!r:.40}, cannot "
            "be read, and are not used. Save them in ISO 8601, as in 2024-03-05T14:00:00+01:00."
        )
    if "device" not in found:
        unread = [t for k, t in enumerate(table.titles) if k not in columns.by_role.values() and t]
        store.note(
            f"{path.name} names no device, so all its rows are taken for one, {_stem(path)!r}."
            + (f" If one of {some_of(unread)} does, give --columns device=TITLE." if unread else "")
        )
    if not found & {"gateway", "rx_info"} and len(columns.receptions) == 1:
        store.note(f"{path.name} names no gateway, so all its rows are taken for one, 'gateway'.")
    if unread := list(unread_snrs(table.titles, columns)):
        store.note(f"Column {some_of(unread)} is not read; number gateways' titles, as in snr_1.")


def _stem(path: Path) -> str:
    return path.name.partition(".")[0] or "device"


def _are_powers(title: str, values: "array[float]", store: Store) -> bool:
    """A title that does not say dBm must say TX, over a few values that no index could have."""
    powers = np.unique(np.array(values)[~np.isnan(values)])
    if re.search("(?i)dbm|eirp", title) or not len(powers):
        return True
    beyond_indices = store.region.power_indices <= powers[-1] <= store.region.max_power_dbm + 6
    return bool("tx" in title.lower() and len(powers) <= _MOST_POWERS and beyond_indices)


def _doubt(times_s: "array[float]") -> tuple[int, float]:
    """Return how often a reading of the dates fails, and its span. The right one has less."""
    known = np.array(times_s)[~np.isnan(times_s)]
    return len(times_s) - len(known), float(np.ptp(known)) if len(known) else 0.0


class _RowReader:
    """Puts one table's rows into the store."""

    def __init__(
        self, table: Table, columns: Columns, sample: Sequence[list[str]], path: Path, store: Store
    ) -> None:
        # A role without a column reads the blank cell that each row is given at its end.
        self._at = at = defaultdict(lambda: -1, columns.by_role)
        self._receptions = columns.receptions
        self._store = store
        self._lone_device = _stem(path)
        self._columns = columns
        self._width = len(table.titles)
        self._needed = max(k for role, k in columns.by_role.items() if role in MAIN)
        whole = [row for row in sample if len(row) > self._needed]
        decimals = all(re.search(r"[.,]0+\s*$|^\s*$", row[at["counter"]]) for row in whole)
        self._counter_mark = ".," if decimals else ""
        days = table.workbook or are_spreadsheet_days(
            [cells.optional(row[at["time"]]) for row in whole]
        )
        self._times = functools.lru_cache(256)(functools.partial(both_readings, spreadsheet=days))
        self._sf = functools.lru_cache(256)(functools.partial(cells.spreading_factor, store=store))
        self.month_first_s = array("d")  # each stored uplink's time, were the month first

    def read(self, row: list[str]) -> None:
        at = self._at
        store = self._store
        broken = len(row) <= self._needed or any(row[self._width :])
        row = padded(row, self._width)
        if is_other(row, self._columns):
            store.skipped[OTHER] += 1
            return
        count = number_in(row[at["counter"]], self._counter_mark)
        broken |= math.isnan(count) and not is_blank(row[at["counter"]])
        try:
            heard = _decode_heard(row[at["rx_info"]]) if row[at["rx_info"]] else []
            sent = _decode_sent(row[at["tx_info"]]) if row[at["tx_info"]] else None
        except (ValueError, msgspec.DecodeError, RecursionError):
            broken = True
        if broken or math.isnan(count) or count % 1:
            store.skipped[UNCOUNTED if not broken and math.isnan(count) else DAMAGED] += 1
        else:
            self._add(row, int(count), heard, sent)

    def _add(self, row: list[str], count: int, heard: list[Heard], sent: Sent | None) -> None:
        at = self._at
        store = self._store
        power_dbm, index, whole, length, hz, band = (
            cells.optional(row[at[role]])
            for role in ("power", "power_index", "payload_bytes", "size", "frequency", "bandwidth")
        )
        if 0 <= index < store.region.power_indices:
            power_dbm = store.region.power_dbm(int(index))
        if not whole > 0:
            whole = length + OVERHEAD_BYTES if length > 0 else 0
        sf = self._sf(row[at["sf"]], False) if row[at["sf"]] else self._sf(row[at["dr"]], True)
        if sent:
            sf = sf_of(sent, None, store) if sent.modulation else sf
            hz = sent.frequency or hz
        stamp = stamp_of(row, self._columns)
        day_first_s, month_first_s = (time_of(heard, text) for text in self._times(stamp))
        stored = len(store.device)
        store.counted = True
        store.add(
            cells.identifier(row[at["device"]]) if at["device"] >= 0 else self._lone_device,
            count,
            day_first_s,
            sf if math.isnan(band) or band in (125, 125_000) else UNKNOWN_SF,
            int(whole),
            receptions_of(heard, store) or self._receptions_in(row),
            data=row[at["data"]].strip(),
            tx_power_dbm=power_dbm,
            address=row[at["address"]].strip(),
            adr=_ADR.get(row[at["adr"]].strip().lower(), ADR_UNKNOWN),
            frequency_hz=(hz * 1e6 if hz < 1e4 else hz) if hz > 0 else None,
            region_id=row[at["region"]],
        )
        if len(store.device) > stored:
            self.month_first_s.append(month_first_s)

    def _receptions_in(self, row: list[str]) -> list[Reception]:
        """A reception without an SNR still arrived."""
        found: list[Reception] = []
        for number, columns in enumerate(self._receptions):
            gateway, snr, rssi = (row[column] for column in columns)
            if len(self._receptions) > 1 and is_blank(gateway) and is_blank(snr):
                continue
            entries: Sequence[Sequence[str]] = [(gateway, snr, rssi)]
            if math.isnan(cells.optional(snr)) and not is_blank(snr):  # perhaps a list in each cell
                lists = map(cells.listed, (gateway, snr, rssi))
                entries = list(itertools.zip_longest(*lists, fillvalue=""))
            for place, (name, snr, rssi) in enumerate(entries, number):
                name = cells.identifier(name) or (f"gateway {place + 1}" if place else "gateway")
                found.append((name, cells.optional(snr), cells.optional(rssi)))
        return found
