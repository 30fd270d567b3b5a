"""What a learner with one network for all agents needs to know of a game."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

RESET_SEEDS = 1_000_000  # a learner resets its environments with seeds below this
Observations = NDArray[np.float32]
Numbers = NDArray[np.int64]
Flags = NDArray[np.bool_]


class ActionHints(NamedTuple):
    """What observations say of the actions.

    Attributes:
        present: The action that would change nothing.
        mask: The row of `Layout.masks` that holds.
    """

    present: Numbers
    mask: Numbers


class Layout(NamedTuple):
    """How actions relate. An action's value is the sum of its terms, which actions can share.

    The present action has one more term, for keeping things as they are.

    Attributes:
        features: The width of the network's input.
        terms: [action, term] The numbers of the network's outputs.
        masks: [mask, action] The actions that may be chosen.
        action_hints: Reads the `ActionHints` from observations [..., feature].
        position: The feature, counted from the end, by which agents are near each other.
        encode: If given, makes the network's input from the game's observations.
        decode: If given, makes the game's actions from observations and the network's choices.
    """

    features: int
    terms: Numbers
    masks: Flags
    action_hints: Callable[[Observations], ActionHints]
    position: int = -1
    encode: Callable[[Observations], Observations] | None = None
    decode: Callable[[Observations, Numbers], Numbers] | None = None

    def cut(self, observations: Observations) -> Observations:
        """Return the features that it was made for, without any that a game has appended."""
        if self.encode:
            return self.encode(observations)
        if np.shape(observations)[-1] < self.features:
            raise ValueError(
                f"the policy observes {self.features} numbers, and this game gives "
                f"{np.shape(observations)[-1]}; it was trained with other mechanisms"
            )
        return np.asarray(observations)[..., : self.features]

    def played(self, observations: Observations, chosen: Numbers) -> Numbers:
        """Return the game's actions for the learner's, which may depend on what is observed."""
        return self.decode(observations, chosen) if self.decode else chosen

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
    """Make the layout of actions that have nothing in common but the state's value.

    Args:
        features: The width of an observation.
        actions: The number of actions.

    Returns:
        The layout.
    """
    return _unmasked(features, [np.zeros(actions, np.int64), np.arange(actions)])


def factored_layout(features: int, factors: Sequence[Numbers]) -> Layout:
    """Make the layout of actions that combine choices. Each of `factors` has one, by action."""
    return _unmasked(features, [0 * factors[0], np.arange(len(factors[0])), *factors])


def terms_of(parts: Sequence[Numbers]) -> Numbers:
    """`Layout.terms`, with an output for each value that any of the `parts` [action] takes."""
    firsts = np.cumsum([0] + [part.max() + 1 for part in parts[:-1]])
    return np.asarray(np.column_stack(parts) + firsts)


def _unmasked(features: int, parts: Sequence[Numbers]) -> Layout:
    def action_hints(observations: Observations) -> ActionHints:
        first = np.zeros(observations.shape[:-1], np.int64)
        return ActionHints(first, first)

    return Layout(features, terms_of(parts), np.ones((1, len(parts[0])), bool), action_hints)
