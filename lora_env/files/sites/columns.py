"""Which columns of a table hold the positions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from lora_env.errors import InputError, some_of
from lora_env.files.sites.cells import GEOMETRY, Axis, is_point
from lora_env.files.sites.reading import way_out
from lora_env.files.sites.titles import (
    DEGREES,
    HEMISPHERES,
    Coordinate,
    coordinate_in,
    owner_in,
    point_in,
)
from lora_env.files.tables.numbers import is_blank
from lora_env.files.tables.table import LIKELY, POSSIBLE, SURE
from lora_env.files.tables.titles import METRES_PER, column_called, words_of
from lora_env.files.text import warn_of_file

_PAIRS = {("lon", "lat"): ("longitude", "latitude"), ("x", "y"): ("x", "y")}


@dataclass(frozen=True)
class Columns:
    """Two columns, or one twice if it holds whole points."""

    east: Axis
    north: Axis
    order: str = ""  # of whole points
    unit_stated: bool = True

    @property
    def geographic(self) -> bool:
        return self.north.name == "latitude"

    @property
    def used(self) -> list[int]:
        return sorted({self.east.column, self.north.column})


def header_rank(titles: Sequence[str], named: Mapping[str, str]) -> int:
    """How sure it is that a row is the header; 0 if it is not."""
    if any(column_called(titles, title) is None for title in named.values()):
        return 0
    found = _candidates(titles, named)
    if any(not columns.order for columns in found):
        return SURE
    return 0 if not found else LIKELY if sum(map(bool, titles)) > 1 else POSSIBLE


def _candidates(titles: Sequence[str], named: Mapping[str, str]) -> list[Columns]:
    at = {role: column_called(titles, title) or 0 for role, title in named.items()}
    for order in at.keys() & {"latlon", "lonlat"}:
        return [_points(at[order], order)]
    if GEOMETRY in titles and not at.keys() - {"id"}:
        return [_points(titles.index(GEOMETRY), "point")]
    found = []
    for roles, axes in _PAIRS.items():
        if at.keys() & set(roles) or not at.keys() - {"id"}:
            easts, norths = (
                {at[role]: Coordinate(axis, frozenset())} if role in at else _called(titles, axis)
                for role, axis in zip(roles, axes, strict=True)
            )
            pairs = [(e, n) for e in easts for n in norths if easts[e].about == norths[n].about]
            sure = [(e, n) for e in easts for n in norths if easts[e].sure and norths[n].sure]
            found += [_pair(titles, axes, pair) for pair in pairs or sure]
    if at.keys() - {"id"}:
        return found
    return found + [_points(k, said) for k, t in enumerate(titles) if (said := point_in(t))]


def _called(titles: Sequence[str], axis: str) -> dict[int, Coordinate]:
    """Many things have an x and a y, so those titles must hold no strange word."""
    said = {k: meaning for k, title in enumerate(titles) if (meaning := coordinate_in(title))}
    return {
        k: meaning
        for k, meaning in said.items()
        if meaning.axis == axis and (meaning.sure or len(axis) > 1)
    }


def _points(column: int, order: str) -> Columns:
    return Columns(Axis("longitude", column, 1), Axis("latitude", column, 1), order)


def _pair(titles: Sequence[str], names: tuple[str, str], at: tuple[int, int]) -> Columns:
    words = [words_of(titles[column]) for column in at]
    if names[0] == "x" and ("°" in titles[at[0]] or DEGREES.intersection(words[0])):
        names = ("longitude", "latitude")
    scales = METRES_PER if names[0] == "x" else HEMISPHERES
    east, north = (
        Axis(name, column, next((scales[word] for word in said if word in scales), 1.0))
        for name, column, said in zip(names, at, words, strict=True)
    )
    return Columns(east, north, "", names[0] != "x" or bool(METRES_PER.keys() & set(words[0])))


def find_columns(
    titles: Sequence[str],
    rows: Sequence[list[str]],
    named: Mapping[str, str],
    kind: str,
    where: str,
) -> Columns | None:
    """Of several pairs: one that is filled, is not the other kind's, and is in degrees."""

    def cells(columns: Columns) -> list[tuple[str, str]]:
        return [(row[columns.east.column], row[columns.north.column]) for row in rows]

    def filled(columns: Columns) -> bool:
        if columns.order:
            return any(is_point(east) for east, _ in cells(columns))
        return any(
            not is_blank(cell) and cell.strip("0., ") for two in cells(columns) for cell in two
        )

    def foreign(columns: Columns) -> bool:
        return owner_in(titles[columns.north.column]) not in (None, "site", kind)

    found = _candidates(titles, named)
    found = [one for one in found if not one.order or filled(one)] or found
    found = [one for one in found if not foreign(one)] or found
    found = list(filter(filled, found)) or found[:1]
    pairs = [one for one in found if not one.order]
    found = [pair for pair in pairs if pair.geographic] or pairs or found
    if not found:
        return None
    for rival in found[1:]:
        for ours, theirs in ((found[0].north, rival.north), (found[0].east, rival.east)):
            shared = len({*rival.used, *found[0].used}) == 3
            if ours.column != theirs.column and (shared or cells(rival) != cells(found[0])):
                raise InputError(
                    f"{where}: columns {titles[ours.column]!r} and {titles[theirs.column]!r} could "
                    f"both be {ours.name}; {way_out(kind)}"
                )
    if foreign(found[0]) and not named:
        warn_of_file(
            f"{where}: the {kind}s' positions are taken from "
            f"{some_of([titles[k] for k in found[0].used])}; if those are not theirs, "
            f"{way_out(kind)}"
        )
    return found[0]
