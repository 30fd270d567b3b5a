"""The interface between an algorithm and the benchmark: `train(job)` returns a policy."""

import functools
import time
import uuid
import weakref
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.common.checkpoint import Arrays
from agents.common.layout import Layout
from agents.common.network import Network
from agents.policies import Needs, Policy, needs_of
from lora_env import InputError, Settings
from lora_env.arguments import Reward
from lora_env.arrays import FloatArray
from lora_env.core import MAX_CYCLES, Core, Seeds
from lora_env.live.actions import FRAMES
from lora_env.live.observation import FURTHER_OBSERVATIONS
from mmalora.algorithms.checkpoints import (
    Checkpoint,
    checkpoint_path,
    read_checkpoint,
    write_checkpoint,
)
from mmalora.games.game import TEST_SEEDS, Problem, Task, mechanisms_text, setting_text
from mmalora.games.live import LIVE
from mmalora.results.rows import RESERVED_COLUMNS, Row
from mmalora.results.tables import COLUMNS

Callback = Callable[[Row], object]  # is given each point of the curve; a true result stops the job
CHECKPOINT_EVERY_S = 10.0
MARKS = 20  # a training is divided into so many parts, and the curve has a point after each
_MOST_LATE_CYCLES = 1000  # for which an episode may outlast the budget
# An algorithm's metric that has one of these names is kept as "figures/NAME".
_TAKEN_NAMES = {*RESERVED_COLUMNS, *COLUMNS["static"], *Settings.model_fields} - {"update"} | {
    *("mark", "seconds", "score", "served", "devices", "greedy_reward", "episodes")
}
_JOBS: "weakref.WeakValueDictionary[str, Job]" = weakref.WeakValueDictionary()


class CallbackError(BaseException):
    """Carries a callback's exception, as its cause, past the algorithm's `except` clauses."""


