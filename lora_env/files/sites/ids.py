"""A site file's ids, and its other columns."""

import math
import re
import unicodedata
from collections.abc import Sequence

from lora_env.errors import InputError, some_of
from lora_env.files.sites.reading import Reading, way_out
from lora_env.files.sites.titles import id_columns, owner_in
from lora_env.files.tables.numbers import column_mark, is_blank, number_in
from lora_env.files.tables.table import Table
from lora_env.files.tables.titles import column_called, words_of
from lora_env.files.text import unguard_id, warn_of_file
from lora_env.network.known import DEVICE_COLUMNS, FRACTIONAL, LIMITS
from lora_env.network.server_ids import ServerId
from lora_env.network.settings import Settings

Row = tuple[str, list[str]]
_PERIODS = ("period_s", "interval_s")
_NUMBERS = {name: LIMITS[name] for name in DEVICE_COLUMNS} | dict.fromkeys(_PERIODS, (0.001, 1e7))
# What a device is set to. A survey reads these, as a plan's allocation.csv has them.
_PRESENT = {
    "sf": (7, 12),
    "tx_power_index": (0, 15),
    "tx_power_dbm": (-50, 50),
    "nb_trans": (1, 15),
}
_WHOLE = {*_NUMBERS, *_PRESENT} - {*FRACTIONAL, "tx_power_dbm", *_PERIODS}
_OTHER_TITLES = {
    "deviceeui": "deveui",
    "eui": "deveui",
    "repeats": "nbtrans",
    "powerindex": "txpowerindex",
    "leftbecause": "doubts",
}
# A PDR that is asked for, with any unit or range after it. A title is given as its words, joined.
_DEMAND = "(floor|target|min|minimum|required|threshold)"
_FLOOR = re.compile(rf"({_DEMAND}pdr|pdr{_DEMAND})(?P<percent>pct|percent|0100)?(01|0to1)?")
_LIKE_SETTINGS = re.compile(
    r"sf|dr|spreadingfactor|datarate|channel|(tx|transmit)power(dbm|index)?|antennagain(dbi?)?|"
    r".*(pdr|deliveryrat|reliability).*|"
    r"payload(size|length)?|packetrate|(uplink|packet|tx)?(period|interval)(s|min|h)?|"
    + "|".join(name.replace("_", "") for name in (*Settings.model_fields, *_NUMBERS))
)


def find_ids(table: Table, rows: Sequence[Row], named: str | None, kind: str) -> int | None:
    """The likeliest column that has an id in every row. A site's id that repeats is no device's."""
    if named is not None:
        return column_called(table.titles, named)
    likely = id_columns(table.titles, kind)
    for column in likely:
        title = table.titles[column]
        cells = [row[column] for _, row in rows]
        filled = all(cell.strip() for cell in cells) and not all(map(is_blank, cells))
        if filled and (owner_in(title) != "site" or len(set(cells)) == len(cells)):
            if column != likely[0] and any(not is_blank(row[likely[0]]) for _, row in rows):
                warn_of_file(
                    f"{table.where}: not every row has its own {table.titles[likely[0]]!r}, so the "
                    f"ids are taken from {title!r}"
                )
            return column
    return likely[0] if likely else None


def read_ids(table: Table, rows: Sequence[Row], column: int, kind: str) -> list[str]:
    seen: dict[str, str] = {}
    # A spreadsheet keeps 15 digits of what it takes for a number.
    spoiled = re.compile(r"\d(?:[.,]\d+)?[eE]\+\d+" + (r"|[1-9]\d{15,}" if table.workbook else ""))
    advice = "a spreadsheet has turned it into a number; import that column as text"
    for where, row in rows:
        name = unguard_id(row[column]).encode(errors="replace").decode()
        if not name:
            raise InputError(f"{where}: the id is missing; fill it in, or {way_out(kind)}")
        if name in seen:
            first = seen[name].rpartition(", ")[2]
            cure = (
                advice
                if spoiled.fullmatch(name)
                else f"ids must differ: correct it, or {way_out(kind)}"
            )
            raise InputError(f"{where}: id {name!r:.80} is repeated from {first}; {cure}")
        seen[name] = where
    if names := list(filter(spoiled.fullmatch, seen)):
        warn_of_file(
            f"{seen[names[0]]}: id {some_of(names)} may have lost digits: it looks as if {advice}"
        )
    if names := [n for n in seen if any(unicodedata.category(c) in ("Cc", "Cf") for c in n)]:
        warn_of_file(
            f"{seen[names[0]]}: id {some_of(names)} holds control characters, which do not show"
        )
    return list(seen)


