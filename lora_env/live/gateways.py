"""What sending costs a gateway: its duty cycle, and the uplinks that are lost meanwhile.

A downlink is on the air one period late, at the same time within it; `downlinks.py` says why. The
sub-bands and the powers are EU868's. RX1 is on the uplink's channel, and so has its duty cycle.
"""

from typing import NamedTuple

import numpy as np

from lora_env.arrays import FloatArray, IntArray
from lora_env.kernels.compiling import inlined, kernel, spliced
from lora_env.live.state import HOPELESS, Packets, Radio, Records
from lora_env.live.world import Hops, channel_of
from lora_env.network.settings import Settings

NO_WINDOW, RX1, RX2 = range(3)  # each window opens so many seconds after the uplink
RX1_POWER_DBM = 16.0
POWER_DBM = (0.0, RX1_POWER_DBM, 29.0)  # by window
RX2_SF = 5  # SF12, counted from SF7
_RX2_DUTY_CYCLE = 0.1
_FIRST_BAND_CHANNELS = 3
_RX2_BAND = 2
_HOUR_S = 3600.0
_SLOTS = 360  # in which the last hour's airtime is kept
_SLOT_S = _HOUR_S / _SLOTS

_BAND = np.dtype(
    [
        ("free_s", np.float64),  # when its silence ends
        ("slot", np.int64),  # the latest that has begun
        ("spent_s", np.float64),  # in all slots together
    ]
)
_DOWNLINK = np.dtype(
    [
        ("device", np.int64),
        ("gateway", np.int64),
        ("channel", np.int64),  # -1 in RX2, whose frequency no uplink has
        ("sf", np.int64),
        ("start_s", np.float64),
        ("for_s", np.float64),
    ]
)


class Gateways(NamedTuple):
    """The transmitters of all gateways."""

    duty_cycles: FloatArray  # [band] the two of RX1, and that of RX2
    bands: Records  # [env, gateway, band] of `_BAND`
    by_slot_s: FloatArray  # [env, gateway, band, slot] a ring of airtimes, under a budget
    on_air: Records  # [env, downlink] of `_DOWNLINK`, in the coming period
    on_air_count: IntArray  # [env]

    @classmethod
    def empty(cls, num_envs: int, settings: Settings) -> "Gateways":
        duty_cycles = np.array([settings.duty_cycle, settings.duty_cycle, _RX2_DUTY_CYCLE])
        shape = (num_envs, settings.gateways, len(duty_cycles))
        slots = _SLOTS if settings.downlinks and settings.gateway_duty == "budget" else 0
        on_air = np.zeros((num_envs, settings.devices), _DOWNLINK)
        counts = np.zeros(num_envs, np.int64)
        return cls(duty_cycles, np.zeros(shape, _BAND), np.zeros((*shape, slots)), on_air, counts)

    def open(self, envs: IntArray) -> None:
        """Begin after an hour that used each budget up, evenly. So no episode gets a free hour."""
        self.bands[envs] = 0
        self.on_air_count[envs] = 0
        self.bands["spent_s"][envs] = _HOUR_S * self.duty_cycles
        self.by_slot_s[envs] = _SLOT_S * self.duty_cycles[:, None]


class Uplink(NamedTuple):
    """The uplink that a downlink is to answer."""

    env: int
    device: int
    gateway: int  # that is to send the answer
    channel: int
    sf: int
    period_start_s: float
    end_s: float  # within its period


@inlined
def overlap_s(period_s: float, a_s: float, a_for_s: float, b_s: float, b_for_s: float) -> float:
    """How long two spans, each a start and a length, overlap on a period that is a circle."""
    later_s = b_s - a_s - period_s * np.floor((b_s - a_s) / period_s)
    ahead_s = max(min(a_for_s - later_s, b_for_s), 0.0)
    behind_s = max(min(b_for_s - (period_s - later_s), a_for_s), 0.0)
    return float(ahead_s + behind_s)


