"""Run folders of one method are one row of a leaderboard, with a training for each folder."""

import dataclasses
import json
from collections.abc import Sequence

from lora_env.network import caution
from mmalora.games.base import Game
from mmalora.training.learning import label_of
from mmalora.training.methods import Method, Saved


def pooled(game: Game, methods: Sequence[Method]) -> list[Method]:
    """The same methods, where runs that differ only in their seed have one label."""
    pools: dict[str, dict[int, Saved]] = {}
    for method in methods:
        if isinstance(method, Saved):
            pool, seed = pools.setdefault(_recipe(game, method), {}), method.run.record.seed
            if pool.setdefault(seed, method) is not method:
                caution(
                    f"{method.label} repeats the training of {pool[seed].label}, and is left out"
                )
    labels: dict[str, str] = {}
    for pool in pools.values():
        run = next(iter(pool.values())).run
        label = (
            f"{label_of(game, run)} (runs on {'+'.join(task.label for task in game.tasks_of(run))})"
        )
        label += f" {len(set(labels.values())) + 1}" * (label in labels.values())
        labels |= {one.label: label if len(pool) > 1 else one.label for one in pool.values()}
    return [
        dataclasses.replace(method, label=labels[method.label])
        if isinstance(method, Saved)
        else method
        for method in methods
        if method.label in labels or not isinstance(method, Saved)
    ]


def _recipe(game: Game, method: Saved) -> str:
    """All that defines a training but its seed, which in the static game also draws its network."""
    record, tasks = method.run.record, game.tasks_of(method.run)
    name = "soft_q" if record.method == "shared" else record.method
    settings = [[task.name, task.settings.model_dump()] for task in tasks]
    return json.dumps([name, record.training, record.budget, settings], sort_keys=True)
