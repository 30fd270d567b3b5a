"""Results in the layout that marl-eval reads (Gorsane et al., 2022)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mmalora.results.leaderboard import Leaderboard
from mmalora.results.rows import Row, distinct, grouped, latest


def marl_eval_layout(board: Leaderboard) -> dict[str, Any]:
    """Return the layout. `return` is the headline score, and steps are agent-steps.

    marl-eval needs every method on every task, with as many runs and steps. So a method that lacks
    a task is left out, and all keep as many runs as the one with the fewest. The steps are those
    of the longest training. At each, a run has its latest score; one that does not learn is flat.
    """
    played = grouped(board.complete, "method", "task")
    given = distinct(board.complete, "method")
    methods = [name for name in given if all((name, t) in played for t in board.tasks)]
    runs = {(name, task): _runs(played[name, task]) for name in methods for task in board.tasks}
    count = min(map(len, runs.values()), default=0)
    names = {tuple(own)[:count] for own in runs.values()}
    run_names = names.pop() if len(names) == 1 else [f"run_{k}" for k in range(count)]
    curves = [[point["agent_steps"] for point in _curve(row)] or [0] for row in board.complete]
    steps = max(curves, key=lambda curve: (curve[-1], len(curve)), default=[0])
    if len(steps) < (most := max(map(len, curves), default=0)):  # the longest reported seldom
        steps = np.linspace(0, steps[-1], most, dtype=int).tolist()

    def logged(points: Sequence[Row]) -> Row:
        metrics = {"return": board.headline, "served_share": "served_share"}
        return {metric: [point[key] for point in points] for metric, key in metrics.items()}

    method_keys = _keys(methods, ";")
    task_keys = _keys(board.tasks, ",")
    layout: Row = {key: {} for key in task_keys.values()}
    for (method, task), own in runs.items():
        held = layout[task_keys[task]][method_keys[method]] = {}
        for name, rows in zip(run_names, own.values(), strict=False):
            curve = _curve(rows[0])
            held[name] = {
                f"step_{number}": {"step_count": at}
                | logged([latest(curve, "agent_steps", at)] if curve else rows)
                for number, at in enumerate(steps, 1)
            } | {"absolute_metrics": logged(rows)}
    return {"lora_env": layout}


def _curve(row: Row) -> list[Row]:
    """Return the points of a learning curve that have all that is logged."""
    return [p for p in row.get("curve", ()) if p.keys() >= {"agent_steps", "served_share"}]


def _keys(names: Sequence[str], comma: str) -> dict[str, str]:
    """Return a key for each name. marl-eval ignores case, and splits a method's at commas."""
    keys: dict[str, str] = {}
    for name in names:
        key = name.replace(",", comma)
        while key.lower() in map(str.lower, keys.values()):
            key += "'"
        keys[name] = key
    return keys


def _runs(rows: list[Row]) -> dict[str, list[Row]]:
    """Return the results by run: a seed, or a training if several were each tested on all seeds."""
    if len(grouped(rows, "seed")) == len(rows):
        return {f"seed_{row['seed']}": [row] for row in sorted(rows, key=lambda row: row["seed"])}
    return {f"run_{k}": own for k, own in enumerate(grouped(rows, "training").values())}
