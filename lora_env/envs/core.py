"""What a game offers as arrays. Every face is built on this, and on nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from lora_env.arrays import BoolArray, Float32Array, FloatArray, IntArray
from lora_env.errors import InputError, ResetNeededError, check_whole

if TYPE_CHECKING:  # not every Gymnasium that we support takes the parameter
    Box = spaces.Box[np.float32]

Seeds = int | list[int | None] | None


class Core(ABC):
    """`num_envs` copies of a game for agents with equal spaces, stepped together.

    Episodes are truncated after `max_cycles` steps, and never terminate. Whatever a method
    returns is the caller's to keep and change.
    """

    restart_takes_a_step: bool  # whether the step after a truncation only begins the next episode
    num_agents: int
    single_observation_space: "Box"
    single_action_space: spaces.Discrete
    single_state_space: "Box"

    def __init__(self, num_envs: int, max_cycles: int) -> None:
        self.num_envs = check_whole("num_envs", num_envs, 1)
        self.max_cycles = max_cycles
        self._steps = 0
        self._began = np.zeros(1, np.int64)  # the step of each copy's latest reset
        self._ended: BoolArray | None = None
        self._oldest, self._begun = 0, False

    @property
    def max_cycles(self) -> int:
        return self._max_cycles

    @max_cycles.setter
    def max_cycles(self, steps: int) -> None:
        self._max_cycles = check_whole("max_cycles", steps, 1)

    @property
    def cycles(self) -> IntArray:
        """The steps that each copy's episode has had."""
        return self._steps - self._began

    @property
    def ended(self) -> BoolArray:
        """Which copies the latest step truncated: all or none, unless some were reset alone."""
        return np.zeros(self.num_envs, bool) if self._ended is None else self._ended.copy()

    def reset(
        self, seed: int | Sequence[int | None] | None = None, mask: ArrayLike | None = None
    ) -> Float32Array:
        """Observations [copy, agent, feature]. Give one seed, or one for each copy.

        With a `mask`, only those copies begin anew.
        """
        seeds, copies = self._checked_seeds(seed), np.ones(self.num_envs, bool)
        if mask is not None:
            copies = np.asarray(mask)
            if copies.shape != (self.num_envs,) or copies.dtype != bool:
                raise InputError(f"the reset mask must be {self.num_envs} booleans, one a copy")
            if not (self._begun or copies.all()):
                raise ResetNeededError("reset all copies once, before some alone")
        self._restart(copies, self._steps)
        observations, self._begun = self.begin(copies, seeds), True
        return observations

    @abstractmethod
    def begin(self, copies: BoolArray, seeds: Seeds) -> Float32Array:
        """`reset`, once its arguments are checked and the clocks set."""

    def tick(self) -> tuple[BoolArray | None, bool]:
        """Count a step. Returns the copies that start again in it, and whether any now ends."""
        over = self._ended
        if over is not None:
            over = over.copy()
            self._restart(over, self._steps + self.restart_takes_a_step)
        self._steps += 1
        truncated = self._steps - self._oldest >= self._max_cycles
        self._ended = self.cycles >= self._max_cycles if truncated else None
        return over, truncated

    def _restart(self, copies: BoolArray, step: int) -> None:
        self._began = np.where(copies, step, self._began)
        self._oldest = int(self._began.min())
        if self._ended is not None:
            self._ended[copies] = False

    def _checked_seeds(self, seed: Any) -> Seeds:
        if not isinstance(seed, list | tuple | range) and np.ndim(seed) == 0:
            return None if seed is None else check_whole("seed", seed, 0)
        if len(seed) != self.num_envs:
            raise InputError(f"{len(seed)} seeds were given for {self.num_envs} copies")
        return [None if one is None else check_whole("seed", one, 0) for one in seed]

    def step(self, actions: ArrayLike) -> tuple[Float32Array, FloatArray, bool]:
        """From actions [copy, agent] to observations, rewards [copy, agent] and truncation."""
        return self.advance(self._checked(actions))

    @abstractmethod
    def advance(self, actions: IntArray) -> tuple[Float32Array, FloatArray, bool]:
        """`step`, for a fresh array of actions that the caller has checked."""

    @abstractmethod
    def infos(self, names: Sequence[str]) -> dict[str, dict[str, float]]:
        """The first copy's figures of the latest step, under the agents' `names`."""

    @abstractmethod
    def state(self) -> Float32Array:
        """[copy, feature], for a centralised critic."""

    @abstractmethod
    def team_scores(self) -> tuple[FloatArray, FloatArray]:
        """For each copy, the game's headline score and the served share, in the latest step."""

    @abstractmethod
    def draw(self, figure: Any, copy: int = 0) -> None:
        """Show one copy on a Matplotlib figure."""

    def wrong_action(self, agent: str, action: object) -> InputError:
        return InputError(
            f"the action of {agent} is {action!r:.40}; "
            f"it must be a whole number from 0 to {self.single_action_space.n - 1}"
        )

    def _checked(self, actions: ArrayLike) -> IntArray:
        """A fresh [copy, agent] array; anything but whole numbers in range is refused."""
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
            copy, agent = np.argwhere(wrong)[0]
            raise self.wrong_action(f"node_{agent}", array[copy, agent].item())
        return array.astype(np.int64, order="C")


def end_to_end(box: "Box", count: int) -> "Box":
    """The space of `count` observations in a row."""
    return spaces.Box(np.tile(box.low, count), np.tile(box.high, count), dtype=np.float32)


AnyCore = TypeVar("AnyCore", bound=Core)


class Face(Generic[AnyCore]):
    """What every face of a core has."""

    core: AnyCore

    @property
    def max_cycles(self) -> int:
        """Steps in an episode. It may be set at any time."""
        return self.core.max_cycles

    @max_cycles.setter
    def max_cycles(self, steps: int) -> None:
        self.core.max_cycles = steps
