"""What is hidden from the agents in one episode: the network, its drift, and chance."""

import math
from typing import NamedTuple

import numpy as np

from lora_env.arrays import Float32Array, FloatArray
from lora_env.envs.live.actions import FRAMES, MOST_REPEATS
from lora_env.network.links import LinkTable
from lora_env.network.scenario import Scenario
from lora_env.radio.fading import LOG_DEVIATION, RAYLEIGH_LEVEL_DB

SNR_CAP_DB = (9.0, 15.0)
RSSI_ERROR_DB = 3.0
# Fades and losses are most of a round's draws. Sixteen bits each, and a table, make them cheap.
_LEVELS = 2**16
_SHARES = (np.arange(_LEVELS) + 0.5) / _LEVELS
_FADES = ((np.log(-np.log(_SHARES)) + np.euler_gamma) / LOG_DEVIATION).astype(np.float32)


class Draws(NamedTuple):
    """One round's chance, for every repeat whether or not it is sent."""

    start: FloatArray  # [device, frame, repeat] share of the frame's period
    channel: Float32Array  # [device, frame, repeat] share of the channels
    fade: Float32Array  # [device, frame, repeat, gateway] in deviations
    luck: Float32Array  # the same; the packet is lost on a link whose loss is greater


class Meters(NamedTuple):
    """How each gateway misreads."""

    snr_cap_db: FloatArray
    rssi_error_db: FloatArray


class World:
    """No draw depends on an action, so two policies with one seed meet the same channel."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self.scenario, self._rng = scenario, rng
        settings, links = scenario.settings, scenario.links
        offset_db = RAYLEIGH_LEVEL_DB if settings.fading == "rayleigh" else 0.0
        self._lasting_db = links.gain_db + offset_db
        self._drift_db = rng.normal(0, settings.drift_db, links.gain_db.shape)
        self.links = LinkTable(self._lasting_db, links.fading_db.copy(), links.loss.copy())
        self.meters = Meters(
            rng.uniform(*SNR_CAP_DB, settings.gateways),
            rng.normal(0, RSSI_ERROR_DB, settings.gateways),
        )

    def next_round(self) -> Draws:
        """Moves `links` on by their drift."""
        settings, rng = self.scenario.settings, self._rng
        kept = settings.drift_correlation
        step_db = rng.normal(0, settings.drift_db * math.sqrt(1 - kept**2), self._drift_db.shape)
        self._drift_db = kept * self._drift_db + step_db
        self.links = self.links._replace(gain_db=self._lasting_db + self._drift_db)
        packets = (settings.devices, FRAMES, MOST_REPEATS)
        words = rng.bit_generator.random_raw(math.prod(packets) * settings.gateways // 2)
        bits = np.asarray(words, "<u8").view("<u2").reshape(2, *packets, settings.gateways)
        fade, luck = _FADES.take(bits[0]), bits[1] * np.float32(1 / _LEVELS)
        return Draws(rng.random(packets), rng.random(packets, np.float32), fade, luck)

    def expected_links(self) -> LinkTable:
        """The links in the coming round, as far as they can be known."""
        drift_db = self.scenario.settings.drift_correlation * self._drift_db
        return self.links._replace(gain_db=self._lasting_db + drift_db)
