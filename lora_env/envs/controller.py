"""The Gymnasium faces: one controller acts for every agent, and earns the game's headline score."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from lora_env.arrays import BoolArray, Float32Array, FloatArray, IntArray
from lora_env.envs.core import AnyCore, Core, Face, end_to_end
from lora_env.envs.viewer import Viewer, render_metadata

Info = dict[str, Any]


def _joint_spaces(core: Core) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    choices = [int(core.single_action_space.n)] * core.num_agents
    return end_to_end(core.single_observation_space, core.num_agents), spaces.MultiDiscrete(choices)


class ControllerFace(gymnasium.Env[Float32Array, IntArray], Face[AnyCore]):
    """A core of one copy."""

    metadata = render_metadata()

    def __init__(self, core: AnyCore, render_mode: str | None) -> None:
        self._viewer = Viewer(render_mode)
        self.core, self.render_mode = core, render_mode
        self.observation_space, self.action_space = _joint_spaces(core)

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Float32Array, Info]:
        super().reset(seed=seed)
        return self.core.reset(seed).ravel(), self._scores()[1]

    def step(self, action: IntArray) -> tuple[Float32Array, float, bool, bool, Info]:
        observations, _, truncated = self.core.step([action])
        if self.render_mode == "human":
            self.render()
        reward, info = self._scores()
        return observations.ravel(), reward, False, truncated, info

    def _scores(self) -> tuple[float, Info]:
        score, served_share = self.core.team_scores()
        return float(score[0]), {"served_share": float(served_share[0])}

    def render(self) -> NDArray[np.uint8] | None:
        return self._viewer.render(self.core, self.render_mode)

    def close(self) -> None:
        self._viewer.close()


class VectorFace(VectorEnv[Float32Array, IntArray, Any], Face[AnyCore]):
    """All copies of a core. One that has ended begins anew in the next step."""

    metadata = render_metadata() | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(self, core: AnyCore, render_mode: str | None = None) -> None:
        self._viewer = Viewer(render_mode)
        self.core, self.num_envs, self.render_mode = core, core.num_envs, render_mode
        self.single_observation_space, self.single_action_space = _joint_spaces(core)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Float32Array, Info]:
        """Give one seed, or one for each copy. With `reset_mask` in `options`, only those begin."""
        observations = self.core.reset(seed, (options or {}).get("reset_mask"))
        first = np.ravel(np.array(seed, object))[0]
        super().reset(seed=None if first is None else int(first))
        return observations.reshape(self.num_envs, -1), self._scores()[1]

    def step(self, actions: Any) -> tuple[Float32Array, FloatArray, BoolArray, BoolArray, Info]:
        core, over = self.core, self.core.ended
        if over.all():
            observations = core.reset()
        else:
            observations = core.step(actions)[0]
            if over.any() and not core.restart_takes_a_step:
                observations = core.reset(mask=over)
        if self.render_mode == "human":
            self.render()
        scores, infos = self._scores()
        never = np.zeros(self.num_envs, bool)
        return observations.reshape(self.num_envs, -1), scores * ~over, never, core.ended, infos

    def _scores(self) -> tuple[FloatArray, Info]:
        score, served_share = self.core.team_scores()
        return score, {"served_share": served_share, "_served_share": np.ones(self.num_envs, bool)}

    def render(self) -> Any:
        """A frame for each copy; a window shows the first."""
        if self.render_mode != "rgb_array":
            return self._viewer.render(self.core, self.render_mode)
        return tuple(self._viewer.render(self.core, "rgb_array", k) for k in range(self.num_envs))

    def close_extras(self, **options: Any) -> None:
        if hasattr(self, "_viewer"):
            self._viewer.close()
