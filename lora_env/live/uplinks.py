"""The devices' packets: which are received where, and who stood in the way of the rest.

Reception and collisions are the packet simulator's. Packets are sorted by channel and start, and
each meets only those that start while it is on the air, so the work follows the overlaps. Only the
packets of one call meet each other.

Where devices differ in packet rate, a round lasts 20 periods of the fastest. A slower device still
sends 20 frames in it, and each disturbs others with a chance that restores its true rate.
"""

from typing import Any, NamedTuple

import numpy as np

from lora_env.arrays import BoolArray, FloatArray, IntArray
from lora_env.kernels.compiling import inlined, kernel
from lora_env.live.actions import FRAMES, MOST_REPEATS
from lora_env.live.state import (
    HOPELESS,
    RECEIVED,
    Packets,
    Radio,
    Records,
    Traffic,
    Workspace,
)
from lora_env.live.summed import collide_summed
from lora_env.live.world import (
    FADING_DB,
    GAIN_DB,
    LOSS,
    PACKETS,
    Channel,
    Foreign,
    Gains,
    Offsets,
    Words,
    World,
    channel_of,
    destroyed,
    extra_db,
    offset_db,
    uniform,
)
from lora_env.radio.fading import LEVELS

REPEAT_AFTER_S = (2.0, 4.0)  # from the start of one transmission to the next, with clocks
_SAFE_DB = -1e9  # the lead that a packet needs over one that cannot harm it
_END = 2**63 - 1  # an entry that sorts after every packet's


class Clocks(NamedTuple):
    """Where devices have none, the kernel is given None."""

    time_s: FloatArray  # [env, device] when in the period each sends
    jitter_s: float


class TimeScale(NamedTuple):
    """The timeline has all channels end to end, far enough apart that none reaches the next.

    A packet's entry is one number, so that NumPy can sort it: from the highest bits down, its start
    in ticks, its place in the list of packets, and whether it disturbs others.
    """

    channel_s: float
    tick_s: float
    shift: int  # the bits below the ticks


def time_scale(radio: Radio) -> TimeScale:
    longest_s = float(radio.settings["airtime_s"].max()) + (MOST_REPEATS - 1) * REPEAT_AFTER_S[1]
    channel_s = (FRAMES + 1) * radio.period_s + longest_s
    shift = (len(radio.first_setting) * PACKETS).bit_length() + 1
    return TimeScale(channel_s, radio.channels * channel_s / 2 ** (62 - shift), shift)


def send_uplinks(
    radio: Radio,
    scale: TimeScale,
    world: World,
    traffic: Traffic,
    work: Workspace,
    envs: IntArray,
    frames: int,
) -> None:
    """Send each device's next `frames` frames in these environments, into `work.packets`."""
    settings = world.settings
    packets = work.packets
    timeline = work.timeline
    clocks = None if settings.window_s is None else Clocks(world.clock_s, settings.jitter_s)
    sending = world.sending if len(world.sending) else None
    state = (traffic.frame, traffic.devices)
    lists = (packets.length, packets.listed, timeline)
    most = _schedule(radio, scale, world.words, clocks, sending, state, lists, envs, frames)
    timeline[: len(envs), :most].sort(axis=1)
    _propagate(
        radio.settings, world.channel, world.offsets, world.gains, world.foreign, packets, envs
    )
    if settings.interference == "summed":
        capture = 10 ** (radio.capture_db / 10)
        clock = scale.tick_s, scale.shift
        collide_summed(radio.settings, capture, clock, packets, timeline, work.loads, len(envs))
    else:
        room = work.senders, work.places, work.contests
        _collide(radio.settings, radio.capture_db, scale, packets, timeline, *room, len(envs))


def first_transmissions(
    radio: Radio, world: World, env: int, frame: int
) -> tuple[FloatArray, IntArray]:
    """Return when in its period each device's `frame` of this round began, and where it hopped."""
    settings, draws = world.settings, world.draws
    start = draws.start[env, :, frame, 0] / 2.0**64
    channel = (draws.hop[env, :, frame, 0] / 2.0**32 * radio.channels).astype(np.int64)
    if settings.window_s is None:
        return start * radio.period_s, channel
    return world.clock_s[env] + settings.jitter_s * start, channel


