"""The devices or gateways of one file, and the strict reader of the files that we have saved."""

import csv
import io
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from lora_env.arrays import BoolArray, FloatArray
from lora_env.files.text import unguard_id
from lora_env.network.known import DEVICE_COLUMNS, FRACTIONAL, LIMITS
from lora_env.network.server_ids import ServerId


@dataclass(frozen=True, eq=False)
class Sites:
    path: Path
    kind: str
    ids: tuple[str, ...]
    rows: tuple[str, ...]  # where each one stands, for messages
    east_north: FloatArray  # [site, 2] longitude and latitude, or x and y in metres
    id_title: str | None
    numbers: dict[str, FloatArray]  # from other columns; NaN where blank
    server_ids: tuple[ServerId, ...]
    gaps: dict[int, str] = field(default_factory=dict)  # why a site has no position
    geographic: bool = False
    unit_stated: bool = False
    from_database: bool = False  # where x and y are usually longitude and latitude
    crs: str | None = None
    doubts: tuple[str, ...] = ()  # a survey's, or why a plan left the device as it was

    @property
    def fixes(self) -> FloatArray:
        """The positions that are neither missing nor 0, 0."""
        return self.east_north[np.nan_to_num(self.east_north).any(axis=1)]

    def only(self, kept: BoolArray) -> "Sites":
        names = "ids", "rows", "server_ids", "doubts"
        lists: dict[str, Any] = {name: tuple(compress(vars(self)[name], kept)) for name in names}
        return replace(
            self,
            **lists,
            east_north=self.east_north[kept],
            numbers={name: values[kept] for name, values in self.numbers.items()},
            gaps={},
        )


def saved_columns(path: Path, known: Collection[str]) -> dict[str, tuple[str, ...]]:
    """Return the columns of a CSV file that we have saved, by title. Nothing is guessed.

    Raises:
        ValueError: If it is not plain CSV in UTF-8, with rows of one width and `known` titles.
    """
    text = io.StringIO(path.read_bytes().decode(), newline="")
    titles, *rows = csv.reader(text, strict=True)
    if not set(titles) <= set(known):
        raise ValueError(f"{path} has other columns")
    return dict(zip(titles, zip(*rows, strict=True), strict=True))


def saved_sites(path: Path, kind: str, positions_needed: bool) -> Sites | None:
    """Read a site file that `save_scenario` wrote. Return None if it is no longer in that form."""
    facts = (*DEVICE_COLUMNS, *ServerId._fields, "doubts") if kind == "device" else ()
    try:
        columns = saved_columns(path, ("id", "x_m", "y_m", *facts))
        ids = tuple(map(unguard_id, columns["id"]))
        xy_m = np.full((len(ids), 2), np.nan)
        if positions_needed or columns.keys() & {"x_m", "y_m"}:
            xy_m = np.asarray_chkfinite([columns["x_m"], columns["y_m"]], float).T
        numbers = {
            name: np.array(columns[name], float) for name in DEVICE_COLUMNS if name in columns
        }
    except (OSError, ValueError, KeyError, csv.Error):
        return None
    for name, values in numbers.items():
        least, most = LIMITS[name]
        fits = (least <= values) & (values <= most) & ((values % 1 == 0) | (name in FRACTIONAL))
        if not fits.all():
            return None
    if "" in ids or len(set(ids)) < len(ids):
        return None
    names = (map(unguard_id, columns.get(title, [""] * len(ids))) for title in ServerId._fields)
    rows = tuple(f"{path}, row {number}" for number in range(2, len(ids) + 2))
    doubts = tuple(map(unguard_id, columns.get("doubts", ())))
    server_ids = tuple(map(ServerId, *names))
    return Sites(path, kind, ids, rows, xy_m, "id", numbers, server_ids, doubts=doubts)
