"""Which column of a log's table holds what."""

import functools
import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from lora_env.files.tables.numbers import is_blank
from lora_env.files.tables.table import SURE, Header
from lora_env.files.tables.titles import column_called, words_of

# The spellings of each column, best first, without case or separators. One with a star may also end
# a longer title, as in `uplink_message_f_cnt`.
_SPELLINGS = {
    "device": (
        "*deveui *deviceeui *enddeviceid *deviceid devid device *devicename nodeeui nodeid node "
        "sensorid sensor eui nodeaddr *devaddr id name"
    ),
    "counter": (
        "*fcnt *fcntup *framecounter *framecounterup *framecountup *framecntup *fcountup "
        "*framecount uplinkcounter counter sequence sequencenumber seqno seq fcount cnt"
    ),
    "time": (
        "*nstime datetime *receivedat *transceivedat time rxtime timeutc createdat publishedat "
        "timestamp ts zeit"
    ),
    "date": "date datum",
    "gateway": (
        "*gatewayid *gatewayeui gateway *gwid *gweui gw *gatewayname *gtwid *routerid gwaddr"
    ),
    "snr": "*snr *snrdb *lorasnr *lsnr",
    "rssi": "*rssi *rssidbm *channelrssi",
    "sf": "sf *spreadingfactor spreadfactor datr spreading",
    "dr": "dr *datarate *datarateindex",
    "power": "txpowerdbm powerdbm txdbm eirp eirpdbm txpower power",
    "power_index": "txpowerindex",
    "payload_bytes": "payloadbytes phypayloadbytes",
    "size": "payloadsize payloadlength datalength size length",
    "data": "rawdatahex payloadhex datahex *frmpayload data payload",
    "frequency": "*frequency frequencyhz frequencymhz freq",
    "bandwidth": "*bandwidth bandwidthhz bw",
    "direction": "direction",
    "event": "eventtype event type mtype messagetype",
    "address": "*sessionkeyid *devaddr",
    "adr": "adr",
    "region": "regionconfigid",
    "rx_info": "rxinfo *rxmetadata",
    "tx_info": "txinfo",
}
ROLES = tuple(_SPELLINGS)
MAIN = {"device", "counter", "time", "gateway", "snr", "rssi", "sf", "dr", "rx_info"}
WAY_OUT = "name the columns, as in --columns device=Node counter=Seq snr=Quality sf=Spread"
_OF_A_RECEPTION = ("gateway", "snr", "rssi")
_OF_THE_SENSOR = {"decoded", "object"}  # words before a sensor's own readings
_LEAST_ROWS = 10  # to tell a row's number from a device
_no_uplink = functools.lru_cache(256)(
    re.compile(r"(?im)down|join|status|^(tx)?ack$|^log$|error|location|^dl$").search
)
_summary = functools.lru_cache(2**12)(
    re.compile(
        r"(?i)(^|\s)((sub)?totals?|totale|totaal|sum|summe|gesamt\w*|average|avg|mean|median|"
        r"min(imum)?|max(imum)?|count|mittelwert|moyenne)\W*$"
    ).search
)


@dataclass(frozen=True)
class Columns:
    by_role: dict[str, int]
    receptions: list[tuple[int, int, int]]  # each one's gateway, SNR and RSSI; -1 for no column

    def describe(self, titles: Sequence[str]) -> str:
        read = [f"{titles[column]!r:.80} as {role}" for role, column in self.by_role.items()]
        more = len(self.receptions) - 1
        further = f", and the columns of {more} further gateways" if more > 0 else ""
        return ", ".join(read) + further


@functools.lru_cache(4096)
def _parts(title: str) -> tuple[tuple[str, ...], str]:
    """A title's words, and any number in it, as in `rx_metadata.1.snr` or `snr2`."""
    words = words_of(re.sub(r"(?<=[A-Za-z])(?=\d)", " ", title))
    return tuple(w for w in words if not w.isdigit()), "".join(w for w in words if w.isdigit())


def _candidates(titles: Sequence[str], role: str) -> list[int]:
    """The columns that may have the role, the likeliest first."""
    exact = ["".join(words_of(title.rpartition(".")[2] or title)) for title in titles]
    endings = [
        set() if _OF_THE_SENSOR & set(words) else {"".join(words[k:]) for k in range(len(words))}
        for words, _ in map(_parts, titles)
    ]
    plain = ["".join(_parts(title)[0]) for title in titles]
    found: list[int] = []
    for spelling in _SPELLINGS[role].split():
        key = spelling.lstrip("*")
        found += [k for k, title in enumerate(exact) if title == key]
        if key != spelling:
            found += [k for k, ends in enumerate(endings) if key in ends]
        elif role in _OF_A_RECEPTION:
            found += [k for k, title in enumerate(plain) if title == key]
    return list(dict.fromkeys(found))


