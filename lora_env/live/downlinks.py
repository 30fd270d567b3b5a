"""Commands as LoRaWAN downlinks, between ChirpStack and Semtech's device stack, on EU868's plan.

All agents act at once, after a period's uplinks. The downlinks that answer those uplinks are
therefore decided afterwards. They take effect on the device's next frame, as real ones do, but
their gateways are deaf one period late, at the same time within it. The repeats that a downlink
would have stopped have been on the air by then, and only their energy is given back. Those of a
round's last frame stay paid for, since that round has been scored.
"""

from typing import NamedTuple

import numpy as np

from lora_env.arrays import BoolArray, FloatArray, IntArray
from lora_env.kernels.compiling import inlined, kernel, spliced
from lora_env.live.actions import FRAMES, MOST_REPEATS, DeviceKinds, server_actions
from lora_env.live.gateways import NO_WINDOW, POWER_DBM, RX1, RX2_SF, Gateways, Uplink, book
from lora_env.live.state import RECEIVED, Packets, Radio, Records, Traffic
from lora_env.live.world import (
    FADING_DB,
    GAIN_DB,
    LOSS,
    Bits,
    Channel,
    Gains,
    extra_db,
)
from lora_env.network.settings import Settings
from lora_env.radio.airtime import MIN_SF, symbol_time_s
from lora_env.radio.back_off import ASKS_AFTER, FULL_POWER_AFTER, SLOWER_EVERY
from lora_env.radio.fading import LEVELS
from lora_env.radio.transceivers import sensitivity_at_dbm

# What a downlink carries. The server's added channels take two downlinks.
NOTHING, LAST_CHANNELS, FIRST_CHANNELS, COMMAND, EMPTY = range(5)
_BYTES = (12, 24, 31, 17, 12)
_CRC_BYTES = 2  # which an uplink has, and a downlink has not
_LISTEN_SYMBOLS = 6  # the shortest receive window in LoRaMac-node
_GOOD_MARGIN_DB = 10.0  # a gateway that hears the uplink with this much to spare may be chosen
_FADE, _LOSS, GATEWAY_DRAW, _CHANNEL = range(4)  # the columns of `World.downlink_bits`


class Protocol(NamedTuple):
    """What never changes in a batch."""

    airtime_s: FloatArray  # [content, SF]
    sensitivity_dbm: FloatArray  # [SF] a device's, taken to be a gateway's
    full_power: IntArray  # [action] the same at the highest power
    slower: IntArray  # [kind and action] after a step of the back-off
    believed_at: IntArray  # [action, SF] what the server makes of an unexpected data rate
    resend_channels: bool
    receive_mw: float  # that a device draws
    empty_rx2_mj: float  # what a device spends listening in RX2, if nothing comes


def protocol_of(settings: Settings, kinds: DeviceKinds) -> Protocol:
    actions = server_actions(settings)
    top = actions.level[-1]
    factors = np.unique(actions.sf)
    max_sf = actions.sf[kinds.allowed].max(axis=1, keepdims=True)
    # One step after the lowest rate, a device gives up its repeats.
    repeats = np.where(actions.sf < max_sf, actions.repeats, 1)
    slower = actions.number(np.minimum(actions.sf + 1, max_sf), top, repeats)
    receive_mw = settings.transmitter.receive_mw
    rx2_symbol_s = float(symbol_time_s(MIN_SF + RX2_SF, settings.bandwidth_hz))
    return Protocol(
        airtime_s=np.array([settings.airtime_of(size - _CRC_BYTES) for size in _BYTES]),
        sensitivity_dbm=sensitivity_at_dbm(settings.sensitivity_dbm, settings.bandwidth_hz),
        full_power=actions.number(actions.sf, top, actions.repeats),
        slower=np.take_along_axis(kinds.allowed, slower, 1).ravel(),
        believed_at=actions.number(factors, top, actions.repeats[:, None]),
        resend_channels=settings.resend_channels,
        receive_mw=receive_mw,
        empty_rx2_mj=receive_mw * _LISTEN_SYMBOLS * rx2_symbol_s,
    )


