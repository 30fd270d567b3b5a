"""UCB1 (Auer, Cesa-Bianchi and Fischer, 2002)."""

import math

import numpy as np

from agents.policies.act import Act, declare
from agents.policies.bandits.arms import Arms, Bandit, Tally, bandit_policy
from lora_env import Settings
from lora_env.arrays import BoolArray, FloatArray, IntArray, check_number

_UNTRIED = 4.0  # above any index that matters, and small enough for ties to be broken


class Ucb:
    """A UCB1 bandit for each of many agents, which all pull at once.

    It tries every arm once, and then takes the highest upper bound. Call it with the last arms and
    their rewards, or None at first, and it gives the next arms.

    Args:
        usable: [agent, arm] The arms that each may pull.
        exploration: The factor on the confidence bound.
        rng: Draws each agent's order among equal arms.
    """

    def __init__(self, usable: BoolArray, exploration: float, rng: np.random.Generator) -> None:
        self.tally = Tally(usable, rng)
        self._exploration = exploration
        self._steps = 1

    def __call__(self, last: tuple[IntArray, FloatArray] | None) -> IntArray:
        tally = self.tally
        if last:
            tally.add(*last)
            self._steps += 1
        width = self._exploration * math.sqrt(2 * math.log(self._steps))
        bounds = tally.means + width / np.sqrt(np.maximum(tally.pulls, 1))
        return tally.best(np.where(tally.pulls > 0, bounds, np.float32(_UNTRIED + width)))


@declare(central=False, decider="device")
def ucb(settings: Settings, seed: int = 0, *, exploration: float = 0.01) -> Act:
    """Play UCB1 on each device, over all combinations of channel, SF and power.

    Args:
        settings: The game's, in which the devices decide.
        seed: Seeds the devices' own choices.
        exploration: The factor on the confidence bound; the textbook's is 1.

    Returns:
        The function from observations to actions, for one episode.
    """
    exploration = check_number("exploration", exploration, 0)

    def bandits(arms: Arms, rng: np.random.Generator) -> Bandit:
        bandit = Ucb(arms.usable, exploration, rng)
        pulled = bandit(None)
        while True:
            rewards = yield pulled
            pulled = bandit((pulled, rewards))

    return bandit_policy(settings, seed, bandits)
