"""An experiment: a method, a task and a seed."""

import contextlib
import functools
import itertools
import math
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

from agents.compatibility import check_same_actions
from lora_env import InputError
from lora_env.core import MAX_CYCLES
from lora_env.errors import blamed_on, check_whole, warn
from lora_env.user_code import code_in, parse_value, with_options
from mmalora.algorithms.algorithm import CODE_OPTIONS
from mmalora.algorithms.job import reward_name
from mmalora.experiments.methods import Method, is_plugin
from mmalora.experiments.runner import key_of
from mmalora.experiments.tasks import MOST_EXPERIMENTS
from mmalora.experiments.training import held, jobs_at_once, new_run, train_run
from mmalora.games.game import SPLITS, Scoring, Task, mechanisms_text
from mmalora.games.live import LIVE
from mmalora.games.static import STATIC
from mmalora.results.rows import Row, without_none
from mmalora.runs.run import NO_WEIGHTS, Run, located
from mmalora.storage import RECORD, files_digest

NO_TRANSFER = "--transfer belongs to the live game, and to algorithms with --resample"
_QUICK_BASELINES = ("rcst", "distance", "adr", "selfish")


@dataclass(frozen=True)
class Experiment:
    """A method that is trained, if it is an algorithm, and then evaluated.

    `train` is one experiment. `evaluate`, `benchmark`, `tune` and `reproduce` are lists of them.

    Attributes:
        seed: Seeds the test networks, and any training.
        transfer: Further tasks on which it is evaluated.
    """

    method: Method
    task: Task
    seed: int
    scoring: Scoring = field(default_factory=Scoring)
    transfer: tuple[Task, ...] = ()

    def __str__(self) -> str:
        return f"{self.method.label} on {self.task.label}, seed {self.seed}"

    def tuned(self, options: Row) -> "Experiment":
        """Return the same experiment with the options that tuning chose or tries."""
        return replace(self, method=replace(self.method, tuned=options))

    @functools.cached_property
    def options(self) -> Row:
        """All options of its method on its task."""
        return self.method.options_on(self.task)

    @property
    def trains_with_custom_code(self) -> bool:
        """Whether a user's code takes part in its policy, which therefore no key can stand for."""
        method = self.method
        names = [method.name, *map(self.options.get, CODE_OPTIONS)]
        if run := method.run:  # whose reward is no longer called
            names = [name for name in run.code if name != run.options.get("reward")]
        return bool(code_in(names)) or is_plugin(method.name) or self.task.has_custom_code

    @property
    def has_custom_code(self) -> bool:
        """Whether that holds for its results."""
        return self.trains_with_custom_code or bool(self.scoring.metrics)

    @property
    def seconds(self) -> float:
        """Its rough duration if it is one of the quick baselines, or else infinity."""
        quick = self.task.game is STATIC and self.method.name in _QUICK_BASELINES
        if not quick or self.has_custom_code:
            return math.inf
        return 0.005 + 0.02 * (self.task.settings.devices / 160) ** 2

    @functools.cached_property
    def identity(self) -> Row:
        """The values that its results depend on. "training" has those of its policy."""
        method = self.method
        paths = [Path(value) for value in self.options.values() if type(value) is str]
        folder = method.run.folder if method.run else self._init
        for form in ("*.json", "*.toml", "*.csv", "*.safetensors") if folder else ():
            paths += located(Path(str(folder))).rglob(form)
        name = getattr(method.algorithm, "family", "") or method.name.replace(".py:", ":")
        training = [
            None if method.run else name,
            self.options,
            self._budget,
            files_digest(sorted(paths)),
            self.task.game.name,
            self.task.digest(),
            self.seed,
        ]
        if self.trains_with_custom_code:  # two functions may have one name
            training.append(method.label)
        return {
            "training": training,
            "test": [vars(self.scoring), [task.digest() for task in self.transfer]],
        }

    @property
    def _init(self) -> str | None:
        """The run that its training started from, if there is one."""
        method = self.method
        options = method.run.options if method.run else self.options if method.algorithm else {}
        return options.get("init")

    @property
    def _budget(self) -> int | None:
        method = self.method
        if method.algorithm:
            return method.algorithm.steps(self.options, method.budget)
        return method.run.record.budget if method.run else None

    @functools.cached_property
    def planned(self) -> list[Row]:
        """Its results without their scores: that on its task, and one for each transfer."""
        method = self.method
        scoring = self.scoring
        training = "shipped" if method.name == "learned" else None
        if method.run or method.algorithm:
            training = f"seed {method.run.record.seed if method.run else self.seed}"
        tuned = {key: value for key, value in method.tuned.items() if key not in method.options}
        rows: list[Row] = []
        for task in (self.task, *self.transfer):
            row: Row = {
                "preset": task.name,
                "task": task.label,
                "method": method.label,
                "seed": self.seed,
            }
            row |= {"training": training, "budget": self._budget}
            row["task_digest"] = (
                f"{task.game.name}-{task.maker_digest or task.digest()}-{scoring.networks}"
            )
            row["network_digest"] = task.digest() if task.maker else None
            row |= task.game.describe_test(task, self.seed + SPLITS[scoring.split]) | task.swept
            row["split"] = None if scoring.split == "test" else scoring.split
            row["init"] = self._init
            if rows:
                row |= {
                    "method": f"{method.label} from {self.task.label}",
                    "trained_on": self.task.label,
                }
            row |= {"tuned": with_options("", tuned)[1:] or None} if method.algorithm else tuned
            rows.append(without_none(row))
        return rows

    def folder(self, runs: Path, attempt: int) -> Path | None:
        """Return the folder of this very training among `runs`, whether or not it exists yet."""
        if not self.method.algorithm:
            return None
        key = key_of(self.identity["training"], attempt if self.trains_with_custom_code else 0)[:12]
        words = (
            re.sub(r"[^\w.=-]+", "_", str(word)).strip("_")[:40]
            for word in (self.task.label, self.method.label, self.seed)
        )
        return next(runs.glob(f"*__{key}"), runs / "__".join([*words, key]))

    def run(self, folder: Path | None) -> list[Row]:
        """Train in `folder` as far as that is needed, and return what the `planned` rows lack."""
        method = self.method
        if folder is None:
            return self._evaluated(method.policy, method.run)
        run = new_run(method, [self.task], self.seed, folder)
        jobs_at_once(run, 1)
        with held(run, resume=(folder / RECORD).exists()):
            policy = run.learned(method.label) if run.is_whole else None
            if run.is_whole and not (
                policy and (run.one_network or getattr(policy, "policies", True))
            ):
                warn(
                    f"{method.label} kept no weights with job.keep, so another test trains it again"
                )
                policy = None
            if policy is None:
                train_run(run)
                policy = run.learned(method.label)
        return [
            row and row | {"run": f"runs/{folder.name}"} for row in self._evaluated(policy, run)
        ]

    def _evaluated(self, policy: Callable[..., Any] | None, run: Run | None) -> list[Row]:
        """Return a row for each task. That of a transfer which cannot be evaluated is empty."""
        training = _training_columns(run) if run else {}
        rows = [self._score(policy, run, self.task, training)]
        # A learning curve applies only to the task that the run was trained on.
        if (
            run
            and run.game is self.task.game
            and (run.game is STATIC or list(map(Task.digest, run.tasks)) == [self.task.digest()])
        ):
            rows[0]["curve"] = run.curve
        for task in self.transfer:
            try:
                check_same_actions(self.task.settings, task.settings)
                rows.append(self._score(policy, run, task, training))
            except InputError as error:
                warn(f"no transfer to {task.label}: {error}")
                rows.append({})
        return rows

    def _score(
        self, policy: Callable[..., Any] | None, run: Run | None, task: Task, training: Row
    ) -> Row:
        began = time.perf_counter(), time.process_time()
        with (
            blamed_on(f"method {self.method.label}"),
            run.running() if run else contextlib.nullcontext(),
        ):
            if run and run.game is LIVE:
                check_same_actions(run.scenario.settings, task.settings)
            if policy is None:
                scores = self._recorded(cast(Run, run), task)
            else:
                if self.options and not run:
                    policy = functools.partial(policy, **self.options)
                seed = self.seed + SPLITS[self.scoring.split]
                scores = task.game.score(policy, task, seed, self.scoring)
        row: Row = {
            "env_steps": 0,
            "agent_steps": 0,
            "observation": "plain",
            "mechanisms": mechanisms_text(task.mechanisms),
            "max_cycles": MAX_CYCLES,
        }
        row = scores | row | scores | training
        row["wall_s"] = row.get("wall_s", 0) + time.perf_counter() - began[0]
        row["cpu_s"] = row.get("cpu_s", 0) + time.process_time() - began[1]
        return without_none(row)

    def _recorded(self, run: Run, task: Task) -> Row:
        """Return the scores of a run that kept no weights, if they are of this very test."""
        for own in run.tasks:
            if (self.seed, self.scoring, task.digest()) == (0, run.scoring, own.digest()):
                return {"scope": "undeclared"} | run.record.scores[own.preset]
        networks = (
            "validation networks (--validation)" if run.record.validation else "test networks"
        )
        raise InputError(
            f"its algorithm kept no weights, so it has scores on its own task and the {networks} "
            f"of seed 0 alone; {NO_WEIGHTS}"
        )


