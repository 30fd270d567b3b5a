"""`evaluate`: a run beside other methods, or methods alone, on one task with one seed."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from lora_env import InputError
from mmalora.games.base import Game, Results, Scoring
from mmalora.games.tasks import Task
from mmalora.runs.folder import refuse_run
from mmalora.system.files import write_atomically, write_json
from mmalora.system.progress import progress_bar
from mmalora.system.rows import Row
from mmalora.training.methods import Finished, Method


def evaluate(
    game: Game, methods: Sequence[Method], task: Task, seed: int, scoring: Scoring, out: Path | None
) -> Results:
    """An algorithm among the `methods` is trained first. `out` gets the scores and a report."""
    if out:
        refuse_run(out)
    if not methods:
        raise InputError("there is nothing to score; give a run, or --methods")
    tunings: dict[str, Row] = {}
    evaluations = {}
    with progress_bar("scoring") as progress:
        for method in methods:
            if isinstance(method, Finished) and (family := game.tuned_family(method.name)):
                if family not in tunings and (out or method.needs_tuning):
                    tunings[family] = game.tune(family, task)
                if method.needs_tuning:
                    method = dataclasses.replace(method, tuned=tunings[family]["options"])
            evaluations[method.label] = method.score(game, task, seed, scoring)
            progress(len(evaluations) / len(methods))
    tried = [row for tuning in tunings.values() for row in tuning["tried"]]
    results, report = game.results(task, seed, evaluations, tried)
    if out:
        page = report()
        write_json(out / "scores.json", results.document())
        write_atomically(out / "report.html", page)
    return results
