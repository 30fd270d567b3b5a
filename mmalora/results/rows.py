"""Results as rows: plain dicts, one for each line of a CSV file."""

import csv
import io
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from lora_env import InputError
from lora_env.files.tables.numbers import decimal_mark, number_in
from lora_env.files.tables.table import SURE, Header, text_table
from lora_env.files.text import csv_text, decode, read_bytes, unguard_id
from lora_env.user_code import plain_value

Row = dict[str, Any]
Item = TypeVar("Item")
Key = TypeVar("Key")
# The columns of a result besides its scores; docs/benchmark.md explains them.
TEXT_COLUMNS = {
    *("preset", "task", "method", "rival", "training", "trained_on", "trained_with", "init"),
    *("task_digest", "network_digest", "reward_used", "observation", "mechanisms", "tuned"),
    *("error", "run", "network_scores", "scope", "play", "split", "id"),
}
WHOLE_COLUMNS = {"seed", "test_seed", "budget", "env_steps", "agent_steps", "update"}
# In memory a result also holds these tables, each as a list of rows.
NESTED = ("curve", "devices_table", "trace")
RESERVED_COLUMNS = {
    *TEXT_COLUMNS,
    *WHOLE_COLUMNS,
    *NESTED,
    *("wall_s", "cpu_s", "max_cycles", "upper_bound", "reachable_share", "task_version"),
}
_HEADER = Header(
    lambda titles: SURE if {"seed", "method"} & {title.strip().lower() for title in titles} else 0,
    "no row names the columns of results, such as seed and method",
    prose=True,
)


def select(rows: Iterable[Row], **wanted: object) -> list[Row]:
    """Return the rows that have these values."""
    return [row for row in rows if all(row.get(key) == value for key, value in wanted.items())]


def distinct(rows: Iterable[Row], key: str) -> list[Any]:
    """Return the values of a key, in the order in which they first appear."""
    return list(dict.fromkeys(row[key] for row in rows))


def grouped(rows: Iterable[Row], *keys: str) -> dict[tuple[Any, ...], list[Row]]:
    """Return the rows by their values of the `keys`, in the order in which those first appear."""
    return group_by(rows, lambda row: tuple(map(row.get, keys)))


def group_by(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """Return the items by their key, in the order in which the keys first appear."""
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def column(rows: Iterable[Row], key: str) -> NDArray[Any]:
    """Return each row's value of a key."""
    return np.array([row[key] for row in rows])


def rows_of_columns(columns: Mapping[str, Any]) -> list[Row]:
    """Return a table as rows of plain values, given its columns by name."""
    values = zip(*map(plain_value, columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in values]


def without_none(row: Mapping[str, Any]) -> Row:
    """Return a row without the keys whose value is None."""
    return {key: value for key, value in row.items() if value is not None}


def latest(curve: Sequence[Row], key: str, limit: float) -> Row:
    """Return the last point whose `key` is at most `limit`, or else the first."""
    return next((point for point in reversed(curve) if point[key] <= limit), curve[0])


def as_saved(rows: Iterable[Row]) -> list[Row]:
    """Return rows as a CSV file holds them: without nested tables, and floats to seven digits."""
    return [
        {
            key: float(f"{value:.7g}") if isinstance(value, float) else value
            for key, value in row.items()
            if value is not None and key not in NESTED
        }
        for row in rows
    ]


def rows_text(rows: Iterable[Row]) -> str:
    """Return a CSV with every key that any row has."""
    rows = as_saved(rows)
    header = list({key: None for row in rows for key in row})
    return csv_text(header, (list(map(row.get, header)) for row in rows)).replace("\r\n", "\n")


def column_key(title: str) -> str:
    """Return the key under which `read_rows` gives a column."""
    return "_".join(title.lower().split())


def read_rows(path: Path) -> list[Row]:
    """Read a CSV of results, which a spreadsheet may have saved since.

    Numbers are numbers, names are text, and blanks are left out.

    The file's own decimals tell whether a comma in a number is one, or separates thousands.
    """
    text = decode(read_bytes(path), path)[0]
    if not text.strip():
        return []
    table = text_table(iter(io.StringIO(text, newline="")), path, _HEADER)
    keys = [column_key(unguard_id(title)) for title in table.titles]
    rows = [
        {key: cell for key, cell in zip(keys, cells, strict=False) if key and cell}
        for _, cells in table.rows
    ]
    last = text.splitlines()[-1]
    if rows and table.delimiter and text.endswith(last):
        cells = next(csv.reader([last], delimiter=table.delimiter), [])
        if 1 < len(cells) < len(keys):
            raise InputError(f"{path} is cut off within its last row")
    mark = decimal_mark(
        cell for row in rows for key, cell in row.items() if key not in TEXT_COLUMNS
    )
    return [{key: _typed(key, cell, mark or ".") for key, cell in row.items()} for row in rows]


def _typed(key: str, cell: str, mark: str) -> object:
    number = number_in(cell, "" if key in WHOLE_COLUMNS else mark)
    if key in TEXT_COLUMNS or math.isnan(number):
        return unguard_id(cell)
    return int(number) if number.is_integer() and "." not in cell else number