def read_facts(
    table: Table, rows: Sequence[Row], used: Sequence[int | None], kind: str, reading: Reading
) -> tuple[dict[str, list[float]], list[ServerId], list[str]]:
    """Each device's own numbers, NaN where blank; its names on a server; and any doubts of it."""
    keys = [re.sub(r"\W|_", "", "".join(words_of(title))) for title in table.titles]
    floors = {k: found for k, key in enumerate(keys) if (found := _FLOOR.fullmatch(key))}
    keys = [
        "pdrfloor" if k in floors else _OTHER_TITLES.get(key, key) for k, key in enumerate(keys)
    ]

    def column(name: str) -> int | None:
        key = name.replace("_", "")
        return keys.index(key) if key in keys and kind == "device" else None

    wanted = _NUMBERS | (_PRESENT if reading.present_settings else {})
    at = {name: k for name in wanted if (k := column(name)) is not None}
    cells = {name: [(where, row[k]) for where, row in rows] for name, k in at.items()}
    if (k := at.get("pdr_floor")) is not None and (floors[k]["percent"] or "%" in table.titles[k]):
        cells["pdr_floor"] = _as_percentages(table, k, cells["pdr_floor"])
    numbers = {name: _numbers(name, cells[name], table.delimiter) for name in cells}
    for name in _PERIODS:
        if name in numbers and "packet_rate_hz" not in numbers:
            numbers["packet_rate_hz"] = [1 / period_s for period_s in numbers.pop(name)]
        elif numbers.pop(name, None):
            del at[name]
    taken = {
        *used,
        *at.values(),
        *map(column, ("channel", "dr", "pdr") if reading.present_settings else ()),
    }
    if idle := [
        t
        for k, t in enumerate(table.titles)
        if k not in taken and _LIKE_SETTINGS.fullmatch(keys[k])
    ]:
        warn_of_file(
            f"{table.where}: column {some_of(idle)} is not used; only a device's packet_rate_hz "
            "(or period_s), payload_bytes and pdr_floor are read, and other settings go in a "
            "config file"
        )
    eui, application, device = map(column, ServerId._fields)
    if device is None and application is not None:
        device = column("device_id")
    names = [
        ["" if k is None else unguard_id(row[k]) for k in (eui, application, device)]
        for _, row in rows
    ]
    doubts = [] if (k := column("doubts")) is None else [unguard_id(row[k]) for _, row in rows]
    return numbers, [ServerId(*parts) for parts in names], doubts


def _as_percentages(
    table: Table, column: int, cells: list[tuple[str, str]]
) -> list[tuple[str, str]]:
    """Add the title's percent sign to each cell. Refuse a value that may be a share."""
    for where, cell in cells:
        if "%" not in cell and 0 < number_in(cell) <= 1:
            raise InputError(
                f"{where}: {table.titles[column]!r} is {cell.strip()}, which could be a share or a "
                "percentage; call the column pdr_floor, and give shares from 0 to 1"
            )
    return [(at, cell if is_blank(cell) or "%" in cell else f"{cell}%") for at, cell in cells]


def _numbers(name: str, cells: Sequence[tuple[str, str]], delimiter: str) -> list[float]:
    """Read a column, given where each cell is and its text. A blank cell gives NaN."""
    bare = [
        (where, re.sub(r"(?i)(?<=\d)\s*(hz|s|b|bytes?|dbm)\s*$", "", cell)) for where, cell in cells
    ]
    mark = column_mark(name, bare, delimiter)
    return [_number(where, name, cell, mark) for where, cell in bare]


def _number(where: str, name: str, cell: str, mark: str) -> float:
    if is_blank(cell):
        return math.nan
    if math.isnan(value := number_in(cell, mark)):
        raise InputError(f"{where}: {name} is {cell!r:.60}, which is not a number")
    (least, most) = (_NUMBERS | _PRESENT)[name]
    whole = name in _WHOLE
    if not least <= value <= most or (whole and value % 1):
        raise InputError(
            f"{where}: {name} is {cell.strip():.60}; it must be "
            f"{'a whole number ' if whole else ''}from "
            f"{least:g} to {most:g}"
        )
    return value
