"""From the rows of cells to the leaderboard."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from lora_env.arrays import FloatArray
from mmalora.reports.tables import Columns, method_name
from mmalora.studies.statistics import (
    LEAST_SEEDS,
    bootstrap_iqm,
    mean_interval,
    probability_of_improvement,
)
from mmalora.system.rows import Row, distinct, select

ALL_TASKS = "all presets"
EFFORT: Columns = {
    "agent_steps": ("agent-steps", "{:,.0f}"),
    "env_steps": ("", ""),  # in the files alone
    "wall_s": ("wall time (s)", "{:,.1f}"),
}


def main_tasks(rows: Sequence[Row]) -> list[str]:
    """All but those that only policies from other tasks have played."""
    return distinct([row for row in rows if "trained_on" not in row], "task")


def complete(rows: Sequence[Row], failed: Sequence[Row]) -> list[Row]:
    """Without the rows of a method on a task where it has failed on any seed."""
    spoilt = {(row["task"], row["method"]) for row in failed}
    return [row for row in rows if (row["task"], row["method"]) not in spoilt]


def samples(cells: Sequence[Row], key: str) -> list[float]:
    """One method's independent scores on one task: one for each training, or else for each seed."""
    trainings = distinct(cells, "training") if "training" in cells[0] else []
    if len(trainings) > 1:
        return [float(np.mean([c[key] for c in select(cells, training=one)])) for one in trainings]
    return [cell[key] for cell in cells]


def _scopes(rows: Sequence[Row], failed: Sequence[Row]) -> dict[str, dict[str, list[list[Row]]]]:
    """For each task, and for all together: the cells by task of each method that has them all."""
    whole, every = complete(rows, failed), main_tasks([*rows, *failed])
    scopes = {task: [task] for task in distinct([*rows, *failed], "task")}
    found: dict[str, dict[str, list[list[Row]]]] = {}
    for scope, tasks in (scopes | ({ALL_TASKS: every} if len(every) > 1 else {})).items():
        by_method = {
            method: [select(whole, method=method, task=task) for task in tasks]
            for method in distinct(whole, "method")
        }
        found[scope] = {method: strata for method, strata in by_method.items() if all(strata)}
    return found


def summarise(rows: Sequence[Row], failed: Sequence[Row], columns: Columns) -> list[Row]:
    """A row for each task and method, best first, and then those that `failed`, without scores."""
    summary: list[Row] = []
    headline = next(iter(columns))
    for scope, methods in _scopes(rows, failed).items():
        preset = next((row["preset"] for row in select([*rows, *failed], task=scope)), scope)
        named: Row = {"preset": preset, "task": scope}
        found: list[Row] = [
            named | {"method": m} | _statistics(methods[m], columns | EFFORT) for m in methods
        ]
        summary += sorted(found, key=lambda row: -row[f"{headline}_iqm"])
        for method in distinct(select(failed, task=scope), "method"):
            lost, kept = (len(select(some, task=scope, method=method)) for some in (failed, rows))
            summary.append(named | {"method": method, "runs": kept, "failed": lost})
    return summary


def _statistics(strata: list[list[Row]], columns: Columns) -> Row:
    first = strata[0]
    trainings = min(len({cell["training"] for cell in one if "training" in cell}) for one in strata)
    seeds = min(len(distinct(one, "seed")) for one in strata)
    row: Row = {"runs": (trainings or seeds) * len(strata), "seeds": seeds, "trainings": trainings}
    if trainings < 2:
        row["interval_covers"] = "test networks only"
    else:
        shared = any(len(one) > len(distinct(one, "seed")) for one in strata)
        row["interval_covers"] = "trainings" if shared else "trainings and networks"
    shown = ("scope", "margin_db") if len(strata) == 1 else ("scope",)
    row |= {key: first[0][key] for key in shown if key in first[0]}
    for key in columns:
        if all(key in cell for cell in itertools.chain(*strata)):
            scores = [samples(stratum, key) for stratum in strata]
            row[f"{key}_mean"] = float(np.concatenate(scores).mean())
            ends = dict(zip(("iqm", "low", "high"), bootstrap_iqm(scores), strict=True))
            row |= {f"{key}_{end}": value for end, value in ends.items() if not math.isnan(value)}
    return row


