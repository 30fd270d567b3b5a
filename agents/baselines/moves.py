"""An allocation under a custom model, in which one device moves at a time.

The baselines use it in place of the ledger that serves their compiled forms.
"""

import copy
import itertools

import numpy as np

from lora_env import Allocation
from lora_env.arrays import IntArray
from lora_env.custom_model import CustomModel


class Moves:
    """Each device's channel, action, PDR and EE, as they change."""

    def __init__(self, model: CustomModel, start: Allocation) -> None:
        self._model = model
        self.channel = start.channel.copy()
        self.action = model.actions.nearest(start)
        self.pdr, self.ee = np.zeros((2, len(start)))
        self._update(np.arange(len(start)))

    def options(self, device: int) -> list[tuple[int, int]]:
        """Return the channels and actions that the quota lets a device take."""
        actions = self._model.actions
        settings = self._model.scenario.settings
        if "channel" in actions.columns:
            return list(zip(actions.columns["channel"], actions.numbers, strict=True))
        others = np.bincount(np.delete(self.channel, device), minlength=settings.channels)
        return list(itertools.product(np.flatnonzero(others < settings.quota), actions.numbers))

    def after(self, device: int, channel: int, action: int) -> "Moves":
        """Return a copy in which the device has taken that channel and action."""
        moved = copy.deepcopy(self, {id(self._model): self._model})
        moved.channel[device], moved.action[device] = channel, action
        moved._update(
            np.flatnonzero((moved.channel == channel) | (self.channel == self.channel[device]))
        )
        return moved

    def allocation(self) -> Allocation:
        return self._model.actions.allocation(self.channel, self.action)

    def _update(self, devices: IntArray) -> None:
        choice = self._model.choice(devices, self.action[devices])
        self.pdr[devices], self.ee[devices] = self._model.play(choice, self.channel[devices])
