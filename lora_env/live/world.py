"""The hidden state of every episode in a batch: the true links, and each round's random draws.

No draw depends on an action, so two policies with one seed meet the same channel. The order of the
main stream's draws defines each task's episodes, and must not change. The rough channel and the
protocol draw from streams of their own, so turning one of them on leaves all else as it was.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lora_env.arrays import Float32Array, FloatArray, IntArray, rows_of
from lora_env.kernels.compiling import inlined
from lora_env.live.actions import FRAMES, MOST_REPEATS
from lora_env.network.layout import distances_m, placeable_layout, scatter_devices
from lora_env.network.links import FADING_RANGE_DB, UNHEARD_DB, LinkTable, draw_links, law_gain_db
from lora_env.network.scenario import Scenario
from lora_env.network.settings import Settings

SNR_CAP_DB = (9.0, 15.0)
RSSI_ERROR_DB = 3.0
MOST_LOSS = 0.3  # of a lossy link
PACKETS = FRAMES * MOST_REPEATS  # that a device may send in a round
_SPARE_LEVELS = 2**11  # of the bits of a word that `uniform` does not use
GAIN_DB, FADING_DB, LOSS = range(3)  # the columns of `Channel.links`
Words = NDArray[np.uint64]
Bits = NDArray[np.uint16]
Hops = NDArray[np.uint32]
Gains = Float32Array  # [env, gateway, device and frame] what mechanisms add; None without any


class Draws(NamedTuple):
    """Views of a round's random words. A packet has its draws whether it is sent or not."""

    fade: Bits  # [env, device, frame, repeat, gateway] its place in `Channel.fades`
    loss: Bits  # the same; the packet is lost if this lies below the link's loss times `LEVELS`
    start: Words  # [env, device, frame, repeat] its start, as a share of the period in 64 bits
    hop: Hops  # the same; its channel, as a share of the channels in 32 bits


class Channel(NamedTuple):
    """What the kernels need to work out any packet's gain in the present round."""

    links: FloatArray  # [env, device, gateway, column]
    bits: Bits  # [env, number] the round's words; they begin with `Draws.fade` and `Draws.loss`
    fades: Float32Array  # `Fades.standard`


class Offsets(NamedTuple):
    """Each link's offset by frequency. Where there are none, the kernels are given None."""

    by_channel_db: FloatArray  # [env, device, gateway, channel]
    halves: Hops  # [env, number] the round's words; they end with `Draws.hop`
    first_hop: int


class Foreign(NamedTuple):
    """What foreign traffic destroys in this round. Without any, the kernels are given None."""

    channel_loss: FloatArray  # [env, channel]
    halves: Hops  # as in `Offsets`
    first_hop: int


@inlined
def uniform(word: np.uint64) -> float:
    """Return the number from 0 to 1 that a random word's upper 53 bits make."""
    return float(np.int64(word >> np.uint64(11)) * 2.0**-53)


@inlined
def channel_of(hop: np.uint32, channels: int) -> float:
    """A packet's channel is the whole part of this. The fraction is still uniform."""
    return float((np.int64(hop) >> 8) * 2.0**-24 * channels)


@inlined
def offset_db(offsets: Offsets | None, env: int, device: int, gateway: int, packet: int) -> float:
    """`packet` counts by device, then frame, then repeat."""
    if offsets is None:
        return 0.0
    hop = offsets.halves[env, np.uint64(offsets.first_hop + packet)]
    channel = np.uint32(channel_of(hop, offsets.by_channel_db.shape[3]))
    return float(offsets.by_channel_db[env, device, gateway, channel])


@inlined
def extra_db(extra: Gains | None, env: int, gateway: int, frame: Any) -> float:
    """Return the gain that mechanisms add. `frame` counts by device, and then in the round."""
    if extra is None:
        return 0.0
    return float(extra[env, gateway, np.uint64(frame)])


