"""Results in the layout that marl-eval reads (Gorsane et al., 2022)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mmalora.system.rows import Row, distinct, select


def marl_eval_layout(rows: Sequence[Row], curves: Sequence[Row], headline: str) -> dict[str, Any]:
    """`return` is the headline score, which compares across rewards.

    marl-eval needs every method on every task, with the same runs and steps. So a method that does
    not learn has its one score at every step, and the step counts are the longest curve's.
    Where cells have failed, a method that lacks a whole
    preset is left out, and so is a seed that any other lacks.
    """
    presets = distinct(rows, "preset")
    methods = [
        m
        for m in distinct(rows, "method")
        if all(select(rows, method=m, preset=p) for p in presets)
    ]
    rows = [row for row in rows if row["method"] in methods]
    seeds = [
        s
        for s in distinct(rows, "seed")
        if len(select(rows, seed=s)) == len(methods) * len(presets)
    ]

    def logged(row: Row) -> dict[str, list[float]]:
        return {"return": [row[headline]], "served_share": [row["served_share"]]}

    def curve_of(row: Row) -> list[Row]:
        return select(curves, preset=row["preset"], method=row["method"], seed=row["seed"])

    rows = [row for row in rows if row["seed"] in seeds]
    longest = max(map(curve_of, rows), key=len, default=[]) or [{"env_steps": 0}]
    tasks: dict[str, Any] = {}
    for row in rows:
        own = curve_of(row) or [row]
        places = np.linspace(0, len(own) - 1, len(longest)).astype(int)
        run: dict[str, Any] = {
            f"step_{number}": {"step_count": step["env_steps"]} | logged(own[place])
            for number, (step, place) in enumerate(zip(longest, places, strict=True), 1)
        }
        runs = tasks.setdefault(row["preset"], {}).setdefault(row["method"], {})
        runs[f"seed_{row['seed']}"] = run | {"absolute_metrics": logged(row)}
    return {"lora_env": tasks}
