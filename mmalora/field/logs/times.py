"""Times as logs have them, in seconds since 1970. One without a zone is taken as UTC.

A time with any word that is not known here is not read, since that word may change its meaning.
"""

import contextlib
import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
from dateutil import parser

from lora_env.files.tables.numbers import number_in

A_CALENDAR_S = 1e9  # a smaller time may be a gateway's timer, in any unit
_LATEST_S = 7e9
_SPREADSHEET_DAYS = (40_000, 60_000)
_SPREADSHEET_1970 = 25_569
_NO_DATE = datetime(1904, 1, 1, tzinfo=UTC)
_COMPACT = re.compile(r"(20\d{6})T?(\d{4}|\d{6}|\d{9})(Z|[-+]\d\d:?\d\d)?")
# Hours east of UTC. CST, IST and BST are left out, since each stands for several zones.
_ZONES = {
    name: 3600 * hours
    for hours, names in {
        -8: "PST", -7: "PDT MST", -6: "MDT", -5: "EST CDT", -4: "EDT", 0: "UTC GMT Z WET",
        1: "CET MEZ WEST", 2: "CEST MESZ EET", 3: "EEST MSK", 9: "JST KST", 10: "AEST", 11: "AEDT",
        12: "NZST", 13: "NZDT",
    }.items()
    for name in names.split()
}  # fmt: skip
# Rewritten in this order, into what dateutil reads rightly.
_REWRITES = {
    r"(?:上午|午前|오전)\s*([\d:.]+)": r" \1 AM",
    r"(?:下午|午後|오후)\s*([\d:.]+)": r" \1 PM",
    r"(?i)\b([ap])\.\s?m\.": r"\1m",
    r"[年月년월]\s*": "-",
    r"[日일@]|\b(?:de|um|Uhr|à)\b": " ",
    r"(?:GMT|UTC)\s?(?=[-+]\d)": "",  # dateutil would turn the sign round, as POSIX does
    r"(:\d\d(?:\.\d+)?\s?[-+]\d\d:?\d\d)\s+(?:\(.*\)|[A-Z]{3,5})$": r"\1",  # the offset says it all
}


class _Months(parser.parserinfo):
    """The months in English, German, French, Spanish, Portuguese, Italian and Dutch."""

    MONTHS: list[Any] = [  # noqa: RUF012
        tuple(names.split())
        for names in (
            "jan january januar jän janv janvier ene enero janeiro gen gennaio januari",
            "feb february februar févr février febrero fev fevereiro febbraio februari",
            "mar march mär märz mrz mars marzo março mrt maart",
            "apr april avr avril abr abril aprile",
            "may mai mayo maio mag maggio mei",
            "jun june juni juin junio junho giu giugno",
            "jul july juli juil juillet julio julho lug luglio",
            "aug august août ago agosto augustus",
            "sep sept september septembre septiembre set setembro settembre",
            "oct october okt oktober octobre octubre out outubro ott ottobre",
            "nov november novembre noviembre novembro",
            "dec december dez dezember déc décembre dic diciembre dezembro dicembre",
        )
    ]


_PARSER = parser.parser(_Months())


def seconds(value: str | float | None) -> float:
    """Read ISO 8601, or a number of seconds, milliseconds and so on. Anything else is NaN."""
    if not value:
        return math.nan
    text = value if isinstance(value, str) else f"{value:.0f}"
    if compact := _COMPACT.fullmatch(text):  # 20240305140000 is no count since 1970
        day, time, zone = compact.groups("")
        text = f"{day}T{time[:6].ljust(6, '0')}.{time[6:] or 0}{zone}"
    with contextlib.suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text if compact or text[4:5] == "-" else "")
        stamp = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        return stamp if 0 < stamp < _LATEST_S else math.nan
    value = number_in(value) if isinstance(value, str) else value
    if not 0 <= value < 1e9 * _LATEST_S:
        return math.nan
    while value >= _LATEST_S:
        value /= 1000
    return value


def are_spreadsheet_days(values: Sequence[float]) -> bool:
    """Whether a column's numbers are days since 1900. A timer's seconds would take larger steps."""
    known = np.unique(np.array(values)[~np.isnan(values)])
    in_range = len(known) > 1 and _SPREADSHEET_DAYS[0] < known[0] < known[-1] < _SPREADSHEET_DAYS[1]
    return bool(in_range and np.median(np.diff(known)) < 1.5 and (known % 1).any())


def both_readings(cell: str, *, spreadsheet: bool = False) -> tuple[float, float]:
    """Read a date with the day first, and with the month first. What is no date is NaN."""
    cell = cell.strip()
    if not math.isnan(plain := seconds(cell.removesuffix("UTC").strip())):
        if spreadsheet and _SPREADSHEET_DAYS[0] < plain < _SPREADSHEET_DAYS[1]:
            plain = (plain - _SPREADSHEET_1970) * 86_400
        return plain, plain
    cell = cell[:100]
    for pattern, replacement in _REWRITES.items():
        cell = re.sub(pattern, replacement, cell)
    weekday = re.match(r"([^\W\d]+)(?:-feira)?\W+", cell)
    if weekday and not (
        _PARSER.info.month(weekday[1]) or _PARSER.info.ampm(weekday[1]) is not None
    ):
        cell = cell[weekday.end() :]
    year_first = re.match(r"\d{4}\D", cell)  # dateutil would then take the day next
    return _spelt(cell, day_first=not year_first), _spelt(cell, day_first=False)


def _spelt(cell: str, day_first: bool) -> float:
    """Read a whole date in any other spelling. One that cannot be in that order is NaN."""
    try:
        moment = _PARSER.parse(cell, default=_NO_DATE, dayfirst=day_first, tzinfos=_zone)
    except (ValueError, OverflowError):
        return math.nan
    # Where the order that is asked for is impossible, dateutil takes the other one.
    digits = re.match(r"(\d\d?)[-/.] ?\d\d?[-/.]", cell)
    swapped = digits and int(digits[1]) != (moment.day if day_first else moment.month)
    return math.nan if swapped or moment.year == _NO_DATE.year else seconds(moment.timestamp())


def _zone(name: str | None, offset_s: int | None) -> int:
    if name is None:
        return offset_s or 0
    if offset_s or name not in _ZONES:
        raise ValueError(f"the time zone {name} is unknown or ambiguous")
    return _ZONES[name]
