"""The Gymnasium adapters: one controller acts for every agent, and earns the game's score."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from lora_env.adapters.base import Adapter, AnyCore
from lora_env.adapters.viewer import render_metadata
from lora_env.arguments import ENDLESS, limit_episodes, refuse_keywords
from lora_env.arrays import BoolArray, Float32Array, FloatArray, IntArray
from lora_env.core import Core, end_to_end
from lora_env.errors import ResetNeededError, check_name

Info = dict[str, Any]


def _joint_spaces(core: Core) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    choices = [int(core.single_action_space.n)] * core.num_agents
    return end_to_end(core.single_observation_space, core.num_agents), spaces.MultiDiscrete(choices)


class ControllerAdapter(Adapter[AnyCore], gymnasium.Env[Float32Array, IntArray]):
    """One environment of a game, whose `make_core` builds it from the game's keywords.

    As with any Gymnasium environment, the registration holds the limit on an episode. Built
    directly or under an id of your own, it has none unless it is given `max_cycles`.
    """

    metadata = render_metadata()
    make_core: Callable[..., AnyCore]

    def __init__(self, *scenario: Any, render_mode: str | None = None, **options: Any) -> None:
        refuse_keywords(options, "num_envs", "reward")
        options.setdefault("max_cycles", ENDLESS)
        self._adapt(self.make_core(*scenario, num_envs=1, **options), render_mode)
        self.observation_space, self.action_space = _joint_spaces(self.core)

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Float32Array, Info]:
        super().reset(seed=seed)
        return self.core.reset(seed).ravel(), self._scores()[1]

    def step(self, action: IntArray) -> tuple[Float32Array, float, bool, bool, Info]:
        observations, _, ended = self.core.step([action])
        if self.render_mode == "human":
            self.render()
        reward, info = self._scores()
        terminated = ended and self.core.terminates
        return observations.ravel(), reward, terminated, ended and not terminated, info

    def _scores(self) -> tuple[float, Info]:
        score, served_share = self.core.team_scores()
        return float(score[0]), {"served_share": float(served_share[0])}

    def action_masks(self) -> BoolArray:
        """All agents' masks end to end, as sb3-contrib takes them for a `MultiDiscrete`."""
        return self.core.action_masks().ravel()


class VectorAdapter(VectorEnv[Float32Array, IntArray, Any], Adapter[AnyCore]):
    """All environments of a core.

    Under `AutoresetMode.NEXT_STEP`, one that has ended begins anew in the next step. Under
    `SAME_STEP` it does so at once, and its last observation and info are `final_obs` and
    `final_info` of the infos. Under `DISABLED` the caller resets it.
    """

    metadata = render_metadata() | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    make_core: Callable[..., AnyCore]

    def __init__(
        self,
        num_envs: int = 1,
        *scenario: Any,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **options: Any,
    ) -> None:
        refuse_keywords(options, "reward")
        core = self.make_core(*scenario, num_envs=num_envs, **options)
        limit_episodes(core, options, max_episode_steps)
        if not isinstance(autoreset_mode, AutoresetMode):
            check_name("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._adapt(core, render_mode)
        self.num_envs = core.num_envs
        self.single_observation_space, self.single_action_space = _joint_spaces(core)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Float32Array, Info]:
        """Give one seed, or one for each environment. `options` may hold a `reset_mask`."""
        observations = self.core.reset(seed, (options or {}).get("reset_mask"))
        first = np.ravel(np.array(seed, object))[0]
        super().reset(seed=None if first is None else int(first))
        return observations.reshape(self.num_envs, -1), self._scores()[1]

    def step(self, actions: Any) -> tuple[Float32Array, FloatArray, BoolArray, BoolArray, Info]:
        core = self.core
        over = self.core.ended
        if over.any() and self.autoreset_mode == AutoresetMode.DISABLED:
            raise ResetNeededError("an episode has ended, and autoreset is disabled; call reset()")
        if over.all():
            observations = core.reset()
        else:
            observations = core.step(actions)[0]
            if over.any() and not core.restart_takes_a_step:
                observations = core.reset(mask=over)
        if self.render_mode == "human":
            self.render()
        scores, infos = self._scores()
        observations = observations.reshape(self.num_envs, -1)
        ended = core.ended
        if ended.any() and self.autoreset_mode == AutoresetMode.SAME_STEP:
            observations, infos = self._restart_at_once(ended, observations, infos)
        terminated = ended & core.terminates
        return observations, scores * ~over, terminated, ended & ~terminated, infos

    def _restart_at_once(
        self, ended: BoolArray, last: Float32Array, last_infos: Info
    ) -> tuple[Float32Array, Info]:
        final_obs = np.full(self.num_envs, None, object)
        for env in np.flatnonzero(ended):
            final_obs[env] = last[env]
        final_info = {"served_share": last_infos["served_share"] * ended, "_served_share": ended}
        observations = self.core.reset(mask=ended).reshape(self.num_envs, -1)
        finals = {"final_obs": final_obs, "final_info": final_info}
        return observations, self._scores()[1] | finals | {
            f"_{key}": ended.copy() for key in finals
        }

    def action_masks(self) -> BoolArray:
        """[env, agent and action] Each environment's masks end to end."""
        return self.core.action_masks().reshape(self.num_envs, -1)

    def _scores(self) -> tuple[FloatArray, Info]:
        score, served_share = self.core.team_scores()
        return score, {"served_share": served_share, "_served_share": np.ones(self.num_envs, bool)}

    def render(self) -> Any:
        """A frame for each environment; a window shows the first."""
        if self.render_mode != "rgb_array":
            return self._viewer.render(self.core, self.render_mode)
        return tuple(self._viewer.render(self.core, "rgb_array", k) for k in range(self.num_envs))

    def close_extras(self, **options: Any) -> None:
        if hasattr(self, "_viewer"):
            self._viewer.close()
