"""A bandit on every device, whose arms are the game's actions."""

from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from agents.policies.act import Act
from lora_env import Settings, device_features
from lora_env.arrays import BoolArray, Float32Array, FloatArray, IntArray
from lora_env.errors import check_whole
from lora_env.live.actions import live_actions


class Arms(NamedTuple):
    """What the devices know of their arms beforehand."""

    usable: BoolArray  # [device, arm] within the duty cycle
    worth: FloatArray  # [arm] an ACK's reward: the least energy of any setting over this one's


# It yields the arm that each device pulls, and is then sent their rewards.
Bandit = Generator[IntArray, FloatArray, None]


def bandit_policy(
    settings: Settings, seed: int, make: Callable[[Arms, np.random.Generator], Bandit]
) -> Act:
    """Return the act of the bandits that `make` gives. They earn `ack`, as a device sees it."""
    actions = live_actions(settings)
    rng = np.random.default_rng(check_whole("seed", seed, 0))
    worth = actions.transmission_mj.min() / actions.transmission_mj
    bandit: Bandit | None = None
    pulled = np.zeros(0, np.int64)

    def act(observations: Float32Array) -> IntArray:
        nonlocal bandit, pulled
        seen = device_features(np.reshape(observations, (-1, np.shape(observations)[-1])))
        if bandit is None:
            bandit = make(Arms(actions.sf <= seen["max_sf"][:, None], worth), rng)
            pulled = next(bandit)
        else:
            pulled = bandit.send(seen["acked"][:, 0] * worth[pulled])
        return pulled.reshape(np.shape(observations)[:-1]).copy()

    return act


class Tally:
    """Each agent's pulls and mean reward for each arm. Only a `usable` arm can be best."""

    def __init__(self, usable: BoolArray, rng: np.random.Generator) -> None:
        self.pulls, self.means = np.zeros((2, *usable.shape), np.float32)
        # Each agent breaks ties in an order of its own, or all would move in step.
        self._ties = np.where(usable, 1e-5 * rng.random(usable.shape), -np.inf).astype(np.float32)

    def add(self, arms: IntArray, rewards: FloatArray) -> None:
        at = np.arange(len(arms)), arms
        self.pulls[at] += 1
        self.means[at] += (rewards - self.means[at]) / self.pulls[at]

    def best(self, values: Float32Array | FloatArray) -> IntArray:
        """Return each agent's usable arm of the highest value."""
        return np.asarray((values + self._ties).argmax(axis=1))


def sampled(odds: FloatArray, rng: np.random.Generator) -> IntArray:
    """Sample an arm for each device, by the odds [device, arm]."""
    below = odds.cumsum(axis=1)
    return np.asarray((below > rng.random((len(below), 1)) * below[:, -1:]).argmax(axis=1))
