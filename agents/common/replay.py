"""The replay buffer of the off-policy learners."""

import numpy as np
from numpy.typing import NDArray

from agents.common.checkpoint import Arrays, part_of


class ReplayBuffer:
    """A ring of the latest `capacity` transitions. Each field is [transition, ...]."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self.added = 0
        self._fields: Arrays = {}

    def __len__(self) -> int:
        return min(self.added, self._capacity)

    def add(self, transitions: Arrays) -> None:
        count = len(transitions["actions"])
        rows = np.arange(self.added, self.added + count) % self._capacity
        for name, values in transitions.items():
            if name not in self._fields:
                self._fields[name] = np.zeros((self._capacity, *values.shape[1:]), values.dtype)
            self._fields[name][rows] = values
        self.added += count

    def take(self, rows: NDArray[np.int64]) -> Arrays:
        """Copies of the transitions in these `rows`, which lie below `len(self)`."""
        return {name: values.take(rows, axis=0) for name, values in self._fields.items()}

    def state(self) -> Arrays:
        """Return all that it holds, as the part "replay" of a checkpoint."""
        return {f"replay.{name}": values[: len(self)] for name, values in self._fields.items()}

    def restore(self, state: Arrays, added: int) -> None:
        """Fill an empty buffer from a checkpoint, made after `added` transitions."""
        self.add(part_of(state, "replay"))
        self.added = added
