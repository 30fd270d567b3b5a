"""The frames and rounds of a batch, as far as they are the same whoever decides."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from lora_env.arrays import BoolArray, FloatArray, IntArray
from lora_env.kernels.compiling import in_threads
from lora_env.live import downlinks
from lora_env.live.actions import FRAMES, device_kinds, server_actions
from lora_env.live.gateways import disturb
from lora_env.live.mechanisms.host import Host
from lora_env.live.reward import METRICS, RIVAL, fill_cheapest, score_round, settings_by_cost
from lora_env.live.server import NEVER, empty_history, record_arrivals, report_arrivals
from lora_env.live.state import Records, Traffic, Workspace, radio_of, workspace
from lora_env.live.uplinks import first_transmissions, send_uplinks, time_scale
from lora_env.live.world import World
from lora_env.network.scenario import Scenario
from lora_env.user_code import FunctionName

_CHUNK_FRAMES = 12_800


class Play(ABC):
    """Sends the frames of all environments, and scores their rounds.

    Args:
        world: The hidden state.
        mechanisms: The user's own.
    """

    allowed: IntArray  # [kind, action] the action that takes effect in each one's place
    frame_by_frame: bool  # whether something happens between the frames of a step

    def __init__(self, world: World, mechanisms: tuple[FunctionName, ...]) -> None:
        settings = world.settings
        num_envs = len(world.words)
        fixed = world.source if isinstance(world.source, Scenario) else None
        self.world = world
        self.settings = settings
        self._table = server_actions(settings)
        self.kinds = device_kinds(settings, fixed)
        self._opening = self._table.number(self.kinds.max_sf, self._table.level[-1])
        self._noise_dbm = settings.noise_dbm
        self.radio = radio_of(settings, self.kinds, fixed)
        self._time_scale = time_scale(self.radio)
        self._floors = fixed.pdr_floor if fixed else np.full(settings.devices, settings.pdr_floor)
        self._by_cost = settings_by_cost(self.radio, self.kinds, self._floors)
        self._protocol = downlinks.protocol_of(settings, self.kinds)

        self.host = Host(mechanisms, world, self.radio.period_s)
        self.traffic = Traffic.empty(num_envs, settings)
        self.history = empty_history(num_envs, settings.devices)
        self.sessions = downlinks.Sessions.empty(num_envs, settings)
        self.metrics = np.zeros((num_envs, settings.devices), METRICS)  # of the latest whole round
        self._cheapest_mj = np.zeros((num_envs, settings.devices))
        self.wanted = np.zeros((num_envs, settings.devices), np.int64)  # the latest actions

    def open(self, envs: IntArray, rounds: int, threads: int) -> None:
        """Draw new networks, whose devices send one unscored round at the opening setting."""
        if not len(envs):
            return
        for env in envs.tolist():
            self.world.open(env)
        traffic = self.traffic
        history = self.history
        traffic.frame[envs] = 0
        traffic.devices[envs] = 0
        traffic.devices["action"][envs] = self.wanted[envs] = self._opening
        history["length"][envs] = 0
        history["latest_counter"][envs] = NEVER
        self.sessions.open(envs, self._opening)
        self._join(envs)
        if self.host.names:
            self.host.open(envs, rounds)
        self.send(envs, self.wanted, FRAMES, rounds, threads)

    def send(
        self, envs: IntArray, wanted: IntArray, frames: int, rounds: int, threads: int
    ) -> None:
        """Send `frames` frames in these environments, under the `wanted` actions [env, agent]."""
        if not len(envs):
            return
        host = self.host
        frame = self.traffic.frame
        if host.names and len(starting := envs[frame[envs] % FRAMES == 0]):
            host.before_round(starting, frame[starting] // FRAMES, rounds)
        in_threads(lambda _, part: self._send_share(envs[part], wanted, frames), len(envs), threads)
        if host.names and len(ending := envs[frame[envs] % FRAMES == 0]):
            host.after_round(ending, self.metrics)

    def _send_share(self, envs: IntArray, wanted: IntArray, frames: int) -> None:
        """Do one thread's share, a few environments at a time, to stay in the cache."""
        world = self.world
        settings = self.settings
        place = self.traffic.frame[envs] % FRAMES
        starts = place == 0
        ends = place == FRAMES - frames
        if starts.any():
            world.next_round(envs[starts])
        self._begin_step(envs, wanted, starts)
        at_once = 1 if self.frame_by_frame else frames
        rows = min(max(_CHUNK_FRAMES // (settings.devices * frames), 1), len(world.words))
        work = workspace(rows, settings.devices, settings.gateways, at_once)
        for first in range(0, len(envs), rows):
            part = slice(first, first + rows)
            some = envs[part]
            starting = some[starts[part]]
            ending = some[ends[part]]
            if len(starting):
                world.draw_packets(starting)
            for _ in range(frames // at_once):
                self._send_frames(some, wanted, at_once, work)
            if len(ending):
                self._find_cheapest(ending)
        if ends.any():
            self._end_round(envs[ends])

    def _send_frames(self, envs: IntArray, wanted: IntArray, frames: int, work: Workspace) -> None:
        world = self.world
        traffic = self.traffic
        self._before_uplinks(envs, wanted)
        send_uplinks(self.radio, self._time_scale, world, traffic, work, envs, frames)
        if self.settings.downlinks:
            summed = self.settings.interference == "summed"
            air = self.sessions.gateways, world.between_gateways_db, world.hops
            disturb(self.radio, *air, summed, work.packets, envs)
        report_arrivals(world, traffic, work, self._noise_dbm, envs, frames)
        self._after_uplinks(envs, work)
        state = traffic.frame, traffic.devices, self.history
        record_arrivals(work.packets.listed, work.reports, *state, envs, frames)

    def latest_frame(self, env: int) -> tuple[FloatArray, IntArray, Records]:
        """Return the start, the channel and the `SETTING` of each device's latest frame."""
        frame = (int(self.traffic.frame[env]) - 1) % FRAMES
        used = self.radio.settings[self.radio.first_setting + self.traffic.devices["action"][env]]
        if len(self.world.sending):
            used[~self.world.sending[env]] = self.radio.settings[-1]
        return *first_transmissions(self.radio, self.world, env, frame), used

    def _find_cheapest(self, envs: IntArray) -> None:
        world = self.world
        air = world.channel, world.offsets, world.gains, world.foreign
        fill_cheapest(self._by_cost, *air, envs, np.empty(FRAMES), self._cheapest_mj)

    def _end_round(self, envs: IntArray) -> None:
        if self.host.names:
            if unpriced := self.host.unpriced(envs):
                self._cheapest_mj[unpriced] = self.traffic.devices["energy_mj"][unpriced]
            self._cheapest_mj[envs] *= self.world.sending[envs]
        needed = self._by_cost.frames_needed
        rivals = np.empty(self.settings.devices, RIVAL)
        score_round(*self.traffic, self._cheapest_mj, needed, envs, rivals, self.metrics)
        if self.host.names and not needed.all():
            self.metrics["served"][envs] &= self.world.sending[envs]

    @abstractmethod
    def _join(self, envs: IntArray) -> None:
        """Clear the decider's own state, for new episodes in these environments."""

    @abstractmethod
    def _begin_step(self, envs: IntArray, wanted: IntArray, starts: BoolArray) -> None:
        """Take the `wanted` actions in these environments; each `starts` a round or not."""

    @abstractmethod
    def _before_uplinks(self, envs: IntArray, wanted: IntArray) -> None:
        """Do what comes just before some frames are sent."""

    @abstractmethod
    def _after_uplinks(self, envs: IntArray, work: Workspace) -> None:
        """Do what follows from the frames that arrived, before they go into the history."""

    @abstractmethod
    def observe(self, further: tuple[str, ...]) -> list[Any]:
        """Return the plain observations [env, agent, feature], and the built-in further ones."""
