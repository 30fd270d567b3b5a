"""Many copies of a game, stepped at once as arrays. The other faces are built on this one."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from lora_env.arrays import Float32Array, FloatArray, IntArray
from lora_env.envs.game import Game, Outcome, Rules
from lora_env.errors import InputError, ResetNeededError, check_whole
from lora_env.model.metrics import Metrics
from lora_env.network.allocation import Allocation
from lora_env.network.scenario import Scenario


class BatchEnv:
    """`num_envs` copies of one channel group, all on the same network and in step.

    The arguments are those of `parallel_env`. Only the observation carries over from step to step,
    so a step after a truncation simply begins the next episode.
    """

    def __init__(
        self,
        scenario: Scenario | str = "paper",
        channel: int | None = 0,
        num_envs: int = 256,
        reward: str = "paper",
        *,
        normalize_reward: bool = True,
        reward_weight: float | None = None,
        max_cycles: int = 30,
        resample: bool = False,
        assignment: ArrayLike | None = None,
        **settings: Any,
    ) -> None:
        self.num_envs = check_whole("num_envs", num_envs, 1)
        self.max_cycles = check_whole("max_cycles", max_cycles, 1)
        if resample and assignment is not None:
            raise InputError("assignment fits one network only; leave it out with resample=True")
        rules = Rules(channel, reward, normalize_reward, reward_weight)
        self._game = Game(_as_scenario(scenario, settings), rules, assignment)
        self._resample = resample
        self._rng: np.random.Generator | None = None
        self._latest: tuple[IntArray, Outcome] | None = None
        self._cycle = 0
        self.num_agents = len(self._game.device_indices)
        high = self._game.observation_high()
        self.single_observation_space = spaces.Box(np.zeros_like(high), high, dtype=np.float32)
        self.single_action_space: spaces.Discrete[np.int64] = spaces.Discrete(
            self._game.action_count
        )

    def reset(self, seed: int | None = None) -> Float32Array:
        """Observations [copy, agent, 2 + gateways]. The seed matters only with `resample`."""
        if seed is not None or self._rng is None:
            self._rng = np.random.default_rng(
                None if seed is None else check_whole("seed", seed, 0)
            )
        if self._resample:
            network_seed = int(self._rng.integers(2**63)) if seed is None else seed
            self._game = Game(self.scenario.resampled(network_seed), self._game.rules)
        self._latest, self._cycle = self._game.opening(self.num_envs), 0
        return self._latest[1].observations.copy()

    def step(self, actions: ArrayLike) -> tuple[Float32Array, FloatArray, bool]:
        """From actions [copy, agent] to observations, rewards [copy, agent] and truncation."""
        outcome, truncated = self._advance(self._game.checked_actions(actions, self.num_envs))
        return outcome.observations.copy(), outcome.rewards, truncated

    def _advance(self, actions: IntArray) -> tuple[Outcome, bool]:
        self._played()
        outcome = self._game.play(actions)
        self._latest = actions, outcome
        truncated = bool(self._cycle + 1 >= self.max_cycles)
        self._cycle = 0 if truncated else self._cycle + 1
        return outcome, truncated

    def _played(self) -> tuple[IntArray, Outcome]:
        if self._latest is None:
            raise ResetNeededError("call reset() first")
        return self._latest

    @property
    def scenario(self) -> Scenario:
        return self._game.scenario

    @property
    def device_indices(self) -> IntArray:
        """Each agent's place among the scenario's devices."""
        return self._game.device_indices

    @property
    def upper_bound(self) -> float:
        """Of these agents alone."""
        return self._game.upper_bound

    def allocation(self, copy: int = 0) -> Allocation:
        """Of one copy's agents, after the latest step."""
        return self._game.allocation(self._played()[0][copy])

    def metrics(self, copy: int = 0) -> Metrics:
        """Of one copy's agents, after the latest step."""
        return self._game.metrics(self._played()[1], copy)


batch_env = BatchEnv


def _as_scenario(scenario: Scenario | str, settings: dict[str, Any]) -> Scenario:
    if not isinstance(scenario, Scenario):
        return Scenario.preset(scenario, **settings)
    return scenario.with_settings(**settings) if settings else scenario
