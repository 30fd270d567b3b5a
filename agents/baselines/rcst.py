"""Random channel, spreading factor and transmit power."""

import numpy as np

from lora_env import Allocation, Scenario
from lora_env.custom_model import actions_of
from lora_env.errors import check_whole


def rcst(scenario: Scenario, seed: int = 0) -> Allocation:
    """Allocate a random channel within the quota, and a random action, to each device.

    Args:
        scenario: The network.
        seed: Seeds the choices.

    Returns:
        The allocation.
    """
    settings = scenario.settings
    rng = np.random.default_rng(check_whole("seed", seed, 0))
    quota = min(settings.quota, settings.devices)
    places = rng.choice(settings.groups * quota, settings.devices, replace=False)
    actions = actions_of(scenario)
    by_sf = np.argsort(actions.columns["sf"], kind="stable")
    usable = np.searchsorted(actions.columns["sf"][by_sf], scenario.max_sf, "right")
    return actions.allocation(places // quota, by_sf[rng.integers(np.maximum(usable, 1))])
