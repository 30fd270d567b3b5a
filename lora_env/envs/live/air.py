"""One round's packets: which are received where, and who stood in the way of the rest.

Reception and collisions are the packet simulator's. Packets are sorted by channel and start, and
each meets only those that start while it is on the air, so the work follows the overlaps.

Where devices differ in packet rate, a round lasts 20 periods of the fastest. A slower device still
sends 20 frames in it, and each disturbs others with a chance that restores its true rate.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lora_env.arrays import FloatArray, IntArray
from lora_env.compiled import compiled, inlined, spliced
from lora_env.envs.live.actions import FRAMES, MOST_REPEATS
from lora_env.envs.live.world import Draws
from lora_env.model.links import lead_s, thresholds
from lora_env.network.links import LinkTable
from lora_env.network.scenario import Scenario
from lora_env.network.settings import Settings

# A packet's fate at a gateway is one of these, or the number of the one device that beat it.
RECEIVED = -1
HOPELESS = -2  # too weak, lost on its link, or beaten by several devices
_PACKETS = FRAMES * MOST_REPEATS

Fates = NDArray[np.int32]


class Radio(NamedTuple):
    airtime_s: FloatArray  # [device, SF]
    pace: FloatArray  # [device] its packet rate over the fastest
    lead_s: FloatArray  # [SF]
    sensitivity_dbm: FloatArray  # [SF]
    capture_db: FloatArray  # [wanted SF, interfering SF]
    period_s: float
    channels: int


class Sending(NamedTuple):
    """By device. One with no repeats is silent."""

    sf: IntArray  # from 0
    tx_power_dbm: FloatArray
    repeats: IntArray


def radio_of(settings: Settings, scenario: Scenario | None = None) -> Radio:
    sensitivity_dbm, capture_db = (10 * np.log10(ratio) for ratio in thresholds(settings))
    rate_hz = np.full(settings.devices, settings.packet_rate_hz)
    airtime_s = np.tile(settings.airtime_s, (settings.devices, 1))
    if scenario is not None:
        rate_hz, airtime_s = scenario.packet_rate_hz, scenario.airtime_s.copy()
    pace, period_s = rate_hz / rate_hz.max(), 1 / float(rate_hz.max())
    return Radio(
        airtime_s, pace, lead_s(settings), sensitivity_dbm, capture_db, period_s, settings.channels
    )


@inlined
def faded_db(links: LinkTable, device: int, gateway: int, fade: float) -> float:
    return float(links.gain_db[device, gateway] + links.fading_db[device, gateway] * fade)


@compiled
def send(
    radio: Radio, links: LinkTable, draws: Draws, sending: Sending
) -> tuple[Fates, FloatArray]:
    """Fates and received powers in dBm, as [packet, gateway]. Unsent packets' are undefined.

    Packets are numbered by device, then frame, then repeat.
    """
    devices, gateways = links.gain_db.shape
    fates = np.empty((devices * _PACKETS, gateways), np.int32)
    power_dbm = np.empty((devices * _PACKETS, gateways))
    disturbs, count, longest_s = np.empty(devices * _PACKETS, np.bool_), 0, 0.0
    for device in range(devices):
        count += FRAMES * sending.repeats[device]
        longest_s = max(longest_s, radio.airtime_s[device, -1])
    packets, times_s = np.empty(count, np.int64), np.empty(count)
    # The channels lie end to end on one time line, far enough apart that none reaches the next.
    channel_s = FRAMES * radio.period_s + longest_s
    sent = 0
    for device in range(devices):
        least_dbm = radio.sensitivity_dbm[sending.sf[device]]
        for frame in range(FRAMES):
            for repeat in range(sending.repeats[device]):
                packet = device * _PACKETS + frame * MOST_REPEATS + repeat
                drawn = np.float64(draws.channel[device, frame, repeat]) * radio.channels
                channel = int(drawn)
                disturbs[packet] = drawn - channel < radio.pace[device]
                start_s = (frame + draws.start[device, frame, repeat]) * radio.period_s
                packets[sent], times_s[sent] = packet, channel * channel_s + start_s
                sent += 1
                for gateway in range(gateways):
                    fade = draws.fade[device, frame, repeat, gateway]
                    got_dbm = sending.tx_power_dbm[device] + faded_db(links, device, gateway, fade)
                    kept = draws.luck[device, frame, repeat, gateway] >= links.loss[device, gateway]
                    power_dbm[packet, gateway] = got_dbm
                    fates[packet, gateway] = RECEIVED if kept & (got_dbm >= least_dbm) else HOPELESS
    packets, times_s = _in_order(packets, times_s, radio.channels * channel_s)
    for first in range(count):
        ours = packets[first]
        device = ours // _PACKETS
        sf = sending.sf[device]
        end_s, second = times_s[first] + radio.airtime_s[device, sf], first + 1
        while second < count and times_s[second] < end_s:
            theirs = packets[second]
            other = theirs // _PACKETS
            rival_sf = sending.sf[other]
            if other != device:  # a device sends its own repeats one after another
                if disturbs[ours] and end_s > times_s[second] + radio.lead_s[rival_sf]:
                    _contest(fates, power_dbm, theirs, ours, device, radio.capture_db[rival_sf, sf])
                their_end_s = times_s[second] + radio.airtime_s[other, rival_sf]
                if disturbs[theirs] and their_end_s > times_s[first] + radio.lead_s[sf]:
                    _contest(fates, power_dbm, ours, theirs, other, radio.capture_db[sf, rival_sf])
            second += 1
    return fates, power_dbm


@spliced
def _in_order(packets: IntArray, times_s: FloatArray, span_s: float) -> tuple[IntArray, FloatArray]:
    """A bucket sort, which takes linear time since the starts are uniform."""
    count = len(packets)
    per_s, ends = count / span_s, np.zeros(count + 2, np.int64)
    for time_s in times_s:
        ends[int(time_s * per_s) + 1] += 1
    for bucket in range(count):
        ends[bucket + 1] += ends[bucket]
    ordered, ordered_s = np.empty(count, np.int64), np.empty(count)
    for index in range(count):
        bucket = int(times_s[index] * per_s)
        ordered[ends[bucket]], ordered_s[ends[bucket]] = packets[index], times_s[index]
        ends[bucket] += 1
    for index in range(1, count):
        packet, time_s, hole = ordered[index], ordered_s[index], index
        while hole and ordered_s[hole - 1] > time_s:
            ordered[hole], ordered_s[hole] = ordered[hole - 1], ordered_s[hole - 1]
            hole -= 1
        ordered[hole], ordered_s[hole] = packet, time_s
    return ordered, ordered_s


@inlined
def _contest(
    fates: Fates, power_dbm: FloatArray, wanted: int, rival: int, sender: int, capture_db: float
) -> None:
    for gateway in range(fates.shape[1]):
        fate = fates[wanted, gateway]
        beaten = power_dbm[wanted, gateway] < power_dbm[rival, gateway] + capture_db
        blamed = sender if (fate == RECEIVED) | (fate == sender) else HOPELESS
        fates[wanted, gateway] = blamed if beaten else fate
