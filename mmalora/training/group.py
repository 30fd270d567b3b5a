"""One channel group's task, and its result. Both travel between processes, without torch."""

from dataclasses import dataclass

from lora_env import Allocation, Scenario
from lora_env.arrays import IntArray
from lora_env.model import share_of_bound
from mmalora.system.rows import Row
from mmalora.training.settings import Training


@dataclass(frozen=True, eq=False)
class Group:
    scenario: Scenario
    assignment: IntArray  # every device's channel
    channel: int
    training: Training
    seed: int


@dataclass(frozen=True)
class GroupResult:
    channel: int
    allocation: Allocation  # the final policy's greedy action at the last step of an episode
    curve: list[Row]


def with_shares(point: Row) -> Row:
    """A point of a group's curve, with the shares that follow from its sums."""
    return point | {
        "share_of_bound": share_of_bound(point["served_ee"], point["upper_bound"]),
        "served_share": point["served"] / point["devices"],
    }