# The state of the protocol between the server and one device.
SESSION = np.dtype(
    [
        ("believed", np.int64),  # the setting that the server takes the device to use
        ("channels_due", np.int64),  # what the server has yet to get an answer to, or NOTHING
        ("silent", np.int64),  # whether a mechanism keeps it from sending
        ("asked", np.int64),  # whether the latest frame asked for a downlink
        ("heard", np.int64),  # whether the latest frame arrived
        ("stoppable", np.int64),  # that frame's repeats after the first that arrived
        ("end_s", np.float64),  # when in its period that first one ended
        ("unanswered", np.int64),  # frames that the device has sent since it got a downlink
        ("acked", np.int64),  # whether a deciding device got the ACK of its latest frame
        ("ack_mj", np.float64),  # what listening for that cost it
        ("answering", np.int64),  # the content that its coming frame answers, or NOTHING
    ]
)


class Sessions(NamedTuple):
    devices: Records  # [env, device] of `SESSION`
    margin_db: FloatArray  # [env, device, gateway] of the latest frame; negative if it was lost
    gateways: Gateways

    @classmethod
    def empty(cls, num_envs: int, settings: Settings) -> "Sessions":
        shape = (num_envs, settings.devices)
        margin_db = np.zeros((*shape, settings.gateways))
        return cls(np.zeros(shape, SESSION), margin_db, Gateways.empty(num_envs, settings))

    def open(self, envs: IntArray, setting: IntArray) -> None:
        """Devices that have just joined, at a `setting` [device] that the server knows."""
        self.devices[envs] = 0
        self.gateways.open(envs)
        self.devices["believed"][envs] = setting

    def may_command(self, envs: IntArray, wanted: IntArray) -> BoolArray:
        """[row, device] Whether the server has a command, and a frame to answer with it."""
        sessions = self.devices[envs]
        unblocked = (sessions["heard"] > 0) & (sessions["channels_due"] == NOTHING)
        return np.asarray(unblocked & (wanted[envs] != sessions["believed"]))


@kernel
def send_downlinks(
    protocol: Protocol,
    radio: Radio,
    channel: Channel,
    extra: Gains | None,
    bits: Bits,
    traffic: Traffic,
    sessions: Sessions,
    wanted: IntArray,
    queue: IntArray,
    envs: IntArray,
) -> None:
    """Answer the latest frames in order of time, and let every device prepare its next one.

    The server tries to put devices on the `wanted` settings [env, device], where those are not -1.
    `queue` [device] is room to work in.
    """
    for env in envs:
        count = sessions.gateways.on_air_count[env] = 0
        for device in range(len(queue)):
            if _content(sessions.devices[env], wanted[env], device) != NOTHING:
                end_s = sessions.devices[env, device]["end_s"]
                hole = count
                count = count + 1
                while hole and sessions.devices[env, queue[hole - 1]]["end_s"] > end_s:
                    queue[hole] = queue[hole - 1]
                    hole = hole - 1
                queue[hole] = device

        for device in queue[:count]:
            session = sessions.devices[env, device]
            state = traffic.devices[env, device]
            content = _content(sessions.devices[env], wanted[env], device)
            settings = radio.settings[radio.first_setting[device] :]
            drawn = bits[env, device, traffic.frame[env] % FRAMES]
            gateway = gateway_for(sessions.margin_db[env, device], drawn[GATEWAY_DRAW] / LEVELS)
            # The uplink's channel was uniform, so it may as well be drawn here.
            used = int(drawn[_CHANNEL] / LEVELS * radio.channels)
            sf = settings[state["action"]]["sf"] + 0
            now_s = traffic.frame[env] * radio.period_s
            uplink = Uplink(env, device, gateway, used, sf, now_s, session["end_s"])
            window = book(sessions.gateways, radio.period_s, uplink, protocol.airtime_s[content])
            if window == NO_WINDOW:
                continue
            state["downlinks"] += 1
            state["commands"] += content == COMMAND
            at = env, device, gateway
            gain_db, kept = at_device(channel, extra, drawn, at, traffic.frame[env] % FRAMES)
            if kept and is_audible(protocol, gain_db, window, sf):
                # It arrives, stops the repeats, and costs as much as one transmission.
                stopped = session["stoppable"] * (traffic.frame[env] % FRAMES > 0)
                state["energy_mj"] -= stopped * settings[state["action"]]["transmission_mj"]
                if content == COMMAND:
                    state["action"] = wanted[env, device]
                state["energy_mj"] += settings[state["action"]]["transmission_mj"]
                session["unanswered"] = 0
                session["answering"] = content

        for device in range(len(queue)):
            state = traffic.devices[env, device]
            late = sessions.devices[env, device]["unanswered"] - FULL_POWER_AFTER
            if sessions.devices[env, device]["silent"]:
                continue
            if late == 0:
                state["action"] = protocol.full_power[state["action"]]
            elif late > 0 and late % SLOWER_EVERY == 0:
                state["action"] = protocol.slower[radio.first_setting[device] + state["action"]]


