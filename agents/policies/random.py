"""Random play."""

import numpy as np

from agents.policies.act import Act, declare
from lora_env import Settings
from lora_env.errors import check_whole
from lora_env.live.actions import live_actions


@declare(central=False, draws=True)
def random(settings: Settings, seed: int = 0) -> Act:
    """Play any action, drawn anew for each device in each step.

    Args:
        settings: The game's settings.
        seed: Seeds the draws.

    Returns:
        The function from observations to actions, for one episode.
    """
    rng = np.random.default_rng(check_whole("seed", seed, 0))
    count = len(live_actions(settings).sf)
    return lambda observations: rng.integers(count, size=np.shape(observations)[:-1])
