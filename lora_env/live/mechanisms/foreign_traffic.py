"""Other networks' traffic, which comes and goes on each channel."""

from typing import Any

import numpy as np

from lora_env.live.mechanisms.hook import EpisodeWorld


class ForeignTraffic:
    """Each channel is busy half of the time, and then loses `foreign_loss` of its packets.

    It changes its state with a chance of `foreign_change` in each round.
    """

    def __init__(self, world: EpisodeWorld, rng: np.random.Generator) -> None:
        self.busy = (rng.random(world.settings.channels) < 0.5).tolist()

    def before_round(self, world: EpisodeWorld, rng: np.random.Generator) -> None:
        settings = world.settings
        loss = world.channel_loss
        for channel, drawn in enumerate(rng.random(settings.channels).tolist()):
            self.busy[channel] ^= drawn < settings.foreign_change
            if self.busy[channel]:
                loss[channel] += (1 - loss[channel]) * settings.foreign_loss

    def draw(self, world: EpisodeWorld, axes: Any) -> None:
        channels = ", ".join(map(str, np.flatnonzero(self.busy))) or "none"
        axes.plot([], [], " ", label=f"busy channels: {channels}")
