"""Results in the layout that marl-eval reads (Gorsane et al., 2022)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mmalora.runs.curves import latest
from mmalora.studies.summary import main_tasks
from mmalora.system.rows import Row, distinct, select

_METRICS = ("return", "served_share")


def marl_eval_layout(rows: Sequence[Row], curves: Sequence[Row], headline: str) -> dict[str, Any]:
    """`return` is the headline score, which compares across rewards. Steps are agent-steps.

    marl-eval needs every method on every task, with as many runs and steps. So a method that lacks
    a task is left out, and all keep as many runs as the one with the fewest. The steps are those
    of the longest training. At each, a run has its latest score; one that does not learn is flat.
    """
    tasks = main_tasks(rows)
    runs = {
        method: {task: _runs(select(rows, method=method, task=task)) for task in tasks}
        for method in distinct(rows, "method")
    }
    runs = {method: by_task for method, by_task in runs.items() if all(by_task.values())}
    count = min((len(found) for by_task in runs.values() for found in by_task.values()), default=0)
    trainings: dict[tuple[Any, ...], list[Row]] = {}
    for point in curves:
        trainings.setdefault((point["task"], point["method"], point["training"]), []).append(point)
    longest = max(
        trainings.values(), key=lambda one: (one[-1]["agent_steps"], len(one)), default=[]
    )
    steps = [point["agent_steps"] for point in longest] or [0]
    if len(steps) < max(map(len, trainings.values()), default=0):  # it reported seldom
        steps = np.linspace(0, steps[-1], max(map(len, trainings.values()))).astype(int).tolist()

    def logged(points: Sequence[Row]) -> dict[str, list[float]]:
        keys = zip(_METRICS, (headline, "served_share"), strict=True)
        return {metric: [point[key] for point in points] for metric, key in keys}

    layout: dict[str, Any] = {task: {} for task in tasks}
    for method, by_task in runs.items():
        for task, found in by_task.items():
            layout[task][method] = {}
            for name, cells in list(found.items())[:count]:
                curve = trainings.get((task, method, cells[0].get("training")))
                layout[task][method][name] = {
                    f"step_{number}": {"step_count": at}
                    | logged([latest(curve, "agent_steps", at)] if curve else cells)
                    for number, at in enumerate(steps, 1)
                } | {"absolute_metrics": logged(cells)}
    return {"lora_env": layout}


def _runs(cells: list[Row]) -> dict[str, list[Row]]:
    """A run is a seed; or a training, where several were each tested on all seeds."""
    if len(cells) == len(distinct(cells, "seed")):
        return {f"seed_{cell['seed']}": [cell] for cell in cells}
    return {
        f"run_{k}": select(cells, training=one) for k, one in enumerate(distinct(cells, "training"))
    }
