"""The game in which each device chooses for itself, frame by frame."""

from typing import Any

import numpy as np

from lora_env.arrays import BoolArray, FloatArray, IntArray, rows_of
from lora_env.live import acks
from lora_env.live.play import Play
from lora_env.live.state import Records, Workspace


class DevicePlay(Play):
    """An action holds at once. There is no command, no repeat and no back-off."""

    frame_by_frame = True

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        settings = self.settings
        pairs = self._table.pairs
        channel, pair = np.divmod(np.arange(settings.groups * pairs), pairs)
        self.allowed = self.kinds.allowed[:, pair] + channel * pairs
        self._channel = np.zeros_like(self.wanted)
        self._blank = acks.blank_observations(
            self.kinds.max_sf, 0 if settings.hopping else settings.channels
        )
        self._seen = np.tile(self._blank, (len(self.wanted), 1, 1))
        self._least_mj = self.kinds.transmission_mj[:, :pairs].min(axis=1)[self.kinds.kind]

    def _join(self, envs: IntArray) -> None:
        self._seen[envs] = self._blank

    def _begin_step(self, envs: IntArray, wanted: IntArray, starts: BoolArray) -> None:
        at = rows_of(envs)
        parts = np.divmod(wanted[at], self._table.pairs)
        self._channel[at], self.traffic.devices["action"][at] = parts

    def _before_uplinks(self, envs: IntArray, wanted: IntArray) -> None:
        if not self.settings.hopping:
            channels = self.settings.channels
            coming = self.traffic.frame
            acks.steer(self.world.hops, channels, self._channel, coming, envs)

    def _after_uplinks(self, envs: IntArray, work: Workspace) -> None:
        world = self.world
        order = None
        if self.settings.downlinks:
            sent = work.packets.listed[: len(envs), : self.settings.devices]
            end_s = sent["start_s"] + self.radio.settings["airtime_s"][sent["setting"]]
            order = np.ascontiguousarray(end_s.argsort(axis=1, kind="stable"))
        fixed = self._protocol, self.radio, world.channel, world.gains
        draws = world.downlink_bits, *world.hops, self._noise_dbm
        state = self.traffic, self.sessions, self._seen
        acks.acknowledge(*fixed, draws, work.packets, order, *state, envs)

    def _find_cheapest(self, envs: IntArray) -> None:
        """Where channels are chosen and differ, the cheapest setting includes the best of them."""
        world = self.world
        channels = self.settings.channels
        if self.settings.hopping or not (world.offsets or len(world.channel_loss)):
            return super()._find_cheapest(envs)
        (halves, first_hop) = world.hops
        found = []
        tried = np.arange(channels) if world.offsets else [world.channel_loss[envs].argmin(axis=1)]
        for channel in tried:  # the round is over, so its draws may be overwritten
            halves[envs, first_hop:] = np.reshape((channel + 0.5) / channels * 2**32, (-1, 1))
            super()._find_cheapest(envs)
            found.append(self._cheapest_mj[envs])
        least_mj = np.where(found, found, np.inf).min(axis=0)
        self._cheapest_mj[envs] = np.where(least_mj < np.inf, least_mj, 0)
        return None

    def _end_round(self, envs: IntArray) -> None:
        super()._end_round(envs)
        self.metrics["action"][envs] += self._table.pairs * self._channel[envs]

    def latest_frame(self, env: int) -> tuple[FloatArray, IntArray, Records]:
        """The channel is the one that the device observes, since its draw may be overwritten."""
        start_s, _, used = super().latest_frame(env)
        return start_s, acks.device_features(self._seen[env])["channel"].astype(np.int64), used

    def ack_rewards(self) -> FloatArray:
        """Return, for a frame whose ACK arrived, the least energy of a frame over what it took."""
        sessions = self.sessions.devices
        sent_mj = self.kinds.transmission_mj[self.kinds.kind, self.traffic.devices["action"]]
        return np.asarray(self._least_mj / (sent_mj + sessions["ack_mj"]) * sessions["acked"])

    def observe(self, further: tuple[str, ...]) -> list[Any]:
        return [self._seen.copy()]
