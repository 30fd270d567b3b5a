"""Commands as they are without `downlinks`, certain and taking no airtime; and the ration."""

import numpy as np

from lora_env.arrays import BoolArray, FloatArray, IntArray, rows_of
from lora_env.kernels.compiling import kernel
from lora_env.live.actions import FRAMES, DeviceKinds, LiveActions
from lora_env.live.state import Records, Traffic
from lora_env.radio.back_off import FULL_POWER_AFTER, rates_lowered


def within_ration(
    asking: BoolArray, priority: FloatArray, commands: IntArray, ration: int
) -> BoolArray:
    """Which of the devices that are `asking` get a command. All arrays are [env, device].

    `commands` are those already sent in this round, and the lowest `priority` goes first.
    """
    rank = np.where(asking, priority, np.inf).argsort(axis=1).argsort(axis=1)
    return np.asarray(asking & (rank < ration - commands.sum(axis=1, keepdims=True)))


@kernel
def obey(
    settings: Records,
    first_setting: IntArray,
    devices: Records,
    history: Records,
    commanded: BoolArray,
    wanted: IntArray,
    envs: IntArray,
) -> None:
    """Put the `commanded` devices [row, device] on the `wanted` settings [env, device] at once.

    Each pays one transmission. The first two arguments are those of `Radio`.
    """
    for row in range(len(envs)):
        for device in range(len(first_setting)):
            if commanded[row, device]:
                state = devices[envs[row], device]
                action = wanted[envs[row], device]
                state["action"] = action
                history[envs[row], device]["length"] = 0
                state["energy_mj"] += settings[first_setting[device] + action]["transmission_mj"]
                state["commands"] += 1
                state["downlinks"] += 1


def back_off(
    actions: LiveActions,
    kinds: DeviceKinds,
    traffic: Traffic,
    history: Records,
    unsent: IntArray | int,
    envs: IntArray,
) -> None:
    """At a round's end, devices that have long gone unheard raise their power, then their SF.

    `unsent` [row, device] are the frames that each has left out since it was last heard.
    """
    rows = rows_of(envs)
    last_round_heard = np.maximum(history["latest_counter"][rows] // FRAMES, -1)
    uplinks = traffic.frame[rows, None] - FRAMES * (last_round_heard + 1) - unsent
    due = uplinks >= FULL_POWER_AFTER
    if due.any():
        row, device = due.nonzero()
        at = (envs[row], device)
        uplinks = uplinks[due]
        present = traffic.devices["action"][at]
        slower = rates_lowered(uplinks) - rates_lowered(uplinks - FRAMES)
        sf = np.minimum(actions.sf[present] + slower, kinds.max_sf[device])
        louder = actions.number(sf, actions.level[-1], actions.repeats[present])
        traffic.devices["action"][at] = changed = kinds.allowed[kinds.kind[device], louder]
        history["length"][at] *= changed == present
