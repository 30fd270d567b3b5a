"""The one reader of site files."""

import itertools
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lora_env.arrays import FloatArray
from lora_env.errors import InputError
from lora_env.files.csv_output import unguard_id
from lora_env.files.sites.cells import coordinate, uses_decimal_comma
from lora_env.files.sites.columns import find_columns
from lora_env.files.sites.geojson import geojson_table
from lora_env.files.sites.tables import text_table, workbook_table
from lora_env.files.text import SiteFileWarning, decode, read_bytes, warn_of_code_page
from lora_env.network.settings import MAX_DEVICES, MAX_GATEWAYS

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_LIMITS = {"device": MAX_DEVICES, "gateway": MAX_GATEWAYS}
_BASE_UNIT = re.compile(r"\W*(m|metres|meters|°|deg|degrees)\W*")  # in a row under the header
_SUMMARIES = ("total", "totals", "sum", "average", "mean")


@dataclass(frozen=True, eq=False)
class Sites:
    path: Path
    ids: tuple[str, ...]
    rows: tuple[str, ...]  # where each one stands, for messages
    east_north: FloatArray  # [site, 2] longitude and latitude, or x and y in metres
    geographic: bool
    unit_stated: bool


def read_sites(path: Path, kind: str) -> Sites:
    """Read a file of `kind` "device" or "gateway". Its content tells its format, not its name."""
    data, code_page = read_bytes(path), None
    if data.startswith(_WORKBOOK_MARKS):
        table = workbook_table(data, path)
    else:
        text, code_page = decode(data, path)
        is_json = text.lstrip().startswith("{") or path.suffix.lower() in (".json", ".geojson")
        table = geojson_table(text, path, kind) if is_json else text_table(text, path)
    columns = find_columns(table.titles, kind, table.where)
    rows = list(itertools.islice(table.rows, _LIMITS[kind] + 1))
    axes = columns.east, columns.north
    if rows and all(_BASE_UNIT.fullmatch(rows[0][1][axis.column]) for axis in axes):
        rows = rows[1:] + list(itertools.islice(table.rows, 1))
    if not rows:
        raise InputError(f"{path} has no rows of positions")
    if len(rows) > _LIMITS[kind]:
        raise InputError(f"{path} has more than {_LIMITS[kind]:,} {kind}s, which is the limit")
    if rows[-1][1][0].strip(" :").lower() in _SUMMARIES:
        raise InputError(f"{rows[-1][0]}: this looks like a row of totals; remove or rename it")

    comma = not columns.geographic and uses_decimal_comma(
        [(where, cells[axis.column]) for where, cells in rows for axis in axes], table.delimiter
    )
    points = [[coordinate(row[a.column], a, comma, where) for a in axes] for where, row in rows]
    ids = [str(index) for index in range(len(rows))]
    if columns.id is not None:
        ids = _ids([(where, cells[columns.id]) for where, cells in rows])
        warn_of_code_page(path, code_page, ids)
    elif len(table.titles) > 2:
        warnings.warn(
            f"{path} has no column called id or name, so its {kind}s are numbered from 0",
            SiteFileWarning,
            stacklevel=2,
        )
    places = tuple(where for where, _ in rows)
    return Sites(path, tuple(ids), places, np.array(points), columns.geographic, not columns.bare)


def _ids(cells: list[tuple[str, str]]) -> list[str]:
    seen: dict[str, str] = {}
    for where, cell in cells:
        name = unguard_id(cell).encode(errors="replace").decode()
        if not name:
            raise InputError(f"{where}: the id is missing")
        if name in seen:
            first = seen[name].rpartition(", ")[2]
            raise InputError(f"{where}: id {name!r:.80} is repeated from {first}; ids must differ")
        seen[name] = where
    return list(seen)