@inlined
def destroyed(foreign: Foreign | None, env: int, packet: int, packets: int) -> bool:
    """Return whether foreign traffic destroys a packet, by the bits that its start leaves over."""
    if foreign is None:
        return False
    hop = foreign.halves[env, np.uint64(foreign.first_hop + packet)]
    loss = foreign.channel_loss[env, np.uint32(channel_of(hop, foreign.channel_loss.shape[1]))]
    start = foreign.halves[env, np.uint64(foreign.first_hop - 2 * (packets - packet))]
    return bool((start & (_SPARE_LEVELS - 1)) + 0.5 < loss * _SPARE_LEVELS)


class Streams(NamedTuple):
    """One environment's random generators."""

    main: np.random.Generator
    rough: np.random.Generator  # for the rough channel and the clocks
    protocol: np.random.Generator  # for downlinks and the ration


class World:
    """The hidden state of `num_envs` episodes.

    Args:
        settings: Those of every network.
        source: The one network that all episodes play, or the name of the preset that draws them.
        num_envs: The number of environments.
    """

    def __init__(self, settings: Settings, source: Scenario | str, num_envs: int) -> None:
        self.settings = settings
        self.source = source
        self.placed = not isinstance(source, Scenario) or source.known.placed
        self._answers = settings.downlinks or settings.decider == "device"
        self._changes_roughly = settings.step_chance or settings.fading_drift
        devices = (num_envs, settings.devices)
        gateways = settings.gateways
        links = (*devices, gateways)
        packets = settings.devices * PACKETS
        self.links = np.zeros((*links, 3))  # of this round, as in `Channel`
        # Each packet has 32 bits for each gateway, 64 for its start and 32 for its channel.
        self.words = np.zeros((num_envs, packets * (gateways + 3) // 2), np.uint64)
        self.snr_cap, self.rssi_error = np.ones((2, num_envs, gateways))  # as ratios of power
        self.clock_s = np.zeros(devices)  # when in the period a device with a clock sends
        self._offset_db = np.zeros(
            (*links, settings.channels if settings.frequency_offset_db else 0)
        )
        # For the downlink that may follow each frame: its fade, its loss, and its gateway.
        self.downlink_bits = np.zeros((*devices, FRAMES * self._answers, 4), np.uint16)
        self.priority = np.zeros(devices)  # under a ration, the lowest are commanded first
        self.between_gateways_db = np.full((num_envs, gateways, gateways), UNHEARD_DB)
        self._level_db = settings.fades.level_db
        self.streams: dict[int, Streams] = {}
        self._normals = np.zeros((num_envs, settings.devices * gateways))
        self._network_seeds = [0] * num_envs
        self.places: dict[int, tuple[FloatArray, FloatArray, FloatArray]] = {}  # see `open`
        # What mechanisms do. Each has rows only once `room_for` has been asked for it.
        self.extra_gain_db = np.zeros((0, gateways, settings.devices, FRAMES), np.float32)
        self.sending = np.ones((0, settings.devices), bool)
        self.channel_loss = np.zeros((0, settings.channels))
        self._lasting_db, self._drift_db, self._step_db = np.zeros((3, *links))
        self._lasting_fading_db, self._log_depth = np.zeros((2, *links))
        self._rough = settings.window_s is not None or any(
            (settings.lossy_links, settings.frequency_offset_db, self._changes_roughly)
        )

    def room_for(self, effect: str) -> NDArray[Any]:
        """Return the table of one of the mechanisms' effects, with a row for each environment."""
        table: NDArray[Any] = getattr(self, effect)
        if not len(table):
            table = np.full((len(self.words), *table.shape[1:]), effect == "sending", table.dtype)
            setattr(self, effect, table)
        return table

    def __getstate__(self) -> dict[str, Any]:
        """A copy must make its own views, or they would no longer share the memory of `words`."""
        views = "channel", "offsets", "hops"
        return {name: part for name, part in vars(self).items() if name not in views}

    @functools.cached_property
    def channel(self) -> Channel:
        return Channel(self.links, self.words.view(np.uint16), self.settings.fades.standard)

    @functools.cached_property
    def offsets(self) -> Offsets | None:
        if not self._offset_db.size:
            return None
        return Offsets(self._offset_db, *self.hops)

    @property
    def gains(self) -> Gains | None:
        extra_db = self.extra_gain_db
        return extra_db.reshape(*extra_db.shape[:2], -1) if len(extra_db) else None

    @property
    def foreign(self) -> Foreign | None:
        return Foreign(self.channel_loss, *self.hops) if len(self.channel_loss) else None

    @functools.cached_property
    def hops(self) -> tuple[Hops, int]:
        """The words in halves, and where `Draws.hop` begins in each environment's."""
        halves = self.words.view(np.uint32)
        return halves, halves.shape[1] - self.settings.devices * PACKETS

    @property
    def draws(self) -> Draws:
        shape = (len(self.words), self.settings.devices, FRAMES, MOST_REPEATS)
        packets = math.prod(shape[1:])
        gateways = self.settings.gateways
        first_start = packets * gateways // 2
        bits, start, hop = np.split(self.words, [first_start, first_start + packets], axis=1)
        fade, loss = bits.view(np.uint16).reshape(shape[0], 2, *shape[1:], gateways).swapaxes(0, 1)
        return Draws(fade, loss, start.reshape(shape), hop.view(np.uint32).reshape(shape))

    def seed(self, env: int, entropy: list[int] | None) -> None:
        """Give one environment new generators; without `entropy`, unpredictable ones."""
        settings = self.settings
        main = np.random.default_rng(entropy)

        def further(number: int, needed: bool) -> np.random.Generator:
            return np.random.default_rng(entropy and [*entropy, number]) if needed else main

        protocol = self._answers or settings.commands_per_round is not None
        self.streams[env] = Streams(main, further(1, self._rough), further(2, protocol))

    def open(self, env: int) -> None:
        """Draw a new episode's network, and how its gateways misread.

        `places` gets the positions of its devices and gateways, and its links' lasting gains.
        """
        settings = self.settings
        rng = self.streams[env].main
        if isinstance(self.source, Scenario):
            links = self.source.links
            device_xy_m = self.source.device_xy_m
            gateway_xy_m = self.source.gateway_xy_m
        else:
            seed, gateway_xy_m = placeable_layout(settings, lambda: int(rng.integers(2**63)))
            device_xy_m = scatter_devices(gateway_xy_m, settings, seed)
            distance_m = distances_m(device_xy_m, gateway_xy_m)
            links = draw_links(settings, distance_m, seed)
            self._network_seeds[env] = seed
        self.places[env] = device_xy_m, gateway_xy_m, links.gain_db
        if settings.downlinks and self.placed:
            apart_m = distances_m(gateway_xy_m, gateway_xy_m)
            self.between_gateways_db[env] = law_gain_db(settings, apart_m)
        self._lasting_db[env] = links.gain_db + self._level_db
        self._lasting_fading_db[env] = self.links[env, ..., FADING_DB] = links.fading_db
        self.links[env, ..., LOSS] = links.loss
        self._drift_db[env] = rng.normal(0, settings.drift_db, links.loss.shape)
        self.snr_cap[env] = 10 ** (rng.uniform(*SNR_CAP_DB, settings.gateways) / 10)
        self.rssi_error[env] = 10 ** (rng.normal(0, RSSI_ERROR_DB, settings.gateways) / 10)
        if self._rough:
            self._open_roughly(env)

    def _open_roughly(self, env: int) -> None:
        settings = self.settings
        rng = self.streams[env].rough
        loss = self.links[env, ..., LOSS]
        self.clock_s[env] = rng.random(settings.devices) * (settings.window_s or 0)
        lossy = rng.random(loss.shape) < settings.lossy_links
        heavy = rng.uniform(min(settings.link_loss, MOST_LOSS), MOST_LOSS, loss.shape)
        loss[lossy] = np.maximum(loss, heavy)[lossy]
        self._step_db[env] = 0
        self._log_depth[env] = rng.normal(0, settings.fading_drift, loss.shape)
        offset_db = self._offset_db[env]
        offset_db[...] = rng.normal(0, settings.frequency_offset_db, offset_db.shape)

    def next_round(self, envs: IntArray) -> None:
        """Move the links of these environments on by a round. `draw_packets` must follow."""
        settings = self.settings
        kept = self.settings.drift_correlation
        self._draw_conditions(envs)
        rows = rows_of(envs)
        noise = self._normals[rows].reshape(len(envs), *self._drift_db.shape[1:])
        drift_db = kept * self._drift_db[rows] + settings.drift_db * math.sqrt(1 - kept**2) * noise
        self._drift_db[rows] = drift_db
        if self._changes_roughly:
            drift_db += self._change_roughly(envs)
        self.links[rows, ..., GAIN_DB] = self._lasting_db[rows] + drift_db

    def draw_packets(self, envs: IntArray) -> None:
        """Draw the round's packets. Done just before they are sent, it leaves them in the cache."""
        for env in envs.tolist():
            self.words[env] = self.streams[env].main.bit_generator.random_raw(self.words.shape[1])

    def _draw_conditions(self, envs: IntArray) -> None:
        settings = self.settings
        for env in envs.tolist():
            self.streams[env].main.standard_normal(out=self._normals[env])
        for env in envs.tolist() if self._answers else ():
            drawn_bits = self.downlink_bits[env].view(np.uint64)[..., 0]
            drawn_bits[...] = self.streams[env].protocol.bit_generator.random_raw(drawn_bits.shape)
        for env in envs.tolist() if settings.commands_per_round is not None else ():
            self.streams[env].protocol.random(out=self.priority[env])

    def _change_roughly(self, envs: IntArray) -> FloatArray:
        """Let some links jump, and the depth of fading drift. Returns each link's step in dB."""
        settings = self.settings
        kept = self.settings.drift_correlation
        shape = self._step_db.shape[1:]
        normal = np.empty((len(envs), 2, *shape))
        uniform = np.empty((len(envs), *shape))
        for row, env in enumerate(envs.tolist()):
            self.streams[env].rough.standard_normal(out=normal[row])
            self.streams[env].rough.random(out=uniform[row])
        change = settings.fading_drift * math.sqrt(1 - kept**2) * normal[:, 0]
        self._log_depth[envs] = log_depth = kept * self._log_depth[envs] + change
        fading_db = self._lasting_fading_db[envs] * np.exp(log_depth)
        self.links[envs, ..., FADING_DB] = np.minimum(fading_db, FADING_RANGE_DB[1])
        jumps = uniform < settings.step_chance
        step_db = np.where(jumps, settings.step_db * normal[:, 1], self._step_db[envs])
        self._step_db[envs] = step_db
        return step_db

    def redraw_from(self, env: int, frame: int) -> None:
        """Draw the present round's packets again, from that frame on."""
        tables: list[NDArray[Any]] = list(self.draws)
        past = [table[env, :, :frame].copy() for table in tables]
        self._draw_conditions(np.array([env]))
        self.draw_packets(np.array([env]))
        for table, played in zip(tables, past, strict=True):
            table[env, :, :frame] = played

    def scenario(self, env: int) -> Scenario:
        """The network of that environment's episode."""
        if isinstance(self.source, Scenario):
            return self.source
        return Scenario.drawn(self.settings, self.source, self._network_seeds[env])

    def expected_links(self) -> LinkTable:
        """[env, device, gateway] The links in the coming round, as far as they can be known."""
        drift_db = self.settings.drift_correlation * self._drift_db
        gain_db = self._lasting_db + drift_db + self._step_db
        fading_db = self.links[..., FADING_DB].copy()
        if len(self.extra_gain_db):  # as in the latest round; its changes there count as fading
            gain_db += self.extra_gain_db.mean(axis=3).swapaxes(1, 2)
            fading_db = np.hypot(fading_db, self.extra_gain_db.std(axis=3).swapaxes(1, 2))
        return LinkTable(gain_db, fading_db, self.links[..., LOSS].copy())
