"""A step of the static game under a built-in model. Its plain form is in `static/game.py`."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lora_env.arrays import Float32Array, FloatArray, IntArray
from lora_env.kernels.compiling import exposed, in_threads, typed_for
from lora_env.kernels.links import Choices, action_choices, links_of
from lora_env.kernels.pdr import NO_SUM, SERVED_EE, SYSTEM_EE, Links, Room, fill_group, new_room
from lora_env.network.scenario import Scenario

# Each reward, with the sum over the other devices that it needs.
_REWARDS = {"paper": SYSTEM_EE, "difference": SERVED_EE, "selfish": NO_SUM, "team": NO_SUM}
_DIFFERENCE, _SELFISH, _TEAM = range(1, 4)


class Groups(NamedTuple):
    """The agents of a game, sorted into the groups that are rewarded together."""

    agents: IntArray  # sorted by group
    devices: IntArray  # in that order
    edges: IntArray  # where each group starts, then the end
    reward_unit: FloatArray  # [agent] what each reward is divided by
    reward_weight: FloatArray  # [group]


class CompiledStep:
    """Plays joint actions in any number of environments."""

    def __init__(self, scenario: Scenario, groups: Groups, reward: str) -> None:
        devices = groups.devices[np.argsort(groups.agents)]
        distances = scenario.distance_m[devices] / scenario.settings.cell_radius_m
        self._blank = np.pad(distances, ((0, 0), (2, 0))).astype(np.float32, order="C")[None]
        links = links_of(scenario)
        choices = action_choices(scenario)
        best_ee = float(choices.bits_per_j.max())
        self._tables = (
            links,
            choices,
            groups,
            best_ee,
            list(_REWARDS).index(reward),
            _REWARDS[reward],
        )
        self._new_room = functools.partial(new_room, links, np.diff(groups.edges).max())
        self._rooms = [self._new_room()]
        example = np.zeros((1, 1), np.int64), self._blank, np.empty((4, 1, 1)), 0, 1
        self._kernel: Callable[..., None] = typed_for(_play, *self._tables, *self._rooms, *example)

    def __call__(self, actions: IntArray, threads: int) -> tuple[Float32Array, FloatArray]:
        """Return the observations, and [(reward, PDR, EE, others' EE), env, agent]."""
        num_envs, count = actions.shape
        observations = self._blank.repeat(num_envs, 0)
        metrics = np.empty((4, num_envs, count))
        arrays = actions, observations, metrics
        if threads == 1:
            self._kernel(*self._tables, self._rooms[0], *arrays, 0, num_envs)
            return observations, metrics

        def work(thread: int, part: slice) -> None:
            self._kernel(*self._tables, self._rooms[thread], *arrays, part.start, part.stop)

        self._rooms += [self._new_room() for _ in range(len(self._rooms), threads)]
        in_threads(work, num_envs, threads)
        return observations, metrics


@exposed
def _play(
    links: Links,
    choices: Choices,
    groups: Groups,
    best_ee: float,
    reward: int,
    summed: int,
    room: Room,
    actions: IntArray,
    observations: Float32Array,
    metrics: FloatArray,
    first_env: int,
    end_env: int,
) -> None:
    all_agents, all_devices, edges, units, weights = groups
    action_sf, action_mw, bits_per_j = choices
    pdr = room.pdr
    others_ee = room.others_ee
    all_sf = room.sf
    power_mw = room.power_mw
    ee = room.bits_per_j
    for group in range(len(weights)):
        start = edges[group]
        end = edges[group + 1]
        agents = all_agents[start:end]
        devices = all_devices[start:end]
        size = end - start
        for env in range(first_env, end_env):
            for i in range(size):
                action = actions[env, agents[i]]
                all_sf[i] = action_sf[action]
                power_mw[i] = action_mw[action]
                ee[i] = bits_per_j[devices[i], action]
            fill_group(links, devices, summed, room)
            system_ee = served_ee = 0.0
            for i in range(size):
                ee[i] *= pdr[i]
                system_ee += ee[i]
                served_ee += ee[i] if pdr[i] >= links.pdr_floor[devices[i]] else 0.0
            for i in range(size):
                agent = agents[i]
                served = pdr[i] >= links.pdr_floor[devices[i]]
                if reward == _DIFFERENCE:
                    earned = served_ee - others_ee[i]
                elif reward == _TEAM:
                    earned = served_ee / size
                elif reward == _SELFISH:
                    earned = served * ee[i]
                else:
                    effect = system_ee / size - others_ee[i] / (size - 1 if size > 1 else 1)
                    earned = served * (weights[group] * system_ee + (1 - weights[group]) * effect)
                metrics[0, env, agent] = earned / units[agent]
                metrics[3, env, agent] = others_ee[i]
                metrics[1, env, agent] = pdr[i]
                metrics[2, env, agent] = ee[i]
                observations[env, agent, 0] = pdr[i]
                observations[env, agent, 1] = ee[i] / best_ee
