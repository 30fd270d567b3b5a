"""Ranks a benchmark's methods on each task and across tasks, and puts that into tables."""

import functools
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from lora_env.core import MAX_CYCLES
from mmalora.migrations import migrated_result
from mmalora.results.rows import Row, distinct, group_by, grouped, select
from mmalora.results.statistics import improvements, performance_profile, samples, summarise
from mmalora.results.tables import (
    EFFORT,
    EXECUTION,
    Table,
    cells,
    columns_of,
    headings,
    marked_name,
)

if TYPE_CHECKING:
    from mmalora.results.results import Results

_IN_FILES = {"env_steps_mean", "cpu_s_mean"}  # and in no table
ALL_TASKS = "all presets"
Board = dict[str, list[Row]]  # each method's results
# The conditions of a training that a table marks, each with its usual value.
_CONDITIONS = {"observation": "plain", "mechanisms": "none", "max_cycles": MAX_CYCLES}
_USUAL_REWARDS = {"static": "paper", "live": "difference"}


class Leaderboard:
    """The statistics of some results. A method that failed on any seed of a task is not ranked.

    Attributes:
        columns: The scores.
        headline: The key of the first score, by which the methods are ranked.
        complete: The results that are ranked.
        tasks: The tasks that were asked for, without those that only transfers have.
        aggregates: The tasks of each score across tasks. Each decider's tasks have their own.
        boards: By task or aggregate, the results of the methods that have all of its tasks.
        summary: The rows of `summary.csv`.
        short: Each method's short name. The methods that were run here come first.
    """

    def __init__(self, results: "Results") -> None:
        self.results = results
        records = results.records
        self.columns = columns_of(results.game, results.metrics)
        self.headline = next(iter(self.columns))
        failed = {(row["task"], row["method"]) for row in records if "error" in row}
        self.complete = [
            row
            for row in records
            if not failed & {(row["task"], row["method"]), (row.get("trained_on"), at_home(row))}
        ]
        self.tasks = results.asked or distinct(select(records, trained_on=None), "task")
        deciders = {
            row["task"]: migrated_result(row, results.game).get("decider") for row in records
        }
        groups = group_by(self.tasks, deciders.get)
        self.aggregates = {
            f"{ALL_TASKS} (decider={decider})" if len(groups) > 1 else ALL_TASKS: tasks
            for decider, tasks in groups.items()
            if len(tasks) > 1
        }
        found = grouped(self.complete, "method", "task")
        methods = distinct(records, "method")
        self.boards: dict[str, Board] = {
            name: {
                method: [row for task in tasks for row in found[method, task]]
                for method in methods
                if all((method, task) in found for task in tasks)
            }
            for name, tasks in ({task: [task] for task in deciders} | self.aggregates).items()
        }
        self.summary = [row for task in self.boards for row in self._summary(task)]
        self.widest = next(iter([*self.aggregates, *self.tasks]), "")
        ranked = distinct([*select(self.summary, task=self.widest), *self.summary], "method")
        self.short = short_names(sorted(ranked, key=lambda method: method not in results.run_here))

    def _summary(self, task: str) -> list[Row]:
        """Return a row for each method, the best first, and then for those that failed."""
        results = select(self.results.records, task=task)
        names = {"preset": results[0]["preset"] if results else task, "task": task}
        swept = {key: row[key] for row in results for key in self.results.swept if key in row}
        marks = self._marks(self.boards[task])
        rows: list[Row] = [
            {"method": method} | summarise(own, [*self.columns, *EFFORT]) | marks[method]
            for method, own in self.boards[task].items()
        ]
        rows.sort(key=lambda row: -row[f"{self.headline}_iqm"])
        for (method,), own in grouped(results, "method").items():
            if failed := sum("error" in row for row in own):
                rows.append({"method": method, "runs": len(own) - failed, "failed": failed})
        return [names | row | swept for row in rows]

    def _marks(self, board: Board) -> dict[str, Row]:
        """Return each method's budget and conditions, where they are not the other methods'."""
        usual = _CONDITIONS | {"reward_used": _USUAL_REWARDS[self.results.game]}
        tasks = grouped(itertools.chain(*board.values()), "task")
        same = all(same_effort(grouped(rows, "method").values()) for rows in tasks.values())
        varied = {
            (task, key)
            for (task,), rows in tasks.items()
            for key in usual
            if len(grouped(rows, key).keys() - {(None,)}) > 1
        }
        marks = {}
        for method, rows in board.items():
            conditions = [
                f"{key.removesuffix('_used')}={row[key]}"
                for row in rows
                for key in usual
                if (row["task"], key) in varied
                and row.get(key, usual[key]) != usual[key]
                and str(row[key]) not in re.split(r"[ ,=():-]", method)
            ]
            conditions += [part for row in rows for part in row.get("trained_with", "").split(", ")]
            conditions += ["pretrained" for row in rows if "init" in row]
            marks[method] = {
                "conditions": ", ".join(filter(None, dict.fromkeys(conditions))) or None
            }
            if not same and rows[0].get("agent_steps") and not method.endswith(" steps)"):
                # A static budget holds for each channel group, so the total is shown there.
                key = "budget" if self.results.game == "live" else "agent_steps"
                steps = np.mean([row.get(key, row["agent_steps"]) for row in rows])
                marks[method]["trained_for"] = f"{steps:,.0f} steps"
        return marks

    def name(self, method: str, task: str | None = None) -> str:
        """Return a method's short name, with the marks that it has on that task, or on any."""
        rows = select(self.summary, method=method, **{"task": task} if task else {})
        marks = {key: value for row in rows for key, value in row.items() if value is not None}
        return marked_name(
            marks if task else {k: marks[k] for k in marks if k != "margin_db"}, self.short[method]
        )

    def iqm(self, row: Row) -> str:
        """Return a summary row's IQM as a string, with its interval if it has one."""
        middle, low, high = (row.get(f"{self.headline}_{end}") for end in ("iqm", "low", "high"))
        if middle is None:
            return "failed" if "failed" in row else ""
        if low is None or high is None:
            return f"{middle:.3f}"
        if math.isclose(high - middle, middle - low, abs_tol=5e-4):
            return f"{middle:.3f} ± {high - middle:.3f}"
        return f"{middle:.3f} [{low:.3f}, {high:.3f}]"  # it ends at a limit of the score

    def overview(self) -> Table:
        """Return each method's IQM on the tasks that were asked for, and across them."""
        tasks = [*self.tasks, *self.aggregates]
        found = {(row["method"], row["task"]): row for row in self.summary}
        lines = [
            [self.name(method), *(self.iqm(found.get((method, task), {})) for task in tasks)]
            for method in self.short
        ]
        return [["method", *tasks], *(line for line in lines if any(line[1:]))]

    def task_table(self, task: str) -> Table:
        """Return each method's IQM on one task or aggregate, and then its means."""
        rows = select(self.summary, task=task)
        held = {key for row in rows for key in row}
        shown = {
            k: c for k, c in (self.columns | EFFORT).items() if f"{k}_mean" in held - _IN_FILES
        }
        table = [["method", "seeds", "trainings", "IQM (95%)", "interval covers", *headings(shown)]]
        for row in rows:
            if "failed" in row:
                facts = ["", "", f"failed on {row['failed']} of {row['failed'] + row['runs']}", ""]
            else:
                covers = row["interval_covers"] if f"{self.headline}_low" in row else "none below 5"
                facts = [str(row["seeds"]), str(row["trainings"] or ""), self.iqm(row), covers]
            table.append([marked_name(row), *facts, *cells(row, shown, "_mean")])
        if "scope" in held:
            scopes = [row.get("scope", "") for row in rows]
            for line, scope in zip(table, ["execution", *scopes], strict=True):
                line.insert(5, EXECUTION.get(scope, scope))
        return table

    def main_table(self) -> tuple[Table, list[str]]:
        """Return all scores if there is one task, or else the overview; and the notes."""
        table = (
            self.overview() if len(self.boards) > 1 else self.task_table(next(iter(self.boards)))
        )
        return table, self.notes()

    def notes(self) -> list[str]:
        """Say what failed, who has no score across tasks, and if the scores are not the test's."""
        records = self.results.records
        notes = [
            f"Failed: {row['method']} on {row['task']}, seed {row['seed']}: {row['error']}"
            for row in records
            if "error" in row
        ]
        if select(records, split="validation"):
            notes.append("These scores are on validation networks, and not on the test networks.")
        for aggregate, tasks in self.aggregates.items():
            tried = [row for row in select(records, trained_on=None) if row["task"] in tasks]
            left_out = [
                f"{method} (lacks {'; '.join(t for t in tasks if method not in self.boards[t])})"
                for method in distinct(tried, "method")
                if method not in self.boards[aggregate]
            ]
            if left_out:
                notes.append(f'Left out of "{aggregate}": {", ".join(left_out)}.')
        return notes

    @functools.cached_property
    def improvements(self) -> list[Row]:
        """The rows of `improvement.csv`."""
        return [
            {"task": task} | row
            for task, board in self.boards.items()
            for row in improvements(board, self.headline)
        ]

    @functools.cached_property
    def profiles(self) -> list[Row]:
        """The rows of `profile.csv`."""
        return [
            {"task": task, "method": method} | row
            for task in self.aggregates or self.tasks[:1]
            for method, rows in self.boards.get(task, {}).items()
            for row in performance_profile(samples(rows, self.headline))
        ]


def at_home(row: Row) -> str:
    """Return a result's method, without the task that it was transferred from."""
    return str(row["method"]).removesuffix(f" from {row.get('trained_on')}")


def same_effort(methods: Iterable[Sequence[Row]]) -> bool:
    """Return whether the methods that were trained, each given by its results, had one budget.

    Where a budget is not recorded, their agent-steps may differ by a tenth.
    """
    trained = [rows for rows in methods if rows[0].get("agent_steps")]
    if None not in (budgets := {rows[0].get("budget") for rows in trained}):
        return len(budgets) < 2
    steps = [np.mean([row.get("agent_steps", 0) for row in rows]) for rows in trained]
    return bool(max(steps) <= 1.1 * min(steps))


def short_names(methods: Sequence[str]) -> dict[str, str]:
    """Return each name without its module, unless two would clash. `mine:train` becomes "mine"."""
    short = [
        re.sub(r"^[\w.]*?(\w+)(?:\.py)?:train\b|^[\w.]+:(\w+)", r"\1\2", method)
        for method in methods
    ]
    return {
        method: name if short.count(name) == 1 else method
        for method, name in zip(methods, short, strict=True)
    }
