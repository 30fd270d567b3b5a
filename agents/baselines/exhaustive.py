"""The true optimum of a small network, by trying every allocation that could be the best."""

import itertools
from collections.abc import Iterator

import numpy as np

from agents.baselines.genetic import genetic
from lora_env import Allocation, InputError, Scenario, evaluate
from lora_env.custom_model import actions_of
from lora_env.metrics import alone

MOST_DEVICES = 10
MOST_ALLOCATIONS = 500_000


def exhaustive(scenario: Scenario, seed: int = 0) -> Allocation:
    """Find the allocation with the highest EE of the served devices.

    Interference helps no device, as the upper bound assumes too. So joint actions are skipped if
    they could not beat the best allocation so far, even with every device alone on the air.

    Args:
        scenario: The network, under any model.
        seed: Seeds the first allocation to beat. It does not change the optimum's value.

    Returns:
        The optimum.

    Raises:
        InputError: If the network has over 10 devices, or leaves over 500,000 allocations to try.
    """
    settings = scenario.settings
    if settings.devices > MOST_DEVICES:
        raise InputError(
            f"exhaustive takes at most {MOST_DEVICES} devices, and this network has "
            f"{settings.devices}; use genetic or search"
        )
    actions = actions_of(scenario)
    too_slow = actions.columns["sf"] > scenario.max_sf[:, None]
    lone_ee = np.where(too_slow, -np.inf, alone(scenario).served_ee)
    best = genetic(scenario, seed, population=20, generations=20 * settings.devices)
    best_ee = evaluate(scenario, best).served_ee

    def promising(chosen: tuple[int, ...], bound: float) -> Iterator[tuple[int, ...]]:
        """Yield the joint actions that begin with the `chosen` ones, and could beat the best."""
        if len(chosen) == settings.devices:
            yield chosen
            return
        own = lone_ee[len(chosen)]
        for action in np.argsort(-own):
            if (lower := bound - own.max() + own[action]) <= best_ee:
                break
            yield from promising((*chosen, action), lower)

    # Channels are interchangeable, unless they are part of the action.
    assignments: list[tuple[int, ...]] = [()]
    for _ in range(settings.devices):
        assignments = [
            (*channels, channel)
            for channels in assignments
            for channel in range(min(max(channels, default=-1) + 2, settings.groups))
            if (
                not channel
                if "channel" in actions.components
                else channels.count(channel) < settings.quota
            )
        ]
    bound = lone_ee.max(axis=1).sum()
    if any(itertools.islice(promising((), bound), MOST_ALLOCATIONS // len(assignments), None)):
        raise InputError(
            f"exhaustive would have to try over {MOST_ALLOCATIONS:,} allocations of this network; "
            "lower devices or power_levels, or use genetic or search"
        )
    for joint in promising((), bound):
        for channels in assignments:
            allocation = actions.allocation(channels, np.array(joint))
            if (served_ee := evaluate(scenario, allocation).served_ee) > best_ee:
                best, best_ee = allocation, served_ee
    return best