def has_counter(row: object) -> bool:
    return isinstance(row, dict) and bool(_candidates(list(row), "counter"))


def find_columns(
    titles: Sequence[str], named: Mapping[str, str], sample: Sequence[Sequence[str]] = ()
) -> Columns:
    """Give each role its column. The `sample` rules out empty ones, and row numbers as devices."""

    def cells(column: int) -> list[str]:
        return [row[column].strip() for row in sample if len(row) > column]

    taken = {role: column_called(titles, title) for role, title in named.items()}
    by_role: dict[str, int] = {}
    for role in ROLES:
        found = [k for k in _candidates(titles, role) if k not in taken.values()]
        found = [k for k in found if not all(map(is_blank, cells(k)))] or found
        if role == "device":
            found = [k for k in found if not _numbers_the_rows(titles[k], cells(k))]
            blanks = {k: sum(map(is_blank, cells(k))) for k in found}  # only joins may have an EUI
            found = [k for k in found if blanks[k] <= min(blanks.values()) + len(sample) // 10]
        if (column := taken.get(role, next(iter(found), None))) is not None:
            by_role[role] = column
    if by_role.get("address") == by_role.get("device"):
        by_role.pop("address", None)
    return Columns(by_role, _receptions(titles, by_role, "snr" in named))


def _numbers_the_rows(title: str, cells: Sequence[str]) -> bool:
    """A row's id differs in every row, where a device's comes again."""
    if len(cells) < _LEAST_ROWS or len(set(cells)) < len(cells):
        return False
    if all(map(str.isdecimal, cells)) and max(map(len, cells)) < 16:
        return len({int(b) > int(a) for a, b in itertools.pairwise(cells)}) == 1
    return words_of(title) == ("id",)


def _receptions(
    titles: Sequence[str], by_role: Mapping[str, int], snr_named: bool
) -> list[tuple[int, int, int]]:
    """One, unless the titles number several gateways' columns."""

    def numbered(role: str) -> dict[str, int]:
        return {_parts(titles[k])[1]: k for k in reversed(_candidates(titles, role))}

    gateways, snrs, rssis = map(numbered, _OF_A_RECEPTION)
    if snr_named or len(snrs) < 2:
        gateway, snr, rssi = (by_role.get(role, -1) for role in _OF_A_RECEPTION)
        return [(gateway, snr, rssi)]
    return [(gateways.get(n, -1), snrs[n], rssis.get(n, -1)) for n in sorted(snrs)]


def unread_snrs(titles: Sequence[str], columns: Columns) -> Iterable[str]:
    read = {snr for _, snr, _ in columns.receptions}
    return [t for k, t in enumerate(titles) if k not in read and "snr" in _parts(t)[0]]


def log_header(named: Mapping[str, str]) -> Header:
    def rank(titles: list[str]) -> int:
        if len(titles) < 3 or any("{" in title for title in titles):
            return 0
        roles = find_columns(titles, named).by_role.keys()
        return SURE * (len(roles & MAIN) >= 3 and roles >= named.keys())

    missing = (
        "found neither JSON events, nor a table whose header names a counter, an SF and an SNR"
    )
    return Header(rank, f"{missing}; {WAY_OUT}")


def padded(row: list[str], width: int) -> list[str]:
    """Return the row at full width, with a blank cell at its end for roles without a column."""
    return [*row, *[""] * (width - len(row)), ""]


def stamp_of(row: list[str], columns: Columns) -> str:
    time, date = (row[columns.by_role.get(role, -1)] for role in ("time", "date"))
    return time if len(time) > 15 or not date else f"{date} {time}"


def is_other(row: list[str], columns: Columns) -> bool:
    """Return whether a padded row is a comment, another kind of event, or a row of totals."""
    at = columns.by_role.get
    if row[0].startswith("#") or _no_uplink(row[at("direction", -1)] + "\n" + row[at("event", -1)]):
        return True
    totals = _summary(row[0]) or _summary(row[at("device", -1)]) or _summary(row[at("time", -1)])
    return bool(totals) and not re.search(r"\d", stamp_of(row, columns))
