"""The PettingZoo adapter in which all agents act at once."""

import copy
import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from lora_env.adapters.base import Adapter, AnyCore
from lora_env.adapters.viewer import render_metadata
from lora_env.arrays import Float32Array, IntArray
from lora_env.errors import InputError, ResetNeededError

Observations = dict[str, Float32Array]
Infos = dict[str, dict[str, Any]]
_INTEGERS = {int, np.int64, np.int32}


def pettingzoo_metadata(name: str) -> dict[str, Any]:
    return {"name": name, "is_parallelizable": True} | render_metadata()


class ParallelAdapter(Adapter[AnyCore], ParallelEnv[str, Float32Array, Any]):
    """A core of one environment, with a dict entry for each agent.

    With `action_mask`, each agent's info also holds its "action_mask", as 0s and 1s.
    """

    shared: tuple[str, ...] = ()  # the game's own attributes, which the turn-by-turn form shows too

    def __init__(self, core: AnyCore, render_mode: str | None, action_mask: bool) -> None:
        self._masked = action_mask
        self._adapt(core, render_mode)
        self.possible_agents = names = [f"node_{index}" for index in range(core.num_agents)]
        self.agents: list[str] = []
        space: Any = core.single_observation_space
        self.observation_spaces = {name: copy.copy(space) for name in names}
        self.action_spaces = {name: copy.copy(core.single_action_space) for name in names}
        self.state_space = core.single_state_space
        self.np_random = np.random.default_rng()  # for wrappers; the game has streams of its own
        self._nobody = dict.fromkeys(names, False)
        self._valid = frozenset(range(core.single_action_space.n))
        self._valid_bytes = bytes(range(min(len(self._valid), 256)))
        self._pick = operator.itemgetter(*names)

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        observations = self.core.reset(seed)
        if seed is not None:
            self.np_random = np.random.default_rng(seed)
        self.agents = list(self.possible_agents)
        return dict(zip(self.agents, observations[0], strict=True)), self._infos()

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        if not self.agents:
            raise ResetNeededError("no episode is under way; call reset() first")
        seen, earned, ended = self.core.advance(self._as_array(actions))
        names = self.possible_agents
        # A keyword would make zip slower than its work here.
        observations = dict(zip(names, seen[0]))  # noqa: B905
        rewards = dict(zip(names, earned.tolist()[0]))  # noqa: B905
        infos = self._infos()
        ends = dict.fromkeys(self.agents, True) if ended else self._nobody.copy()
        if ended:
            self.agents = []
        if self.render_mode == "human":
            self.render()
        if self.core.terminates:
            return observations, rewards, ends, self._nobody.copy(), infos
        return observations, rewards, self._nobody.copy(), ends, infos

    def _infos(self) -> Infos:
        infos = self.core.infos(self.possible_agents)
        if self._masked:
            for name, mask in self.action_masks().items():
                infos[name]["action_mask"] = mask
        return infos

    def action_masks(self) -> dict[str, NDArray[np.int8]]:
        """For each agent, 0 where an action is an alias of another, and 1 elsewhere."""
        masks = self.core.action_masks()[0].astype(np.int8)
        return dict(zip(self.possible_agents, masks, strict=True))

    def _as_array(self, actions: Mapping[str, Any]) -> IntArray:
        names = self.possible_agents
        try:
            values = self._pick(actions) if len(names) > 1 else (actions[names[0]],)
        except KeyError as missing:
            raise InputError(f"the action of {missing.args[0]} is missing") from None
        except (TypeError, IndexError, AttributeError):
            raise InputError("actions must be a dict from each agent's name to an int") from None
        if len(actions) > len(names):
            stranger = next(name for name in actions if name not in self._nobody)
            raise InputError(f"{stranger!r} is no agent; they are {names[0]} to {names[-1]}")
        if _INTEGERS.issuperset(map(type, values)):
            try:  # bytes are the quickest way to check small numbers
                if not (packed := bytes(values)).translate(None, self._valid_bytes):
                    return np.array(memoryview(packed), np.int64, ndmin=2)
            except ValueError:
                pass
        return np.array([[self.checked_action(*pair) for pair in zip(names, values, strict=True)]])

    def checked_action(self, agent: str, action: Any) -> int:
        """Libraries pass plain numbers, NumPy scalars, and arrays or tensors of one element."""
        try:
            number = action.item() if hasattr(action, "item") else action
        except (ValueError, RuntimeError):
            raise self.core.wrong_action(agent, action) from None
        if type(number) not in (int, float) or number not in self._valid:
            raise self.core.wrong_action(agent, number)
        return int(number)

    def state(self) -> Float32Array:
        return self.core.state().ravel()
