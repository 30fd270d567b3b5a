"""The Gymnasium faces: one controller sets every device."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from lora_env.arrays import BoolArray, Float32Array, FloatArray, IntArray
from lora_env.envs.batch import BatchEnv
from lora_env.envs.viewer import RENDER_FPS, RENDER_MODES, Viewer
from lora_env.model.bound import share_of_bound
from lora_env.model.metrics import Metrics
from lora_env.network.allocation import Allocation
from lora_env.network.scenario import Scenario

Info = dict[str, Any]


class NetworkVectorEnv(VectorEnv[Float32Array, IntArray, Any]):
    """Copies of `NetworkEnv` on the batched kernel. With `resample`, they share each network."""

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario | str = "paper",
        channel: int | None = None,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        if max_episode_steps is not None:
            options["max_cycles"] = max_episode_steps
        self._batch = batch = BatchEnv(scenario, channel, num_envs, "selfish", **options)
        self.num_envs = num_envs
        high = np.tile(batch.single_observation_space.high, batch.num_agents)
        self.single_observation_space = spaces.Box(np.zeros_like(high), high, dtype=np.float32)
        self.single_action_space = spaces.MultiDiscrete(
            [int(batch.single_action_space.n)] * batch.num_agents
        )
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._ended = False

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Float32Array, Info]:
        super().reset(seed=seed)
        self._ended = False
        return self._batch.reset(seed).reshape(self.num_envs, -1), self._scores()[1]

    def step(self, actions: Any) -> tuple[Float32Array, FloatArray, BoolArray, BoolArray, Info]:
        if self._ended:
            observations, infos = self.reset()
            rewards = np.zeros(self.num_envs)
        else:
            observations, rewards, self._ended, infos = self._advance(actions)
        truncated = np.full(self.num_envs, self._ended)
        return observations, rewards, np.zeros(self.num_envs, bool), truncated, infos

    def _advance(self, actions: Any) -> tuple[Float32Array, FloatArray, bool, Info]:
        observations, _, truncated = self._batch.step(actions)
        rewards, infos = self._scores()
        return observations.reshape(self.num_envs, -1), rewards, truncated, infos

    def _scores(self) -> tuple[FloatArray, Info]:
        outcome = self._batch._played()[1]
        served = outcome.pdr >= self._batch.scenario.settings.pdr_floor
        served_ee = (served * outcome.ee_bits_per_j).sum(axis=1)
        infos = {"served_share": served.mean(axis=1), "_served_share": np.ones(self.num_envs, bool)}
        return served_ee * share_of_bound(1.0, self._batch.upper_bound), infos


class NetworkEnv(gymnasium.Env[Float32Array, IntArray]):
    """One controller chooses every device's SF and power; channels come from the matching.

    Observation: the devices' observations end to end. Action: `MultiDiscrete`, an entry a device.
    Reward: the share of bound. The arguments are those of `parallel_env`, less the reward's.
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self, scenario: Scenario | str = "paper", render_mode: str | None = None, **options: Any
    ) -> None:
        self._viewer = Viewer(render_mode)
        self.render_mode = render_mode
        self._vector = NetworkVectorEnv(1, scenario, **options)
        self.observation_space = self._vector.single_observation_space
        self.action_space = self._vector.single_action_space

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Float32Array, Info]:
        super().reset(seed=seed)
        observations, infos = self._vector.reset(seed=seed)
        return observations[0], {"served_share": float(infos["served_share"][0])}

    def step(self, action: IntArray) -> tuple[Float32Array, float, bool, bool, Info]:
        observations, rewards, truncated, infos = self._vector._advance([action])
        if self.render_mode == "human":
            self.render()
        info = {"served_share": float(infos["served_share"][0])}
        return observations[0], float(rewards[0]), False, truncated, info

    def render(self) -> NDArray[np.uint8] | None:
        return self._viewer.render(self._vector._batch, self.render_mode)

    def close(self) -> None:
        self._viewer.close()

    @property
    def scenario(self) -> Scenario:
        return self._vector._batch.scenario

    @property
    def allocation(self) -> Allocation:
        return self._vector._batch.allocation()

    @property
    def metrics(self) -> Metrics:
        return self._vector._batch.metrics()
