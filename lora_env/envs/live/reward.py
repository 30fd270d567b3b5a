"""What each device earns for a round."""

from typing import NamedTuple

import numpy as np

from lora_env.arrays import BoolArray, FloatArray, IntArray, rows_of
from lora_env.compiled import inlined, kernel
from lora_env.envs.live.actions import FRAMES, MOST_REPEATS, DeviceKinds, frames_needed
from lora_env.envs.live.state import Fates, Radio, Records, Traffic
from lora_env.envs.live.world import (
    FADING_DB,
    GAIN_DB,
    LEVELS,
    LOSS,
    PACKETS,
    Channel,
    Offsets,
    offset_db,
)

LIVE_REWARDS = ("difference", "selfish", "team")
_NOTHING_DB, _UNSERVED_MJ = -1e9, 1e30
_COUNTS = ("energy_mj", "commands", "downlinks", "arrived")  # of a device, in a round


class Round(NamedTuple):
    """The figures of a whole round, each as [env, agent]. A reward of one's own is given these."""

    action: IntArray  # the setting that was really used for the round's last frame
    commanded: BoolArray  # whether the device was sent any command
    arrived: IntArray  # of its 20 frames
    served: BoolArray
    energy_mj: FloatArray
    score: FloatArray
    harm: FloatArray  # the score that it cost the others; 0 under `selfish` and `team`
    commands: IntArray  # sent to the device
    downlinks: IntArray  # sent to the device, commands included

    @classmethod
    def empty(cls, num_envs: int, devices: int) -> "Round":
        kinds = (np.int64, bool, np.int64, bool, float, float, float, np.int64, np.int64)
        return cls(*(np.zeros((num_envs, devices), kind) for kind in kinds))


class SettingsByCost(NamedTuple):
    """For each kind of device and number of repeats, the allowed settings, cheapest first."""

    least_gain_db: FloatArray  # [kind, repeats - 1, setting] that a packet needs to be heard
    round_mj: FloatArray  # the same; a list ends with a setting that needs and costs nothing
    kind: IntArray  # [device]
    frames_needed: int  # to be served


def settings_by_cost(radio: Radio, kinds: DeviceKinds, pdr_floor: float) -> SettingsByCost:
    table = radio.settings.reshape(len(kinds.allowed), MOST_REPEATS, -1)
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
    return SettingsByCost(least_gain_db, round_mj, kinds.kind, frames_needed(pdr_floor))


def score_round(
    traffic: Traffic,
    cheapest_mj: FloatArray,
    frames_needed: int,
    with_harm: bool,
    envs: IntArray,
    last: Round,
) -> None:
    """Fill these environments' rows of `last` from a whole round, and begin the next one's counts.

    `cheapest_mj` [env, device] comes from `fill_cheapest`.
    """
    devices, rows = traffic.devices, rows_of(envs)
    action, spent_mj, commands, downlinks, arrived = (
        devices[name][rows] for name in ("action", *_COUNTS)
    )
    scored = traffic.frame[rows, None] > FRAMES  # the opening round is not
    short, at_stake = frames_needed - arrived, scored * cheapest_mj[rows] / spent_mj
    harm, served = np.zeros(short.shape), short <= 0
    if with_harm:
        room = np.empty((2, short.shape[1]), np.int64)
        _fill_harm(devices, traffic.lost_fates, short, at_stake, envs, room, harm)
    score = at_stake * served
    figures = Round(
        action, commands > 0, arrived, served, spent_mj, score, harm, commands, downlinks
    )
    for table, values in zip(last, figures, strict=True):
        table[rows] = values
    for name in _COUNTS:
        devices[name][rows] = 0


