"""A law of path loss or a radio of one's own, from any form that is given to checked rows."""

import functools
import itertools
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lora_env.errors import InputError, blamed_on, check_name
from lora_env.radio.path_loss import HATA_LAWS, LossTable
from lora_env.radio.transceivers import RADIOS

Rows = tuple[tuple[float, float], ...]
MOST_ROWS = 10_000
# A function is sampled here: 100 times in each decade, from 1 m to 1,000 km.
_SAMPLED_M = [float(f"{distance:.4g}") for distance in np.logspace(0, 6, 601)]


class Kind(NamedTuple):
    """What a setting takes that can be a table."""

    names: tuple[str, ...]
    first: str  # what its columns hold
    second: str
    unit: str  # of the first


KINDS = {
    "path_loss": Kind(("log_distance", "friis", *HATA_LAWS), "distance", "loss", "m"),
    "radio": Kind(tuple(RADIOS), "power level", "draw", "dBm"),
}
loss_table = functools.lru_cache(16)(LossTable)


def names_a_file(value: object) -> bool:
    """Return whether a setting's value is a path. No built-in name has a dot or a slash."""
    return isinstance(value, os.PathLike) or (
        isinstance(value, str) and bool(set(value) & set("./\\"))
    )


def name_or_rows(setting: str, value: Any) -> str | Rows:
    """Return the value of `path_loss` or `radio` as settings keep it."""
    if names_a_file(value):
        from lora_env.files.tables.own_table_file import read_own_table

        return _checked(f"{setting} in {value}", setting, read_own_table(Path(value), setting))
    if isinstance(value, str):
        check_name(setting, value, KINDS[setting].names)
        return str(value)
    if callable(value) and setting == "path_loss":
        value = [(distance_m, _sample(value, distance_m)) for distance_m in _SAMPLED_M]
    elif isinstance(value, Mapping):
        value = list(value.items())
    return _checked(setting, setting, value)


def _sample(law: Callable[[float], Any], distance_m: float) -> float:
    with blamed_on(
        f"the function of path_loss, asked from 1 m to 1,000 km, at {distance_m:,.10g} m"
    ):
        return float(np.asarray(law(np.float64(distance_m))).item())


def _checked(name: str, setting: str, given: Any) -> Rows:
    kind = KINDS[setting]
    try:
        table = np.array(given if isinstance(given, np.ndarray) else list(given), np.float64)
    except (TypeError, ValueError):
        table = np.zeros(0)
    if table.ndim != 2 or table.shape[1] != 2:
        raise InputError(
            f"{name} is {given!r:.60}; it must be one of {', '.join(kind.names)}, a CSV file, or "
            f"rows of two numbers, a {kind.first} and its {kind.second}"
        )
    rows = tuple(map(tuple, table.tolist()))
    if len(rows) > MOST_ROWS:
        raise InputError(f"{name} has {len(rows):,} rows; a table may have {MOST_ROWS:,}")
    for at, value in rows:
        if not (math.isfinite(at) and math.isfinite(value)):
            raise InputError(
                f"{name} has a {kind.second} of {value:g} at {at:g} {kind.unit}; all its numbers "
                "must be finite"
            )
    for (before, _), (after, _) in itertools.pairwise(rows):
        if after <= before:
            raise InputError(
                f"{name} is not sorted: {after:g} {kind.unit} follows {before:g} {kind.unit}; each "
                f"row's {kind.first} must be above the last"
            )
    if setting == "radio" and table[:, 1].min() <= 0:
        raise InputError(f"{name} has a draw of {table[:, 1].min():g} mW; it must be above 0")
    if setting == "path_loss":
        _check_law(name, rows)
    return rows


def _check_law(name: str, rows: Rows) -> None:
    if len(rows) < 2:
        raise InputError(f"{name} is too short: it has one row, and needs at least two")
    if rows[0][0] < 0:
        raise InputError(f"{name} has a distance of {rows[0][0]:g} m; none may be negative")
    if rows[-1][1] < 0:
        raise InputError(
            f"{name} ends with {rows[-1][1]:g} dB; give the loss, which is positive, and not the "
            "gain or the RSSI"
        )
