"""The game's rules: joint actions in; observations and rewards out."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lora_env.arrays import Float32Array, FloatArray, IntArray, read_only, whole_copy
from lora_env.compiled import compiled, typed_for
from lora_env.envs.static.rewards import REWARDS, fill_rewards
from lora_env.errors import InputError, check_name, check_whole
from lora_env.matching import match_channels, stage_one_allocation
from lora_env.model.bound import alone
from lora_env.model.kernel import Links, group_pdr
from lora_env.model.links import Choices, action_choices, links_of
from lora_env.model.metrics import Metrics
from lora_env.network.allocation import (
    Allocation,
    check_allowed,
    from_actions,
    groups_of,
    to_actions,
)
from lora_env.network.scenario import Scenario, once_per_scenario


@dataclass(frozen=True)
class Rules:
    """What an environment keeps when its network is drawn anew."""

    channel: int | None = 0
    reward: str = "paper"
    normalize_reward: bool = True
    reward_weight: float | None = None

    def __post_init__(self) -> None:
        check_name("reward", self.reward, REWARDS)
        if self.channel is not None:
            check_whole("channel", self.channel, 0)
        weight: object = self.reward_weight
        if weight is not None and not (isinstance(weight, Real) and 0 <= float(weight) <= 1):
            raise InputError(f"reward_weight is {weight!r}; it must be from 0 to 1")


class Outcome(NamedTuple):
    """Fresh arrays, all [copy, agent, ...]."""

    observations: Float32Array
    rewards: FloatArray
    pdr: FloatArray
    ee_bits_per_j: FloatArray


class _Groups(NamedTuple):
    agents: IntArray  # sorted by channel
    devices: IntArray  # in that order
    edges: IntArray  # where each group starts, then the end
    reward_unit: FloatArray  # [group]
    reward_weight: FloatArray  # [group]
    blank: Float32Array  # [agent, feature] observations with only the distances filled in
    best_ee: float
    reward: int
    summed: int


class Game:
    """One channel group of a network, or all of them. It holds no state of an episode."""

    def __init__(self, scenario: Scenario, rules: Rules, assignment: ArrayLike | None = None):
        settings = scenario.settings
        channels = _matched(scenario) if assignment is None else _checked(scenario, assignment)
        self.scenario, self.rules, self._assignment = scenario, rules, channels
        self.device_indices = read_only(_members(channels, rules.channel))
        self.channels = channels[self.device_indices]
        start = to_actions(settings, stage_one_allocation(scenario, channels))
        self.start_actions = start[self.device_indices]
        self._links, self._choices = links_of(scenario), action_choices(scenario)
        self.action_count = len(self._choices.sf)

        bounds = alone(scenario).served_ee.max(axis=1)[self.device_indices]
        self.upper_bound = float(bounds.sum())
        agents = np.argsort(self.channels, kind="stable")
        _, starts, sizes = np.unique(self.channels[agents], return_index=True, return_counts=True)
        unit = np.add.reduceat(bounds[agents], starts) / sizes
        weight = rules.reward_weight
        distances = scenario.distance_m[self.device_indices] / settings.cell_radius_m
        self._groups = _Groups(
            agents,
            self.device_indices[agents],
            edges=np.append(starts, len(agents)),
            reward_unit=np.where(bool(rules.normalize_reward) & (unit > 0), unit, 1.0),
            reward_weight=1 / sizes if weight is None else np.full(len(sizes), float(weight)),
            blank=np.pad(distances, ((0, 0), (2, 0))).astype(np.float32),
            best_ee=float(self._choices.bits_per_j.max()),
            reward=list(REWARDS).index(rules.reward),
            summed=REWARDS[rules.reward],
        )
        self._play = typed_for(_play, self._links, self._choices, self._groups, start[None])

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickling would unlock the read-only arrays, for which the kernel is not compiled.
        return Game, (self.scenario, self.rules, self._assignment)

    def observation_high(self) -> Float32Array:
        """A limit on each number of an observation that holds for resampled networks too."""
        scenario, settings = self.scenario, self.scenario.settings
        span_m = math.hypot(*np.ptp(scenario.gateway_xy_m, axis=0))
        if scenario.gateways_drawn:
            span_m = settings.area_side_m * math.sqrt(2)
        farthest_m = max(span_m + settings.cell_radius_m, scenario.distance_m.max())
        reach = math.floor(farthest_m / settings.cell_radius_m) + 1
        return np.array([1, 1] + [reach] * settings.gateways, np.float32)

    def play(self, actions: IntArray) -> Outcome:
        """`actions` is [copy, agent], C-ordered, and already checked."""
        return Outcome(*self._play(self._links, self._choices, self._groups, actions))

    def opening(self, copies: int) -> tuple[IntArray, Outcome]:
        """Stage 1's actions, and what they give."""
        first = self.play(self.start_actions[None])
        repeated: list[Any] = [np.repeat(array, copies, axis=0) for array in first]
        return np.tile(self.start_actions, (copies, 1)), Outcome(*repeated)

    def allocation(self, actions: IntArray) -> Allocation:
        return from_actions(self.scenario.settings, self.channels, actions)

    def metrics(self, outcome: Outcome, copy: int = 0) -> Metrics:
        pdr = outcome.pdr[copy].copy()
        return Metrics(pdr, outcome.ee_bits_per_j[copy].copy(), pdr >= self._links.pdr_floor)


