"""Logs that are tables, with a row for each reception."""

import functools
import math
import re
import unicodedata
from array import array
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from lora_env.errors import InputError
from lora_env.files import SURE, Header, Table, column_called, is_blank, unguard_id, words_of
from lora_env.radio import OVERHEAD_BYTES
from mmalora.field.logs.store import DAMAGED, OTHER, UNCOUNTED, UNKNOWN_SF, Store, plain_eui
from mmalora.field.logs.times import both_readings

# The spellings of each column, best first, without case or separators.
_SPELLINGS = {
    "device": (
        "deveui deviceeui enddeviceid deviceid devid device devicename nodeeui nodeid node "
        "sensorid sensor eui devaddr id name"
    ),
    "counter": (
        "fcnt fcntup framecounter framecount uplinkcounter counter sequence sequencenumber seqno "
        "seq fcount cnt"
    ),
    "time": "datetime receivedat time rxtime timeutc createdat publishedat timestamp ts zeit",
    "date": "date datum",
    "gateway": "gatewayid gatewayeui gateway gwid gweui gw gatewayname gtwid",
    "snr": "snr snrdb lorasnr lsnr",
    "rssi": "rssi rssidbm channelrssi",
    "sf": "sf spreadingfactor spreadfactor datr",
    "dr": "dr datarate datarateindex",
    "power": "txpowerdbm txpower powerdbm txdbm eirp eirpdbm power",
    "power_index": "txpowerindex",
    "payload_bytes": "payloadbytes phypayloadbytes",
    "size": "payloadsize payloadlength datalength size length",
    "data": "rawdatahex payloadhex datahex frmpayload data payload",
    "frequency": "frequency frequencyhz frequencymhz freq",
    "bandwidth": "bandwidth bandwidthhz bw",
    "direction": "direction",
    "event": "eventtype event type mtype messagetype",
}
ROLES = tuple(_SPELLINGS)
_MAIN = {"device", "counter", "time", "gateway", "snr", "rssi", "sf", "dr"}
_NO_UPLINK = re.compile(r"(?i)down|join|status|^(tx)?ack$|^log$|error|location|^dl$")
_RATE = re.compile(r"(?i)\s*(SF|DR)?\W*(\d{1,2})(?:[.,]0+)?(?:\W*BW\W*(\d+))?\s*")
_WAY_OUT = "name the columns, as in --columns device=Node counter=Seq snr=Quality sf=Spread"


def _roles(titles: list[str], named: Mapping[str, str]) -> dict[str, int]:
    keys = ["".join(words_of(title.rpartition(".")[2] or title)) for title in titles]
    found = {}
    for role, spellings in _SPELLINGS.items():
        column = next((keys.index(key) for key in spellings.split() if key in keys), None)
        column = column_called(titles, named[role]) if role in named else column
        if column is not None:
            found[role] = column
    return found


def log_header(named: Mapping[str, str]) -> Header:
    def rank(titles: list[str]) -> int:
        if any("{" in title for title in titles):
            return 0
        roles = _roles(titles, named).keys()
        return SURE * (len(roles & _MAIN) >= 3 and roles >= named.keys())

    missing = (
        "found neither JSON events, nor a table whose header names a counter, an SF and an SNR"
    )
    return Header(rank, f"{missing}; {_WAY_OUT}")


@functools.lru_cache(2**14)
def _number(cell: str) -> float:
    """NaN if blank."""
    plain = (
        unicodedata.normalize("NFKC", cell)
        .replace(",", ".")
        .replace("−", "-")
        .strip()
        .lstrip("'")
        .removesuffix("dBm")
        .removesuffix("dB")
    )
    return math.nan if is_blank(plain) else float(plain)


@functools.lru_cache(2**16)
def _id(cell: str) -> str:
    return plain_eui(cell.strip()) or unguard_id(cell)


def _sf(cell: str, is_rate: bool, store: Store) -> int:
    found = _RATE.fullmatch(cell)
    if not found or int(found[3] or 125) not in (125, 125_000):
        return UNKNOWN_SF
    is_rate = found[1].upper() == "DR" if found[1] else is_rate
    return store.sf_of(int(found[2])) if is_rate else int(found[2])


