"""Commands as they are without `downlinks`, certain and taking no airtime; and the ration."""

import numpy as np

from lora_env.arrays import BoolArray, FloatArray, IntArray, rows_of
from lora_env.envs.live.actions import FRAMES, Actions, DeviceKinds
from lora_env.envs.live.state import Records, Traffic
from lora_env.radio.back_off import FULL_POWER_AFTER, rates_lowered


def within_ration(
    asking: BoolArray, priority: FloatArray, commands: IntArray, ration: int
) -> BoolArray:
    """Which of the devices that are `asking` get a command. All arrays are [env, device].

    `commands` are those already sent in this round, and the lowest `priority` goes first.
    """
    rank = np.where(asking, priority, np.inf).argsort(axis=1).argsort(axis=1)
    return np.asarray(asking & (rank < ration - commands.sum(axis=1, keepdims=True)))


def obey(
    kinds: DeviceKinds,
    traffic: Traffic,
    history: Records,
    commanded: tuple[IntArray, IntArray],
    wanted: IntArray,
) -> None:
    """Put the `commanded` devices, as indices of env and device, on the `wanted` settings at once.

    Each pays one transmission.
    """
    devices = traffic.devices
    devices["action"][commanded], history["length"][commanded] = wanted, 0
    devices["energy_mj"][commanded] += kinds.transmission_mj[kinds.kind[commanded[1]], wanted]
    devices["commands"][commanded] += 1
    devices["downlinks"][commanded] += 1


def back_off(
    actions: Actions, kinds: DeviceKinds, traffic: Traffic, history: Records, envs: IntArray
) -> None:
    """At a round's end, devices that have long gone unheard raise their power, then their SF."""
    rows = rows_of(envs)
    last_round_heard = np.maximum(history["latest_counter"][rows] // FRAMES, -1)
    uplinks = traffic.frame[rows, None] - FRAMES * (last_round_heard + 1)
    due = uplinks >= FULL_POWER_AFTER
    if due.any():
        row, device = due.nonzero()
        at, uplinks = (envs[row], device), uplinks[due]
        present = traffic.devices["action"][at]
        slower = rates_lowered(uplinks) - rates_lowered(uplinks - FRAMES)
        sf = np.minimum(actions.sf[present] + slower, kinds.max_sf[device])
        louder = actions.number(sf, actions.level[-1], actions.repeats[present])
        traffic.devices["action"][at] = changed = kinds.allowed[kinds.kind[device], louder]
        history["length"][at] *= changed == present
