"""A method as one record: a row of a leaderboard, whatever it is made of."""

import contextlib
import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from agents.compatibility import declared, why_wrong_decider
from lora_env.envs import FURTHER_OBSERVATIONS
from lora_env.source import FunctionName
from mmalora.algorithms.algorithm import LENGTH, Algorithm
from mmalora.algorithms.job import Job, Storage
from mmalora.games.game import Problem
from mmalora.games.tasks import Task
from mmalora.runs.folder import RunFolder
from mmalora.runs.label import Label
from mmalora.system.files import files_digest
from mmalora.system.rows import Row

BUDGET = 3_000_000  # agent-steps for a job, unless its algorithm counts updates


@dataclass(frozen=True)
class Training:
    """How a finished run came by its policy.

    Attributes:
        run: Its folder.
        tasks: Those that it was trained on.
        curve: Its learning curve.
        group_curves: In the static game, the same for each channel.
        trained_with: The "rewards" and the changed "settings" of its environments.
        one_network: Whether it was made for one network, and not for any of its tasks'.
        recipe: Stands for all that defines it but its seed.
    """

    run: RunFolder
    tasks: tuple[Task, ...]
    curve: list[Row]
    group_curves: dict[int, list[Row]]
    trained_with: Row
    one_network: bool
    recipe: str


@dataclass(frozen=True)
class Method:
    """A baseline, a policy, a plug-in, an algorithm or a finished run.

    Attributes:
        name: A built-in name, a `module:function`, or the path of a plug-in or a run.
        label: Its row's name.
        policy: What plays the game. An algorithm has none, nor a live run that kept no weights.
        algorithm: What learns a policy, or has learned this one.
        options: The keywords of the policy, or all the options of the algorithm.
        given: Those of an algorithm's options that were set, and from which the others follow.
        job_options: Those that any algorithm has in its game, such as the reward.
        budget: The agent-steps for each job, if they were given.
        tuned: What tuning has found: further keywords of the policy, or some of the `options`.
        training: That of a finished run.
        own_code: The names of all the user's code that it runs, which no digest can stand for.
        trust_code: Whether its saved checkpoints and tuned options may name code to import.
    """

    name: str
    label: Label
    policy: Callable[..., Any] | None = None
    algorithm: Algorithm | None = None
    options: Row = field(default_factory=dict)
    job_options: Row = field(default_factory=dict)
    budget: int | None = None
    tuned: Row = field(default_factory=dict)
    training: Training | None = None
    own_code: tuple[str, ...] = ()
    given: Row = field(default_factory=dict)
    trust_code: bool = False

    @property
    def needs_training(self) -> bool:
        return self.algorithm is not None and self.training is None

    @property
    def needs_tuning(self) -> bool:
        return self.name.endswith("-best") and not (self.own_code or self.training)

    @property
    def steps(self) -> int | None:
        """The budget of each job; None if it does not train, or counts its updates instead."""
        if self.algorithm is None or (self.algorithm.built_in and LENGTH in self.options):
            return self.budget
        return self.budget or BUDGET

    @property
    def recorded(self) -> Row:
        """All the options of an algorithm, as a run's record holds them."""
        return self.options | {key: on for key, on in self.job_options.items() if on is not False}

    def job(
        self,
        problem: Problem,
        storage: Storage | None = None,
        progress: Callable[[float], None] = lambda done: None,
    ) -> Job:
        """Return a job of this algorithm."""
        reward = self.job_options["reward"]
        reward = reward.function if isinstance(reward, FunctionName) else reward
        return Job(problem, self.options, reward, self.steps or sys.maxsize, storage, progress)

    def running(self) -> contextlib.AbstractContextManager[None]:
        """Return the context in which its algorithm trains and plays."""
        return self.algorithm.running() if self.algorithm else contextlib.nullcontext()

    def identity(self) -> Row:
        """Return the values that its results depend on, the same under any of its names."""
        if self.training:
            forms = "*.json", "*.toml", "*.csv", "*.safetensors"
            files = (path for form in forms for path in self.training.run.folder.rglob(form))
            return {"run": files_digest(sorted(files))}
        name = self.name.replace(".py:", ":")
        if self.algorithm:
            name = self.algorithm.family or name
            return {"algorithm": name, "options": self.recorded, "budget": self.steps}
        options = _defaults(self.policy) | self.options | self.tuned
        options = {
            key: float(value) if type(value) is int else value for key, value in options.items()
        }
        if self.own_code:
            return {"policy": name, "options": options}
        files = (Path(value) for value in options.values() if isinstance(value, str))
        function: Any = getattr(self.policy, "func", self.policy)
        policy = [function.__name__, self.needs_tuning]
        return {"policy": policy, "options": options, "files": files_digest(files)}

    def why_incompatible(self, task: Task) -> str | None:
        """Return why it cannot play a task, or None if it can."""
        name = str(self.label)
        decider = declared(self.policy, "decider")
        if self.training:
            run = self.training.run
            decider = run.scenario.settings.decider if run.game == "live" else None
        elif self.job_options.get("reward") == "ack":
            name = f"{name}, with the reward ack,"
            decider = "device"
        elif self.algorithm and self.algorithm.built_in:
            of_a_server = FURTHER_OBSERVATIONS.keys() & self.options.get("observation", ())
            decider = "server" if of_a_server else None
        elif self.name == "pacer" and task.settings.battery_j is None:
            return "pacer spends a battery, and this game has none; give battery_j"
        fits = decider in (None, task.settings.decider)
        return None if fits else why_wrong_decider(name, decider)


def _defaults(function: Any) -> Row:
    """Return the numbers that a policy's keywords default to."""
    with contextlib.suppress(ValueError):
        keywords = list(inspect.signature(function).parameters.values())[2:]
        return {key.name: key.default for key in keywords if isinstance(key.default, int | float)}
    return {}