@kernel
def fill_cheapest(
    by_cost: SettingsByCost,
    channel: Channel,
    offsets: Offsets | None,
    envs: IntArray,
    best_db: FloatArray,
    cheapest_mj: FloatArray,
) -> None:
    """What would have served each device in this round, alone on the air; 0 if nothing would.

    `best_db` [frame] is room to work in, and the result is `cheapest_mj` [env, device]. The best
    gateway goes first. Other gateways and further repeats are looked at only where their highest
    fade could beat what has been found.
    """
    _, devices, gateways, _ = channel.links.shape
    one_end, other_end = channel.fades[0], channel.fades[LEVELS - 1]  # the table is in order
    highest_fade = one_end if one_end > other_end else other_end
    for row in range(len(envs)):
        env, bits = envs[row], channel.bits[envs[row]]
        for device in range(devices):
            kind, links, first = by_cost.kind[device], channel.links[env, device], 0
            for gateway in range(gateways):
                first = gateway if links[gateway, GAIN_DB] > links[first, GAIN_DB] else first
            for frame in range(FRAMES):
                best_db[frame] = _NOTHING_DB
            repeat, found_mj = 0, _UNSERVED_MJ
            while repeat < MOST_REPEATS and by_cost.round_mj[kind, repeat, 0] < found_mj:
                needs_db = by_cost.least_gain_db[kind, repeat]
                costs_mj = by_cost.round_mj[kind, repeat]
                cheaper = 0  # the settings that cost less than what has been found
                while 0 < costs_mj[cheaper] < found_mj:
                    cheaper += 1
                for turn in range(gateways if cheaper else 0):
                    gateway = first if turn == 0 else turn - (turn <= first)
                    level_db, fading_db = links[gateway, GAIN_DB], links[gateway, FADING_DB]
                    highest_db = level_db + fading_db * highest_fade
                    if not cheaper or (offsets is None and highest_db < needs_db[cheaper - 1]):
                        continue
                    least_kept, frame = np.int64(np.ceil(LEVELS * links[gateway, LOSS])), 0
                    while frame < len(best_db):
                        packet = device * PACKETS + frame * MOST_REPEATS + repeat
                        draw = packet * gateways + gateway
                        gain_db = level_db + fading_db * channel.fades[bits[np.uint64(draw)]]
                        gain_db += offset_db(offsets, env, device, gateway, packet)
                        lost = bits[np.uint64(draw + devices * PACKETS * gateways)] < least_kept
                        gain_db += lost * _NOTHING_DB
                        best_db[frame] = gain_db if gain_db > best_db[frame] else best_db[frame]
                        frame += 1
                    # Once a setting is known, it seldom improves, so try the next cheaper first.
                    guess = cheaper - 1 if turn or repeat else cheaper >> 1
                    reached = _first_reached(
                        best_db, needs_db, by_cost.frames_needed, guess, cheaper
                    )
                    if reached < cheaper:
                        found_mj, cheaper = costs_mj[reached], reached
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
        low, end = low if enough else middle + 1, middle if enough else end
        middle = (low + end) >> 1
    return end


@kernel
def _fill_harm(
    devices: Records,
    fate: Fates,
    short: IntArray,
    at_stake: FloatArray,
    envs: IntArray,
    room: IntArray,
    harm: FloatArray,
) -> None:
    """The score that the others would gain, were each device silent in turn.

    A victim is `short` of so many frames to be served, and would then score what is `at_stake`.
    These and `harm` are [row, device].
    """
    # For each rival: the present victim's frames that its silence would free, and the latest.
    freed, latest_freed = room[0], room[1]
    for row in range(len(envs)):
        for victim in range(devices.shape[1]):
            latest_freed[victim] = -1
        for victim in range(devices.shape[1]):
            state = devices[envs[row], victim]
            for frame in range(FRAMES if short[row, victim] > 0 else 0):
                numbered = victim * PACKETS + frame * MOST_REPEATS
                for packet in range(numbered, numbered + state["lost"][frame]):
                    for gateway in range(fate.shape[2]):
                        rival = fate[envs[row], packet, gateway]
                        if rival >= 0 and latest_freed[rival] != numbered:
                            same_victim = latest_freed[rival] >= victim * PACKETS
                            freed[rival] = freed[rival] * same_victim + 1
                            latest_freed[rival] = numbered
                            if freed[rival] == short[row, victim]:
                                harm[row, rival] += at_stake[row, victim]