@kernel
def _schedule(
    radio: Radio,
    scale: TimeScale,
    words: Words,
    clocks: Clocks | None,
    sending: BoolArray | None,
    state: tuple[IntArray, Records],
    lists: tuple[IntArray, Records, IntArray],
    envs: IntArray,
    frames: int,
) -> int:
    """List the packets with their starts, and charge for them. Returns the most in any row."""
    (coming, devices) = state
    (counts, listed, timeline) = lists
    drawn = devices.shape[1] * PACKETS
    most = 0
    per_s = 1 / scale.tick_s
    first_start = words.shape[1] - 3 * drawn // 2
    first_hop = words.shape[1] - drawn // 2
    for row in range(len(envs)):
        env = envs[row]
        count = 0
        first_frame = coming[envs[row]] % FRAMES
        for repeat in range(MOST_REPEATS):
            for device in range(devices.shape[1]):
                index = radio.first_setting[device] + devices[env, device]["action"]
                if sending is not None and not sending[env, device]:
                    index = len(radio.settings) - 1
                setting = radio.settings[index]
                if repeat >= setting["repeats"]:
                    continue
                devices[env, device]["energy_mj"] += frames * setting["transmission_mj"]
                for frame in range(first_frame, first_frame + frames):
                    number = device * PACKETS + frame * MOST_REPEATS + repeat
                    start_s = uniform(words[env, np.uint64(first_start + number)]) * radio.period_s
                    if clocks is not None:
                        start_s = _by_clock(clocks, words[env, first_start:], env, number)
                    both = words[env, np.uint64(first_hop + (number >> 1))]  # a word has two hops
                    hop = channel_of(
                        np.uint32(both >> np.uint64(32 * (number & 1))), radio.channels
                    )
                    time_s = np.floor(hop) * scale.channel_s + frame * radio.period_s + start_s
                    ticks = np.int64(time_s * per_s)
                    disturbs = hop - np.floor(hop) < setting["pace"]
                    timeline[row, np.uint64(count)] = ticks << scale.shift | count << 1 | disturbs
                    packet = listed[row, np.uint64(count)]
                    count = count + 1
                    packet["device"] = device
                    packet["setting"] = index
                    packet["number"] = number
                    packet["first"] = device * frames + frame - first_frame
                    packet["start_s"] = start_s
        counts[row] = count
        most = count if count > most else most
    for row in range(len(envs)):
        for place in range(np.uint64(counts[row]), np.uint64(most + 1)):
            timeline[row, place] = _END
    return most


