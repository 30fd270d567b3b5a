"""Coordinates as people type them."""

import math
import re
import struct
from typing import NamedTuple

from lora_env.errors import InputError
from lora_env.files.tables.numbers import number_in, plain_text
from lora_env.network.scenario import MAX_COORDINATE_M

GEOMETRY = "its geometry"  # the title of the points, in formats that have their own place for them
_NUMBER = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<sign>[-+]?)(?P<degrees>{_NUMBER}) ?[°o] ?(?P<minutes>{_NUMBER}) ?['′’]"
    rf" ?(?:(?P<seconds>{_NUMBER}) ?(?:\"|''|′′|”))?"
)
_SIGNS = {"latitude": {"N": 1, "S": -1}, "longitude": {"E": 1, "W": -1}}
_WKT = re.compile(
    r"(?i)(?:SRID=(\d+);\s*)?(?:MULTI)?POINT\s*Z?M?\s*\(+\s*([^\s,()]+)\s+([^\s,()]+)[^,()]*\)+"
)
_WKB = re.compile(r"(?i)(?:\\x|0x)?(0101(?:000000|0000[2a]0)[0-9a-f]{32,})")
_LIMITS = {"latitude": 90.0, "longitude": 180.0, "x": MAX_COORDINATE_M, "y": MAX_COORDINATE_M}


class Axis(NamedTuple):
    name: str
    column: int
    scale: float  # to metres, or the sign that a hemisphere in the header gives


def point_text(x: str, y: str) -> str:
    return f"POINT ({x.strip()} {y.strip()})" if x.strip() and y.strip() else ""


def geometry(cell: str) -> tuple[str, str, str | None] | None:
    """The x, y and reference system of a point as databases write it, in text or in hex."""
    if text := _WKT.fullmatch(cell.strip()):
        return text[2], text[3], f"EPSG:{text[1]}" if text[1] and int(text[1][:9]) else None
    if (digits := _WKB.fullmatch(cell.strip())) and len(digits[1]) % 2 == 0:
        data = bytes.fromhex(digits[1]).ljust(25)
        srid, x, y = struct.unpack_from("<Idd", data, 5 if data[4] else 1)
        return repr(x), repr(y), f"EPSG:{srid}" if data[4] else None
    return None


def two_angles(cell: str) -> tuple[str, str] | None:
    """The halves of a cell such as "47.37, 8.54", in their order."""
    text = cell[:200].strip().removeprefix("geo:").strip("()[] ")
    if text.count(",") == 3 and " " not in text:
        whole, first, other, second = text.split(",")
        return f"{whole}.{first}", f"{other}.{second}"
    for mark in (r"[;/|]", r"\s*,\s+", r"(?<=[\d°'\"″][NSEW])\s+|(?<= [NSEW])\s+", r"\s+", ","):
        parts = [part.strip() for part in re.split(mark, text)]
        if len(parts) in (2, 3) and all(re.fullmatch(r"[-+−NSEW ]*\d[^a-np-z]*", p) for p in parts):
            return parts[0], parts[1]  # a third is the altitude
    return None


def is_point(cell: str) -> bool:
    return bool(geometry(cell) or two_angles(cell))


def coordinate(cell: str, axis: Axis, mark: str, where: str) -> float:
    """Read degrees or metres. `mark` is the decimal mark of a column of metres."""
    text = plain_text(cell)
    if not text:
        raise InputError(f"{where}: {axis.name} is missing")
    if axis.name in _SIGNS:
        value = _degrees(text, axis)
    else:
        value = number_in(text.removesuffix("m"), mark) * axis.scale
    if math.isnan(value):
        raise InputError(f"{where}: {axis.name} is {cell!r:.60}, which is not a number")
    if abs(value) > _LIMITS[axis.name]:
        hint = "; are latitude and longitude swapped?" if abs(value) <= 180 else ""
        if abs(value) > 360 and axis.name in _SIGNS:
            hint = "; if it is in metres, name the system with --crs"
        raise InputError(
            f"{where}: {axis.name} is {cell.strip():.60}, beyond ±{_LIMITS[axis.name]:g}{hint}"
        )
    return value


def _degrees(text: str, axis: Axis) -> float:
    signs = _SIGNS[axis.name]
    sign = axis.scale
    lettered = text[-1].upper() in signs or text[0].upper() in signs
    if lettered:
        letter, text = (text[-1], text[:-1]) if text[-1].upper() in signs else (text[0], text[1:])
        sign = signs[letter.upper()]
        text = text.strip()
    if text.startswith("-") and sign < 0:
        sign = 1  # "-33.9 S" says south twice
    elif text.startswith("-") and lettered:
        return math.nan
    if angle := _ANGLE.fullmatch(text):
        degrees, minutes, seconds = (
            number_in(angle[part] or "0") for part in ("degrees", "minutes", "seconds")
        )
        size = degrees + minutes / 60 + seconds / 3600 if max(minutes, seconds) < 60 else math.nan
        return sign * (-size if angle["sign"] == "-" else size)
    return sign * number_in(text.rstrip("°o "))
