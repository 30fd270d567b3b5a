"""The one reader of site files."""

import dataclasses
import itertools
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lora_env.errors import InputError
from lora_env.files.site_list import Sites
from lora_env.files.sites.cells import (
    GEOMETRY,
    Axis,
    coordinate,
    geometry,
    two_angles,
)
from lora_env.files.sites.columns import Columns, find_columns
from lora_env.files.sites.formats import open_table
from lora_env.files.sites.ids import Row, find_ids, read_facts, read_ids
from lora_env.files.sites.placing import placed
from lora_env.files.sites.plausible import check_plausible
from lora_env.files.sites.reading import Reading, way_out
from lora_env.files.tables.numbers import column_mark, is_blank
from lora_env.files.tables.table import Table
from lora_env.files.tables.titles import words_of
from lora_env.files.text import warn_of_code_page, warn_of_file
from lora_env.network.settings import MAX_DEVICES, MAX_GATEWAYS

_LIMITS = {"device": MAX_DEVICES, "gateway": MAX_GATEWAYS}
_BASE_UNIT = re.compile(r"(?i)\W*(m|metres|meters|°|deg|degrees|hz|s|bytes)\W*")
_SUMMARIES = ("total", "totals", "sum", "average", "mean")


def read_sites(path: Path, kind: str, reading: Reading | None = None) -> Sites:
    """A file of `kind` "device" or "gateway", on its own."""
    reading = reading or Reading()
    return placed([parse_sites(path, kind, reading)], reading)[0]


def read_network_sites(paths: Mapping[str, Path], config: Mapping[str, Any]) -> list[Sites]:
    """Read the files of one network, given by kind, and check that they belong together."""
    files = [parse_sites(path, kind, Reading.of(config, kind)) for kind, path in paths.items()]
    files = placed(files, Reading.of(config, "gateway"))
    if not any(np.isnan(sites.east_north).any() for sites in files):
        check_plausible(files)
    return files


def parse_sites(path: Path, kind: str, reading: Reading) -> Sites:
    """With coordinates as the file has them, and NaN where it has none."""
    table, code_page = open_table(path, kind, reading)
    rows = list(itertools.islice(table.rows, _LIMITS[kind] + 2))
    columns = find_columns(
        table.titles, [row for _, row in rows], reading.columns, kind, table.where
    )
    used = columns.used if columns else []
    if rows and _holds_units(rows[0][1], used):
        del rows[0]
    if not rows:
        raise InputError(f"{path} has no rows of positions")
    if len(rows) > _LIMITS[kind]:
        raise InputError(f"{path} has more than {_LIMITS[kind]:,} {kind}s, which is the limit")
    if rows[-1][1][0].strip(" :").lower() in _SUMMARIES:
        raise InputError(f"{rows[-1][0]}: this looks like a row of totals; remove or rename it")

    ids = list(map(str, range(len(rows))))
    id_column = find_ids(table, rows, reading.columns.get("id"), kind)
    if id_column is not None:
        ids = read_ids(table, rows, id_column, kind)
        warn_of_code_page(path, code_page, ids)
    elif len(table.titles) > len(used):
        warn_of_file(
            f"{path} has no column called id or name, so its {kind}s are numbered from 0; to "
            f"change that, {way_out(kind)}"
        )
    numbers, server_ids, doubts = read_facts(table, rows, [*used, id_column], kind, reading)
    sites = Sites(
        path,
        kind,
        tuple(ids),
        tuple(where for where, _ in rows),
        np.full((len(rows), 2), math.nan),
        id_title=None if id_column is None else table.titles[id_column],
        numbers={name: np.array(values) for name, values in numbers.items()},
        server_ids=tuple(server_ids),
        doubts=tuple(doubts),
    )
    return _with_positions(sites, table, rows, columns, reading) if columns else sites


