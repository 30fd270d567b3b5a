"""The game in which a network server commands the devices."""

from typing import Any

import numpy as np

from lora_env.arrays import BoolArray, IntArray, rows_of
from lora_env.live import commands, downlinks, observation
from lora_env.live.actions import FRAMES
from lora_env.live.play import Play
from lora_env.live.state import Workspace


class ServerPlay(Play):
    """Commands are certain, or else downlinks. A silent device gets none, and does not back off."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        settings = self.settings
        table = self._table
        self.allowed = self.kinds.allowed
        self.frame_by_frame = settings.downlinks
        self._setting_table = np.column_stack([table.sf, table.tx_power_dbm, table.repeats])
        self._limits = np.column_stack([self.kinds.max_sf, self._floors])
        self._unsent = np.zeros_like(self.wanted)  # frames left out since a device was last heard

    def _join(self, envs: IntArray) -> None:
        self._unsent[envs] = 0

    def _begin_step(self, envs: IntArray, wanted: IntArray, starts: BoolArray) -> None:
        """Within a round, only a change of action asks for a command."""
        if self.settings.downlinks:
            return
        traffic = self.traffic
        history = self.history
        at = rows_of(envs)
        chosen = wanted[at]
        asking = chosen != traffic.devices["action"][at]
        if not starts.all():
            asking &= starts[:, None] | (chosen != self.wanted[at])
        asking &= history["latest_counter"][at] >= traffic.frame[at, None] - FRAMES
        if self.host.names:
            asking &= self.world.sending[at]
        fixed = self.radio.settings, self.radio.first_setting
        granted = self._within_ration(envs, asking)
        commands.obey(*fixed, traffic.devices, history, granted, wanted, envs)

    def _within_ration(self, envs: IntArray, asking: BoolArray) -> BoolArray:
        if (ration := self.settings.commands_per_round) is None:
            return asking
        sent = self.traffic.devices["commands"][envs]
        return commands.within_ration(asking, self.world.priority[envs], sent, ration)

    def _before_uplinks(self, envs: IntArray, wanted: IntArray) -> None:
        if not self.settings.downlinks:
            return
        world = self.world
        sessions = self.sessions
        if self.host.names:
            sessions.devices["heard"][envs] *= world.sending[envs]
            sessions.devices["silent"][envs] = ~world.sending[envs]
        if self.settings.commands_per_round is not None:
            granted = self._within_ration(envs, sessions.may_command(envs, wanted))
            wanted = wanted.copy()
            wanted[envs] = np.where(granted, wanted[envs], -1)
        fixed = self._protocol, self.radio, world.channel, world.gains, world.downlink_bits
        queue = np.empty(self.settings.devices, np.int64)
        downlinks.send_downlinks(*fixed, self.traffic, sessions, wanted, queue, envs)

    def _after_uplinks(self, envs: IntArray, work: Workspace) -> None:
        if self.settings.downlinks:
            state = self.sessions, self.history
            downlinks.read_answers(self._protocol, self.radio, work.packets, *state, envs)

    def _end_round(self, envs: IntArray) -> None:
        super()._end_round(envs)
        unsent = self._skip_silence(envs) if self.host.names else 0
        if not self.settings.downlinks:
            commands.back_off(self._table, self.kinds, self.traffic, self.history, unsent, envs)

    def _skip_silence(self, envs: IntArray) -> IntArray:
        """Count no frame of a silent device as lost. Return the `unsent` frames of the back-off."""
        at = rows_of(envs)
        silent = ~self.world.sending[at]
        row, device = silent.nonzero()
        self.history["counter"][envs[row], device] += FRAMES
        self._unsent[at] = (self._unsent[at] + FRAMES * silent) * (self.metrics["arrived"][at] == 0)
        return np.where(silent, self.traffic.frame[at, None], self._unsent[at])

    def observe(self, further: tuple[str, ...]) -> list[Any]:
        history = self.history
        frame = self.traffic.frame
        setting = self.traffic.devices["action"]
        if self.settings.downlinks:
            setting = self.sessions.devices["believed"]
        believed = self._setting_table.take(setting, 0)
        parts: list[Any] = [observation.observe(history, frame, believed, self._limits)]
        if "frames" in further:
            parts.append(observation.frame_by_frame(history, frame))
        if "timing" in further:
            window_s = self.settings.window_s or self.radio.period_s
            parts.append(observation.timing(history, window_s)[..., None])
        return parts