@once_per_scenario
def _matched(scenario: Scenario) -> IntArray:
    return match_channels(scenario).channel


def _checked(scenario: Scenario, assignment: ArrayLike) -> IntArray:
    channels = whole_copy("assignment", assignment)
    check_allowed(scenario.settings, stage_one_allocation(scenario, channels))
    return groups_of(scenario.settings, channels)


def _members(channels: IntArray, channel: int | None) -> IntArray:
    if channel is None:
        return np.arange(len(channels))
    if channel not in channels:
        used = ", ".join(map(str, np.unique(channels)))
        raise InputError(f"channel {channel} has no devices; the channels in use are {used}")
    return np.flatnonzero(channels == channel)


@compiled
def _play(
    links: Links, choices: Choices, groups: _Groups, actions: IntArray
) -> tuple[Float32Array, FloatArray, FloatArray, FloatArray]:
    copies, count = actions.shape
    features = groups.blank.shape[1]
    observations = np.empty((copies, count, features), np.float32)
    rewards, pdrs, ees = np.empty(actions.shape), np.empty(actions.shape), np.empty(actions.shape)
    for group in range(len(groups.edges) - 1):
        start, end = groups.edges[group], groups.edges[group + 1]
        agents, devices, size = groups.agents[start:end], groups.devices[start:end], end - start
        sf, power_mw, ee = np.empty(size, np.int64), np.empty(size), np.empty(size)
        earned, weight = np.empty(size), groups.reward_weight[group]
        for copy in range(copies):
            for i in range(size):
                action = actions[copy, agents[i]]
                sf[i], power_mw[i] = choices.sf[action], choices.power_mw[action]
                ee[i] = choices.bits_per_j[devices[i], action]
            pdr, others_ee, _ = group_pdr(links, devices, sf, power_mw, ee, groups.summed)
            for i in range(size):
                ee[i] *= pdr[i]
            fill_rewards(groups.reward, weight, links.pdr_floor, pdr, ee, others_ee, earned)
            for i in range(size):
                agent = agents[i]
                rewards[copy, agent] = earned[i] / groups.reward_unit[group]
                pdrs[copy, agent], ees[copy, agent] = pdr[i], ee[i]
                observations[copy, agent, 0] = pdr[i]
                observations[copy, agent, 1] = ee[i] / groups.best_ee
                for feature in range(2, features):
                    observations[copy, agent, feature] = groups.blank[agent, feature]
    return observations, rewards, pdrs, ees
