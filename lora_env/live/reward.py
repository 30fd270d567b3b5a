"""What each device earns for a round."""

from typing import NamedTuple

import numpy as np

from lora_env.arrays import BoolArray, FloatArray, IntArray
from lora_env.kernels.compiling import inlined, kernel
from lora_env.live.actions import FRAMES, MOST_REPEATS, DeviceKinds, frames_needed
from lora_env.live.state import Fates, Radio, Records
from lora_env.live.world import (
    FADING_DB,
    GAIN_DB,
    LOSS,
    PACKETS,
    Channel,
    Foreign,
    Gains,
    Offsets,
    destroyed,
    extra_db,
    offset_db,
)
from lora_env.radio.fading import LEVELS

LIVE_REWARDS = ("difference", "selfish", "team", "priced")
# What `priced` takes off `difference` for a command. Under a ration, another device lacks it.
COMMAND_PRICE = 0.5
DEVICE_REWARDS = (*LIVE_REWARDS, "ack")
_NOTHING_DB = -1e9
_UNSERVED_MJ = 1e30
# How many of one victim's frames a rival's silence would free, and the latest one's first packet.
RIVAL = np.dtype([("freed", np.int64), ("latest", np.int64)])


class Round(NamedTuple):
    """The metrics of a whole round, each as [env, agent]. A reward of one's own is given these."""

    action: IntArray  # the setting that was really used for the round's last frame
    commanded: BoolArray  # whether the device was sent any command
    arrived: IntArray  # of its 20 frames
    served: BoolArray
    energy_mj: FloatArray
    score: FloatArray
    harm: FloatArray  # the score that it cost the others
    commands: IntArray  # sent to the device
    downlinks: IntArray  # sent to the device, commands included


# The same, as the kernel keeps them for one device.
_KINDS = (np.int64, bool, np.int64, bool, float, float, float, np.int64, np.int64)
METRICS = np.dtype(list(zip(Round._fields, _KINDS, strict=True)), align=True)


class SettingsByCost(NamedTuple):
    """The allowed settings, cheapest first, for each kind of device and number of repeats."""

    least_gain_db: FloatArray  # [kind, repeats - 1, setting] that a packet needs to be heard
    round_mj: FloatArray  # the same; a list ends with a setting that needs and costs nothing
    kind: IntArray  # [device]
    frames_needed: IntArray  # [device] to be served


def settings_by_cost(radio: Radio, kinds: DeviceKinds, pdr_floor: FloatArray) -> SettingsByCost:
    table = radio.settings[:-1].reshape(len(kinds.allowed), MOST_REPEATS, -1)
    allowed = (kinds.allowed == np.arange(kinds.allowed.shape[1])).reshape(table.shape)
    least_gain_db, round_mj = np.zeros((2, *table.shape[:2], table.shape[2] + 1))
    least_gain_db[...] = 2 * _NOTHING_DB
    for row in np.ndindex(table.shape[:2]):
        usable = table[row][allowed[row]]
        usable = usable[np.argsort(usable["transmission_mj"], kind="stable")]
        needs_db = usable["sensitivity_dbm"] - usable["tx_power_dbm"]
        useful = needs_db == np.minimum.accumulate(needs_db)  # no cheaper one reaches further
        least_gain_db[row][: useful.sum()] = needs_db[useful]
        round_mj[row][: useful.sum()] = (FRAMES * usable["repeats"] * usable["transmission_mj"])[
            useful
        ]
    return SettingsByCost(
        least_gain_db, round_mj, kinds.kind, np.array(list(map(frames_needed, pdr_floor)))
    )


