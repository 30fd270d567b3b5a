"""From a round's packets to the server's history, and to what each device earns."""

import math
from typing import NamedTuple

import numpy as np

from lora_env.arrays import FloatArray, IntArray
from lora_env.compiled import compiled
from lora_env.envs.live.actions import (
    FRAMES,
    MOST_REPEATS,
    Fleet,
    fleet_of,
    frames_needed,
    live_actions,
)
from lora_env.envs.live.air import RECEIVED, Fates, faded_db, radio_of
from lora_env.envs.live.history import HISTORY, History
from lora_env.envs.live.world import Draws, Meters
from lora_env.model.elementary import logarithm
from lora_env.network.links import LinkTable
from lora_env.network.settings import Settings
from lora_env.radio.airtime import MIN_SF

_DB = 10 / math.log(10)
_NOTHING_DB = -1e9


class Menu(NamedTuple):
    """The allowed settings, cheapest first, as [kind of device, choice]."""

    least_gain_db: FloatArray  # that a packet needs to be heard
    repeats: IntArray
    round_mj: FloatArray
    kind: IntArray  # [device]
    frames_needed: int


def menu_of(settings: Settings, fleet: Fleet | None = None) -> Menu:
    actions, fleet = live_actions(settings), fleet or fleet_of(settings)
    least_db = radio_of(settings).sensitivity_dbm[actions.sf - MIN_SF] - actions.tx_power_dbm
    round_mj = FRAMES * actions.repeats[fleet.allowed] * fleet.transmission_mj
    by_cost = np.argsort(round_mj, axis=1, kind="stable")
    order, round_mj = np.take_along_axis(fleet.allowed, by_cost, 1), np.sort(round_mj, axis=1)
    needed = frames_needed(settings.pdr_floor)
    return Menu(least_db[order], actions.repeats[order], round_mj, fleet.kind, needed)


@compiled
def record(
    history: History,
    copy: int,
    first_counter: int,
    fates: Fates,
    power_dbm: FloatArray,
    repeats: IntArray,
    meters: Meters,
    noise_dbm: float,
) -> IntArray:
    """Add the frames that arrived to one copy's history, and count them by device."""
    arrived, gateways = np.zeros(len(repeats), np.int64), fates.shape[1]
    cap, error = np.empty(gateways), np.empty(gateways)
    for gateway in range(gateways):
        cap[gateway] = math.exp(meters.snr_cap_db[gateway] / _DB)
        error[gateway] = math.exp((noise_dbm + meters.rssi_error_db[gateway]) / _DB)
    counters, heard_by = np.empty(FRAMES, np.int64), np.empty(FRAMES, np.int64)
    snrs, rssis_mw = np.empty(FRAMES), np.empty(FRAMES)
    for device in range(len(repeats)):
        new = 0
        for frame in range(FRAMES):
            for repeat in range(repeats[device]):
                packet = (device * FRAMES + frame) * MOST_REPEATS + repeat
                count, snr, rssi_mw = 0, 0.0, 0.0
                for gateway in range(gateways):
                    if fates[packet, gateway] == RECEIVED:
                        true = math.exp((power_dbm[packet, gateway] - noise_dbm) / _DB)
                        snr = max(snr, true * cap[gateway] / (true + cap[gateway]))
                        rssi_mw = max(rssi_mw, (true + 1) * error[gateway])
                        count += 1
                if count:
                    counters[new], heard_by[new] = first_counter + frame, count
                    snrs[new], rssis_mw[new] = snr, rssi_mw
                    new += 1
                    break
        counter, seen_by = history.counter[copy, device], history.gateways[copy, device]
        snr_db, rssi_dbm = history.snr_db[copy, device], history.rssi_dbm[copy, device]
        kept = min(history.length[copy, device], HISTORY - new)
        dropped = history.length[copy, device] - kept
        for k in range(kept):
            counter[k], seen_by[k] = counter[k + dropped], seen_by[k + dropped]
            snr_db[k], rssi_dbm[k] = snr_db[k + dropped], rssi_dbm[k + dropped]
        for k in range(new):
            counter[kept + k], seen_by[kept + k] = counters[k], heard_by[k]
            snr_db[kept + k] = _DB * logarithm(snrs[k])
            rssi_dbm[kept + k] = _DB * logarithm(rssis_mw[k])
        history.length[copy, device], arrived[device] = kept + new, new
    return arrived


@compiled
def cheapest_mj(menu: Menu, links: LinkTable, draws: Draws) -> FloatArray:
    """What would have served each device in this round, alone on the air; 0 if nothing would."""
    devices, gateways = links.gain_db.shape
    cheapest, best_db = np.zeros(devices), np.empty(FRAMES)
    reached_db = np.empty(MOST_REPEATS)
    for device in range(devices):
        for frame in range(FRAMES):
            best_db[frame] = _NOTHING_DB
        for repeat in range(MOST_REPEATS):
            for frame in range(FRAMES):
                for gateway in range(gateways):
                    gain_db = faded_db(
                        links, device, gateway, draws.fade[device, frame, repeat, gateway]
                    )
                    kept = draws.luck[device, frame, repeat, gateway] >= links.loss[device, gateway]
                    best_db[frame] = max(best_db[frame], gain_db if kept else _NOTHING_DB)
            # The greatest gain that enough frames reach.
            reached = _NOTHING_DB if menu.frames_needed else -_NOTHING_DB
            for frame in range(FRAMES):
                reaching = 0
                for other in range(FRAMES):
                    reaching += best_db[other] >= best_db[frame]
                reached = max(
                    reached, best_db[frame] if reaching >= menu.frames_needed else reached
                )
            reached_db[repeat] = reached
        kind = menu.kind[device]
        for choice in range(menu.repeats.shape[1]):
            if reached_db[menu.repeats[kind, choice] - 1] >= menu.least_gain_db[kind, choice]:
                cheapest[device] = menu.round_mj[kind, choice]
                break
    return cheapest


@compiled
def harm_done(fates: Fates, repeats: IntArray, short: IntArray, at_stake: FloatArray) -> FloatArray:
    """The score that the others would gain, were each device silent in turn.

    A device is `short` of so many frames to be served, and would then score what is `at_stake`.
    """
    devices, gateways = len(repeats), fates.shape[1]
    harm, victim_of = np.zeros(devices), np.full(devices, -1)
    freed, last_freed = np.zeros(devices, np.int64), np.full(devices, -1)
    for device in range(devices):
        for frame in range(device * FRAMES, (device + 1) * FRAMES if short[device] > 0 else 0):
            first, arrived = frame * MOST_REPEATS, False
            for packet in range(first, first + repeats[device]):
                for gateway in range(gateways):
                    arrived |= fates[packet, gateway] == RECEIVED
            for packet in range(first, first if arrived else first + repeats[device]):
                for gateway in range(gateways):
                    rival = fates[packet, gateway]
                    if rival >= 0 and last_freed[rival] != frame:
                        freed[rival] = freed[rival] + 1 if victim_of[rival] == device else 1
                        victim_of[rival], last_freed[rival] = device, frame
                        if freed[rival] == short[device]:
                            harm[rival] += at_stake[device]
    return harm
