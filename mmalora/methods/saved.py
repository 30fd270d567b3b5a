"""A run folder read back: its tasks, its jobs, and what it has learned as a method."""

import contextlib
import dataclasses
import functools
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

import numpy as np

from agents.policies import Needs, Weights, needs_of
from lora_env import InputError, Scenario
from lora_env.arrays import IntArray
from lora_env.files import read_config
from lora_env.network import PRESETS, caution, without_cautions
from lora_env.source import FunctionName, check_trusted, function_in_file, is_named, untrusted
from mmalora.algorithms import ALGORITHMS
from mmalora.algorithms.job import Trained
from mmalora.games import GAMES, STATIC
from mmalora.games.allocator import Allocator, has_own_ids, joined_allocation
from mmalora.games.game import VALIDATION_SEEDS, Game, Problem
from mmalora.games.static import network_curve
from mmalora.games.static_problems import Group
from mmalora.games.tasks import Task
from mmalora.methods.method import Method, Training
from mmalora.methods.options import recorded_algorithm
from mmalora.runs.allocation_files import read_orders
from mmalora.runs.checkpoints import Checkpoint, read_checkpoint
from mmalora.runs.comparisons import Attention
from mmalora.runs.folder import RunFolder
from mmalora.runs.label import Label
from mmalora.system.blame import blamed_on
from mmalora.system.progress import tell
from mmalora.system.rows import Row

MATCHING = "matching"  # the checkpoint of a static run's channels