@inlined
def _spend(gateways: Gateways, at: tuple[int, int, int], now_s: float, for_s: float) -> bool:
    """Take airtime from a sub-band's duty cycle, and return whether it had that much."""
    env, gateway, number = at
    band = gateways.bands[env, gateway, number]
    ring = gateways.by_slot_s[env, gateway, number]
    if not len(ring):
        if now_s < band["free_s"]:
            return False
        band["free_s"] = now_s + for_s / gateways.duty_cycles[number]
        return True
    slot = max(int(now_s / _SLOT_S), band["slot"])
    for expired in range(max(band["slot"], slot - _SLOTS) + 1, slot + 1):
        band["spent_s"] -= ring[expired % _SLOTS]
        ring[expired % _SLOTS] = 0.0
    band["slot"] = slot
    if band["spent_s"] + for_s > _HOUR_S * gateways.duty_cycles[number]:
        return False
    band["spent_s"] += for_s
    ring[slot % _SLOTS] += for_s
    return True


@spliced
def book(gateways: Gateways, period_s: float, uplink: Uplink, airtime_s: FloatArray) -> int:
    """Take RX1, or else RX2, for a downlink of these airtimes by SF. Return which, if either."""
    env = uplink.env
    booked = gateways.on_air_count[env]
    for window in (RX1, RX2):
        sf = uplink.sf if window == RX1 else RX2_SF
        band = int(uplink.channel >= _FIRST_BAND_CHANNELS) if window == RX1 else _RX2_BAND
        start_s = uplink.end_s + window
        for_s = airtime_s[sf]
        busy = False
        for other in gateways.on_air[env, :booked]:
            if other["gateway"] == uplink.gateway:
                busy |= overlap_s(period_s, other["start_s"], other["for_s"], start_s, for_s) > 0
        at = env, uplink.gateway, band
        if not busy and _spend(gateways, at, uplink.period_start_s + start_s, for_s):
            downlink = gateways.on_air[env, booked]
            downlink["device"] = uplink.device
            downlink["gateway"] = uplink.gateway
            downlink["channel"] = uplink.channel if window == RX1 else -1
            downlink["sf"] = sf
            downlink["start_s"] = start_s
            downlink["for_s"] = for_s
            gateways.on_air_count[env] += 1
            return window
    return NO_WINDOW


@kernel
def disturb(
    radio: Radio,
    gateways: Gateways,
    between_db: FloatArray,
    hops: tuple[Hops, int],
    summed: bool,
    packets: Packets,
    envs: IntArray,
) -> None:
    """Lose the uplinks that overlap a downlink.

    Its own gateway hears none of them. At the others, `between_db` [env, gateway, gateway] away,
    it contests those on its channel as a lone interferer does.
    """
    halves, first_hop = hops
    period_s = radio.period_s
    for row in range(len(envs)):
        env = envs[row]
        for down in gateways.on_air[env, : gateways.on_air_count[env]]:
            from_s = down["start_s"]
            down_s = down["for_s"]
            for place in range(packets.length[row]):
                packet = packets.listed[row, place]
                setting = radio.settings[packet["setting"]]
                start_s = packet["start_s"]
                for_s = setting["airtime_s"]
                if down["device"] == packet["device"] or not overlap_s(
                    period_s, from_s, down_s, start_s, for_s
                ):
                    continue
                packets.fate[row, down["gateway"], place] = HOPELESS
                used = int(channel_of(halves[env, first_hop + packet["number"]], radio.channels))
                lead_s = setting["lead_s"]
                harm_s = overlap_s(period_s, from_s, down_s, start_s + lead_s, for_s - lead_s)
                if used != down["channel"] or not harm_s:
                    continue
                needs_dbm = POWER_DBM[RX1] + radio.capture_db[setting["sf"], down["sf"]]
                needs_dbm += 10 * np.log10(harm_s / for_s) if summed else 0.0
                for gateway in range(packets.fate.shape[1]):
                    gain_db = between_db[env, down["gateway"], gateway]
                    if packets.power_dbm[row, gateway, place] < needs_dbm + gain_db:
                        packets.fate[row, gateway, place] = HOPELESS
