"""The rules of the static game: joint actions in; observations and rewards out.

One channel group's game is the paper's problem P3 (Eq. 19).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from lora_env.arrays import Float32Array, FloatArray, IntArray, read_only, whole_copy
from lora_env.custom_model import actions_of, custom_model
from lora_env.errors import InputError, check_name, check_whole
from lora_env.kernels.step import CompiledStep, Groups
from lora_env.matching import match_channels, stage_one_allocation
from lora_env.metrics import alone
from lora_env.network.allocation import check_allowed, groups_of
from lora_env.network.scenario import Scenario
from lora_env.static.rewards import REWARDS


@dataclass(frozen=True)
class Rules:
    """What an environment keeps when its network is resampled."""

    channel: int | None
    reward: str
    normalize_reward: bool | str
    reward_weight: Any

    def __post_init__(self) -> None:
        if isinstance(self.normalize_reward, str):
            check_name("normalize_reward", self.normalize_reward, ["device"])
        if self.channel is not None:
            check_whole("channel", self.channel, 0)
        weight = self.reward_weight
        if weight is not None and not (isinstance(weight, Real) and 0 <= float(weight) <= 1):
            raise InputError(f"reward_weight is {weight!r}; it must be from 0 to 1")


class StaticGame:
    """One channel group of a network, or all of them. It holds no state of an episode.

    Attributes:
        actions: The numbered actions.
        assignment: The channel of each device in the network.
        devices: Each agent's index among the scenario's devices.
        first_actions: [agent] Those of stage 1, from which the first observation comes.
        group_bound: [agent] The upper bound of each agent's group.
        play: Takes checked actions [env, agent] and a number of threads. It returns the
            observations, and [(reward, PDR, EE, others' EE), env, agent].
    """

    def __init__(self, scenario: Scenario, rules: Rules, assignment: ArrayLike | None = None):
        self.scenario = scenario
        self.rules = rules
        self.actions = actions_of(scenario)
        channels = match_channels(scenario).channel if assignment is None else assignment
        start = stage_one_allocation(scenario, whole_copy("assignment", channels))
        check_allowed(scenario.settings, start, self.actions)
        self.assignment = groups_of(scenario.settings, start.channel)
        group = playing_groups(scenario, self.assignment)
        if rules.channel is not None and rules.channel not in group:
            used = ", ".join(map(str, np.unique(group)))
            raise InputError(f"channel {rules.channel} has no devices; those in use are {used}")
        self.devices = read_only(np.flatnonzero((group == rules.channel) | (rules.channel is None)))
        self.first_actions = self.actions.nearest(start)[self.devices]
        self.pdr_floor = scenario.pdr_floor[self.devices]

        bounds = alone(scenario).served_ee.max(axis=1)[self.devices]
        self.upper_bound = float(bounds.sum())
        _, group, sizes = np.unique(group[self.devices], return_inverse=True, return_counts=True)
        agents = np.argsort(group, kind="stable")
        edges = np.append(0, sizes.cumsum())
        self.group_bound = read_only(np.add.reduceat(bounds[agents], edges[:-1])[group])
        unit = np.where(self.group_bound > 0, self.group_bound / sizes[group], 1.0)
        if rules.normalize_reward == "device":  # a device that cannot be served takes the least
            unit = np.maximum(bounds, bounds[bounds > 0].min(initial=unit.max()))
        weight = 1 / sizes if rules.reward_weight is None else 0.0 * sizes + rules.reward_weight
        self.groups = Groups(
            agents,
            self.devices[agents],
            edges,
            reward_unit=unit if rules.normalize_reward else np.ones(len(unit)),
            reward_weight=weight,
        )
        self.play: Callable[[IntArray, int], tuple[Float32Array, FloatArray]] = self._play_plainly
        if not custom_model(scenario):
            self.play = CompiledStep(scenario, self.groups, rules.reward)

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickling would unlock the read-only arrays, for which the kernel is not compiled.
        return StaticGame, (self.scenario, self.rules, self.assignment)

    def _play_plainly(self, actions: IntArray, threads: int) -> tuple[Float32Array, FloatArray]:
        """Play a step under a custom model, one environment and one group at a time."""
        model = custom_model(self.scenario)
        assert model is not None
        groups = self.groups
        metrics = np.empty((4, *actions.shape))
        observations = []
        members = np.split(groups.agents, groups.edges[1:-1])
        for env, joint_action in enumerate(actions):
            for agents, weight in zip(members, groups.reward_weight, strict=True):
                choice = model.choice(self.devices[agents], joint_action[agents])
                channel = getattr(choice, "channel", 0 * agents)
                pdr, ee = model.play(choice, channel, silences=True)
                served = pdr >= self.pdr_floor[agents]  # Eq. 24
                rewards = (
                    REWARDS[self.rules.reward](ee, served, weight) / groups.reward_unit[agents]
                )
                metrics[:, env, agents] = rewards, pdr[0], ee[0], ee[1:].sum(axis=1)
                observations.append(model.equations.observation(choice, pdr[0], ee[0]))
        by_group = np.concatenate(observations, dtype=np.float32).reshape(*actions.shape, -1)
        return by_group[:, np.argsort(groups.agents)], metrics

    def observation_space(self) -> spaces.Box:
        """Return one agent's observation space, which holds for resampled networks too."""
        scenario = self.scenario
        settings = scenario.settings
        model = custom_model(scenario)
        if model and model.overridden & {"observation", "ee"}:
            width = self.play(self.first_actions[None], 1)[0].shape[2]
            return spaces.Box(-np.inf, np.inf, (width,), np.float32)
        span_m = math.hypot(*np.ptp(scenario.gateway_xy_m, axis=0))
        if scenario.gateways_drawn:
            span_m = settings.area_side_m * math.sqrt(2)
        farthest_m = max(span_m + settings.cell_radius_m, scenario.distance_m.max())
        reach = math.floor(farthest_m / settings.cell_radius_m) + 1
        high = np.array([1, 1] + [reach] * settings.gateways, np.float32)
        return spaces.Box(0 * high, high, dtype=np.float32)


def playing_groups(scenario: Scenario, channel: IntArray) -> IntArray:
    """Return each device's group. If the channel is part of the action, all play together."""
    return 0 * channel if "channel" in actions_of(scenario).components else channel