def leaderboards(summary: Sequence[Row], columns: Columns) -> dict[str, list[list[str]]]:
    """By task. The first figure is the IQM with its interval; the others are means."""
    headline = next(iter(columns))
    shown = {key: column for key, column in (columns | EFFORT).items() if column[0]}
    scoped = any("scope" in row for row in summary)
    header = ["method", "seeds", "trainings", "IQM [95%]", "interval covers", *["scope"] * scoped]
    header += [heading for heading, _ in shown.values()]

    def line(row: Row) -> list[str]:
        if "failed" in row:
            note = f"failed on {row['failed']} of {row['failed'] + row['runs']}"
            return [row["method"], str(row["runs"]), "", note] + [""] * (len(header) - 4)
        iqm, covers = f"{row[f'{headline}_iqm']:.3f}", f"none below {LEAST_SEEDS}"
        if f"{headline}_low" in row:
            iqm += f" [{row[f'{headline}_low']:.3f}, {row[f'{headline}_high']:.3f}]"
            covers = row["interval_covers"]
        counts = str(row["seeds"]), str(row["trainings"] or "")
        means = (
            form.format(row[f"{k}_mean"]) if f"{k}_mean" in row else ""
            for k, (_, form) in shown.items()
        )
        return [method_name(row), *counts, iqm, covers, *[row.get("scope", "")] * scoped, *means]

    return {
        task: [header, *map(line, select(summary, task=task))] for task in distinct(summary, "task")
    }


def improvements(rows: Sequence[Row], failed: Sequence[Row], headline: str) -> list[Row]:
    """For each task and ordered pair of methods, the probability of improvement.

    Where both have one cell for each of the same seeds, the mean difference is paired by seed, and
    so has a narrower interval than the leaderboard's suggest.
    """
    found = []
    for scope, methods in _scopes(rows, failed).items():
        for (method, ours), (rival, theirs) in itertools.permutations(methods.items(), 2):
            scores = [[samples(stratum, headline) for stratum in side] for side in (ours, theirs)]
            row: Row = {"task": scope, "method": method, "rival": rival}
            row["probability"] = probability_of_improvement(*scores)
            seeds = {
                tuple(sorted(cell["seed"] for cell in stratum)) for stratum in (*ours, *theirs)
            }
            paired = next(iter(seeds))
            if len(seeds) == 1 and len(set(paired)) == len(paired):
                mean, half = mean_interval(
                    list(_by_seed(ours, headline) - _by_seed(theirs, headline))
                )
                row["difference"] = mean
                if len(paired) >= LEAST_SEEDS:
                    row |= {"difference_low": mean - half, "difference_high": mean + half}
            found.append(row)
    return found


def _by_seed(strata: list[list[Row]], key: str) -> FloatArray:
    ordered = [sorted(stratum, key=lambda cell: cell["seed"]) for stratum in strata]
    return np.asarray(np.mean([[cell[key] for cell in stratum] for stratum in ordered], axis=0))


def improvement_tables(found: Sequence[Row], summary: Sequence[Row]) -> dict[str, list[list[str]]]:
    """By task, with the methods in the leaderboard's order. Columns go by number."""
    tables = {}
    for task in distinct(found, "task"):
        odds = {
            (row["method"], row["rival"]): row["probability"] for row in select(found, task=task)
        }
        names = [row["method"] for row in select(summary, task=task) if "failed" not in row]
        tables[task] = [["method", *(str(k) for k in range(1, len(names) + 1))]] + [
            [
                f"{k}. {name}",
                *(f"{odds[name, rival]:.2f}" if rival != name else "" for rival in names),
            ]
            for k, name in enumerate(names, 1)
        ]
    return tables
