"""The two stages: match channels, train each group, and put the groups together again."""

from collections.abc import Iterable

import numpy as np

from lora_env import Allocation, Scenario, match_channels
from lora_env.arrays import IntArray
from lora_env.model import share_of_bound
from mmalora.runs.results import Solution
from mmalora.system.rows import Row
from mmalora.training.group import Group, GroupResult, with_shares
from mmalora.training.settings import Training


def split(scenario: Scenario, assignment: IntArray, training: Training, seed: int) -> list[Group]:
    return [Group(scenario, assignment, int(c), training, seed) for c in np.unique(assignment)]


def join(assignment: IntArray, results: Iterable[GroupResult]) -> Solution:
    sf, power_dbm, curves = np.zeros_like(assignment), np.zeros(len(assignment)), {}
    for result in sorted(results, key=lambda result: result.channel):
        members = assignment == result.channel
        sf[members], power_dbm[members] = result.allocation.sf, result.allocation.tx_power_dbm
        curves[result.channel] = list(map(with_shares, result.curve))
    curve = [_network_point(points) for points in zip(*curves.values(), strict=True)]
    return Solution(Allocation(assignment, sf, power_dbm), curve, curves)


def _network_point(points: tuple[Row, ...]) -> Row:
    def total(key: str) -> float:
        return float(sum(point[key] for point in points))

    earned = sum(point["greedy_reward"] * point["devices"] for point in points)
    return {
        "update": points[0]["update"],
        "env_steps": int(total("env_steps")),
        "seconds": total("seconds"),
        "share_of_bound": share_of_bound(total("served_ee"), total("upper_bound")),
        "served_share": total("served") / total("devices"),
        "system_ee": total("system_ee"),
        "reward": earned / total("devices"),
    }


def learn(scenario: Scenario, training: Training, seed: int) -> Solution:
    """Both stages in this process, with nothing saved. It gives what `mmalora train` gives."""
    from mmalora.training.maac import train_group

    assignment = match_channels(scenario, seed, training.matching).channel
    return join(assignment, map(train_group, split(scenario, assignment, training, seed)))
