"""A finished run of the static game, as a function from a network to its allocation."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.policies import Policy
from lora_env import Allocation, InputError, Scenario
from lora_env.custom_model import actions_of
from lora_env.errors import warn
from lora_env.network.allocation import check_allowed
from mmalora.games.static import groups_of_network


@dataclass(frozen=True, eq=False)
class Allocator:
    """Gives a run's own devices their allocation, and plays its policies on other networks.

    Attributes:
        name: The run's, for messages.
        network: The one that it was made for.
        allocation: That network's, or None if its policy was trained on drawn networks.
        policies: One for each channel group, or none if its algorithm kept no weights.
        matching: The rule that assigns the channels of another network.
    """

    name: str
    network: Scenario
    allocation: Allocation | None
    policies: Sequence[Policy]
    matching: str

    def __call__(self, scenario: Scenario, seed: int = 0) -> Allocation:
        """Allocate a network. Where its ids are the user's own, devices are matched by id.

        Args:
            scenario: The network.
            seed: Seeds the matching of channels on another network.
        """
        if (own := self.allocation) is None:
            return self._played_on(scenario, seed)
        if self.network.settings.hopping and not scenario.settings.hopping:
            raise InputError(f"{self.name} was made for devices that hop; give --hopping")
        rows = _rows_of(scenario, self.network)
        if rows is not None:
            allocation = Allocation(**{key: values[rows] for key, values in vars(own).items()})
        elif self.policies:
            allocation = self._played_on(scenario, seed)
        else:
            raise InputError(
                f"{self.name} holds an allocation and no policy, and this network's devices are "
                "not among its own; score it on its own network"
            )
        if rows is None or not _same_sites(scenario, self.network, rows):
            how = "its policy plays" if rows is None else "its allocation is matched by id"
            warn(f"{self.name} was made for another network; {how} here all the same")
        try:
            check_allowed(scenario.settings, allocation, actions_of(scenario))
        except InputError as error:
            raise InputError(f"the run's allocation does not fit these settings: {error}") from None
        return allocation

    def _played_on(self, scenario: Scenario, seed: int) -> Allocation:
        ours, theirs = (actions_of(network).components for network in (self.network, scenario))
        if list(ours) != list(theirs) or not all(
            map(np.array_equal, ours.values(), theirs.values())
        ):
            raise InputError("its policy chooses among other SFs or powers than this network has")
        groups = groups_of_network(scenario, seed, self.matching)
        try:
            return joined_allocation(groups, self.policies)
        except (RuntimeError, InputError) as error:
            raise InputError(
                f"{self.name} holds no policy that fits a network of this size: {error}"
            ) from None


def _has_names(scenario: Scenario) -> bool:
    """Return whether a network's devices have names, and are not merely numbered."""
    return scenario.device_ids != tuple(map(str, range(len(scenario.device_ids))))


def _rows_of(scenario: Scenario, own: Scenario) -> list[int] | None:
    """Return each device's row in `own`, or None if they are other devices.

    Devices that are merely numbered are the same only if they stand in the same places.
    """
    place = {name: row for row, name in enumerate(own.device_ids)}
    if not place.keys() >= set(scenario.device_ids):
        return None
    rows = [place[name] for name in scenario.device_ids]
    named = _has_names(own) and _has_names(scenario)
    return rows if named or _same_sites(scenario, own, rows) else None


def _same_sites(scenario: Scenario, own: Scenario, rows: list[int]) -> bool:
    return (
        np.array_equal(scenario.gateway_xy_m, own.gateway_xy_m)
        and len(rows) == len(own.device_ids)
        and np.array_equal(scenario.device_xy_m, own.device_xy_m[rows])
    )


def joined_allocation(groups: Sequence[Any], policies: Sequence[Policy]) -> Allocation:
    """Return a whole network's allocation. Where there are more groups, the policies take turns."""
    envs = [group.play(policy)[0] for group, policy in zip(groups, itertools.cycle(policies))]
    order = np.argsort(np.concatenate([env.device_indices for env in envs]))
    parts = [vars(env.allocation()) for env in envs]
    return Allocation(
        **{key: np.concatenate([part[key] for part in parts])[order] for key in parts[0]}
    )
