"""The static game as a vector environment: many episodes at once, as arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from lora_env.arguments import Reward, Source, check_keywords, reward_function, scenario_file
from lora_env.arrays import BoolArray, Float32Array, FloatArray, IntArray
from lora_env.consumption import spending_under
from lora_env.core import MAX_CYCLES, Core, Seeds, checked_seed, end_to_end
from lora_env.errors import InputError, ResetNeededError, check_whole, warn
from lora_env.files.scenario_file import load_scenario
from lora_env.metrics import Metrics, share_of_bound
from lora_env.network.allocation import Allocation
from lora_env.network.layout import placeable_layout
from lora_env.network.scenario import Scenario
from lora_env.network.settings import Settings
from lora_env.static.game import Rules, StaticGame
from lora_env.static.rewards import REWARDS


class StepMetrics(NamedTuple):
    """What a custom reward function is given. Each field is [env, agent].

    Attributes:
        action: The actions of the step.
        pdr: The delivery rates.
        ee_bits_per_j: The energy efficiencies.
        served: Whether each delivery rate reaches its floor.
        others_ee_bits_per_j: The total EE of the rest of the group, with that agent silent.
        upper_bound: The upper bound on the served EE of the agent's group.
    """

    action: IntArray
    pdr: FloatArray
    ee_bits_per_j: FloatArray
    served: BoolArray
    others_ee_bits_per_j: FloatArray
    upper_bound: FloatArray


class BatchEnv(Core):
    """Many environments of one channel group, as arrays, all on the same network.

    Observations, actions and rewards are those of `parallel_env`, as [env, agent, ...]. A step
    after a truncation is the first of the next episode.

    Args:
        scenario: A preset's name, a `Scenario`, or a scenario file.
        channel: The group to play; None for the whole network.
        num_envs: The number of environments.
        reward: `paper`, `difference`, `selfish`, `team`, or a function of `StepMetrics`.
        normalize_reward: Whether rewards are divided by the group's bound for each device; with
            "device", by each device's own part of it.
        reward_weight: The group's weight in the paper's reward; 1 over its size unless given.
        max_cycles: The steps in an episode.
        resample: Whether each episode is on a new network.
        assignment: Each device's channel; the matching's unless given.
        seed: Seeds a preset's layout.
        threads: Among how many threads the environments are shared. No result depends on it.
        **settings: Any settings, which change those of the preset.

    Attributes:
        num_envs: The number of environments.
        num_agents: The number of agents in each.
        single_observation_space: One agent's observation space.
        single_action_space: One agent's action space.
        terminates: Whether an episode's end is a termination, and no truncation.
    """

    restart_takes_a_step = False

    def __init__(
        self,
        scenario: Source = "paper",
        channel: int | None = 0,
        num_envs: int = 256,
        reward: Reward = "paper",
        *,
        normalize_reward: bool | str = True,
        reward_weight: float | None = None,
        max_cycles: int = MAX_CYCLES,
        resample: bool = False,
        assignment: ArrayLike | None = None,
        seed: int | None = None,
        threads: int = 1,
        **settings: Any,
    ) -> None:
        check_keywords(BatchEnv, scenario, settings)
        super().__init__(num_envs, max_cycles, seed, threads)
        if resample and assignment is not None:
            raise InputError("assignment fits one network only; leave it out with resample=True")
        self.reward = reward
        self.reward_function = reward_function(reward, REWARDS)
        built_in = "paper" if self.reward_function else str(reward)
        rules = Rules(channel, built_in, normalize_reward, reward_weight)
        self._game = StaticGame(_as_scenario(scenario, seed, settings), rules, assignment)
        self._resample = resample
        if resample:
            self.scenario.check_can_be_resampled()
        self._rng: np.random.Generator | None = None
        self._latest: tuple[IntArray, Float32Array, FloatArray] | None = None
        self.num_agents = len(self._game.devices)
        self.single_observation_space = self._game.observation_space()
        self.single_action_space = spaces.Discrete(len(self._game.actions.numbers))
        self.single_state_space = end_to_end(self.single_observation_space, self.num_agents)

    def begin(self, mask: BoolArray, seeds: Seeds) -> Float32Array:
        """Return the first observations. The seed matters only with `resample`.

        The environments share their network: the first seed draws it, when all begin anew.
        """
        seed = seeds[0] if isinstance(seeds, list) else seeds
        if self._resample and isinstance(seeds, list) and len(set(seeds)) > 1:
            warn("the environments share one network, so only the first seed has an effect")
        if seed is not None or self._rng is None:
            self._rng = np.random.default_rng(seed)
        if self._resample and mask.all():
            self._draw_network(seed)
        first_actions = self._game.first_actions[None]
        observations, metrics = self._game.play(first_actions, 1)
        latest = first_actions, observations, metrics
        if not mask.all():
            latest = self._played()
        self._latest = (
            np.where(mask[:, None], first_actions, latest[0]),
            np.where(mask[:, None, None], observations, latest[1]),
            np.where(mask[:, None], metrics, latest[2]),
        )
        return self._latest[1].copy()

    def _draw_network(self, seed: int | None) -> None:
        """The seed's own network if it has one, or else the next of this batch's stream."""
        rng = cast(np.random.Generator, self._rng)
        given = [] if seed is None else [seed]

        def seeds() -> int:
            return given.pop() if given else int(rng.integers(2**63))

        drawn = self.scenario.gateways_drawn
        chosen = placeable_layout(self.scenario.settings, seeds)[0] if drawn else seeds()
        self._game = StaticGame(self.scenario.resampled(chosen), self._game.rules)

    def advance(self, actions: IntArray) -> tuple[Float32Array, FloatArray, bool]:
        self._played()
        over, truncated = self.tick()
        if self._resample and over is not None and over.all():
            self._draw_network(None)
        observations, metrics = self._game.play(actions, self.threads)
        self._latest = actions, observations, metrics
        rewards = metrics[0]
        if self.reward_function:
            _, pdr, ee, others_ee = metrics.copy()
            bound = np.broadcast_to(self._game.group_bound, pdr.shape)
            step = StepMetrics(
                actions.copy(), pdr, ee, pdr >= self._game.pdr_floor, others_ee, bound
            )
            rewards = self.custom_rewards(step)
        return observations.copy(), rewards, truncated

    @property
    def reward_unit(self) -> Any:
        """See `Core.reward_unit`. With `normalize_reward="device"` each agent has its own."""
        units = self._game.groups.reward_unit
        by_device = self.reward_function and self._game.rules.normalize_reward == "device"
        return super().reward_unit * (units / units.mean() if by_device else 1)

    def redraw_future(self, seed: int | None) -> None:
        self._first_seed = checked_seed(seed)
        self._rng = np.random.default_rng(self._first_seed)

    def action_masks(self) -> BoolArray:
        """Return [env, agent, action], False where an SF cannot carry the device's payload."""
        top_sf = self.scenario.silent_above_sf[self.device_indices, None]
        return np.tile(self._game.actions.columns["sf"] <= top_sf, (self.num_envs, 1, 1))

    def infos(self, names: Sequence[str]) -> dict[str, dict[str, Any]]:
        columns = zip(names, *self._played()[2][1:3, 0].tolist())  # noqa: B905
        return {name: {"pdr": pdr, "ee_bits_per_j": ee} for name, pdr, ee in columns}

    def state(self) -> Float32Array:
        """Return all observations end to end, as [env, feature]."""
        return self._played()[1].reshape(self.num_envs, -1).copy()

    def team_scores(self) -> tuple[FloatArray, FloatArray]:
        metrics = self._played()[2]
        served = metrics[1] >= self._game.pdr_floor
        served_ee = (served * metrics[2]).sum(axis=1)
        return served_ee * share_of_bound(1.0, self.upper_bound), served.mean(axis=1)

    def draw(self, figure: Any, index: int = 0) -> None:
        from lora_env.maps import draw_overview

        index = self.checked_index(index)
        device_xy_m = self.scenario.device_xy_m[self.device_indices]
        draw_overview(
            figure, self.scenario, device_xy_m, self.allocation(index), self.metrics(index)
        )

    def _played(self) -> tuple[IntArray, Float32Array, FloatArray]:
        if self._latest is None:
            raise ResetNeededError("call reset() first")
        return self._latest

    @property
    def settings(self) -> Settings:
        """The settings of the network."""
        return self.scenario.settings

    @property
    def scenario(self) -> Scenario:
        return self._game.scenario

    @property
    def device_indices(self) -> IntArray:
        """Each agent's place among the scenario's devices."""
        return self._game.devices

    @property
    def upper_bound(self) -> float:
        """The upper bound on the served EE of these agents alone."""
        return self._game.upper_bound

    def allocation(self, index: int = 0) -> Allocation:
        """Return what one environment's agents chose in the latest step.

        Args:
            index: Which of the environments.

        Returns:
            Their channels, SFs and powers.
        """
        actions = self._played()[0][self.checked_index(index)]
        return self._game.actions.allocation(self._game.assignment[self.device_indices], actions)

    def metrics(self, index: int = 0) -> Metrics:
        """Return how one environment's agents did in the latest step.

        Args:
            index: Which of the environments.

        Returns:
            Their metrics, by the analytical model.
        """
        index = self.checked_index(index)
        actions, _, metrics = self._played()
        game = self._game
        everyone = np.zeros_like(game.assignment)
        everyone[game.devices] = actions[index]
        spent = spending_under(self.scenario, game.actions.allocation(game.assignment, everyone))
        pdr, ee = metrics[1:3, index].copy()
        return Metrics(pdr, ee, pdr >= game.pdr_floor, spending=spent.of(game.devices))


batch_env = BatchEnv


def _as_scenario(source: Source, seed: int | None, settings: dict[str, Any]) -> Scenario:
    """The seed draws the network, unless that is given whole."""
    seeded: dict[str, Any] = {} if seed is None else {"seed": check_whole("seed", seed, 0)}
    if isinstance(source, Scenario):
        return source.with_settings(**settings) if settings else source
    if path := scenario_file(source):
        return load_scenario(path, **seeded, **settings)
    return Scenario.preset(cast(str, source), **seeded, **settings)
