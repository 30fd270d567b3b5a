"""What a game offers to the application: tasks, environments to learn in, and a policy's score."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from agents.common.layout import RESET_SEEDS, Layout
from agents.common.network import Network
from agents.compatibility import declared
from agents.policies import Act, Policy, declare
from lora_env import InputError, Scenario, Settings
from lora_env.arrays import Float32Array, FloatArray, IntArray
from lora_env.core import Core
from lora_env.files.scenario_file import Say
from lora_env.network.presets import TASK_REWARDS
from lora_env.user_code import FunctionName
from mmalora.results.rows import Row

# Training resets with seeds below this. The live game's test seed k resets with this + k.
TEST_SEEDS = RESET_SEEDS
# What each set of networks adds to a seed.
SPLITS = {"test": 0, "validation": 2**38, "training": -TEST_SEEDS}
NETWORKS = 32  # that the live game tests on for each seed, by default
# By decider. It rises when the rules of downlinks change, so that unlike results are not merged.
_DOWNLINKS_VERSION = {"server": 2, "device": 3}


def policy_seed(seed: int) -> int:
    """Return the seed that a policy is handed under a test's `seed`. It names no test network."""
    return int(np.random.default_rng([seed, 9]).integers(2**30, 2**31))


@dataclass(frozen=True)
class Task:
    """The networks that a game is played on, and the name under which results show them.

    Attributes:
        game: The game.
        name: That of the preset, the file or the function.
        source: One network, or the name of the preset that samples a network for each seed.
        settings: Those of its networks.
        changes: How it differs from what its name stands for, by keyword.
        mechanisms: The user's, in the live game.
        reward: The one that every algorithm must learn from here, if there is one.
        maker: The name of the user's function that made its networks, if one did.
        maker_digest: Stands for that function on all seeds.
        by_seed: That function's networks.
        swept: Its values in a sweep, by column.
    """

    game: "Game"
    name: str
    source: Scenario | str
    settings: Settings
    changes: Row = field(default_factory=dict)
    mechanisms: tuple[FunctionName, ...] = ()
    reward: str | None = None
    maker: str = ""
    maker_digest: str = ""
    by_seed: Mapping[int, Scenario] = field(default_factory=dict)
    swept: Row = field(default_factory=dict)

    @property
    def label(self) -> str:
        """Such as "town (devices=12, pdr_floor=0.6)"."""
        changes = [f"{key}={setting_text(value)}" for key, value in self.changes.items()]
        if self.mechanisms:
            changes.append(f"mechanisms={mechanisms_text(self.mechanisms)}")
        return f"{self.name} ({', '.join(changes)})" if changes else self.name

    @property
    def preset(self) -> str:
        """The key of its scores in a run's record."""
        return self.source if isinstance(self.source, str) else "given"

    @property
    def peak_rate_hz(self) -> float:
        """The packet rate of the busiest device."""
        return float(np.max(getattr(self.source, "packet_rate_hz", self.settings.packet_rate_hz)))

    @property
    def has_custom_code(self) -> bool:
        return bool(self.mechanisms) or self.settings.has_custom_model

    def at(self, seed: int) -> "Task":
        """Return the task of one seed, without the other seeds' networks."""
        if network := self.by_seed.get(seed):
            return replace(self, source=network, settings=network.settings, by_seed={})
        return self

    def network(self, seed: int) -> Scenario:
        """Return the one network, or the preset's for that seed."""
        if isinstance(self.source, Scenario):
            return self.source
        return Scenario.drawn(self.settings, self.source, seed)

    def digest(self) -> str:
        """Return a digest of its settings, its networks and its mechanisms."""
        network = self.source.identity() if isinstance(self.source, Scenario) else {}
        mechanisms = [name.partition(":")[0] + name.short for name in self.mechanisms]
        values: list[object] = [self.settings.identity(), network, *mechanisms]
        if self.settings.downlinks:
            values.append(_DOWNLINKS_VERSION[self.settings.decider])
        return short_digest(json.dumps(values, sort_keys=True))


def differences(settings: Settings, usual: Settings, among: Iterable[str]) -> Row:
    """Return those of the named settings that do not have their `usual` value."""
    values = vars(settings)
    return {key: values[key] for key in sorted(among) if values.get(key) != vars(usual).get(key)}


def short_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def setting_text(value: object) -> str:
    """Return a setting's value as a task's label shows it."""
    if isinstance(value, tuple):  # a table is too long to show, and must still tell tasks apart
        return "#" + short_digest(repr(value))[:6]
    return f"{value:.6g}" if isinstance(value, float) else str(getattr(value, "short", value))


def mechanisms_text(names: Iterable[FunctionName]) -> str:
    """Return a user's mechanisms as labels and results show them."""
    return "+".join(name.short for name in names) or "none"


