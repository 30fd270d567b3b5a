"""One UCB1 for each part of a setting."""

import numpy as np

from agents.policies.act import Act, declare
from agents.policies.bandits.arms import Arms, Bandit, bandit_policy
from agents.policies.bandits.ucb import Ucb
from lora_env import Settings
from lora_env.arrays import check_number
from lora_env.live.actions import live_actions
from lora_env.radio.airtime import MIN_SF


@declare(central=False, decider="device")
def ucb_factored(settings: Settings, seed: int = 0, *, exploration: float = 0.25) -> Act:
    """Play three bandits on each device: for its channel, its SF and its power.

    The channel's earns 1 for an ACK, and the other two the `ack` reward.

    Args:
        settings: The game's, in which the devices decide.
        seed: Seeds the devices' own choices.
        exploration: The factor on the confidence bounds; the textbook's is 1.

    Returns:
        The function from observations to actions, for one episode.
    """
    actions = live_actions(settings)
    exploration = check_number("exploration", exploration, 0)

    def bandits(arms: Arms, rng: np.random.Generator) -> Bandit:
        for_channel, for_sf, for_level = (
            Ucb(arms.usable @ (part[:, None] == np.unique(part)), exploration, rng)
            for part in (actions.channel, actions.sf, actions.level)
        )
        channel, sf, level = for_channel(None), for_sf(None), for_level(None)
        while True:
            rewards = yield actions.number(sf + MIN_SF, level, channel=channel)
            channel = for_channel((channel, np.sign(rewards)))
            sf = for_sf((sf, rewards))
            level = for_level((level, rewards))

    return bandit_policy(settings, seed, bandits)
