"""What a device that decides for itself gets to know: its own frames, and their ACKs.

An ACK is free and certain, unless the game has `downlinks`. Then it is booked like any downlink:
it takes a gateway's duty cycle, disturbs uplinks one period late, and can be lost on its way. One
that arrives costs the device the energy of receiving it. A device that gets none listens in RX2.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from lora_env.arrays import Float32Array, FloatArray, IntArray
from lora_env.errors import InputError
from lora_env.kernels.compiling import inlined, kernel
from lora_env.live.actions import FRAMES, MOST_REPEATS
from lora_env.live.downlinks import (
    EMPTY,
    GATEWAY_DRAW,
    Protocol,
    Sessions,
    at_device,
    gateway_for,
    is_audible,
)
from lora_env.live.gateways import NO_WINDOW, POWER_DBM, RX1, RX2_SF, Uplink, book
from lora_env.live.observation import FEATURES, LIMIT
from lora_env.live.state import RECEIVED, Packets, Radio, Traffic
from lora_env.live.world import PACKETS, Bits, Channel, Gains, Hops, channel_of
from lora_env.radio.airtime import MIN_SF
from lora_env.radio.fading import LEVELS

LATEST_ACKS = 8
ACK_SNR_CAP_DB = 12.0  # a device's reading saturates there, as a gateway's does
# Each feature's centre and scale. Whether each of the 8 latest frames was acknowledged follows,
# the newest first; and where devices choose their channel, a 1 for it among 0s for the others.
DEVICE_FEATURES = {
    **{name: FEATURES[name] for name in ("sf", "tx_power_dbm", "max_sf")},
    "channel": (0.0, 16.0),
    "frame": (10.0, 10.0),  # the place of the coming frame in its round
    "acks": (10.0, 10.0),  # in this round so far
    "ack_snr_db": (-4.0, 10.0),  # of the latest ACK, as at RX1's power; -24 before any
}
MOST_CHOSEN_CHANNELS = 128
NO_ACK_DB = -24.0
_CENTRES, _SCALES = np.array(list(DEVICE_FEATURES.values())).T.copy()
_SF, _POWER, _MAX_SF, _CHANNEL, _FRAME, _ACKS, _SNR, _LATEST = range(len(DEVICE_FEATURES) + 1)
_ONE_HOT = _LATEST + LATEST_ACKS
_DB = 10 / math.log(10)


def blank_observations(max_sf: IntArray, chosen_channels: int) -> Float32Array:
    """Return the observations [device, feature] of devices that have sent nothing."""
    seen = np.zeros((len(max_sf), _ONE_HOT + chosen_channels), np.float32)
    blank = {_SF: max_sf, _MAX_SF: max_sf, _FRAME: 0, _ACKS: 0, _SNR: NO_ACK_DB}
    for column, value in blank.items():
        seen[:, column] = (value - _CENTRES[column]) / _SCALES[column]
    return seen


def device_features(observations: ArrayLike) -> dict[str, FloatArray]:
    """Name the numbers that a deciding device observes, and give each in its own unit.

    Args:
        observations: [..., feature] From the live game with `decider="device"`.

    Returns:
        As [...]: `sf`, `tx_power_dbm` and `channel` of its last frame, `max_sf`, the place of the
        coming `frame` in the round, the round's `acks` so far, and the latest `ack_snr_db`. As
        [..., 8]: `acked`, which is 1 for each of its latest frames that was, the newest first.
    """
    scaled = np.asarray(observations, np.float64)
    if not scaled.ndim or scaled.shape[-1] < _ONE_HOT:
        raise InputError(
            f"observations have shape {scaled.shape}; a device's end in at least {_ONE_HOT}"
        )
    acked = scaled[..., _LATEST:_ONE_HOT]
    if (acked * (acked - 1)).any():
        raise InputError(
            "these are not a device's observations; where a server decides, use live_features"
        )
    plain = np.round(scaled[..., :_LATEST] * _SCALES + _CENTRES, 4)
    found = dict(zip(DEVICE_FEATURES, np.moveaxis(plain, -1, 0), strict=True))
    return found | {"acked": acked}


@kernel
def steer(
    hops: tuple[Hops, int], channels: int, chosen: IntArray, coming: IntArray, envs: IntArray
) -> None:
    """Make the draw of each device's coming frame fall on its `chosen` channel [env, device].

    The opening round hops. A draw keeps its fraction, which `uplinks.py` has a use for.
    """
    halves, first_hop = hops
    for env in envs:
        for device in range(chosen.shape[1] if coming[env] >= FRAMES else 0):
            at = first_hop + device * PACKETS + coming[env] % FRAMES * MOST_REPEATS
            fraction = 0.001 + 0.998 * (channel_of(halves[env, at], channels) % 1)
            halves[env, at] = np.uint32((chosen[env, device] + fraction) / channels * 2**32)


@kernel
def acknowledge(
    protocol: Protocol,
    radio: Radio,
    channel: Channel,
    extra: Gains | None,
    draws: tuple[Bits, Hops, int, float],
    packets: Packets,
    order: IntArray | None,
    traffic: Traffic,
    sessions: Sessions,
    seen: Float32Array,
    envs: IntArray,
) -> None:
    """Answer each device's one frame, and note in `seen` what the device learns from that.

    `draws` are the downlinks' bits, the hops, and the noise in dBm. `order` [row, turn] lists the
    devices as their frames end; it is None where ACKs are free.
    """
    bits, halves, first_hop, noise_dbm = draws
    for row in range(len(envs)):
        env = envs[row]
        frame = traffic.frame[envs[row]] % FRAMES
        sessions.gateways.on_air_count[env] = 0
        for turn in range(seen.shape[1]):
            device = turn if order is None else order[row, turn]
            packet = packets.listed[row, device]
            margins_db = sessions.margin_db[env, device]
            setting = radio.settings[packet["setting"]]
            session = sessions.devices[env, device]
            best = 0
            own = seen[env, device]
            for gateway in range(len(margins_db)):
                margin_db = packets.power_dbm[row, gateway, device] - setting["sensitivity_dbm"]
                received = packets.fate[row, gateway, device] == RECEIVED
                margins_db[gateway] = max(margin_db, 0.0) if received else -1.0
                best = gateway if margins_db[gateway] > margins_db[best] else best
            acked = session["heard"] = margins_db[best] >= 0
            used = int(channel_of(halves[env, first_hop + packet["number"]], radio.channels))

            sent = packet["setting"] < len(radio.settings) - 1  # the last setting is silence
            session["ack_mj"] = protocol.empty_rx2_mj * (sent and order is not None)
            if acked:
                drawn = bits[env, device, frame]
                if order is not None:
                    best = gateway_for(margins_db, drawn[GATEWAY_DRAW] / LEVELS)
                gain_db, kept = at_device(channel, extra, drawn, (env, device, best), frame)
                if order is not None:
                    sf = setting["sf"] + 0
                    now_s = traffic.frame[env] * radio.period_s
                    end_s = packet["start_s"] + setting["airtime_s"]
                    uplink = Uplink(env, device, best, used, sf, now_s, end_s)
                    airtime_s = protocol.airtime_s[EMPTY]
                    window = book(sessions.gateways, radio.period_s, uplink, airtime_s)
                    traffic.devices[env, device]["downlinks"] += window != NO_WINDOW
                    acked = (
                        window != NO_WINDOW and kept and is_audible(protocol, gain_db, window, sf)
                    )
                    if acked:
                        session["ack_mj"] = (
                            protocol.receive_mw * airtime_s[sf if window == RX1 else RX2_SF]
                        )
                if acked:
                    inverse = math.exp((noise_dbm - POWER_DBM[RX1] - gain_db) / _DB)
                    _put(own, _SNR, -_DB * math.log(inverse + math.exp(-ACK_SNR_CAP_DB / _DB)))

            traffic.devices[env, device]["energy_mj"] += session["ack_mj"]
            session["acked"] = acked
            acks = round(own[_ACKS] * _SCALES[_ACKS] + _CENTRES[_ACKS]) + acked
            _put(own, _ACKS, acks * (frame + 1 < FRAMES))
            _put(own, _FRAME, (frame + 1) % FRAMES)
            for column in range(_ONE_HOT - 1, _LATEST, -1):
                own[column] = own[column - 1]
            own[_LATEST] = acked
            if sent:
                _put(own, _SF, setting["sf"] + MIN_SF)
                _put(own, _POWER, setting["tx_power_dbm"])
                _put(own, _CHANNEL, used)
                for column in range(_ONE_HOT, len(own)):
                    own[column] = column == _ONE_HOT + used


@inlined
def _put(observation: Float32Array, column: int, value: float) -> None:
    observation[column] = min(max((value - _CENTRES[column]) / _SCALES[column], -LIMIT), LIMIT)
