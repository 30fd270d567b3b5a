"""Chooses a method's best options, and runs experiments whose methods may need that first."""

import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import tomli_w

from lora_env import InputError
from lora_env.errors import check_whole
from lora_env.files.scenario_file import FORMAT_VERSION, PathLike, check_format_version
from lora_env.files.text import decode, read_bytes
from lora_env.live.actions import live_actions
from mmalora.experiments.experiment import Experiment
from mmalora.experiments.methods import Method
from mmalora.experiments.runner import Outcome, Runner
from mmalora.games.game import Game, Scoring, Task
from mmalora.games.live import LIVE, TUNED, envs_for
from mmalora.migrations import migrated_tuning
from mmalora.results.reading import PUBLISHED
from mmalora.results.results import Results
from mmalora.results.rows import Row, distinct, group_by, grouped
from mmalora.results.scores import scores_in
from mmalora.results.tables import COLUMNS

TUNED_FILE = "tuned.toml"
MARGINS_DB = range(-8, 19)
_TUNING_AGENTS = 1280
_ADR_RULES = ("chirpstack", "adr_plus")
_EXPLORATIONS = (0, 0.01, 0.05, 0.15, 0.25, 0.4, 1)
_ACK_RULE = {"margin_db": (1.5, 3, 4.5, 6), "loss_db": (0, 0.1, 0.3, 0.6)}
# What is tried for the policies that have a variant "-best". The ADR rules try their margins.
_SPACES: dict[str, Mapping[str, Sequence[float]]] = {
    "ack_rule": _ACK_RULE,
    "ack_rule-idle": _ACK_RULE,
    "ucb": {"exploration": _EXPLORATIONS},
    "ucb-factored": {"exploration": _EXPLORATIONS},
    "exp3": {"learning_rate": (0.03, 0.1, 0.3), "exploration": (0.02, 0.05, 0.1)},
    "thompson": {"evidence": (1, 4, 12, 32)},
    "epsilon-greedy": {"epsilon": (0, 0.001, 0.003, 0.01, 0.03)},
    "win-stay": {"patience": (2, 3, 4, 6), "thrift": (2, 4, 8, 12)},
}


def trials_of(
    experiment: Experiment, space: Mapping[str, Sequence[Any]], most: int = 10**4
) -> list[Experiment]:
    """Return an experiment for each combination, or for `most` of them: the same on every call."""
    space = {key: list(dict.fromkeys(values)) for key, values in space.items()}
    shape = list(map(len, space.values()))
    size = check_whole("the size of the space", math.prod(shape), 1, 10**9)
    rng = np.random.default_rng(0)
    few = size <= 10**6
    chosen = rng.permutation(size)[:most] if few else rng.choice(size, most, replace=False)
    trials = []
    for index in sorted(chosen):
        places = zip(space, np.unravel_index(index, shape or [1]), strict=False)
        trials.append(experiment.tuned({key: space[key][place] for key, place in places}))
    return trials


def best_options(trials: Sequence[tuple[Experiment, Outcome]]) -> Row:
    """Return the options with the highest mean score. A trial that failed cannot win.

    Raises:
        InputError: If all failed, or if one failed by no fault of its options.
    """
    for trial, outcome in trials:
        if outcome.by_machine:
            raise InputError(f"a trial of {trial} failed, so no winner is known: {outcome.error}")
    first, outcome = trials[0]
    headline = next(iter(COLUMNS[first.task.game.name]))
    by_options = group_by(trials, lambda pair: repr(pair[0].method.tuned)).values()
    if not (complete := [own for own in by_options if all(outcome.rows for _, outcome in own)]):
        raise InputError(f"every trial of {first.method.label} on {first.task.label} failed")
    best = max(complete, key=lambda own: sum(outcome.rows[0][headline] for _, outcome in own))
    return best[0][0].method.tuned