class Job:
    """One training, as its algorithm sees it. In the static game it is one channel group's.

    Attributes:
        game: "static" or "live".
        seed: Seed all that is random with it.
        options: The algorithm's options, a dict.
        budget: The agent-steps that it may take. It may finish the episode in which they end.
        steps: The agent-steps so far, over all the environments that it has made.
        stopped: Whether the user's callback has asked it to end. The `budget` is then used up.
        settings: Those of the task's networks.
        further_observations: Those that `make_env(observation=...)` offers in this game.
    """

    def __init__(
        self,
        problem: Problem,
        options: Row,
        budget: int,
        folder: Path | None = None,
        init: Path | None = None,
        progress: Callable[[float], None] = lambda done: None,
        callback: Callback | None = None,
    ) -> None:
        self.tasks = problem.tasks
        game = self.tasks[0].game
        self.game = game.name
        self.seed = problem.seed
        self.options = {key: options[key] for key in options if key not in game.job_options}
        self.budget = budget
        self.steps = 0
        self.stopped = False
        self.settings = self.tasks[0].settings
        server = game is LIVE and self.settings.decider == "server"
        self.further_observations = tuple(FURTHER_OBSERVATIONS) if server else ()
        self._problem = problem
        self._all_options = options
        self._rewards = {key: options[key] for key in options.keys() & {"reward", "reward_weight"}}
        self._limit = budget  # which a callback's stop does not lower
        self._folder = folder
        self._init = init
        self._init_unused = init is not None
        self._progress = progress
        self._callback = callback
        self._needs = Needs()
        self._log: Any = None
        self._curve: list[Row] = []
        self._weights: Arrays = {}
        self._env_steps = self._unseeded_resets = 0
        self._trained_with: Row = {"rewards": [], "settings": {}}  # of the stepped environments
        self._overrun: InputError | None = None
        self._saved_at = time.monotonic()
        self._began = self._clocks()
        self._key = uuid.uuid4().hex
        _JOBS[self._key] = self

    @property
    def initial_weights(self) -> Arrays | None:
        """The weights that the run given as `init` has kept, to start from; otherwise None."""
        self._init_unused = False
        return read_checkpoint(self._init).arrays if self._init else None

    def make_env(self, num_envs: int = 16, *, task: int = 0, **keywords: Any) -> Any:
        """Make the task's vector environment, with the job's reward.

        Whatever seed it is reset with, it samples training networks. Unless the final policy
        declares otherwise, it is evaluated with the latest `observation` and `frames_per_step`.

        Args:
            num_envs: The number of environments.
            task: Which of the job's tasks, if it has several.
            **keywords: Those of the game's vector environment.
        """
        return self._watched_env(task, False, keywords | {"num_envs": num_envs})

    def make_parallel_env(self, **keywords: Any) -> Any:
        """Make the task as one PettingZoo `ParallelEnv`. It takes the keywords of `make_env`."""
        return self._watched_env(0, True, keywords)

    def _watched_env(self, task: int, parallel: bool, keywords: Row) -> Any:
        keywords.pop("seed", None)  # it would seed a resumed training's first reset once more
        env = self._problem.make_env(task, parallel, **self._rewards | keywords)
        core = env.core if parallel else env
        core.monitor = _Monitor(self._key, task)
        self._needs = Needs(FRAMES // core.steps_per_cycle, getattr(core, "observation", ()))
        return env

    def layout(self, settings: Settings, observation: Sequence[str] = ()) -> Layout:
        """Return how the game's actions relate, for a learner with one network for all agents."""
        return self._problem.layout(settings, observation)

    def policy_of(self, network: Network, observation: Sequence[str] = ()) -> Policy:
        """Return the policy of a `network` under that layout. A live one can be exported."""
        return self._problem.policy_of(network, observation)

    def report(
        self, policy: Policy, figures: Mapping[str, float] | None = None, done: float | None = None
    ) -> None:
        """Score a policy for the learning curve, if a point is due. Call it often.

        Args:
            policy: The present policy.
            figures: Metrics for the curve. Those with a slash in their name go to TensorBoard too.
            done: The share of the training that is over, if the algorithm does not count in steps.
        """
        if self.stopped:
            return
        done = min(self.steps / self.budget if done is None else done, 1.0)
        self._progress(done)
        mark = int(MARKS * done + 1e-9)
        if not self._curve or mark > self._curve[-1]["mark"]:
            self._add_point(policy, mark, _plain_metrics(figures or {}))

    def _clocks(self) -> FloatArray:
        return np.array([time.monotonic(), time.process_time()])

    def _add_point(self, policy: Policy, mark: int, metrics: Row) -> None:
        seconds, cpu_s = (self._clocks() - self._began).tolist() if self.steps else (0.0, 0.0)
        point = {"mark": mark, "env_steps": self._env_steps, "agent_steps": self.steps}
        scores = self._problem.curve_point(with_needs(policy, self._needs), self._rewards)
        self._curve.append(metrics | point | {"seconds": seconds, "cpu_s": cpu_s} | scores)
        if self._folder:
            from mmalora.algorithms.events import EventLog

            step = "agent_steps" if self.game == "live" else "env_steps"
            path = self._folder / "tensorboard" / self._problem.name
            self._log = self._log or EventLog(path, step, self._all_options | {"seed": self.seed})
            self._log.add(self._curve)
        if self._callback and not self.stopped:
            try:
                self.stopped = bool(self._callback(self._curve[-1] | {"job": self._problem.name}))
            except Exception as error:
                raise CallbackError from error
            if self.stopped:
                self.budget = self.steps

    def save(self, state: Callable[[], Arrays]) -> None:
        """Write `state()` to the run's checkpoint, if one is due. Call it often."""
        if time.monotonic() - self._saved_at > CHECKPOINT_EVERY_S:
            self._write(state(), self._needs, finished=False)
            self._saved_at = time.monotonic()

    def restore(self, load: Callable[[Arrays], object]) -> None:
        """If a stopped run is being resumed, hand its last saved state to `load`."""
        path = checkpoint_path(self._folder, self._problem.name) if self._folder else None
        if path and path.exists() and not (saved := read_checkpoint(path)).finished:
            load(saved.arrays)
            self._curve = saved.curve
            self.steps, self._env_steps, self._unseeded_resets = saved.counts
            self._trained_with |= saved.trained_with
            last = self._curve[-1] if self._curve else {}
            self._began -= last.get("seconds", 0), last.get("cpu_s", 0)

    def keep(self, weights: Mapping[str, NDArray[Any]]) -> Arrays:
        """Give the final weights, from which the module's `load_policy` can play a run again."""
        self._weights = {name: np.ascontiguousarray(array) for name, array in weights.items()}
        return self._weights

    def conclude(self, policy: object) -> Policy:
        """End the curve, and write the last checkpoint. Return the policy with its needs."""
        if self._overrun:  # the algorithm may have caught it
            raise self._overrun
        if not callable(policy):
            raise InputError(
                f"it returned {policy!r:.60}, where a policy (settings, seed) is needed"
            )
        if self._init_unused:
            raise InputError("init was given, but the algorithm did not read job.initial_weights")
        last = self._curve[-1] if self._curve else {}
        replaced = last.get("mark") == MARKS or last.get("agent_steps") == self.steps
        self._add_point(policy, MARKS, self._curve.pop() if replaced else {})
        self._write(self._weights, needs_of(policy, self._needs), finished=True)
        return with_needs(policy, self._needs)

    def _write(self, arrays: Arrays, needs: Needs, finished: bool) -> None:
        if self._folder:
            counts = self.steps, self._env_steps, self._unseeded_resets
            observation = self._problem.observation_record(needs.observation)
            about = counts, needs._asdict(), observation, self._trained_with
            path = checkpoint_path(self._folder, self._problem.name)
            write_checkpoint(
                path, Checkpoint(arrays, self._curve, finished, *about), self._all_options
            )


def with_needs(policy: Policy, trained_with: Needs) -> Policy:
    """Return a policy that declares what it was trained with, unless it says otherwise itself."""
    if (needs := needs_of(policy, trained_with)) != needs_of(policy):
        policy = functools.partial(policy)
        vars(policy).update(frames_per_step=needs.frames_per_step, observation=needs.observation)
    return policy


def reward_name(reward: Reward) -> str:
    """Return a built-in reward's name, or that of a user's function without its module."""
    plain = getattr(reward, "func", reward)
    name = plain if isinstance(plain, str) else getattr(plain, "__name__", type(plain).__name__)
    return name.partition(",")[0].rpartition(":")[2].strip("<>")


def _plain_metrics(metrics: Mapping[str, Any]) -> Row:
    plain: Row = {}
    for key, value in metrics.items():
        name = f"figures/{key}" if str(key).lower() in _TAKEN_NAMES else str(key)
        try:
            plain[name] = value if type(value) is int else float(value)
        except (TypeError, ValueError):
            raise InputError(f"its metric {key!r} is {value!r:.40}; it must be a number") from None
    return plain


class _Monitor:
    """Counts an environment's steps, and keeps it to training networks and to the job's budget.

    It holds only the job's key, so that the copies which libraries make by pickling count too.
    """

    def __init__(self, key: str, task: int) -> None:
        self._key = key
        self._task = task
        self._stepped = False
        self._restarts = 0  # of the environment, when it was last seen within the budget
        self._late_steps = 0

    @property
    def _job(self) -> Job:
        if self._key not in _JOBS:
            raise InputError(
                "a job's environments must stay in its process, where steps are counted"
            )
        return _JOBS[self._key]

    def on_reset(self, core: Core, seeds: Seeds) -> Seeds:
        if self._job.steps < self._job._limit:
            self._restarts = core.restarts
        if isinstance(seeds, list):
            return list(map(self._training_seed, seeds))
        return self._training_seed(seeds)

    def _training_seed(self, seed: int | None) -> int:
        job = self._job
        if seed is None:
            job._unseeded_resets += 1
            seed = int(np.random.default_rng([job.seed, job._unseeded_resets]).integers(TEST_SEEDS))
        return job._problem.first_training_seed + seed % TEST_SEEDS

    def on_step(self, core: Core) -> None:
        job = self._job
        if not self._stepped:
            self._stepped = True
            self._note(core, job.tasks[self._task], job._trained_with)
        if job.steps < job._limit:
            self._restarts = core.restarts
        else:
            self._late_steps += 1
            if (
                self._late_steps > _MOST_LATE_CYCLES * core.steps_per_cycle
                or core.restarts != self._restarts
            ):
                job._overrun = InputError(
                    f"it went past its budget of {job._limit:,} agent-steps; a job may finish "
                    f"the episode in which the budget ends, for up to {_MOST_LATE_CYCLES:,} cycles"
                )
                raise job._overrun
        job.steps += core.num_envs * core.num_agents
        job._env_steps += core.num_envs

    def _note(self, core: Any, task: Task, trained_with: Row) -> None:
        """Record the environment's reward, and the settings in which it differs from its task."""
        trained_with["rewards"] = sorted({*trained_with["rewards"], reward_name(core.reward)})
        usual = vars(task.settings) | {
            "max_cycles": MAX_CYCLES,
            "mechanisms": mechanisms_text(task.mechanisms),
        }
        played = vars(core.settings) | {"max_cycles": core.max_cycles}
        played["mechanisms"] = mechanisms_text(getattr(core, "mechanisms", ()))
        changes = trained_with["settings"]
        for name, value in played.items():
            if value != usual[name]:
                text = setting_text(value)
                changes[name] = text if changes.get(name, text) == text else "various"
