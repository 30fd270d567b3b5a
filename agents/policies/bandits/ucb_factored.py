"""One UCB1 for each part of a setting."""

import numpy as np

from agents.policies.act import Act, declare
from agents.policies.bandits.arms import Arms, Bandit, bandit_policy, checked_option
from agents.policies.bandits.ucb import Ucb
from lora_env import Settings
from lora_env.arrays import FloatArray, IntArray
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
    exploration = checked_option("exploration", exploration)
    parts = actions.channel, actions.sf - MIN_SF, actions.level

    def make(arms: Arms, rng: np.random.Generator) -> Bandit:
        bandits = [
            Ucb(arms.usable @ (part[:, None] == np.unique(part)), exploration, rng)
            for part in parts
        ]

        def pull(last: tuple[IntArray, FloatArray] | None) -> IntArray:
            channel, sf, level = (
                bandit(last and (part[last[0]], last[1] if number else np.sign(last[1])))
                for number, (bandit, part) in enumerate(zip(bandits, parts, strict=True))
            )
            return actions.number(sf + MIN_SF, level, channel=channel)

        return pull

    return bandit_policy(settings, seed, make)
