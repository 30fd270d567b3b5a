"""A battery that must last the episode."""

from typing import Any

import numpy as np

from lora_env.arrays import FloatArray
from lora_env.live.mechanisms.hook import EpisodeWorld, LastRound


class Battery:
    """Each device has `battery_j`, and falls silent once that is spent. The opening round is free.

    A served device scores 1, since the battery already prices the energy. The round in which the
    charge runs out does not count as served. A device observes the share of its charge that is
    left, and the share of the rounds.
    """

    def __init__(self, world: EpisodeWorld, rng: np.random.Generator) -> None:
        self._full_mj = 1000 * (world.settings.battery_j or 0)
        self._seen = np.ones((world.settings.devices, 2))
        self.charge_mj = np.full(world.settings.devices, self._full_mj)
        world.prices_energy = False

    def before_round(self, world: EpisodeWorld, rng: np.random.Generator) -> None:
        world.sending &= self.charge_mj > 0

    def after_round(self, world: EpisodeWorld, last: LastRound) -> None:
        if world.round:
            self.charge_mj -= last.energy_mj
            paid = self.charge_mj >= 0
            if not paid.all():
                last.score = last.score * paid
                last.served = last.served & paid
            np.maximum(self.charge_mj / self._full_mj, 0, out=self._seen[:, 0])
            self._seen[:, 1] = 1 - world.round / world.rounds

    def observe(self, world: EpisodeWorld) -> FloatArray:
        return self._seen

    def draw(self, world: EpisodeWorld, axes: Any) -> None:
        east_km, north_km = world.device_xy_m[self.charge_mj <= 0].T / 1000
        axes.plot(east_km, north_km, "s", ms=11, mfc="none", color="0.3", label="empty battery")
        axes.plot([], [], " ", label=f"mean charge {self._seen[:, 0].mean():.0%}")
