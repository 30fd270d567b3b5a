"""The Gymnasium adapter with a tuple entry for each agent, as EPyMARL takes it."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from lora_env.adapters.base import Adapter
from lora_env.adapters.parallel import ParallelAdapter
from lora_env.adapters.viewer import render_metadata
from lora_env.arrays import BoolArray, Float32Array
from lora_env.core import Core, checked_seed
from lora_env.errors import InputError

Observations = tuple[Float32Array, ...]


class TupleEnv(Adapter[Core], gymnasium.Env[Observations, Sequence[int]]):
    """`Tuple` spaces, and a list with each agent's reward. It wraps a PettingZoo adapter."""

    metadata = render_metadata()

    def __init__(self, parallel: ParallelAdapter[Any]) -> None:
        self._parallel = parallel
        self.core, self.render_mode = parallel.core, parallel.render_mode
        self._viewer = parallel._viewer
        self.n_agents = len(parallel.possible_agents)
        self.observation_space = spaces.Tuple(parallel.observation_spaces.values())
        self.action_space = spaces.Tuple(parallel.action_spaces.values())
        self._next_seed: int | None = None

    def seed(self, seed: int | None = None) -> list[int | None]:
        """Seed the next `reset` that is given no seed, as EPyMARL does, and return `[seed]`."""
        self._next_seed = checked_seed(seed)
        return [seed]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        seed = self._next_seed if seed is None else seed
        self._next_seed = None
        super().reset(seed=seed)
        return tuple(self._parallel.reset(seed)[0].values()), {}

    def step(self, action: Sequence[int]) -> tuple[Observations, Any, bool, bool, dict[str, Any]]:
        if len(action) != self.n_agents:
            raise InputError(f"{len(action)} actions were given for {self.n_agents} agents")
        named = dict(zip(self._parallel.possible_agents, action, strict=True))
        observations, rewards, *_ = self._parallel.step(named)
        ended = not self._parallel.agents
        terminated = ended and self.core.terminates
        truncated = ended and not terminated
        score, served_share = self.core.team_scores()
        info = {"score": float(score[0]), "served_share": float(served_share[0])}
        if truncated:  # EPyMARL takes an ending for a termination, unless it is told this
            info["episode_limit"] = True
        return tuple(observations.values()), list(rewards.values()), terminated, truncated, info

    def state(self) -> Float32Array:
        return self._parallel.state()

    def action_masks(self) -> BoolArray:
        """[agent, action] False where an action is an alias of another."""
        return np.asarray(self.core.action_masks()[0])

    def get_avail_agent_actions(self, agent_id: int) -> list[int]:
        """Return one agent's mask as 1 and 0, in the form that EPyMARL's wrapper passes on."""
        return list(map(int, self.action_masks()[agent_id]))
