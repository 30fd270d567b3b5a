"""The ε-greedy bandit, with optimistic first values (Sutton and Barto, 2018, chapter 2)."""

import numpy as np

from agents.policies.act import Act, declare
from agents.policies.bandits.arms import Arms, Bandit, Tally, bandit_policy
from lora_env import Settings
from lora_env.arrays import check_number


@declare(central=False, decider="device", draws=True)
def epsilon_greedy(settings: Settings, seed: int = 0, *, epsilon: float = 0.001) -> Act:
    """Pull each device's best arm so far. An untried arm counts as one that would get its ACK.

    Args:
        settings: The game's, in which the devices decide.
        seed: Seeds the devices' own choices.
        epsilon: The chance of pulling any arm instead.

    Returns:
        The function from observations to actions, for one episode.
    """
    chance = check_number("epsilon", epsilon, 0, 1)

    def bandits(arms: Arms, rng: np.random.Generator) -> Bandit:
        tally = Tally(arms.usable, rng)
        while True:
            values = np.where(tally.pulls > 0, tally.means, arms.worth)
            exploring = rng.random(len(values)) < chance
            values[exploring] = rng.random((exploring.sum(), len(arms.worth)))
            pulled = tally.best(values)
            rewards = yield pulled
            tally.add(pulled, rewards)

    return bandit_policy(settings, seed, bandits)
