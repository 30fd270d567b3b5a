"""The game's array core: episodes of many copies at once."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from lora_env.arrays import BoolArray, Float32Array, FloatArray, IntArray
from lora_env.envs.arguments import Source, check_keywords, scenario_file
from lora_env.envs.core import Core, Seeds, end_to_end
from lora_env.envs.static.game import Game, Outcome, Rules
from lora_env.errors import InputError, ResetNeededError, check_whole
from lora_env.files.scenario_file import load_scenario
from lora_env.model.bound import share_of_bound
from lora_env.model.metrics import Metrics
from lora_env.network.allocation import Allocation
from lora_env.network.cautions import caution
from lora_env.network.scenario import Scenario


class BatchEnv(Core):
    """`num_envs` copies of one channel group, all on the same network and in step.

    The arguments are those of `parallel_env`. Only the observation carries over from step to step,
    so a step after a truncation simply begins the next episode.
    """

    restart_takes_a_step = False

    def __init__(
        self,
        scenario: Source = "paper",
        channel: int | None = 0,
        num_envs: int = 256,
        reward: str = "paper",
        *,
        normalize_reward: bool = True,
        reward_weight: float | None = None,
        max_cycles: int = 30,
        resample: bool = False,
        assignment: ArrayLike | None = None,
        seed: int | None = None,
        **settings: Any,
    ) -> None:
        check_keywords(BatchEnv, scenario, settings)
        super().__init__(num_envs, max_cycles)
        if resample and assignment is not None:
            raise InputError("assignment fits one network only; leave it out with resample=True")
        rules = Rules(channel, reward, normalize_reward, reward_weight)
        self._game = Game(_as_scenario(scenario, seed, settings), rules, assignment)
        self._resample = resample
        self._rng: np.random.Generator | None = None
        self._latest: tuple[IntArray, Outcome] | None = None
        self.num_agents = len(self._game.device_indices)
        high = self._game.observation_high()
        self.single_observation_space = spaces.Box(np.zeros_like(high), high, dtype=np.float32)
        self.single_action_space = spaces.Discrete(self._game.action_count)
        self.single_state_space = end_to_end(self.single_observation_space, self.num_agents)

    def begin(self, copies: BoolArray, seeds: Seeds) -> Float32Array:
        """Observations [copy, agent, 2 + gateways]. The seed matters only with `resample`.

        The copies share their network: the first seed draws it, and only when all begin anew.
        """
        seed = seeds[0] if isinstance(seeds, list) else seeds
        if self._resample and isinstance(seeds, list) and len(set(seeds)) > 1:
            caution("the copies share one network, so only the first seed has an effect")
        if seed is not None or self._rng is None:
            self._rng = np.random.default_rng(seed)
        if self._resample and copies.all():
            network_seed = int(self._rng.integers(2**63)) if seed is None else seed
            self._game = Game(self.scenario.resampled(network_seed), self._game.rules)
        actions, outcome = self._game.opening(self.num_envs)
        if not copies.all():
            played, so_far = self._played()
            pairs: Any = zip((actions, *outcome), (played, *so_far), strict=True)
            for fresh, earlier in pairs:
                fresh[~copies] = earlier[~copies]
        self._latest = actions, outcome
        return outcome.observations.copy()

    def advance(self, actions: IntArray) -> tuple[Float32Array, FloatArray, bool]:
        self._played()
        outcome = self._game.play(actions)
        self._latest = actions, outcome
        _, truncated = self.tick()
        return outcome.observations.copy(), outcome.rewards, truncated

    def infos(self, names: Sequence[str]) -> dict[str, dict[str, float]]:
        outcome = self._played()[1]
        columns = zip(names, outcome.pdr.tolist()[0], outcome.ee_bits_per_j.tolist()[0])  # noqa: B905
        return {name: {"pdr": pdr, "ee_bits_per_j": ee} for name, pdr, ee in columns}

    def state(self) -> Float32Array:
        """All observations, end to end."""
        return self._played()[1].observations.reshape(self.num_envs, -1).copy()

    def team_scores(self) -> tuple[FloatArray, FloatArray]:
        outcome = self._played()[1]
        served = outcome.pdr >= self.scenario.settings.pdr_floor
        served_ee = (served * outcome.ee_bits_per_j).sum(axis=1)
        return served_ee * share_of_bound(1.0, self.upper_bound), served.mean(axis=1)

    def draw(self, figure: Any, copy: int = 0) -> None:
        from lora_env.maps import draw_overview

        draw_overview(
            figure, self.scenario, self.device_indices, self.allocation(copy), self.metrics(copy)
        )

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


def _as_scenario(source: Source, seed: int | None, settings: dict[str, Any]) -> Scenario:
    """The seed draws the network, unless that is given whole."""
    seeded = {} if seed is None else {"seed": check_whole("seed", seed, 0)}
    if isinstance(source, Scenario):
        return source.with_settings(**settings) if settings else source
    if path := scenario_file(source):
        return load_scenario(path, **seeded, **settings)
    return Scenario.preset(cast(str, source), **seeded, **settings)
