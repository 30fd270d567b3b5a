"""EXP3 (Auer, Cesa-Bianchi, Freund and Schapire, 2002)."""

import numpy as np

from agents.policies.act import Act, declare
from agents.policies.bandits.arms import Arms, Bandit, bandit_policy, sampled
from lora_env import Settings
from lora_env.arrays import check_number


@declare(central=False, decider="device", draws=True)
def exp3(
    settings: Settings, seed: int = 0, *, learning_rate: float = 0.1, exploration: float = 0.05
) -> Act:
    """Draw each device's arm by exponential weights of its estimated total reward.

    Args:
        settings: The game's, in which the devices decide.
        seed: Seeds the devices' own choices.
        learning_rate: The factor in the exponent. The textbook's is `exploration` over the number
            of arms, at which an episode is too short to learn anything.
        exploration: The share of draws that are uniform.

    Returns:
        The function from observations to actions, for one episode.
    """
    rate = check_number("learning_rate", learning_rate, 0)
    uniform = check_number("exploration", exploration, 1e-6, 1)

    def bandits(arms: Arms, rng: np.random.Generator) -> Bandit:
        log_weights = np.where(arms.usable, 0, -np.inf)
        evenly = arms.usable / arms.usable.sum(axis=1, keepdims=True)
        while True:
            weights = np.exp(np.maximum(log_weights - log_weights.max(axis=1, keepdims=True), -50))
            weights *= arms.usable
            chances = (1 - uniform) * weights / weights.sum(axis=1, keepdims=True)
            chances += uniform * evenly
            pulled = sampled(chances, rng)
            rewards = yield pulled
            at = np.arange(len(pulled)), pulled
            log_weights[at] += rate * rewards / chances[at]

    return bandit_policy(settings, seed, bandits)