@dataclass
class SavedRun:
    """A run of either game. A folder is data: it runs no code that the user has not named.

    Attributes:
        run: The folder.
        trust_code: Whether the user has named all the code that the folder lists.
        given: Its algorithm, where this process was given that, and need not read the record.
        given_tasks: Its tasks, likewise.
        in_memory: By job, the policies that this process has trained. With them, even an
            algorithm that keeps no weights can be played.
    """

    run: RunFolder
    trust_code: bool = False
    given: Method | None = None
    given_tasks: Sequence[Task] = ()
    in_memory: dict[str, Trained] = field(default_factory=dict)

    @property
    def game(self) -> Game:
        return GAMES[self.run.game]

    @property
    def one_network(self) -> bool:
        """Whether it was made for one network, and not for any that its tasks draw."""
        return self.game is STATIC and not (self.run.record.training or {}).get("resample")

    @property
    def seed(self) -> int:
        """The seed on which its own scores are taken."""
        return self.run.record.seed if self.game is STATIC else 0

    @property
    def network_seed(self) -> int:
        """The seed of the networks that those scores are of."""
        return self.seed + VALIDATION_SEEDS if self.run.record.validation else self.seed

    @property
    def is_whole(self) -> bool:
        """Whether it has finished, and lacks no checkpoint that it needs."""
        if self.run.record.state != "finished":
            return False
        checkpoints = (self.run.checkpoint(problem.name) for problem in self.problems)
        return self.run.policy.exists() or all(path.exists() for path in checkpoints)

    def trusting(self, trust_code: bool) -> "SavedRun":
        """Return the same run for another call, which may have named or trusted more code."""
        return dataclasses.replace(self, trust_code=self.trust_code or trust_code)

    def check_trusted(self, needed: Sequence[str]) -> None:
        """Refuse, with the list of the folder's code, unless the user has named what is needed."""
        for name in needed:
            if "<" in name and not is_named(name):
                _refuse(name, self.run.folder)
        if not all(map(is_named, needed)):
            check_trusted(self.run.record.code, self.run.folder, self.trust_code)

    def _function(self, name: str) -> str:
        """Give a name its function. One that is not at hand refuses only if it is ever called."""
        if ":" not in name or is_named(name) or (self.trust_code and "<" not in name):
            return function_in_file(name, self.run.folder, self.trust_code)
        absent = FunctionName(name)
        absent.function = functools.partial(_refuse, name, self.run.folder)
        return absent

    @functools.cached_property
    def algorithm(self) -> Method:
        """Its algorithm, with the options that it was trained with."""
        return self.given or recorded_algorithm(self.game, self.run, self._function)

    @functools.cached_property
    def tasks(self) -> list[Task]:
        """The tasks that it trains on."""
        if self.given_tasks:
            return list(self.given_tasks)
        run = self.run
        scenario = self.run.scenario
        configs = [read_config(run.folder / "presets" / f"{n}.toml") for n in run.record.presets]
        with without_cautions():  # they were given when the run was made
            tasks = [self.game.task(config, None, list(config), tell) for config in configs]
        if self.game is STATIC and (drawn := _as_drawn(scenario, self.network_seed)):
            tasks = [Task.of(drawn, None, vars(drawn.settings), PRESETS[drawn.name])]
        mechanisms = list(map(self._function, run.record.mechanisms))
        tasks = tasks or [Task("given", scenario, scenario.settings)]
        return [task.with_mechanisms(mechanisms) for task in tasks]

    @functools.cached_property
    def problems(self) -> Sequence[Problem]:
        """The environments of each of its jobs. A plan has none."""
        if self.run.record.training is None:
            return []
        matched: IntArray | None = None
        if self.run.checkpoint(MATCHING).exists():
            matched = read_checkpoint(self.run.checkpoint(MATCHING)).arrays["channel"]
        options = self.algorithm.job_options
        return self.game.problems(self.tasks, self.run.record.seed, options, matched)

    def _checkpoint(self, problem: Problem) -> Checkpoint:
        """Read a job's checkpoint. A policy's file is enough to play it, so that may be gone."""
        path = self.run.checkpoint(problem.name)
        gone = self.run.policy.exists() and not path.exists()
        return Checkpoint({}, [], True) if gone else read_checkpoint(path)

    def trained(self, problem: Problem) -> Trained | None:
        """Return a finished job's policy, or None if its algorithm cannot make it again."""
        if problem.name in self.in_memory:
            return self.in_memory[problem.name]
        saved = self._checkpoint(problem)
        path = self.run.checkpoint(problem.name)
        if not (saved.finished and (saved.arrays or self.run.policy.exists())):
            return None
        observed = saved.needs.get("observation", ())
        by_code = [] if self.run.policy.exists() else [self.run.record.method]
        if not self.given:
            self.check_trusted([name for name in by_code if ":" in name])
        observed = tuple(
            function_in_file(name, self.run.folder, self.trust_code) for name in observed
        )
        needs = needs_of(None, Needs(**saved.needs)._replace(observation=observed))
        if not by_code:
            weights = Weights.read(self.run.policy, self.trust_code)
            return Trained(weights, needs_of(weights, needs), saved.curve, saved.trained_with)
        if saved.observation not in (None, problem.observation_record(needs.observation)):
            raise InputError(f"{path} was made for another observation than this release gives")
        method = self.algorithm
        if not (method.algorithm and method.algorithm.load_policy):
            return None
        try:
            with method.running():
                policy = method.algorithm.load_policy(method.job(problem), saved.arrays)
        except (KeyError, RuntimeError) as error:
            raise InputError(f"{path} holds no policy of {method.name} ({error!r})") from error
        return Trained(policy, needs, saved.curve, saved.trained_with)

    def curves(self) -> tuple[list[Row], dict[int, list[Row]]]:
        """Return its learning curve, and in the static game each channel's."""
        curves = [self._checkpoint(problem).curve for problem in self.problems]
        if self.game is STATIC and curves:
            return network_curve(self.problems, curves)
        return next(iter(curves), []), {}

    def method(self, label: Label) -> Method:
        """Return what it has learned, as a method that any process can play."""
        record = self.run.record
        if not self.given:
            self.check_trusted(record.mechanisms)
        with blamed_on(label):
            jobs = [self.trained(problem) for problem in self.problems]
            policies = [job.playable for job in jobs if job] if all(jobs) else []
            algorithm = ALGORITHMS.get(record.method) if not self.run.policy.exists() else None
            with algorithm.running() if algorithm else contextlib.nullcontext():
                static = self.game is STATIC
                policy = (
                    self._allocator(str(label), policies) if static else next(iter(policies), None)
                )
        trained_with = self._checkpoint(self.problems[0]).trained_with if self.problems else {}
        folder = dataclasses.replace(self.run, folder=self.run.folder.resolve())
        training = Training(
            folder,
            tuple(self.tasks),
            *self.curves(),
            trained_with,
            self.one_network,
            self._recipe(),
        )
        own_code = [name for name in record.code if name != (record.training or {}).get("reward")]
        return Method(
            str(folder.folder),
            label,
            policy,
            algorithm,
            budget=record.budget,
            training=training,
            own_code=tuple(own_code),
        )

    def _recipe(self) -> str:
        """A lambda or a closure has no name of its own, so only the very function is the same."""
        record = self.run.record
        given = (*self.given.own_code, *self.tasks[0].mechanisms) if self.given else ()
        unnamed = [name for name in given if isinstance(name, FunctionName) and "<" in name]
        functions: object = [id(name.function) for name in unnamed]
        if not self.given and any("<" in name for name in record.code):
            functions = str(self.run.folder.resolve())
        tasks = [_unseeded(task, record.seed).digest() for task in self.tasks]
        recipe = [
            record.method.replace(".py:", ":"),
            record.training,
            record.budget,
            tasks,
            functions,
        ]
        return json.dumps(recipe, sort_keys=True)

    def _allocator(self, name: str, policies: Sequence[Callable[..., Any]]) -> Allocator:
        matching = self.algorithm.job_options["matching"] if policies else "paper"
        if not policies:
            orders = read_orders(self.run.folder, self.run.scenario)
            if orders.repeats.max() > 1:
                caution("these scores are without repeats; the plan's own scores count them")
            own = orders.allocation
        elif self.one_network:
            own = joined_allocation(cast(Sequence[Group], self.problems), policies)
        else:
            return Allocator(name, self.run.scenario, None, policies, matching)
        return Allocator(name, self.run.scenario, own, policies, matching)

    def attention(self, problem: Problem, seed: int) -> Attention | None:
        """Return whom one job's agents attend to on a test network, or None if they do not."""
        method = self.algorithm
        if not (method.algorithm and method.algorithm.attention):
            return None
        if not self.given:
            self.check_trusted(self.run.record.mechanisms)
        with method.running():
            if (trained := self.trained(problem)) is None:
                return None
            observations, scene = problem.watch(trained.playable, seed)
            arrays = self._checkpoint(problem).arrays
            weights = method.algorithm.attention(method.job(problem), arrays, observations)
        return None if weights is None else scene._replace(weights=np.array(weights[0]))


def _refuse(name: str, folder: Path, *arguments: object) -> None:
    if "<" in name:
        raise InputError(f"{name} cannot be imported; give the function itself, from Python")
    raise untrusted([name], folder)


def _unseeded(task: Task, seed: int) -> Task:
    """Return a task on given sites without what its seed has drawn: links, and perhaps devices."""
    if not isinstance(network := task.source, Scenario):
        return task
    with contextlib.suppress(InputError):
        if np.array_equal(network.resampled(seed).device_xy_m, network.device_xy_m):
            network = network.resampled(0)
    return dataclasses.replace(task, source=dataclasses.replace(network, link_seed=0))


def _as_drawn(scenario: Scenario, seed: int) -> Scenario | None:
    """Draw a preset's network again, since its files do not say that it was drawn."""
    if scenario.name in PRESETS and not has_own_ids(scenario):
        with contextlib.suppress(InputError):
            drawn = Scenario.drawn(scenario.settings, scenario.name, seed)
            return drawn if drawn == scenario else None
    return None
