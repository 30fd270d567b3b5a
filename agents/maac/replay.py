"""The replay buffer."""

from collections.abc import Mapping

import torch
from torch import Tensor

Transitions = dict[str, Tensor]  # each [transition, agent, ...]


class Replay:
    """A ring of the latest joint transitions. It takes its fields from the first that it gets."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._added = capacity, 0
        self._fields: Transitions = {}

    def __len__(self) -> int:
        return min(self._added, self._capacity)

    def add(self, transitions: Mapping[str, Tensor]) -> None:
        count = len(transitions["actions"])
        rows = torch.arange(self._added, self._added + count) % self._capacity
        for name, values in transitions.items():
            if name not in self._fields:
                self._fields[name] = values.new_empty((self._capacity, *values.shape[1:]))
            self._fields[name][rows] = values
        self._added += count

    def sample(self, count: int, generator: torch.Generator) -> Transitions:
        """Drawn uniformly, and turned to [agent, transition, ...]."""
        rows = torch.randint(len(self), (count,), generator=generator)
        return {
            name: values.index_select(0, rows).transpose(0, 1).contiguous()
            for name, values in self._fields.items()
        }

    def state_dict(self) -> dict[str, Tensor]:
        held = {name: values[: len(self)] for name, values in self._fields.items()}
        return held | {"added": torch.tensor(self._added)}

    def load_state_dict(self, state: Mapping[str, Tensor]) -> None:
        self._added, self._fields = 0, {}
        self.add({name: values for name, values in state.items() if name != "added"})
        self._added = int(state["added"])
