"""Thompson sampling (Thompson, 1933), on each arm's chance of an ACK."""

import numpy as np

from agents.policies.act import Act, declare
from agents.policies.bandits.arms import Arms, Bandit, Tally, bandit_policy
from lora_env import Settings
from lora_env.arrays import check_number


@declare(central=False, decider="device", draws=True)
def thompson(settings: Settings, seed: int = 0, *, evidence: float = 12.0) -> Act:
    """Draw each arm's chance of an ACK from its Beta posterior, and pull the most rewarding arm.

    Args:
        settings: The game's, in which the devices decide.
        seed: Seeds the devices' own choices.
        evidence: How many observations each frame counts for; the textbook's is 1.

    Returns:
        The function from observations to actions, for one episode.
    """
    weight = check_number("evidence", evidence, 0)

    def bandits(arms: Arms, rng: np.random.Generator) -> Bandit:
        tally = Tally(arms.usable, rng)
        while True:
            chances = rng.random(tally.pulls.shape)
            tried = tally.pulls > 0
            pulls = weight * tally.pulls[tried]
            acked = tally.means[tried].clip(0, 1)
            chances[tried] = rng.beta(1 + pulls * acked, 1 + pulls * (1 - acked))
            pulled = tally.best(chances * arms.worth)
            rewards = yield pulled
            tally.add(pulled, np.sign(rewards))

    return bandit_policy(settings, seed, bandits)