def run_experiments(
    experiments: Sequence[Experiment], runner: Runner, all_margins: bool = True
) -> tuple[Results, list[Outcome]]:
    """Tune the policies that end in "-best" on training networks, and run every experiment.

    Args:
        experiments: What to run.
        runner: Where to run them, and what to reuse.
        all_margins: Whether to try an ADR rule's margins even where it is evaluated at its own.
    """
    searches: dict[tuple[str, str], list[Experiment]] = {}
    for experiment in experiments:
        name, task = experiment.method.name, experiment.task
        key = name.removesuffix("-best"), task.digest()
        wanted = name != key[0] or (all_margins and name in _ADR_RULES)
        if experiment.planned and wanted and key[0] in TUNED and key not in searches:
            searches[key] = _policy_trials(key[0], task)
    outcomes = iter(runner.run(list(itertools.chain(*searches.values())), "tuning trials"))
    tried = {key: [(trial, next(outcomes)) for trial in trials] for key, trials in searches.items()}
    margins = [
        {"preset": trial.task.name, "task": trial.task.label, "method": name}
        | trial.method.tuned
        | scores_in(row)
        for (name, _), trials in tried.items()
        for trial, outcome in trials
        for row in outcome.rows
        if name in _ADR_RULES
    ]
    tuned = list(experiments)
    failed = {}
    for index, experiment in enumerate(experiments):
        method = experiment.method
        if method.name.endswith("-best") and method.name[:-5] in TUNED:
            try:
                best = best_options(tried[method.name[:-5], experiment.task.digest()])
                tuned[index] = experiment.tuned(best)
            except InputError as error:
                failed[index] = Outcome(error=str(error))
    sound = [one for index, one in enumerate(tuned) if index not in failed]
    outcomes = iter(runner.run(sound, "experiments"))
    done = [failed.get(index) or next(outcomes) for index in range(len(tuned))]
    records = [row for pair in zip(tuned, done, strict=True) for row in rows_of(*pair)]
    tasks = {experiment.task.label: experiment.task for experiment in experiments}
    swept = list(dict.fromkeys(key for task in tasks.values() for key in task.swept))
    margins = [rows[0] for rows in grouped(margins, "task", "method", "margin_db").values()]
    first = experiments[0]
    lists = distinct(records, "method"), list(tasks), swept, list(first.scoring.metrics)
    return Results(first.task.game.name, records, margins, *lists), done


def rows_of(experiment: Experiment, outcome: Outcome) -> list[Row]:
    """Return an experiment's results: each with its scores, or with the error."""
    if outcome.error:
        return [row | {"error": outcome.error} for row in experiment.planned]
    return [
        planned | row for planned, row in zip(experiment.planned, outcome.rows, strict=True) if row
    ]


def _policy_trials(name: str, task: Task) -> list[Experiment]:
    space = _SPACES.get(name, {"margin_db": MARGINS_DB})
    agents = _TUNING_AGENTS
    if name == "constant":
        space, agents = {"action": live_actions(task.settings).by_cost.tolist()}, agents // 2
    method = Method(name, name, policy=LIVE.policies[name])
    return trials_of(
        Experiment(method, task, 0, Scoring("training", envs_for(task, agents))), space
    )


class Tuned(msgspec.Struct, forbid_unknown_fields=True):
    """What `tune` was given, and what it chose."""

    trials: int  # at most, for each algorithm and task
    budget: int  # agent-steps for each training
    seeds: list[int]
    options: dict[str, dict[str, dict[str, Any]]]  # by the task's label, and then the algorithm's
    format_version: int = FORMAT_VERSION

    def text(self) -> str:
        """Return the file's contents."""
        return tomli_w.dumps(msgspec.to_builtins(self))


def read_tuned(given: PathLike, game: Game) -> Tuned:
    """Read the file, the one in a folder, or the "published" one."""
    path = Path(given)
    if str(given) == "published" and not (path / TUNED_FILE).is_file():
        path = PUBLISHED / game.name
    if path.is_dir():
        path = path / TUNED_FILE
    try:
        tuned = msgspec.toml.decode(decode(read_bytes(path), path)[0], type=Tuned)
    except msgspec.DecodeError as error:
        raise InputError(f"{path} is not as `mmalora tune` writes it: {error}") from None
    check_format_version(path, tuned.format_version)
    tuned.options = migrated_tuning(tuned.options)
    return tuned