@inlined
def at_device(
    channel: Channel, extra: Gains | None, drawn: Bits, at: tuple[int, int, int], frame: int
) -> tuple[float, bool]:
    """Return a downlink's gain in dB on its way to the device, and whether its link passes it."""
    env, device, gateway = at
    link = channel.links[env, device, gateway]
    gain_db = link[GAIN_DB] + link[FADING_DB] * channel.fades[drawn[_FADE]]
    gain_db += extra_db(extra, env, gateway, device * FRAMES + frame)
    return gain_db, drawn[_LOSS] >= LEVELS * link[LOSS]


@inlined
def is_audible(protocol: Protocol, gain_db: float, window: int, uplink_sf: int) -> bool:
    """Return whether a downlink in that window is strong enough for its device."""
    sf = uplink_sf if window == RX1 else RX2_SF
    return bool(POWER_DBM[window] + gain_db >= protocol.sensitivity_dbm[sf])


@inlined
def _content(sessions: Records, wanted: IntArray, device: int) -> int:
    """What the server wants to send in answer to the device's latest frame."""
    session = sessions[device]
    if not session["heard"]:
        return NOTHING
    if session["channels_due"] != NOTHING:
        return int(session["channels_due"])
    if wanted[device] >= 0 and wanted[device] != session["believed"]:
        return COMMAND
    return EMPTY if session["asked"] else NOTHING


@kernel
def read_answers(
    protocol: Protocol,
    radio: Radio,
    packets: Packets,
    sessions: Sessions,
    history: Records,
    envs: IntArray,
) -> None:
    """What the server learns from each device's one frame, before that goes into the history."""
    for row in range(len(envs)):
        env = envs[row]
        for device in range(len(radio.first_setting)):
            session = sessions.devices[env, device]
            packet = packets.listed[row, device]
            if session["silent"]:
                continue
            setting = radio.settings[packet["setting"]]
            answering = session["answering"]
            asks = session["unanswered"] >= ASKS_AFTER
            heard = False
            for gateway in range(packets.fate.shape[1]):
                received = packets.fate[row, gateway, device] == RECEIVED
                margin_db = packets.power_dbm[row, gateway, device] - setting["sensitivity_dbm"]
                sessions.margin_db[env, device, gateway] = received * (margin_db + 1) - 1
                heard |= received
            session["answering"] = NOTHING  # an answer goes with one frame
            session["heard"] = heard
            session["unanswered"] += 1
            if not heard:
                continue

            session["stoppable"] = (
                setting["repeats"] - 1 - np.int64(packet["number"]) % MOST_REPEATS
            )
            session["end_s"] = packet["start_s"] + setting["airtime_s"]
            believed = session["believed"]
            first = radio.first_setting[device]
            if answering == COMMAND:
                believed = np.int64(packet["setting"]) - first
            elif setting["sf"] != radio.settings[first + believed]["sf"]:
                believed = protocol.believed_at[believed, setting["sf"]]
            if believed != session["believed"]:
                session["believed"] = believed
                history[env, device]["length"] = 0
            if answering == FIRST_CHANNELS:
                session["channels_due"] = LAST_CHANNELS
            elif answering == LAST_CHANNELS:
                session["channels_due"] = NOTHING
            session["asked"] = asks
            if asks and protocol.resend_channels:
                session["channels_due"] = FIRST_CHANNELS


@spliced
def gateway_for(margins_db: FloatArray, drawn: float) -> int:
    """One of the gateways that heard a frame well, by the uniform `drawn`; or else the best."""
    chosen = 0
    good = 0
    for gateway in range(len(margins_db)):
        if margins_db[gateway] >= _GOOD_MARGIN_DB:
            # The k-th good gateway replaces the choice with a chance of 1 / k.
            good += 1
            drawn *= good
            chosen = gateway if drawn < 1 else chosen
            drawn -= np.floor(drawn)
        elif margins_db[gateway] > margins_db[chosen]:
            chosen = gateway
    return chosen
