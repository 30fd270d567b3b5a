"""The tables that the kernels of a step share, and the state that they change."""

import functools
import threading
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lora_env.arrays import FloatArray, IntArray
from lora_env.kernels.links import lead_s, thresholds
from lora_env.live.actions import FRAMES, MOST_REPEATS, DeviceKinds, server_actions
from lora_env.network.scenario import Scenario
from lora_env.network.settings import Settings
from lora_env.radio.airtime import MIN_SF

# A packet's fate at a gateway is one of these, or the number of the one device that beat it.
RECEIVED = -1
HOPELESS = -2  # too weak, lost on its link, sent to a deaf gateway, or beaten by several devices
Fates = NDArray[np.int32]
Records = NDArray[np.void]

# What a device does under one action.
SETTING = np.dtype(
    [
        ("sf", np.uint32),  # from 0, for SF7
        ("repeats", np.int32),
        ("tx_power_dbm", np.float64),
        ("sensitivity_dbm", np.float64),
        ("airtime_s", np.float64),
        ("lead_s", np.float64),  # the start of a packet that may be overlapped without harm
        ("transmission_mj", np.float64),
        ("pace", np.float64),  # its packet rate over the fastest device's
    ]
)


class Radio(NamedTuple):
    """What never changes in a batch."""

    settings: Records  # [kind and action] of `SETTING`, and last that of a silent device
    first_setting: IntArray  # [device] where its kind's actions begin in `settings`
    capture_db: FloatArray  # [wanted SF, interfering SF]
    period_s: float
    channels: int


def radio_of(settings: Settings, kinds: DeviceKinds, scenario: Scenario | None) -> Radio:
    """`scenario` is the batch's one network, if it has one; its devices may differ in traffic."""
    sensitivity_dbm, capture_db = (10 * np.log10(ratio) for ratio in thresholds(settings))
    rate_hz = np.array([settings.packet_rate_hz])
    airtime_s = settings.airtime_s[None]
    if scenario is not None:
        examples = np.unique(kinds.kind, return_index=True)[1]
        rate_hz = scenario.packet_rate_hz[examples]
        airtime_s = scenario.airtime_s[examples]
    actions = server_actions(settings)
    table = np.zeros(kinds.allowed.shape, SETTING)
    table["sf"] = sf = actions.sf - MIN_SF
    table["repeats"] = actions.repeats
    table["tx_power_dbm"] = actions.tx_power_dbm
    table["sensitivity_dbm"] = sensitivity_dbm[sf]
    table["lead_s"] = lead_s(settings)[sf]
    table["airtime_s"] = airtime_s[:, sf]
    table["transmission_mj"] = kinds.transmission_mj
    table["pace"] = rate_hz[:, None] / rate_hz.max()
    first_setting = kinds.kind * len(actions.sf)
    period_s = 1 / float(rate_hz.max())
    silent = np.zeros(1, SETTING)  # its packets take no time, cost nothing and reach nobody
    silent["repeats"] = 1
    silent["sensitivity_dbm"] = 1e9
    return Radio(np.append(table, silent), first_setting, capture_db, period_s, settings.channels)


# A device's state, and its counts in the present round.
DEVICE = np.dtype(
    [
        ("action", np.int64),  # the setting that it really uses
        ("energy_mj", np.float64),
        ("commands", np.int64),  # sent to it
        ("downlinks", np.int64),  # sent to it, commands included
        ("arrived", np.int64),  # frames
        ("lost", np.int8, FRAMES),  # each frame's transmissions if none arrived, or else 0
    ]
)


class Traffic(NamedTuple):
    """What lasts from step to step."""

    frame: IntArray  # [env] the number of the coming frame in the episode
    devices: Records  # [env, device] of `DEVICE`
    # [env, packet, gateway] The fates of the round's lost frames; all others are undefined.
    lost_fates: Fates

    @classmethod
    def empty(cls, num_envs: int, settings: Settings) -> "Traffic":
        packets = (num_envs, settings.devices * FRAMES * MOST_REPEATS, settings.gateways)
        devices = np.zeros((num_envs, settings.devices), DEVICE)
        return cls(np.zeros(num_envs, np.int64), devices, np.zeros(packets, np.int32))


PACKET = np.dtype(
    [
        ("device", np.uint32),
        ("setting", np.uint32),  # its place in `Radio.settings`
        ("number", np.uint32),  # in the round, by device, then frame, then repeat
        ("first", np.uint32),  # the place of its frame's first transmission in the list
        ("start_s", np.float64),  # from the start of its frame's period
    ]
)


class Packets(NamedTuple):
    """The packets of some frames in a few environments, with a row for each environment.

    A row begins with the first transmission of every frame, by device and then frame. The second
    transmissions follow, and then the third.
    """

    length: IntArray  # [row]
    listed: Records  # [row, place] of `PACKET`
    power_dbm: FloatArray  # [row, gateway, place] received
    fate: Fates  # [row, gateway, place]


_SENDER = np.dtype([("device", np.uint32), ("setting", np.uint32)])  # as in `PACKET`
# Two packets that overlap, of which "ours" starts first.
_CONTEST = np.dtype(
    [
        ("ours", np.uint32),  # their places in the list
        ("theirs", np.uint32),
        ("device", np.int32),  # their senders
        ("rival", np.int32),
        ("we_need_db", np.float64),  # the lead with which each survives the other
        ("they_need_db", np.float64),
    ]
)


# What overlaps one packet at one gateway, where interference is summed. Energies are in mW times
# seconds, and include the capture threshold.
_LOAD = np.dtype(
    [
        ("power_mw", np.float64),  # the packet's own
        ("energy", np.float64, 6),  # by interfering SF
        ("most", np.float64),  # the largest energy of one packet
        ("most_sf", np.int32),
        ("most_by", np.int32),
    ]
)


class Workspace(NamedTuple):
    """Arrays that one thread uses again and again, since fresh memory is slow to touch."""

    packets: Packets
    timeline: IntArray  # [row, place] see `uplinks.py`
    senders: Records  # [place] of `_SENDER`, in the order of one row's timeline
    places: IntArray  # [place] room for a kernel to list some packets
    contests: Records  # [place] of `_CONTEST`
    loads: Records  # [place, gateway] of `_LOAD`, in the order of one row's timeline
    reports: FloatArray  # [row, (gateways, SNR, RSSI), place] see `server.py`


def workspace(rows: int, devices: int, gateways: int, frames: int) -> Workspace:
    """This thread's own, for `frames` frames in up to `rows` environments."""
    return _workspace(threading.get_ident(), rows, devices * frames * MOST_REPEATS, gateways)


@functools.lru_cache(16)
def _workspace(thread: int, rows: int, places: int, gateways: int) -> Workspace:
    packets = Packets(
        length=np.zeros(rows, np.int64),
        listed=np.zeros((rows, places), PACKET),
        power_dbm=np.zeros((rows, gateways, places)),
        fate=np.zeros((rows, gateways, places), np.int32),
    )
    timeline = np.zeros((rows, places + 1), np.int64)
    room = np.zeros(places, _SENDER), np.zeros(places, np.int64), np.zeros(places, _CONTEST)
    return Workspace(
        packets, timeline, *room, np.zeros((places, gateways), _LOAD), np.zeros((rows, 3, places))
    )
