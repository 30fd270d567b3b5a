"""The PettingZoo face in which all agents act at once."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from lora_env.arrays import Float32Array, IntArray
from lora_env.envs.batch import BatchEnv
from lora_env.envs.game import Outcome
from lora_env.envs.viewer import RENDER_FPS, RENDER_MODES, Viewer
from lora_env.errors import InputError, ResetNeededError, check_whole
from lora_env.model.metrics import Metrics
from lora_env.network.allocation import Allocation
from lora_env.network.scenario import Scenario

Observations = dict[str, Float32Array]
Infos = dict[str, dict[str, float]]
_INTEGERS = {int, np.int64, np.int32}


class ChannelGroupEnv(ParallelEnv[str, Float32Array, Any]):
    """The devices of one channel each choose a spreading factor and a transmit power.

    Observation: `[PDR, EE / best possible EE, distance to each gateway / cell radius]`, from the
    previous step. Action: `(SF - 7) * power_levels + level`. An episode is truncated after
    `max_cycles` steps and never terminates.

    Args:
        scenario: A `Scenario`, or a preset's name; `seed` and any setting may follow as keywords.
        channel: The group to play, or None for the whole network, still rewarded by group.
        reward: `paper`, `difference`, `selfish` or `team`.
        normalize_reward: Divide by the group's upper bound per device; otherwise bits per joule.
        max_cycles: Steps in an episode.
        render_mode: `human`, `rgb_array` or None.
        **options: `resample=True` draws a new network at each reset; `assignment` gives each
            device's channel in place of the matching; `reward_weight` replaces the paper's 1 / n.
    """

    metadata = {  # noqa: RUF012 (PettingZoo declares it)
        "name": "lora_channel_group_v0",
        "render_modes": list(RENDER_MODES),
        "render_fps": RENDER_FPS,
        "is_parallelizable": True,
    }

    def __init__(
        self,
        scenario: Scenario | str = "paper",
        channel: int | None = 0,
        reward: str = "paper",
        normalize_reward: bool = True,
        max_cycles: int = 30,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self._viewer = Viewer(render_mode)
        self.render_mode = render_mode
        self._batch = batch = BatchEnv(
            scenario,
            channel,
            1,
            reward,
            normalize_reward=normalize_reward,
            max_cycles=max_cycles,
            **options,
        )
        self.possible_agents = [f"node_{index}" for index in range(batch.num_agents)]
        self.agents: list[str] = []
        names, box = self.possible_agents, batch.single_observation_space
        self.observation_spaces = {name: copy.copy(box) for name in names}
        self.action_spaces = {name: copy.copy(batch.single_action_space) for name in names}
        high = np.tile(box.high, len(names))
        self.state_space = spaces.Box(np.zeros_like(high), high, dtype=np.float32)
        self._nobody = dict.fromkeys(names, False)
        self._valid = frozenset(range(batch.single_action_space.n))

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        self._batch.reset(seed)
        self.agents = list(self.possible_agents)
        return self._report(self._batch._played()[1])

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        if not self.agents:
            raise ResetNeededError("no episode is under way; call reset() first")
        outcome, truncated = self._batch._advance(self._as_array(actions))
        names = self.possible_agents
        observations, infos = self._report(outcome)
        rewards = dict(zip(names, outcome.rewards[0].tolist(), strict=False))
        truncations = dict.fromkeys(names, True) if truncated else self._nobody.copy()
        if truncated:
            self.agents = []
        if self.render_mode == "human":
            self.render()
        return observations, rewards, self._nobody.copy(), truncations, infos

    def _report(self, outcome: Outcome) -> tuple[Observations, Infos]:
        names, pdrs, ees = self.possible_agents, outcome.pdr[0], outcome.ee_bits_per_j[0]
        return dict(zip(names, outcome.observations[0].copy(), strict=False)), {
            name: {"pdr": pdr, "ee_bits_per_j": ee}
            for name, pdr, ee in zip(names, pdrs.tolist(), ees.tolist(), strict=False)
        }

    def _as_array(self, actions: Mapping[str, Any]) -> IntArray:
        names = self.possible_agents
        try:
            values = list(map(actions.__getitem__, names))
        except KeyError as missing:
            raise InputError(f"the action of {missing.args[0]} is missing") from None
        except (TypeError, IndexError, AttributeError):
            raise InputError("actions must be a dict from each agent's name to an int") from None
        if len(actions) > len(names):
            stranger = next(name for name in actions if name not in self._nobody)
            raise InputError(f"{stranger!r} is no agent; they are {names[0]} to {names[-1]}")
        if _INTEGERS.issuperset(map(type, values)) and self._valid.issuperset(values):
            return np.fromiter(values, np.int64, len(values))[None]
        return np.array([[self._as_int(*pair) for pair in zip(names, values, strict=True)]])

    def _as_int(self, agent: str, action: Any) -> int:
        """Libraries pass plain numbers, NumPy scalars, and arrays or tensors of one element."""
        game = self._batch._game
        try:
            number = action.item() if hasattr(action, "item") else action
        except (ValueError, RuntimeError):
            raise game.wrong_action(agent, action) from None
        if type(number) not in (int, float) or number not in range(game.action_count):
            raise game.wrong_action(agent, number)
        return int(number)

    def state(self) -> Float32Array:
        """All observations, end to end."""
        return self._batch._played()[1].observations.flatten()

    def render(self) -> NDArray[np.uint8] | None:
        return self._viewer.render(self._batch, self.render_mode)

    def close(self) -> None:
        self._viewer.close()

    @property
    def max_cycles(self) -> int:
        return self._batch.max_cycles

    @max_cycles.setter
    def max_cycles(self, steps: int) -> None:
        self._batch.max_cycles = check_whole("max_cycles", steps, 1)

    @property
    def scenario(self) -> Scenario:
        return self._batch.scenario

    @property
    def device_indices(self) -> IntArray:
        """Each agent's place among the scenario's devices."""
        return self._batch.device_indices

    @property
    def upper_bound(self) -> float:
        """Of these agents alone: `metrics.served_ee / upper_bound` is their share of bound."""
        return self._batch.upper_bound

    @property
    def allocation(self) -> Allocation:
        """Of these agents, after the latest step."""
        return self._batch.allocation()

    @property
    def metrics(self) -> Metrics:
        """Of these agents, after the latest step."""
        return self._batch.metrics()


parallel_env = ChannelGroupEnv
