"""An experiment: a method, a task and a seed."""

import contextlib
import functools
import itertools
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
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
from mmalora.results.rows import Row
from mmalora.runs.run import NO_WEIGHTS, Run, located
from mmalora.storage import RECORD, files_digest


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

    @functools.cached_property
    def options(self) -> Row:
        """All options of its method on its task."""
        return self.method.options_on(self.task)

    @property
    def trains_with_custom_code(self) -> bool:
        """Whether a user's code takes part in its policy, which therefore no key can stand for."""
        method = self.method
        names = (
            [*method.run.code]
            if method.run
            else [method.name, *map(self.options.get, CODE_OPTIONS)]
        )
        if method.run and method.run.options.get("reward") in names:  # that is no longer called
            names.remove(method.run.options["reward"])
        return bool(code_in(names)) or is_plugin(method.name) or self.task.has_custom_code

    @property
    def has_custom_code(self) -> bool:
        """Whether that holds for its results."""
        return self.trains_with_custom_code or bool(self.scoring.metrics)

    @functools.cached_property
    def identity(self) -> Row:
        """The values that its results depend on. "training" has those of its policy."""
        method = self.method
        paths = [Path(value) for value in self.options.values() if type(value) is str]
        for folder in (
            method.run and method.run.folder,
            self.options.get("init") if method.algorithm else None,
        ):
            if folder:
                forms = "*.json", "*.toml", "*.csv", "*.safetensors"
                paths += sorted(
                    path for form in forms for path in located(Path(folder)).rglob(form)
                )
        name = (
            ""
            if method.run
            else getattr(method.algorithm, "family", "") or method.name.replace(".py:", ":")
        )
        training = [
            name,
            self.options,
            self._budget,
            files_digest(paths),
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
            row["init"] = (
                (method.run.options if method.run else self.options).get("init")
                if training
                else None
            )
            if rows:
                row |= {
                    "method": f"{method.label} from {self.task.label}",
                    "trained_on": self.task.label,
                }
            row |= {"tuned": with_options("", tuned)[1:] or None} if method.algorithm else tuned
            rows.append({key: value for key, value in row.items() if value is not None})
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
            and (run.game is STATIC or [t.digest() for t in run.tasks] == [self.task.digest()])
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
                policy = (
                    functools.partial(policy, **self.options)
                    if self.options and not run
                    else policy
                )
                scores = task.game.score(
                    policy, task, self.seed + SPLITS[self.scoring.split], self.scoring
                )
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
        return {key: value for key, value in row.items() if value is not None}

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
            experiments.append(experiment := Experiment(method, task, seed, scoring, further))
            if task.game is STATIC:
                one_network = (
                    method.run.one_network
                    if method.run
                    else method.algorithm and "resample" not in experiment.options
                )
                if further and one_network:
                    raise InputError(
                        "--transfer belongs to the live game, and to algorithms with --resample"
                    )
                if scoring.split == "validation" and (
                    one_network or not isinstance(task.source, str)
                ):
                    raise InputError(
                        "the static game has validation networks only for presets, with "
                        "algorithms that --resample; any other learns on the network that scores "
                        "it, so tune on other seeds"
                    )
    return experiments
