"""Which column of a table holds what."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from lora_env.errors import InputError

_AXES = {
    "latitude": {"lat", "latitude"},
    "longitude": {"lon", "lng", "long", "longitude"},
    "x": {"x", "easting"},
    "y": {"y", "northing"},
}
_METRES_PER = {
    "km": 1000.0,
    "kilometres": 1000.0,
    "kilometers": 1000.0,
    "ft": 0.3048,
    "feet": 0.3048,
}
_DEGREES = {"deg", "degree", "degrees", "dd", "decimal", "wgs84", "wgs", "84", "o"}
_HEMISPHERES = {"n": 1.0, "north": 1.0, "e": 1.0, "east": 1.0}
_HEMISPHERES |= {"s": -1.0, "south": -1.0, "w": -1.0, "west": -1.0}
_UNITS = {"in", "m", "metre", "metres", "meter", "meters", *_METRES_PER, *_DEGREES, *_HEMISPHERES}
_OWNERS = {"device", "dev", "gateway", "gw", "node", "sensor", "site", "station"}
_QUALIFIERS = {"gps", "pos", "position", "location", "coord", "coordinate", "point", "utm"}
_NAMES = ("id", "eui", "name", "label", "identifier", "")  # best first; "" is the owner alone


@dataclass(frozen=True)
class Axis:
    name: str
    column: int
    scale: float  # to metres, or the sign that a hemisphere in the header gives


@dataclass(frozen=True)
class Columns:
    east: Axis
    north: Axis
    id: int | None
    bare: bool  # called just x and y, as GIS programs call degrees too

    @property
    def geographic(self) -> bool:
        return self.north.name == "latitude"


def _words(title: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|[A-Z]+\b)", " ", title[:200])
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", spaced).lower())


def axis_name(title: str) -> str | None:
    """The coordinate that a column's title names, if any."""
    for words in (_words(title), _words(title.lower())):
        core = [word for word in words if word not in _UNITS | _OWNERS | _QUALIFIERS]
        for name, spellings in _AXES.items():
            if len(core) == 1 and core[0] in spellings:
                return name
    return None


def is_header(titles: Sequence[str]) -> bool:
    names = set(map(axis_name, titles))
    return {"latitude", "longitude"} <= names or {"x", "y"} <= names


def find_columns(titles: Sequence[str], kind: str, where: str) -> Columns:
    """For a row that `is_header`. Where a table has both, degrees go before metres."""
    names = [axis_name(title) for title in titles]
    pair = ("longitude", "latitude") if {"longitude", "latitude"} <= set(names) else ("x", "y")
    axes = []
    for name in pair:
        column, *rivals = (index for index, found in enumerate(names) if found == name)
        if rivals:
            raise InputError(
                f"{where}: columns {titles[column]!r} and {titles[rivals[0]]!r} could both be "
                f"{name}; rename or remove one"
            )
        words = _words(titles[column])
        if name in ("x", "y") and ("°" in titles[column] or _DEGREES.intersection(words)):
            raise InputError(
                f"{where}: column {titles[column]!r} is in degrees; call the columns lat and lon"
            )
        scales = _METRES_PER if name in ("x", "y") else _HEMISPHERES
        axes.append(Axis(name, column, next((scales[w] for w in words if w in scales), 1.0)))
    bare = _words(titles[axes[0].column])[-1] == "x"
    return Columns(axes[0], axes[1], id_column(titles, kind), bare)


def id_column(titles: Sequence[str], kind: str) -> int | None:
    """The likeliest column of ids in a file of devices or of gateways."""
    ranked = []
    for column, title in enumerate(titles):
        words = _words(title.lower()) if title.lower() == "id" else _words(title)
        rest = " ".join(word for word in words if word not in _OWNERS)
        rest = re.sub(r"^(dev|device|node|gateway|sensor)(?=id$|eui$)|^eui (?=id$)", "", rest)
        if words and rest in _NAMES:
            names_a_gateway = bool({"gateway", "gw", "gatewayid"}.intersection(words))
            if kind == "gateway" or not names_a_gateway:  # a device's gateway is not its id
                own = len(words) == 1 or names_a_gateway or kind == "device"
                ranked.append((_NAMES.index(rest), not own, "eui" in words, len(words), column))
    return min(ranked)[-1] if ranked else None