def _holds_units(row: list[str], used: list[int]) -> bool:
    """Return whether a row has units, and no site. `used` are the columns of the positions."""
    if used and not is_blank(row[used[0]]):
        row = [row[column] for column in used]
    else:
        row = [cell for cell in row if not is_blank(cell)]
    return bool(row) and all(map(_BASE_UNIT.fullmatch, row))


def _with_positions(
    sites: Sites, table: Table, rows: list[Row], columns: Columns, reading: Reading
) -> Sites:
    east = columns.east
    north = columns.north
    pairs = [(row[east.column], row[north.column]) for _, row in rows]
    crs = table.crs
    from_database = "st" in words_of(table.titles[east.column])
    stated = columns.unit_stated
    geographic = columns.geographic
    if columns.order:
        shapes = [geometry(cell) for cell, _ in pairs]
        from_database = any(shapes) or table.titles[east.column] == GEOMETRY
        systems = {shape[2] for shape in shapes if shape and shape[2]}
        if len(systems) > 1:
            raise InputError(f"{sites.path} mixes the systems {', '.join(sorted(systems))}")
        crs = systems.pop() if systems else crs
        pairs = [
            shape[:2] if shape else _split(cell, columns.order, where, from_database)
            for shape, (cell, _), where in zip(shapes, pairs, sites.rows, strict=True)
        ]
        if table.titles[east.column] == GEOMETRY:
            geographic = not (crs or reading.crs)  # GeoJSON is in degrees unless someone says not
        elif from_database:
            geographic = False
        elif columns.order == "point":
            _warn_of_order(table, [row[east.column] for _, row in rows], east.column, sites.kind)
        stated = geographic
    elif (
        geographic
        and (crs or reading.crs)
        and all(map(_is_large, (y for _, y in pairs if y.strip())))
    ):
        geographic = stated = False  # metres under the titles of degrees
    if not geographic:
        east = east._replace(name="x")
        north = north._replace(name="y")
    cells = [
        (where, cell.strip().removesuffix("m"))
        for where, pair in zip(sites.rows, pairs, strict=True)
        for cell in pair
    ]
    mark = "." if geographic else column_mark("a coordinate", cells, table.delimiter)
    points = sites.east_north.copy()
    gaps = {}
    for k, (where, (x, y)) in enumerate(zip(sites.rows, pairs, strict=True)):
        if is_blank(x) or is_blank(y):
            gaps[k] = _gap(*((y, north) if is_blank(y) else (x, east)))
        else:
            points[k] = coordinate(x, east, mark, where), coordinate(y, north, mark, where)
    return dataclasses.replace(
        sites,
        east_north=points,
        gaps=gaps,
        geographic=geographic,
        unit_stated=stated,
        from_database=from_database,
        crs=crs,
    )


def _is_large(cell: str) -> bool:
    return is_blank(cell) or not re.fullmatch(r"\W*[1-9]\d{0,2}([.,]\d*)?\W*", cell)


def _gap(cell: str, axis: Axis) -> str:
    return f"{axis.name} is {repr(cell) if cell.strip() else 'missing'}"


def _split(cell: str, order: str, where: str, from_database: bool) -> tuple[str, str]:
    """East, then north."""
    if is_blank(cell) or not cell.strip(" ,;"):
        return "", ""
    halves = None if from_database else two_angles(cell)
    if halves is None:
        raise InputError(f"{where}: the position is {cell!r:.60}, which is not a point")
    lettered = re.search(r"[NSEW]", halves[0])
    east_first = lettered[0] in "EW" if lettered else order == "lonlat"
    return halves if east_first else halves[::-1]


def _warn_of_order(table: Table, cells: list[str], column: int, kind: str) -> None:
    if not re.search("[NS]", "".join(cells)):
        title = table.titles[column]
        warn_of_file(
            f"{table.where}: {title!r} is read as latitude, then longitude; say so, or otherwise, "
            f"with --{kind}s-columns latlon={title} or lonlat={title}"
        )
