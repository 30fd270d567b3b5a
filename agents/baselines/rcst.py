"""Random channel, spreading factor and transmit power."""

import numpy as np

from lora_env import Allocation, Scenario
from lora_env.errors import check_whole
from lora_env.network import action_table, from_actions


def rcst(scenario: Scenario, seed: int = 0) -> Allocation:
    """Each device takes a random free place within the quota, and a random SF and power."""
    settings, rng = scenario.settings, np.random.default_rng(check_whole("seed", seed, 0))
    quota = min(settings.quota, settings.devices)
    places = rng.choice(settings.groups * quota, settings.devices, replace=False)
    actions = rng.integers(len(action_table(settings)[0]), size=settings.devices)
    return from_actions(settings, places // quota, actions)
