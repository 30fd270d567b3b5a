"""A benchmark's folder: its tables, its statistics and its report."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from lora_env import InputError
from lora_env.network import caution
from mmalora.games.base import Game
from mmalora.studies.marl_eval import marl_eval_layout
from mmalora.studies.runner import Findings
from mmalora.studies.summary import (
    EFFORT,
    complete,
    improvement_tables,
    improvements,
    leaderboards,
    summarise,
)
from mmalora.system.files import read_rows, write_atomically, write_json, write_rows
from mmalora.system.rows import Row, distinct, select

_FILES = {"rows": "results", "curves": "curves", "margins": "margins", "failed": "failures"}
_NAMES = ("preset", "task", "method")


@dataclass
class Tables:
    rows: list[Row] = field(default_factory=list)  # one for each cell
    curves: list[Row] = field(default_factory=list)  # one for each point of a learning curve
    margins: list[Row] = field(default_factory=list)  # one for each option that tuning tried
    failed: list[Row] = field(default_factory=list)  # one for each cell that failed

    @classmethod
    def read(cls, folder: Path, game: Game) -> "Tables":
        """Those of another benchmark of the same game."""
        paths = {name: folder / f"{stem}.csv" for name, stem in _FILES.items()}
        if not paths["rows"].is_file():
            raise InputError(f"{folder} is no benchmark's folder: it has no results.csv")
        tables = cls(**{name: _read(path) for name, path in paths.items() if path.is_file()})
        needed = {*_NAMES, "seed", "task_digest", *game.columns}
        for row in tables.rows:
            if not str(row.get("task_digest", game.name)).startswith(game.name):
                raise InputError(f"{folder} holds results of another game than the {game.name} one")
            if missing := sorted(needed - row.keys()):
                raise InputError(f"{paths['rows']} has a row without {missing[0]}; run it again")
            for key in row.keys() & {"seed", *game.columns, *EFFORT}:
                if isinstance(row[key], str) or not math.isfinite(row[key]):
                    raise InputError(
                        f"{paths['rows']} has {row[key]!r} as a {key}; it is no number"
                    )
        if not (tables.rows or tables.failed):
            raise InputError(f"{paths['rows']} holds no results")
        return tables


def _read(path: Path) -> list[Row]:
    """A name is text, even if it looks like a number."""
    return [row | {key: str(row[key]) for key in _NAMES if key in row} for row in read_rows(path)]


def earlier_methods(out: Path) -> list[str]:
    """Those in the folder's results, if it has any that can be read."""
    try:
        return distinct([row for row in _read(out / "results.csv") if "method" in row], "method")
    except (InputError, OSError):
        return []


def merged(own: Tables, others: Sequence[Tables]) -> Tables:
    """Where several folders have one method on one task, the first folder's cells stand."""
    whole = Tables()
    for tables in (own, *others):
        held = [*whole.rows, *whole.failed]
        digests = {row["task"]: row["task_digest"] for row in held}
        for row in (*tables.rows, *tables.failed):
            if digests.get(row["task"], row["task_digest"]) != row["task_digest"]:
                raise InputError(
                    f"the folders to merge mean different tasks by {row['task']}, or test on "
                    "different numbers of networks"
                )
        taken = {(row["task"], row["method"]) for row in held}
        for task, method in taken & {(row["task"], row["method"]) for row in tables.rows}:
            caution(f"{method} on {task} is in more than one folder; the first is used")
        for name in _FILES:
            earlier = getattr(whole, name)
            skipped = (
                taken if name != "margins" else {(row["task"], row["method"]) for row in earlier}
            )
            earlier += [
                row for row in getattr(tables, name) if (row["task"], row["method"]) not in skipped
            ]
    return whole


def publish(game: Game, tables: Tables, out: Path) -> Findings:
    """Write the tables, the statistics and the report."""
    from mmalora.reports.benchmark import (
        benchmark_report,
        curves_figure,
        leaderboard_text,
        scores_figure,
    )

    rows, failed = tables.rows, tables.failed
    headline, (heading, _) = next(iter(game.columns.items()))
    summary, gains = summarise(rows, failed, game.columns), improvements(rows, failed, headline)
    written = {stem: getattr(tables, name) for name, stem in _FILES.items()}
    for stem, table in (written | {"summary": summary, "improvement": gains}).items():
        write_rows(
            out / f"{stem}.csv", [{k: v for k, v in row.items() if k != "trace"} for row in table]
        )
    whole, curves = complete(rows, failed), complete(tables.curves, failed)
    write_json(out / "marl_eval.json", marl_eval_layout(whole, curves, headline))

    boards, odds = leaderboards(summary, game.columns), improvement_tables(gains, summary)
    failures = [
        f"{row['method']} on {row['task']}, seed {row['seed']}: {row['error']}" for row in failed
    ]
    write_atomically(
        out / "leaderboard.md", leaderboard_text(game.explanation, boards, odds, failures)
    )
    overview = (
        {f"Each method's {heading} on each task": scores_figure(summary, headline, heading)}
        if summary
        else {}
    )
    if curves:
        title = f"Learning curves on {', '.join(distinct(curves, 'task'))}"
        overview[title] = curves_figure(curves, headline, heading)
    pictures = {
        task: game.pictures(select(whole, task=task), select(tables.margins, task=task))
        for task in distinct(whole, "task")
    }
    report = benchmark_report(game.explanation, overview, boards, odds, pictures, failures)
    write_atomically(out / "report.html", report)
    return Findings(boards, out / "report.html", bool(failed))
