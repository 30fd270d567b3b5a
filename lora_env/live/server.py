"""What a network server keeps of each device: the last 20 frames that arrived."""

import math

import numpy as np

from lora_env.arrays import FloatArray, IntArray
from lora_env.kernels.compiling import kernel
from lora_env.kernels.elementary import exponential, logarithm
from lora_env.live.actions import FRAMES, MOST_REPEATS
from lora_env.live.state import RECEIVED, Fates, Packets, Records, Traffic, Workspace
from lora_env.live.world import World

HISTORY = 20
NEVER = -(10**9)  # the counter of the latest frame, before any has arrived
_DB = 10 / math.log(10)
_NOTHING = 1e-100  # the weight of a gateway that did not receive the frame
GATEWAYS, _SNR, _RSSI = range(3)  # the rows of `Workspace.reports`

# A device's history is a ring: the k-th frame since it was cleared lies at k % 20.
RING = np.dtype(
    [
        ("length", np.int64),  # frames since it was cleared, which may be over 20
        ("latest_counter", np.int64),  # of the latest frame that arrived; clearing keeps it
        ("latest_start_s", np.float64),  # when in its period that frame came
        ("counter", np.int64, HISTORY),
        ("snr_db", np.float64, HISTORY),  # the best over the gateways
        ("rssi_dbm", np.float64, HISTORY),  # likewise
        ("gateways", np.float64, HISTORY),  # that received the frame
    ]
)


def empty_history(num_envs: int, devices: int) -> Records:
    """[env, device] of `RING`."""
    history = np.zeros((num_envs, devices), RING)
    history["latest_counter"] = NEVER
    return history


def report_arrivals(
    world: World, traffic: Traffic, work: Workspace, noise_dbm: float, envs: IntArray, frames: int
) -> None:
    """Fill `work.reports` for each frame just sent, from its first transmission that arrived.

    That transmission takes the place of the frame's first in `work.packets`.
    """
    sent = traffic.devices.shape[1] * frames
    errors = (world.snr_cap, world.rssi_error)
    _keep_first_arrivals(work.packets, work.reports, traffic.lost_fates, work.places, envs)
    _read_signals(
        work.packets.power_dbm, work.packets.fate, *errors, noise_dbm, work.reports, envs, sent
    )


@kernel
def _keep_first_arrivals(
    packets: Packets, reports: FloatArray, lost_fates: Fates, doubtful: IntArray, envs: IntArray
) -> None:
    for row in range(len(envs)):
        listed = packets.listed[row]
        fate = packets.fate[row]
        power_dbm = packets.power_dbm[row]
        heard_by = reports[row, GATEWAYS]
        length = packets.length[row]
        for place in range(length):
            heard_by[place] = 0
        for gateway in range(len(fate)):
            fates = fate[gateway]
            for place in range(length):
                heard_by[place] += np.int32(fates[place] == RECEIVED)
        count = 0  # listing the packets whose first transmission was lost saves a branch on each
        for place in range(length):
            doubtful[np.uint64(count)] = place
            count += heard_by[listed[place]["first"]] == 0
        for entry in range(count):
            place = doubtful[entry]
            packet = listed[place]
            first = listed[place]["first"]
            gateway = 0
            if heard_by[first]:
                continue
            while gateway < len(fate):
                fate[gateway, first] = lost_fates[envs[row], packet["number"], gateway] = fate[
                    gateway, place
                ]
                power_dbm[gateway, first] = power_dbm[gateway, place]
                gateway += 1
            heard_by[first] = heard_by[place]
            listed[first]["number"] = packet["number"]
            listed[first]["start_s"] = packet["start_s"]


@kernel
def _read_signals(
    power_dbm: FloatArray,
    fate: Fates,
    snr_cap: FloatArray,
    rssi_error: FloatArray,
    noise_dbm: float,
    reports: FloatArray,
    envs: IntArray,
    sent: int,
) -> None:
    """An SNR saturates at its gateway's cap; an RSSI holds the noise, and its gateway's error."""
    for row in range(len(envs)):
        # At first, these are ratios to the noise.
        snr = reports[row, _SNR]
        rssi = reports[row, _RSSI]
        for gateway in range(snr_cap.shape[1]):
            cap = snr_cap[envs[row], gateway]
            error = rssi_error[envs[row], gateway]
            got_dbm = power_dbm[row, gateway]
            fates = fate[row, gateway]
            for frame in range(sent):
                true = exponential((got_dbm[frame] - noise_dbm) / _DB)
                weight = 1.0 if fates[frame] == RECEIVED else _NOTHING
                capped = weight * true * cap / (true + cap)
                loud = weight * (true + 1) * error
                snr[frame] = snr[frame] if (gateway > 0) & (snr[frame] > capped) else capped
                rssi[frame] = rssi[frame] if (gateway > 0) & (rssi[frame] > loud) else loud
        for part in range(_SNR, _RSSI + 1):
            ratios = reports[row, part]
            for frame in range(sent):
                ratios[frame] = _DB * logarithm(ratios[frame]) + noise_dbm * (part == _RSSI)


@kernel
def record_arrivals(
    listed: Records,
    reports: FloatArray,
    coming: IntArray,
    devices: Records,
    history: Records,
    envs: IntArray,
    frames: int,
) -> None:
    """Add the frames that arrived to the `history`, note the others, and count all as past."""
    for row in range(len(envs)):
        env = envs[row]
        first_frame = coming[envs[row]] % FRAMES
        for device in range(history.shape[1]):
            ring = history[env, device]
            state = devices[env, device]
            length = ring["length"]
            for frame in range(frames):
                place = np.uint64(device * frames + frame)
                lost = 0
                if reports[row, GATEWAYS, place]:
                    at = np.uint64(length) % np.uint64(HISTORY)
                    length = length + 1
                    ring["counter"][at] = ring["latest_counter"] = coming[env] + frame
                    ring["gateways"][at] = reports[row, GATEWAYS, place]
                    ring["snr_db"][at] = reports[row, _SNR, place]
                    ring["rssi_dbm"][at] = reports[row, _RSSI, place]
                    ring["latest_start_s"] = listed[row, place]["start_s"]
                else:
                    lost = listed[row, place]["number"] % MOST_REPEATS + 1
                state["lost"][np.uint64(first_frame + frame)] = lost
            state["arrived"] += length - ring["length"]
            ring["length"] = length
        coming[env] += frames