@kernel
def fill_cheapest(
    by_cost: SettingsByCost,
    channel: Channel,
    offsets: Offsets | None,
    extra: Gains | None,
    foreign: Foreign | None,
    envs: IntArray,
    best_db: FloatArray,
    cheapest_mj: FloatArray,
) -> None:
    """Fill `cheapest_mj` [env, device] with what would have served each device in this round.

    That is the cost of the cheapest setting, alone on the air; or 0 if none would have done.
    `best_db` [frame] is room to work in.

    The best gateway goes first. Other gateways and further repeats are looked at only where their
    highest fade could beat what has been found.
    """
    _, devices, gateways, _ = channel.links.shape
    # The table is in order.
    one_end = channel.fades[0]
    other_end = channel.fades[LEVELS - 1]
    highest_fade = one_end if one_end > other_end else other_end
    for row in range(len(envs)):
        env = envs[row]
        bits = channel.bits[envs[row]]
        for device in range(devices):
            kind = by_cost.kind[device]
            links = channel.links[env, device]
            first = 0
            for gateway in range(gateways):
                first = gateway if links[gateway, GAIN_DB] > links[first, GAIN_DB] else first
            for frame in range(FRAMES):
                best_db[frame] = _NOTHING_DB
            repeat = 0
            found_mj = _UNSERVED_MJ
            while repeat < MOST_REPEATS and by_cost.round_mj[kind, repeat, 0] < found_mj:
                needs_db = by_cost.least_gain_db[kind, repeat]
                costs_mj = by_cost.round_mj[kind, repeat]
                cheaper = 0  # the settings that cost less than what has been found
                while 0 < costs_mj[cheaper] < found_mj:
                    cheaper += 1
                for turn in range(gateways if cheaper else 0):
                    gateway = first if turn == 0 else turn - (turn <= first)
                    level_db = links[gateway, GAIN_DB]
                    fading_db = links[gateway, FADING_DB]
                    highest_db = level_db + fading_db * highest_fade
                    plain = offsets is None and extra is None
                    if not cheaper or (plain and highest_db < needs_db[cheaper - 1]):
                        continue
                    least_kept = np.int64(np.ceil(LEVELS * links[gateway, LOSS]))
                    frame = 0
                    while frame < len(best_db):
                        packet = device * PACKETS + frame * MOST_REPEATS + repeat
                        draw = packet * gateways + gateway
                        gain_db = level_db + fading_db * channel.fades[bits[np.uint64(draw)]]
                        gain_db += offset_db(offsets, env, device, gateway, packet)
                        gain_db += extra_db(extra, env, gateway, device * FRAMES + frame)
                        lost = bits[np.uint64(draw + devices * PACKETS * gateways)] < least_kept
                        lost |= destroyed(foreign, env, packet, devices * PACKETS)
                        gain_db += lost * _NOTHING_DB
                        best_db[frame] = gain_db if gain_db > best_db[frame] else best_db[frame]
                        frame += 1
                    # Once a setting is known, it seldom improves, so try the next cheaper first.
                    guess = cheaper - 1 if turn or repeat else cheaper >> 1
                    reached = _first_reached(
                        best_db, needs_db, by_cost.frames_needed[device], guess, cheaper
                    )
                    if reached < cheaper:
                        found_mj = costs_mj[reached]
                        cheaper = reached
                repeat += 1
            cheapest_mj[env, device] = found_mj * (found_mj < _UNSERVED_MJ)


@inlined
def _first_reached(
    best_db: FloatArray, needs_db: FloatArray, frames_needed: int, middle: int, end: int
) -> int:
    """The first setting that enough frames reach, or else `end`. It bisects, from `middle`."""
    low = 0
    while low < end:
        reaching = 0
        for frame in range(FRAMES):
            reaching += best_db[frame] >= needs_db[middle]
        enough = reaching >= frames_needed
        low = low if enough else middle + 1
        end = middle if enough else end
        middle = (low + end) >> 1
    return end


@kernel
def score_round(
    coming: IntArray,
    devices: Records,
    fate: Fates,
    cheapest_mj: FloatArray,
    frames_needed: IntArray,
    envs: IntArray,
    rivals: Records,
    last: Records,
) -> None:
    """Fill `last` [env, device] of `METRICS` from a whole round, and begin the next one's counts.

    The first three arguments are the `Traffic`, and `rivals` [device] of `RIVAL` is room to work
    in. A device's harm is the score that the others would gain, were it silent.
    """
    for row in range(len(envs)):
        env = envs[row]
        for device in range(len(rivals)):
            rivals[device]["latest"] = -1
            last[env, device]["harm"] = 0
        for device in range(len(rivals)):
            state = devices[env, device]
            metrics = last[env, device]
            scored = coming[env] > FRAMES  # the opening round is not
            spent_mj = state["energy_mj"] if state["energy_mj"] else 1.0  # it may be silent
            at_stake = scored * cheapest_mj[env, device] / spent_mj
            short = frames_needed[device] - state["arrived"]  # frames that it lacks to be served
            metrics["served"] = short <= 0
            metrics["score"] = at_stake * (short <= 0)
            metrics["action"] = state["action"]
            metrics["commanded"] = state["commands"] > 0
            metrics["arrived"] = state["arrived"]
            state["arrived"] = 0
            metrics["energy_mj"] = state["energy_mj"]
            state["energy_mj"] = 0
            metrics["commands"] = state["commands"]
            state["commands"] = 0
            metrics["downlinks"] = state["downlinks"]
            state["downlinks"] = 0

            for frame in range(FRAMES if short > 0 else 0):
                first = device * PACKETS + frame * MOST_REPEATS
                for packet in range(first, first + np.int64(state["lost"][frame])):
                    for gateway in range(fate.shape[2]):
                        beaten_by = fate[env, packet, gateway]
                        if beaten_by >= 0 and rivals[beaten_by]["latest"] != first:
                            rival = rivals[beaten_by]
                            same_victim = rival["latest"] >= device * PACKETS
                            rival["freed"] = rival["freed"] * same_victim + 1
                            rival["latest"] = first
                            if rival["freed"] == short:
                                last[env, beaten_by]["harm"] += at_stake
