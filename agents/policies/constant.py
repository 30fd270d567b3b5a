"""One setting for everyone, always."""

import numpy as np

from agents.policies.act import Act, declare
from lora_env import InputError, Settings
from lora_env.errors import check_whole
from lora_env.live.actions import live_actions


@declare(central=False)
def constant(settings: Settings, seed: int = 0, *, action: int | None = None) -> Act:
    """Play one action for every device, always.

    Args:
        settings: The game's settings.
        seed: Is not used.
        action: The action; unless given, the highest SF and power, at which devices begin.

    Returns:
        The function from observations to actions, for one episode.
    """
    actions = live_actions(settings)
    chosen = actions.opening if action is None else check_whole("action", action, 0)
    if chosen >= len(actions.sf):
        raise InputError(f"action is {chosen}; it must be from 0 to {len(actions.sf) - 1}")
    return lambda observations: np.full(np.shape(observations)[:-1], chosen)