@inlined
def _by_clock(clocks: Clocks, starts: Words, env: int, number: int) -> float:
    """The start of a packet in its period, from the draws of its frame's transmissions."""
    first = number - number % MOST_REPEATS
    (least_s, most_s) = REPEAT_AFTER_S
    start_s = clocks.time_s[env, number // PACKETS] + clocks.jitter_s * uniform(starts[first])
    for repeat in range(first + 1, number + 1):
        start_s += least_s + (most_s - least_s) * uniform(starts[repeat])
    return float(start_s)


@kernel
def _propagate(
    settings: Records,
    channel: Channel,
    offsets: Offsets | None,
    extra: Gains | None,
    foreign: Foreign | None,
    packets: Packets,
    envs: IntArray,
) -> None:
    """Each packet's power at each gateway, and whether it would be received there alone."""
    _, devices, gateways, _ = channel.links.shape
    for row in range(len(envs)):
        env = envs[row]
        listed = packets.listed[row]
        for gateway in range(gateways):
            power_dbm = packets.power_dbm[row, gateway]
            fate = packets.fate[row, gateway]
            fade_bits = channel.bits[env, gateway:]
            loss_bits = channel.bits[env, devices * PACKETS * gateways + gateway :]
            for place in range(packets.length[row]):
                packet = listed[place]
                link = channel.links[env, packet["device"], gateway]
                setting = settings[packet["setting"]]
                draw = packet["number"] * np.uint64(gateways)
                gain_db = link[GAIN_DB] + link[FADING_DB] * channel.fades[fade_bits[draw]]
                gain_db += offset_db(offsets, env, packet["device"], gateway, packet["number"])
                gain_db += extra_db(
                    extra, env, gateway, packet["number"] // np.uint32(MOST_REPEATS)
                )
                got_dbm = setting["tx_power_dbm"] + gain_db
                kept = loss_bits[draw] >= LEVELS * link[LOSS]
                kept &= not destroyed(foreign, env, packet["number"], devices * PACKETS)
                heard = kept & (got_dbm >= setting["sensitivity_dbm"])
                power_dbm[place] = got_dbm
                fate[place] = HOPELESS + heard * (RECEIVED - HOPELESS)


@inlined
def _after(fate: int, beaten: bool, rival: Any) -> Any:
    """A packet's fate at a gateway after one contest. Arithmetic is faster than a branch here."""
    only_rival = (fate == RECEIVED) | (fate == rival)
    return fate + beaten * (HOPELESS + only_rival * (rival - HOPELESS) - fate)


@kernel
def _collide(
    settings: Records,
    capture_db: FloatArray,
    scale: TimeScale,
    packets: Packets,
    timeline: IntArray,
    senders: Records,
    overlapping: IntArray,
    contests: Records,
    rows: int,
) -> None:
    """Let every two packets that overlap contest each gateway.

    Each packet meets the next on the timeline, then the next but one, as long as they overlap.
    `senders`, `overlapping` and `contests` are room to work in.
    """
    places = (1 << scale.shift) - 1
    for row in range(rows):
        entries = timeline[row]
        listed = packets.listed[row]
        left = packets.length[row]
        ahead = 0
        # In a large network each look into the list misses the cache, so all are made at once.
        for index in range(left):
            sender = senders[index]
            packet = listed[np.uint64((entries[index] & places) >> 1)]
            sender["device"] = packet["device"]
            sender["setting"] = packet["setting"]
        while left:
            candidates = left
            left = 0
            ahead = ahead + 1
            for candidate in range(candidates):
                index = overlapping[candidate] if ahead > 1 else candidate
                entry = entries[np.uint64(index)]
                later = entries[np.uint64(index + ahead)]
                we = settings[senders[np.uint64(index)]["setting"]]
                overlapping[np.uint64(left)] = index
                after_s = ((later >> scale.shift) - (entry >> scale.shift)) * scale.tick_s
                left += after_s < we["airtime_s"]

            for number in range(left):
                index = overlapping[number]
                contest = contests[number]
                entry = entries[np.uint64(index)]
                later = entries[np.uint64(index + ahead)]
                after_s = ((later >> scale.shift) - (entry >> scale.shift)) * scale.tick_s
                contest["ours"] = (entry & places) >> 1
                contest["theirs"] = (later & places) >> 1
                ours = senders[np.uint64(index)]
                theirs = senders[np.uint64(index + ahead)]
                we = settings[ours["setting"]]
                they = settings[theirs["setting"]]
                contest["device"] = ours["device"]
                contest["rival"] = theirs["device"]
                apart = ours["device"] != theirs["device"]  # its own repeats go one after another
                we_harm = apart & (entry & 1 > 0) & (we["airtime_s"] > after_s + they["lead_s"])
                they_harm = apart & (later & 1 > 0) & (after_s + they["airtime_s"] > we["lead_s"])
                contest["we_need_db"] = capture_db[we["sf"], they["sf"]] if they_harm else _SAFE_DB
                contest["they_need_db"] = capture_db[they["sf"], we["sf"]] if we_harm else _SAFE_DB

            for gateway in range(packets.fate.shape[1]):
                power_dbm = packets.power_dbm[row, gateway]
                fate = packets.fate[row, gateway]
                for number in range(left):
                    contest = contests[number]
                    first = contest["ours"]
                    second = contest["theirs"]
                    lead_db = power_dbm[first] - power_dbm[second]
                    we_lose = lead_db < contest["we_need_db"]
                    they_lose = -lead_db < contest["they_need_db"]
                    fate[first] = _after(fate[first], we_lose, contest["rival"])
                    fate[second] = _after(fate[second], they_lose, contest["device"])
