"""What a game offers to the jobs, which never ask which game they have."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from agents.action_layout import RESET_SEEDS, Layout
from agents.network import Network
from agents.policies import Needs, Policy
from lora_env import Scenario, Settings
from lora_env.envs import Core, Reward
from lora_env.errors import check_whole
from mmalora.games.tasks import Task
from mmalora.reports.tables import Columns
from mmalora.runs.folder import Run
from mmalora.runs.results import Assessment, LiveResult, Solution
from mmalora.system.rows import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Training resets with seeds below this. The live benchmark's seed k resets with this + k.
TEST_SEEDS = RESET_SEEDS
NETWORKS = 32  # that the live game tests on for each seed, unless another number is asked for
Say = Callable[[str], None]
Results = Assessment | LiveResult


def policy_seed(seed: int) -> int:
    """What a policy is handed under a test's `seed`. It names no test network."""
    return int(np.random.default_rng([seed, 9]).integers(2**30, 2**31))


@dataclass(frozen=True)
class Scoring:
    """How to test. Each game takes the fields that it has a use for."""

    networks: int = NETWORKS
    transfer: tuple[Task, ...] = ()  # further tasks, on which a trained policy plays too
    packets_per_device: int | None = None  # of a simulation that scores each allocation as well
    demodulators: int | None = None

    def __post_init__(self) -> None:
        for name in ("networks", "packets_per_device", "demodulators"):
            if getattr(self, name) is not None:
                check_whole(name, getattr(self, name), 1)


@dataclass(frozen=True)
class Evaluation:
    """What one method reached with one seed."""

    rows: list[Row]  # its scores on each task
    curve: list[Row] = field(default_factory=list)  # if it was trained
    solution: Solution | None = None  # the static game's allocation
    files: dict[str, bytes] = field(default_factory=dict)  # for a run's folder


class Trained(NamedTuple):
    """The end of one training job."""

    policy: Policy
    needs: Needs
    curve: list[Row]


class JobSize(NamedTuple):
    jobs: int
    agents: int
    features: int
    actions: int


class Problem(Protocol):
    """What one training job learns on. It travels between processes."""

    @property
    def name(self) -> str:
        """Of its checkpoint and its TensorBoard log."""

    @property
    def seed(self) -> int: ...

    @property
    def tasks(self) -> Sequence[Task]: ...

    @property
    def log_steps(self) -> str:
        """The key of a curve's points that is the step in TensorBoard."""

    @property
    def further_observations(self) -> tuple[str, ...]: ...

    def observation_record(self, further: Sequence[str]) -> Row:
        """What saved weights record of the observation that they were made for."""

    def make_env(self, task: int, num_envs: int, reward: Reward, **keywords: Any) -> Core: ...

    def make_parallel_env(self, task: int, reward: Reward, **keywords: Any) -> Any: ...

    def layout(self, settings: Settings, observation: Sequence[str]) -> Layout:
        """How the actions relate, for a learner with one network for all agents."""

    def policy_of(self, network: Network, observation: Sequence[str]) -> Policy:
        """The policy of a `network` that was trained under that layout."""

    def judge(self, policy: Policy, needs: Needs, reward: Reward) -> Row:
        """A point of the learning curve."""

    def finish(self, trained: Trained, test_seed: int, scoring: Scoring) -> Any:
        """Test the final policy. The result goes to `Game.combine`."""


class Game(Protocol):
    name: str
    columns: Columns  # of the leaderboard; the first is the headline score
    explanation: str
    default_algorithm: str
    default_methods: tuple[str, ...]  # of `evaluate`
    benchmark_methods: tuple[str, ...]
    default_presets: tuple[str, ...]
    foreign_flags: frozenset[str]  # those that only the other game has
    policies: Mapping[str, Callable[..., Any]]  # the built-in methods that need no training
    job_options: Mapping[
        str, tuple[str, ...]
    ]  # of every algorithm; each one's values, default first

    def task(
        self, config: dict[str, Any], file: Path | None, given: Sequence[str], say: Say
    ) -> Task:
        """From the keys of a scenario file. `given` are the keys that flags have set."""

    def training_tasks(self, first: Task, config: dict[str, Any], many: bool) -> list[Task]:
        """`first`, and perhaps further tasks for an algorithm that can train on `many`."""

    def describe(
        self, tasks: Sequence[Task], seed: int
    ) -> tuple[Scenario, list[str], dict[str, str]]:
        """For a new run: its network, the presets that it draws from, and further files."""

    def tasks_of(self, run: Run) -> list[Task]: ...

    def task_for(self, run: Run, config: dict[str, Any]) -> tuple[Task, int] | None:
        """The task and seed on which to evaluate a run, unless `config` names another network."""

    def check_seeds(self, task: Task, seeds: Sequence[int]) -> None:
        """Refuse now what no cell could lay out."""

    def job_size(self, tasks: Sequence[Task]) -> JobSize: ...

    def problems(
        self, tasks: Sequence[Task], seed: int, options: Mapping[str, Any], run: Run | None
    ) -> Sequence[Problem]:
        """One for each job of a training. What has to be worked out first is kept in the `run`."""

    def combine(
        self, problems: Sequence[Any], results: Sequence[Any], scoring: Scoring
    ) -> Evaluation:
        """From each problem's `finish`."""

    def plugin(self, path: Path) -> Callable[..., Any]:
        """A ChirpStack plug-in as one of its `policies`, if the game has a server."""

    def tuned_family(self, name: str) -> str | None:
        """The policy whose options `tune` tries for the method of that name, if any."""

    def tune(self, family: str, task: Task) -> Row:
        """Its best "options" on training networks, and what was "tried"."""

    def score_policy(
        self, function: Callable[..., Any], options: Row, task: Task, seed: int, scoring: Scoring
    ) -> Evaluation: ...

    def run_plays(self, run: Run, task: Task, seed: int) -> bool:
        """Whether the run can stand for that cell of a benchmark."""

    def score_run(
        self,
        run: Run,
        load: Callable[[Problem], Trained | None],
        task: Task,
        seed: int,
        scoring: Scoring,
    ) -> Evaluation:
        """`load` gives a job's saved policy, or None if its algorithm kept no weights."""

    def benchmark_row(self, task: Task, seed: int) -> Row:
        """Further columns of a benchmark's results."""

    def results(
        self, task: Task, seed: int, evaluations: Mapping[str, Evaluation], tried: list[Row]
    ) -> tuple[Results, Callable[[], str]]:
        """The methods' results side by side, and a function that makes their report."""

    def finish_run(self, run: Run, evaluation: Evaluation) -> Results:
        """Write the results and the report of a training."""

    def recorded(self, run: Run) -> Results | None:
        """A finished run's results from its record; None if a file of them is missing."""

    def pictures(self, rows: list[Row], tried: list[Row]) -> dict[str, "Figure"]:
        """For a benchmark's report, of one task's results."""