def _training_columns(run: Run) -> Row:
    """Return the effort of a run's training, and what its environments really were."""
    if not (curve := run.curve):
        return {}
    trained_with = run.checkpoint(run.problems[0]).trained_with
    changes = dict(trained_with.get("settings", {}))
    row: Row = {
        key: curve[-1][key] for key in ("env_steps", "agent_steps", "cpu_s") if key in curve[-1]
    }
    row |= {
        key: parse_value(changes.pop(key)) for key in ("mechanisms", "max_cycles") if key in changes
    }
    reward = "+".join(trained_with.get("rewards", []))
    if ":" not in run.record.method:  # a built-in algorithm's options say all that it does
        changes = {}
    elif reward and reward != reward_name(run.options["reward"]):
        changes["reward"] = reward
    if changed := ", ".join(map("=".join, sorted(changes.items()))):
        warn(f"{run.record.name} was trained with {changed}, unlike its task; tables mark that")
    return row | {
        "wall_s": curve[-1]["seconds"],
        "reward_used": reward or None,
        "trained_with": changed or None,
    }


def experiments_of(
    methods: Sequence[Method],
    tasks: Sequence[Task],
    seeds: Sequence[int],
    scoring: Scoring,
    transfer: Sequence[Task] = (),
) -> list[Experiment]:
    """Return an experiment for every method, on every task that it fits, with every seed."""
    check_whole(
        "the number of experiments", len(methods) * len(tasks) * len(seeds), 0, MOST_EXPERIMENTS
    )
    experiments = []
    for task, method, seed in itertools.product(tasks, methods, seeds):
        if not method.why_incompatible(task := task.at(seed)):
            further = tuple(other.at(seed) for other in transfer if method.algorithm)
            experiments.append(Experiment(method, task, seed, scoring, further))
            if task.game is STATIC:
                _check_static(experiments[-1])
    return experiments


def _check_static(experiment: Experiment) -> None:
    """Refuse to evaluate on other networks what was made for one network."""
    method = experiment.method
    resamples = "resample" in experiment.options
    one_network = method.run.one_network if method.run else method.algorithm and not resamples
    if experiment.transfer and one_network:
        raise InputError(NO_TRANSFER)
    is_preset = isinstance(experiment.task.source, str)
    if experiment.scoring.split == "validation" and (one_network or not is_preset):
        raise InputError(
            "the static game has validation networks only for presets, with algorithms that "
            "--resample; any other learns on the network that scores it, so tune on other seeds"
        )
