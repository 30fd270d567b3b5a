"""Win-stay, lose-shift: a device keeps its whole action until it has plainly stopped working."""

import numpy as np

from agents.policies.act import Act, declare
from agents.policies.bandits.arms import Arms, Bandit, bandit_policy, sampled
from lora_env import Settings
from lora_env.arrays import check_number
from lora_env.errors import check_whole


@declare(central=False, decider="device", draws=True)
def win_stay(settings: Settings, seed: int = 0, *, patience: int = 4, thrift: float = 8.0) -> Act:
    """Keep a channel, SF and power until several ACKs in a row are missing, then draw others.

    Args:
        settings: The game's, in which the devices decide.
        seed: Seeds the devices' own choices.
        patience: How many ACKs in a row must be missing.
        thrift: An action's odds in a draw are its energy to the power of minus this.

    Returns:
        The function from observations to actions, for one episode.
    """
    patience = check_whole("patience", patience, 1)
    thrift = check_number("thrift", thrift, 0, 100)

    def bandits(arms: Arms, rng: np.random.Generator) -> Bandit:
        odds = arms.usable * arms.worth**thrift
        missing = np.zeros(len(odds), np.int64)
        pulled = sampled(odds, rng)
        while True:
            rewards = yield pulled
            missing = np.where(rewards > 0, 0, missing + 1)
            shifting = missing >= patience
            missing[shifting] = 0
            pulled[shifting] = sampled(odds[shifting], rng)

    return bandit_policy(settings, seed, bandits)
