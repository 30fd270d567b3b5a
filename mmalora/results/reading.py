"""Reads a benchmark's folder, whichever release wrote it."""

import json
import math
import re
from collections.abc import Collection, Iterable
from pathlib import Path

import msgspec

from lora_env import InputError
from lora_env.errors import check_whole, warn
from lora_env.files.scenario_file import check_format_version
from mmalora.results.results import RESULT_KEY, Results
from mmalora.results.rows import WHOLE_COLUMNS, Row, column_key, grouped, read_rows
from mmalora.results.tables import COLUMNS, EFFORT, SHARES

ABOUT = "benchmark.json"
RESULTS = "results.csv"
PUBLISHED = Path(__file__).with_name("published")  # `make docs` writes it, from docs/results
_NAMES = ("preset", "task", "method", "seed")


class About(msgspec.Struct):
    """What `benchmark.json` adds to the tables. `Results` explains the lists."""

    format_version: int
    mmalora: str = ""
    game: str = ""
    own: list[str] = []
    asked: list[str] = []
    swept: list[str] = []
    metrics: list[str] = []
    rows: int = 0


def read_results(folder: Path, game: str | None = None) -> Results:
    """Read a benchmark, of that `game` if one is given. Refuse what is damaged."""
    if not (folder / RESULTS).is_file():
        raise InputError(f"{folder} is not a benchmark's folder: it has no {RESULTS}")
    about = _read_about(folder / ABOUT)
    titles = {column_key(title): title for title in (*about.metrics, *about.swept)}

    def table(stem: str, *needed: str) -> list[Row]:
        path = folder / f"{stem}.csv"
        rows = read_rows(path) if path.is_file() else []
        if any("task_digest" in row for row in rows):
            needed += ("task_digest",)
        rows = [{titles.get(k, k): v for k, v in row.items()} for row in rows]
        # Before format 3 a task was its preset.
        rows = [row | {"task": row.get("task", row.get("preset"))} for row in rows]
        for row in rows:
            _check_row(path, row, needed, about.swept)
        return rows

    scored, failed = table("results", *_NAMES, "served_share"), table("failures", *_NAMES, "error")
    if not scored + failed:
        raise InputError(f"{folder / RESULTS} holds no results")
    if len(scored) < about.rows:
        warn(f"{folder / RESULTS} has {len(scored)} of the {about.rows} rows that were saved")
    games = {
        name
        for name, columns in COLUMNS.items()
        for row in scored + failed
        if row.get("task_digest", "").startswith(name)
        or next(iter(columns)) in row.keys() - titles.values()
    }
    game = game or min(games, default="static")
    if games - {game}:
        raise InputError(f"{folder} holds results of another game than the {game} one")
    headline = next(iter(COLUMNS[game]))
    for row in scored:
        _check_row(folder / RESULTS, row, [headline], about.swept)
    nested = {
        "curve": grouped(table("curves", "method", "seed", headline), *RESULT_KEY),
        "devices_table": grouped(table("allocations", "sf", "pdr", "ee_bits_per_j"), *RESULT_KEY),
    }
    records = []
    for key, (row, *repeats) in grouped(scored + failed, *RESULT_KEY).items():
        if repeats:
            raise InputError(f"{folder / RESULTS} has {key[1]} on {key[0]}, seed {key[2]}, twice")
        for name, tables in nested.items():
            row[name] = [
                {k: v for k, v in point.items() if k not in ("preset", *RESULT_KEY)}
                for point in tables.get(key, ())
            ]
        records.append(row)
    margins = table("margins", "method", "margin_db", "served_share", "energy_per_frame_mj")
    lists = about.own, about.asked, about.swept, about.metrics
    return Results(game, records, margins, *lists, folder)


def _check_row(path: Path, row: Row, needed: Iterable[str], swept: Collection[str]) -> None:
    if row.get("method") == "method" and row.get("seed", "seed") == "seed":
        raise InputError(f"{path} has its header twice; was it doubled, or joined to another?")
    if missing := [key for key in ("task", *needed) if row.get(key) is None]:
        raise InputError(f"{path} has a row without {missing[0]}; it is cut off or damaged")
    if not re.fullmatch(r"[-\d.,e ]*", row.get("network_scores", "")):
        raise InputError(f"{path} has damaged network_scores")
    numbers = {*WHOLE_COLUMNS, *COLUMNS["static"], *COLUMNS["live"], *EFFORT, "margin_db"}
    for key in row.keys() & numbers - {*swept}:
        value = row[key]
        if isinstance(value, str) or not math.isfinite(value):
            raise InputError(f"{path} has {value!r} as a {key}; it must be a number")
        if key in SHARES and not 0 <= value <= 1.0001:
            raise InputError(f"{path} has {value:g} as a {key}; it must be from 0 to 1")
        if key in WHOLE_COLUMNS:
            check_whole(f"{path}: {key}", value, 0)


def _read_about(path: Path) -> About:
    if not path.is_file():
        return About(1)
    try:
        values = json.loads(path.read_bytes())
        check_format_version(path, values["format_version"])
        return msgspec.convert(values, About)
    except (
        json.JSONDecodeError,
        msgspec.ValidationError,
        UnicodeError,
        KeyError,
        TypeError,
    ) as error:
        raise InputError(f"{path} is cut off or damaged: {error}") from None