@dataclass(frozen=True)
class Scoring:
    """How to evaluate. Each game takes the fields that it has a use for."""

    split: str = "test"  # one of the `SPLITS`
    networks: int = NETWORKS
    metrics: Mapping[str, FunctionName] = field(default_factory=dict)  # the user's, by column
    packets_per_device: int | None = None  # of a simulation that scores each allocation as well
    demodulators: int | None = None


class Attention(NamedTuple):
    """Whom each agent attends to, at one step of an episode.

    Attributes:
        weights: [head, agent, other]. A critic's rows sum to 1, and an actor's may sum to less.
        scenario: The network.
        devices: Each agent's index among the scenario's devices.
        clocks_s: When in the period each agent sends, in a live game with clocks; otherwise None.
    """

    weights: Float32Array
    scenario: Scenario
    devices: IntArray
    clocks_s: FloatArray | None = None


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    """What one training job learns on. It travels between processes.

    Attributes:
        tasks: Usually one.
        seed: Seeds the job.
        name: That of its checkpoint and its TensorBoard log.
        first_training_seed: Resets are kept to a million seeds from this one on, which sample no
            test network.
    """

    tasks: Sequence[Task]
    seed: int
    name: str = "shared"
    first_training_seed: int = 0

    @abstractmethod
    def make_env(self, task: int = 0, parallel: bool = False, **keywords: Any) -> Any:
        """Make the vector environment of a task, or else its `ParallelEnv`."""

    @abstractmethod
    def observation_record(self, further: Sequence[str]) -> Row:
        """Describe the observation, as saved weights record it."""

    @abstractmethod
    def layout(self, settings: Settings, observation: Sequence[str]) -> Layout:
        """Return how the actions relate, for a learner with one network for all agents."""

    def policy_of(self, network: Network, observation: Sequence[str]) -> Policy:
        """Return the policy of a `network` that was trained under that layout."""

        @declare(observation=observation, central=False, decider=self.tasks[0].settings.decider)
        def policy(settings: Settings, seed: int = 0) -> Act:
            return network.greedy(self.layout(settings, observation))

        return policy

    @abstractmethod
    def curve_point(self, policy: Policy, rewards: Row) -> Row:
        """Score a policy for a point of the learning curve. `rewards` are the job's keywords."""

    @abstractmethod
    def watch(self, policy: Policy, seed: int) -> Attention:
        """Evaluate a policy for a while, and return its observations in place of the weights."""


class Game(ABC):
    """The static game or the live one."""

    name: ClassVar[str]
    default_methods: ClassVar[tuple[str, ...]]  # of `evaluate`
    benchmark_methods: ClassVar[tuple[str, ...]]
    default_presets: ClassVar[tuple[str, ...]]
    foreign_keywords: ClassVar[frozenset[str]]  # those that only the other game has
    policies: ClassVar[Mapping[str, Callable[..., Any]]]  # the methods that need no training
    job_options: ClassVar[Row]  # those that every algorithm has, with their defaults
    rewards: ClassVar[Collection[str]]

    def __reduce__(self) -> str:
        return self.name.upper()  # so that it is the same object in a worker

    def task(self, config: Row, say: Say = str) -> Task:
        """Make a task from the keys of a scenario file, and `say` what was read or invented."""
        scenario, usual = self.network(config, say)
        changes = differences(scenario.settings, usual, config)
        if not scenario.gateways_drawn:
            return Task(self, "given", scenario, scenario.settings, changes)
        reward = TASK_REWARDS.get(scenario.name)
        return Task(self, scenario.name, scenario.name, scenario.settings, changes, reward=reward)

    @abstractmethod
    def network(self, config: Row, say: Say) -> tuple[Scenario, Settings]:
        """Return a network of those keys, and its preset's settings in this game."""

    @abstractmethod
    def changed(self, scenario: Scenario, changes: Row) -> Scenario:
        """Return a network as this game plays it, with some settings changed."""

    @abstractmethod
    def describe_test(self, task: Task, seed: int) -> Row:
        """Return facts of a seed's test networks. Refuse a seed that samples none."""

    @abstractmethod
    def job_size(self, task: Task) -> tuple[int, int, int]:
        """Return the agents, features and actions of a job, without making it."""

    @abstractmethod
    def problems(
        self, tasks: Sequence[Task], seed: int, options: Row, channels: IntArray | None
    ) -> Sequence[Problem]:
        """Return what each job of a training learns on. `channels` are any that were matched."""

    @abstractmethod
    def score(self, policy: Callable[..., Any], task: Task, seed: int, scoring: Scoring) -> Row:
        """Evaluate a policy on a seed's networks."""


def started(policy: Callable[..., Any], given: object, seed: int, envs: Core) -> Act:
    """Return a policy's `act` for the episode that `envs` have begun, with any masks filled in."""
    act = policy(given, seed)
    if not callable(act):
        raise InputError(f"it returned {act!r:.60}, where a function of observations is needed")
    if declared(policy, "action_masks"):
        return lambda observations: act(observations, envs.action_masks())
    return cast(Act, act)
