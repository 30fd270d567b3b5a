"""What the learner needs of a game."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Observations = NDArray[np.float32]
Numbers = NDArray[np.int64]


class Game(Protocol):
    """Agents with equal spaces, as arrays [copy, agent]. Episodes end by truncation alone."""

    def reset(self, seed: int) -> Observations: ...

    def step(self, actions: Numbers) -> tuple[Observations, NDArray[Any], bool]: ...


class Sight(NamedTuple):
    """What an observation says of the actions."""

    present: Numbers  # the action that would change nothing
    mask: Numbers  # the row of `Layout.masks` that holds


class Layout(NamedTuple):
    """How actions relate. An action's value is the sum of its terms, which actions can share.

    The present action has one more term, for keeping things as they are.
    """

    features: int
    terms: Numbers  # [action, term] numbers of the network's outputs
    masks: NDArray[np.bool_]  # [mask, action] those that may be chosen
    sight: Callable[[Observations], Sight]

    @property
    def outputs(self) -> int:
        """All terms, and last the one for keeping."""
        return int(self.terms.max()) + 2

    @property
    def sums(self) -> NDArray[np.float64]:
        """[output, action]: 1 where the action has the term."""
        sums = np.zeros((self.outputs, len(self.terms)))
        sums[self.terms, np.arange(len(self.terms))[:, None]] = 1
        return sums


def plain_layout(features: int, actions: int) -> Layout:
    """For actions that have nothing in common but the state's value."""

    def sight(observations: Observations) -> Sight:
        first = np.zeros(observations.shape[:-1], np.int64)
        return Sight(first, first)

    terms = np.column_stack([np.zeros(actions, np.int64), 1 + np.arange(actions)])
    return Layout(features, terms, np.ones((1, actions), bool), sight)
