"""What a game offers as arrays. Every adapter is built on this, and on nothing else."""

import copy
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Protocol, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from lora_env.arrays import BoolArray, Float32Array, FloatArray, IntArray, finite_copy
from lora_env.errors import InputError, ResetNeededError, check_whole

MAX_CYCLES = 30  # the length of an episode, unless another is asked for
_TRIAL_SEED = 2**41  # draws no network of a test
Seeds = int | list[int | None] | None


class Monitor(Protocol):
    """Watches a vector environment, as a training job does to count its steps."""

    def on_reset(self, core: "Core", seeds: Seeds) -> Seeds:
        """Returns the seeds to use in place of those given."""

    def on_step(self, core: "Core") -> None: ...


class Core(ABC):
    """A vector environment: `num_envs` environments of one game, stepped together.

    All agents have equal spaces. Arrays are [env, agent, ...], and whatever a method returns is
    the caller's to keep and change. An episode ends after `max_cycles` cycles, by truncation unless
    the game `terminates`. A cycle is one step, unless the live game's `frames_per_step` divides it.
    """

    terminates = False  # whether an episode's end is a termination, and no truncation
    restart_takes_a_step: bool  # whether the step after a truncation only begins the next episode
    steps_per_cycle = 1
    reward_function: Callable[..., Any] | None  # the user's, in place of a built-in reward
    num_agents: int
    single_observation_space: spaces.Box
    single_action_space: spaces.Discrete
    single_state_space: spaces.Box

    def __init__(self, num_envs: int, max_cycles: int, seed: int | None, threads: int) -> None:
        self.num_envs = check_whole("num_envs", num_envs, 1, 10**6)
        self.threads = check_whole("threads", threads, 1, 10**4)
        self.max_cycles = max_cycles
        self.monitor: Monitor | None = None
        self.restarts = 0  # how often any environment has begun an episode
        self._first_seed = checked_seed(seed)
        self._clones = 0
        self._generation = 0
        self._process_id = os.getpid()
        self._steps = 0
        self._began = np.zeros(1, np.int64)  # the step of each environment's latest reset
        self._ended: BoolArray | None = None
        self._oldest = 0
        self._begun = False
        self._reward_unit: float | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Libraries make many environments by pickling one, and those must not all be alike.

        So only the first clone of an environment that has not begun inherits its `seed`, and each
        further clone gets a seed derived from it.
        """
        state = vars(self) | {"_clones": 0, "_generation": self._generation + 1}
        if not self._begun and self._first_seed is not None:
            forked = os.getpid() if os.getpid() != self._process_id else 0
            if self._clones or forked:
                lineage = [self._first_seed, self._generation, self._clones, forked]
                state["_first_seed"] = int(np.random.default_rng(lineage).integers(2**63))
            self._clones += 1
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _process_id=os.getpid())

    def fork(self, seed: int | None = None) -> Self:
        """Copy the environment in its present state, with its future drawn anew.

        This is for planning and search. A `deepcopy` would meet the very fades and collisions that
        the original is going to meet.

        Args:
            seed: Seeds the copy's future.

        Returns:
            The copy.
        """
        twin = copy.deepcopy(self)
        twin.redraw_future(seed)
        return twin

    def custom_rewards(self, metrics: object) -> FloatArray:
        """Call the `reward_function` on a step's metrics, and check what it returns."""
        assert self.reward_function is not None
        name = f"the result of reward {getattr(self.reward_function, '__name__', 'function')}"
        rewards = finite_copy(name, self.reward_function(metrics))
        shape = self.num_envs, self.num_agents
        if rewards.shape not in (shape, (self.num_envs, 1)):
            raise InputError(
                f"{name} has shape {rewards.shape}; it must be {shape}, for each environment and "
                f"agent, or {(self.num_envs, 1)} for a reward that all agents share"
            )
        return np.broadcast_to(rewards, shape).copy()

    @property
    def reward_unit(self) -> Any:
        """What a learner should divide the rewards by, so that their unit does not matter.

        It is 1 for a built-in reward. For a function it is the mean size of the rewards over the
        mean score, in an episode of random actions on a copy of the environment.
        """
        if self.reward_function and self._reward_unit is None:
            trial = self.fork()
            trial.monitor = None
            trial.reset(_TRIAL_SEED)
            rng = np.random.default_rng(_TRIAL_SEED)
            shape = self.num_envs, self.num_agents
            size = score = 0.0
            for _ in range(min(self.max_cycles, MAX_CYCLES)):
                for _ in range(self.steps_per_cycle):
                    size += abs(
                        trial.step(rng.integers(self.single_action_space.n, size=shape))[1]
                    ).mean()
                score += trial.team_scores()[0].mean()
            self._reward_unit = size / (score or MAX_CYCLES)
        return self._reward_unit or 1.0

    @abstractmethod
    def redraw_future(self, seed: int | None) -> None:
        """Replace all randomness that has not yet had an effect."""

    @property
    def max_cycles(self) -> int:
        return self._max_cycles

    @max_cycles.setter
    def max_cycles(self, cycles: int) -> None:
        self._max_cycles = check_whole("max_cycles", cycles, 1)

    @property
    def cycles(self) -> IntArray:
        """[env] The whole cycles that each episode has had."""
        return (self._steps - self._began) // self.steps_per_cycle

    @property
    def ended(self) -> BoolArray:
        """Which environments the latest step truncated: all or none, but after a masked reset."""
        return np.zeros(self.num_envs, bool) if self._ended is None else self._ended.copy()

    def reset(
        self, seed: int | Sequence[int | None] | None = None, mask: ArrayLike | None = None
    ) -> Float32Array:
        """Begin an episode.

        Args:
            seed: One seed for the whole batch, or one for each environment.
            mask: [env] Booleans; if given, only those environments begin anew.

        Returns:
            The observations [env, agent, feature].
        """
        seeds = self._checked_seeds(self._first_seed if seed is None and not self._begun else seed)
        chosen = np.ones(self.num_envs, bool)
        if mask is not None:
            chosen = np.asarray(mask)
            if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
                raise InputError(
                    f"the reset mask must be {self.num_envs} booleans, one for each environment"
                )
            if not (self._begun or chosen.all()):
                raise ResetNeededError("reset all environments once, before some alone")
        self._restart(chosen, self._steps)
        if self.monitor:
            seeds = self.monitor.on_reset(self, seeds)
        observations = self.begin(chosen, seeds)
        self._begun = True
        return observations

    @abstractmethod
    def begin(self, mask: BoolArray, seeds: Seeds) -> Float32Array:
        """`reset`, once its arguments are checked and the clocks set."""

    def tick(self) -> tuple[BoolArray | None, bool]:
        """Count a step. Returns the environments that start again in it, and whether any ends."""
        over = self._ended
        if over is not None:
            over = over.copy()
            self._restart(over, self._steps + self.restart_takes_a_step)
        if self.monitor:
            self.monitor.on_step(self)
        self._steps += 1
        truncated = self._steps - self._oldest >= self._max_cycles * self.steps_per_cycle
        self._ended = self.cycles >= self._max_cycles if truncated else None
        return over, truncated

    def _restart(self, mask: BoolArray, step: int) -> None:
        self._began = np.where(mask, step, self._began)
        self._oldest = int(self._began.min())
        self.restarts += bool(mask.any())
        if self._ended is not None:
            self._ended[mask] = False
            self._ended = self._ended if self._ended.any() else None

    def _checked_seeds(self, seed: Any) -> Seeds:
        if not isinstance(seed, list | tuple | range) and np.ndim(seed) == 0:
            return checked_seed(seed)
        if len(seed) != self.num_envs:
            raise InputError(f"{len(seed)} seeds were given for {self.num_envs} environments")
        return list(map(checked_seed, seed))

    def step(self, actions: ArrayLike) -> tuple[Float32Array, FloatArray, bool]:
        """Play one step in every environment.

        Args:
            actions: [env, agent] Whole numbers.

        Returns:
            The observations [env, agent, feature], the rewards [env, agent], and whether any
            episode has ended, which is a truncation unless the game `terminates`.
            After a masked reset, `ended` says which.
        """
        return self.advance(self._checked(actions))

    @abstractmethod
    def advance(self, actions: IntArray) -> tuple[Float32Array, FloatArray, bool]:
        """`step`, for a fresh array of actions that the caller has checked."""

    @abstractmethod
    def action_masks(self) -> BoolArray:
        """Return [env, agent, action], False where an action is an alias, or sends nothing."""

    @abstractmethod
    def infos(self, names: Sequence[str]) -> dict[str, dict[str, Any]]:
        """The first environment's metrics of the latest step, under the agents' `names`."""

    @abstractmethod
    def state(self) -> Float32Array:
        """Return the state [env, feature], for a centralised critic."""

    @abstractmethod
    def team_scores(self) -> tuple[FloatArray, FloatArray]:
        """[env] The game's headline score and the served share, in the latest step."""

    @abstractmethod
    def draw(self, figure: Any, index: int = 0) -> None:
        """Show the environment with that `index` on a Matplotlib figure."""

    def checked_index(self, index: int) -> int:
        """Return an environment's index, counted from the start."""
        index = check_whole("index", index, -self.num_envs)
        if index >= self.num_envs:
            raise InputError(f"index is {index}, but there are {self.num_envs} environments")
        return index % self.num_envs

    def wrong_action(self, agent: str, action: object) -> InputError:
        return InputError(
            f"the action of {agent} is {action!r:.40}; "
            f"it must be a whole number from 0 to {self.single_action_space.n - 1}"
        )

    def _checked(self, actions: ArrayLike) -> IntArray:
        """A fresh [env, agent] array; anything but whole numbers in range is refused."""
        shape = (self.num_envs, self.num_agents)
        try:
            array = np.asarray(actions)
        except ValueError:
            raise InputError(f"actions are ragged; they must have shape {shape}") from None
        if array.shape != shape or array.dtype.kind not in "iuf":
            raise InputError(
                f"actions are {array.dtype} of shape {array.shape}; "
                f"they must be integers of shape {shape}"
            )
        wrong = (array < 0) | (array >= self.single_action_space.n)
        if array.dtype.kind == "f":
            wrong |= array != np.floor(array)
        if wrong.any():
            env, agent = np.argwhere(wrong)[0]
            raise self.wrong_action(f"node_{agent}", array[env, agent].item())
        return array.astype(np.int64, order="C")


def end_to_end(box: spaces.Box, count: int) -> spaces.Box:
    """The space of `count` observations in a row."""
    return spaces.Box(np.tile(box.low, count), np.tile(box.high, count), dtype=np.float32)


def checked_seed(seed: Any) -> int | None:
    """Return a seed as a whole number, or None if none is given."""
    return None if seed is None else check_whole("seed", seed, 0)
