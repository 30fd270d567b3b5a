"""Coordinates as people type them."""

import math
import re
import unicodedata

from lora_env.errors import InputError
from lora_env.files.sites.columns import Axis
from lora_env.network.scenario import MAX_COORDINATE_M

_NUMBER = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<sign>[-+]?)(?P<degrees>{_NUMBER}) ?[°o] ?(?P<minutes>{_NUMBER}) ?['′’]"
    rf" ?(?:(?P<seconds>{_NUMBER}) ?(?:\"|''|′′|”))?"
)
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_GROUPED = r"[-+]?[1-9]\d{0,2}(%s\d{3})+(%s\d*)?"
_SIGNS = {"latitude": {"N": 1, "S": -1}, "longitude": {"E": 1, "W": -1}}
_LIMITS = {"latitude": 90.0, "longitude": 180.0, "x": MAX_COORDINATE_M, "y": MAX_COORDINATE_M}


def coordinate(cell: str, axis: Axis, decimal_comma: bool, where: str) -> float:
    """Degrees or metres. `decimal_comma` tells how to read a number such as 1,234."""
    text = " ".join(unicodedata.normalize("NFKC", cell).replace("−", "-").lstrip("'").split())
    if not text:
        raise InputError(f"{where}: {axis.name} is missing")
    if axis.name in _SIGNS:
        value = _degrees(text, axis)
    else:
        value = _metres(text.removesuffix("m").strip(), decimal_comma) * axis.scale
    if math.isnan(value):
        raise InputError(f"{where}: {axis.name} is {cell!r:.60}, which is not a number")
    if abs(value) > _LIMITS[axis.name]:
        hint = "; are latitude and longitude swapped?" if abs(value) <= 180 else ""
        raise InputError(
            f"{where}: {axis.name} is {cell.strip():.60}, beyond ±{_LIMITS[axis.name]:g}{hint}"
        )
    return value


def _plain(text: str) -> float:
    return float(text) if _PLAIN.fullmatch(text) else math.nan


def _metres(text: str, decimal_comma: bool) -> float:
    point, group = (",", ".") if decimal_comma else (".", ",")
    for mark in (group, " ", "'", "’"):
        if re.fullmatch(_GROUPED % (re.escape(mark), re.escape(point)), text):
            text = text.replace(mark, "")
    return _plain(text.replace(",", "."))


def _degrees(text: str, axis: Axis) -> float:
    signs, sign = _SIGNS[axis.name], axis.scale
    lettered = text[-1].upper() in signs or text[0].upper() in signs
    if lettered:
        letter, text = (text[-1], text[:-1]) if text[-1].upper() in signs else (text[0], text[1:])
        sign, text = signs[letter.upper()], text.strip()
    if text.startswith("-") and sign < 0:
        sign = 1  # "-33.9 S" says south twice
    elif text.startswith("-") and lettered:
        return math.nan
    if angle := _ANGLE.fullmatch(text):
        degrees, minutes, seconds = (
            _plain((angle[part] or "0").replace(",", "."))
            for part in ("degrees", "minutes", "seconds")
        )
        size = degrees + minutes / 60 + seconds / 3600 if max(minutes, seconds) < 60 else math.nan
        return sign * (-size if angle["sign"] == "-" else size)
    return sign * _plain(text.rstrip("°o ").replace(",", "."))


def uses_decimal_comma(cells: list[tuple[str, str]], delimiter: str) -> bool:
    """Whether a file's metres have decimal commas. `cells` are (where, text)."""
    doubtful = None
    for where, cell in cells:
        text = cell.strip().removesuffix("m").strip()
        marks = re.findall(r"[.,]", text)
        if len(marks) == 1 and re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", text):
            if marks == [","] and doubtful is None:
                doubtful = where, text
        elif marks:
            repeated = len(marks) > 1 and len(set(marks)) == 1
            return bool(marks[-1] == ",") != repeated
    if doubtful and delimiter != ";":
        raise InputError(
            f"{doubtful[0]}: {doubtful[1]} could have a decimal comma or a thousands separator; "
            "save the numbers with a decimal point and no separator"
        )
    return doubtful is not None