def _size(data: str) -> int:
    if re.fullmatch(r"(?:[0-9a-fA-F]{2})+", data):
        return len(data) // 2
    return len(data.rstrip("=")) * 3 // 4 if re.fullmatch(r"(?:[\w+/=]{4})+", data) else 0


def read_table(table: Table, path: Path, named: Mapping[str, str], store: Store) -> None:
    at, width = _roles(table.titles, named), len(table.titles)
    for roles, what in (
        (["counter"], "frame counters, so lost frames cannot be counted"),
        (["snr"], "SNRs"),
        (["sf", "dr"], "SFs or data rates"),
    ):
        if not at.keys() & set(roles):
            raise InputError(f"{table.where}: the log has no {what}; if it does, {_WAY_OUT}")
    for role, name in (("device", path.name.partition(".")[0]), ("gateway", "gateway")):
        if role not in at:
            store.notes.append(
                f"{path.name} names no {role}, so all its rows are taken for one, {name!r}."
            )
    # A role without a column reads the blank cell that each row is given at its end.
    (
        device,
        counter,
        time,
        date,
        gateway,
        snr,
        rssi,
        sf,
        dr,
        power,
        index,
        phy,
        size,
        data,
        frequency,
        bandwidth,
        direction,
        event,
    ) = (at.get(role, -1) for role in ROLES)
    needed = max(k for role, k in at.items() if role in _MAIN)
    first, month_first = len(store.device), array("d")
    sf_of = functools.lru_cache(256)(lambda cell, is_rate: _sf(cell, is_rate, store))
    times_of = functools.lru_cache(256)(
        functools.partial(both_readings, spreadsheet=table.workbook)
    )
    is_other = functools.lru_cache(256)(_NO_UPLINK.search)
    lone_device = path.name.partition(".")[0] or "device"
    for _, row in table.rows:
        if not any(row) or row == table.titles:
            continue
        broken = len(row) <= needed or (len(row) > width and any(row[width:]))
        row += [""] * (width + 1 - len(row))
        row[-1] = ""
        if row[0].startswith("#") or is_other(row[direction]) or is_other(row[event]):
            store.skipped[OTHER] += 1
            continue
        snr_db, rssi_dbm = _optional(row[snr]), _optional(row[rssi])  # without, it still arrived
        try:
            count = _number(row[counter])
        except ValueError:
            broken = True
        if broken or math.isnan(count) or count % 1:
            store.skipped[UNCOUNTED if not broken and math.isnan(count) else DAMAGED] += 1
            continue
        power_dbm, steps, whole, length, hz, band = (
            _optional(row[k]) if k >= 0 else math.nan
            for k in (power, index, phy, size, frequency, bandwidth)
        )
        if 0 <= steps < store.region.power_indices:
            power_dbm = store.region.power_dbm(int(steps))
        if not whole > 0:
            length = length if length > 0 else _size(row[data].strip()) if row[data] else 0
            whole = length + OVERHEAD_BYTES if length else 0
        if hz > 0:
            store.frequencies_hz[hz * 1e6 if hz < 1e4 else hz] += 1
        factor = sf_of(row[sf], False) if row[sf] else sf_of(row[dr], True)
        stamp = row[time] if len(row[time]) > 15 or date < 0 else f"{row[date]} {row[time]}"
        day_first_s, month_first_s = times_of(stamp)
        store.counted = True
        store.add(
            _id(row[device]) if device >= 0 else lone_device,
            int(count),
            day_first_s,
            factor if math.isnan(band) or band in (125, 125_000) else UNKNOWN_SF,
            int(whole),
            [(_id(row[gateway]) or "gateway", snr_db, rssi_dbm)],
            power_dbm,
        )
        if len(store.device) > first + len(month_first):
            month_first.append(month_first_s)
    if _doubt(month_first) < _doubt(store.time_s[first:]):
        store.time_s[first:] = month_first


def _optional(cell: str) -> float:
    try:
        value = _number(cell)
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _doubt(times_s: "array[float]") -> tuple[int, float]:
    """Of two readings of the dates, the right one fails less, and then spans less."""
    known = np.array(times_s)[~np.isnan(times_s)]
    return len(times_s) - len(known), float(np.ptp(known)) if len(known) else 0.0
