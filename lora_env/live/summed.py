"""Collisions in the live game, where the energies of overlapping packets add up.

A lost packet is blamed on its strongest interferer, if that one's silence would have saved it.
"""

import math

import numpy as np

from lora_env.arrays import FloatArray, IntArray
from lora_env.kernels.compiling import inlined, kernel
from lora_env.kernels.elementary import exponential
from lora_env.live.state import HOPELESS, RECEIVED, Packets, Records

_PER_DB = math.log(10) / 10


@kernel
def collide_summed(
    settings: Records,
    capture: FloatArray,
    clock: tuple[float, int],
    packets: Packets,
    timeline: IntArray,
    loads: Records,
    rows: int,
) -> None:
    """Judge each packet at each gateway. `clock` is the timeline's `tick_s` and `shift`."""
    tick_s, shift = clock
    places = (1 << shift) - 1
    for row in range(rows):
        entries = timeline[row]
        listed = packets.listed[row]
        count = packets.length[row]
        for index in range(count):
            for gateway in range(loads.shape[1]):
                load = loads[index, gateway]
                power_dbm = packets.power_dbm[row, gateway, (entries[index] & places) >> 1]
                load["power_mw"] = exponential(_PER_DB * max(power_dbm, -2000.0))
                load["most"] = 0.0
                for sf in range(len(capture)):
                    load["energy"][sf] = 0.0

        for index in range(count):
            place = (entries[index] & places) >> 1
            ours = listed[place]
            we = settings[ours["setting"]]
            for later in range(index + 1, count):
                after_s = ((entries[later] >> shift) - (entries[index] >> shift)) * tick_s
                if after_s >= we["airtime_s"]:
                    break
                theirs = listed[(entries[later] & places) >> 1]
                they = settings[theirs["setting"]]
                if ours["device"] == theirs["device"]:  # its own repeats go one after another
                    continue
                overlap_s = min(we["airtime_s"] - after_s, they["airtime_s"])
                if entries[later] & 1:
                    weight = overlap_s * capture[we["sf"], they["sf"]]
                    _add(loads, index, later, weight, they["sf"], theirs["device"])
                if entries[index] & 1:
                    weight = overlap_s * capture[they["sf"], we["sf"]]
                    _add(loads, later, index, weight, we["sf"], ours["device"])
            for gateway in range(loads.shape[1]):  # no later packet reaches back to this one
                if loads[index, gateway]["most"] and packets.fate[row, gateway, place] == RECEIVED:
                    packets.fate[row, gateway, place] = _fate(
                        loads, index, gateway, we["airtime_s"]
                    )


@inlined
def _add(loads: Records, wanted: int, rival: int, weight: float, sf: int, device: int) -> None:
    for gateway in range(loads.shape[1]):
        load = loads[np.uint64(wanted), gateway]
        energy = weight * loads[np.uint64(rival), gateway]["power_mw"]
        load["energy"][sf] += energy
        if energy > load["most"]:
            load["most"] = energy
            load["most_sf"] = sf
            load["most_by"] = device


@inlined
def _fate(loads: Records, index: int, gateway: int, airtime_s: float) -> int:
    load = loads[index, gateway]
    own = load["power_mw"] * airtime_s
    beaten = False
    beaten_anyway = False
    for sf in range(6):
        beaten |= load["energy"][sf] > own
        beaten_anyway |= load["energy"][sf] - (load["most"] if sf == load["most_sf"] else 0) > own
    if beaten_anyway:
        return HOPELESS
    return int(load["most_by"]) if beaten else RECEIVED
