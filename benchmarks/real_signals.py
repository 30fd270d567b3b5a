"""The plug-in and ChirpStack's own rule, uplink by uplink over the SNRs of a recorded log.

    python benchmarks/real_signals.py LOG [RUN]

LOG holds one EU868 device that sent at full power. 32 devices are made from it: eight sets of its
gateways, each with 0, 5, 10 and 14 dB more loss. A frame takes three recorded ones, for its
repeats. The floor is 0.9, and rounds that no setting could have served are left out.
"""

import gzip
import json
import sys
from pathlib import Path

import numpy as np

from agents.adr_rule import Command, decide
from agents.policies import Weights
from lora_env.envs import FRAMES, live_actions
from lora_env.network import preset_settings
from lora_env.radio.back_off import FULL_POWER_AFTER, rates_lowered
from lora_env.radio.transceivers import REQUIRED_SNR_DB
from mmalora.field.policy_plugin import policy_plugin
from mmalora.reports.page import markdown_table

sys.path.append(str(Path(__file__).parents[1]))
from tests.engine import load

ACTIONS = live_actions(preset_settings("rural"))
NEEDED = 18  # of 20 frames
SET_SIZES = (1, 1, 2, 2, 3, 4, 6, 100)
MORE_LOSS_DB = (0, 5, 10, 14)


def recorded(path):
    """SNR and RSSI as [frame, repeat, gateway]; a frame that no gateway heard is -inf."""
    events = [json.loads(line) for line in gzip.decompress(path.read_bytes()).splitlines()]
    events = [event for event in events if "fCnt" in event and event.get("rxInfo")]
    gateways = sorted({heard["gatewayID"] for event in events for heard in event["rxInfo"]})
    steps = np.diff([event["fCnt"] for event in events], prepend=events[0]["fCnt"])
    places = np.cumsum(np.where(steps < 0, 1, steps))
    signals = np.full((2, places[-1] + 1, len(gateways)), -np.inf)
    for place, event in zip(places, events, strict=True):
        for heard in event["rxInfo"]:
            signals[:, place, gateways.index(heard["gatewayID"])] = heard["loRaSNR"], heard["rssi"]
    whole = signals.shape[1] // (3 * FRAMES) * 3 * FRAMES
    return signals[:, :whole].reshape(2, -1, 3, len(gateways))


def devices(snr_db, rssi_dbm, seed):
    rng = np.random.default_rng(seed)
    usable = np.flatnonzero(np.isfinite(snr_db).mean(axis=(0, 1)) > 0.2)
    with np.errstate(invalid="ignore"):
        noise_dbm = rssi_dbm - 10 * np.log10(1 + 10 ** (snr_db / 10))
    for size in SET_SIZES:
        chosen = rng.permutation(usable)[:size]
        for loss_db in MORE_LOSS_DB:
            yield snr_db[..., chosen] - loss_db, noise_dbm[..., chosen]


def default_rule(margin_db):
    def handle(request):
        history = request["uplinkHistory"]
        lost = history[-1]["fCnt"] - history[0]["fCnt"] + 1 - len(history)
        spare_db = max(frame["maxSnr"] for frame in history) - request["requiredSnrForDr"]
        present = Command(request["dr"], request["txPowerIndex"], request["nbTrans"])
        return tuple(map(int, decide(present, spare_db - margin_db, len(history), lost, 5, 7)))

    return handle


def plugin(weights):
    call = load(policy_plugin(weights))
    return lambda request: tuple(call("handle", request).values())


def drive(handle, snr_db, noise_dbm):
    """For each frame: whether it arrived, the energy spent, and whether a command followed."""
    setting, history, unheard, frames = (0, 0, 1), [], 0, []
    for counter in range(len(snr_db)):
        rate, index, repeats = wanted = setting
        required_db = REQUIRED_SNR_DB[5 - rate]
        read_db = snr_db[counter, :repeats] - 2 * index
        heard = read_db >= required_db
        unheard = 0 if heard.any() else unheard + 1
        if not unheard:
            first = heard.any(axis=1).argmax()
            at = heard[first]
            rssi_dbm = noise_dbm[counter, first, at] + 10 * np.log10(
                1 + 10 ** (read_db[first, at] / 10)
            )
            frame = {"fCnt": counter, "maxSnr": float(read_db[first].max()), "txPowerIndex": index}
            frame |= {"maxRssi": round(rssi_dbm.max()), "gatewayCount": int(at.sum())}
            history = [*history[-19:], frame]
            request = {"regionCommonName": "EU868", "adr": True, "uplinkHistory": history}
            request |= {"dr": rate, "txPowerIndex": index, "nbTrans": repeats, "minDr": 0}
            request |= {"maxDr": 5, "maxTxPowerIndex": 7, "requiredSnrForDr": required_db}
            wanted = handle(request)
        elif unheard >= FULL_POWER_AFTER:
            slower = int(rates_lowered(unheard) - rates_lowered(unheard - 1))
            wanted = max(rate - slower, 0), 0, repeats
        commanded = not unheard and wanted != setting
        each_mj = ACTIONS.transmission_mj[ACTIONS.number(12 - rate, 7 - index, 1)]
        frames.append((not unheard, (repeats + commanded) * each_mj, commanded))
        if wanted != setting:
            setting, history = wanted, []
    return np.array(frames).reshape(-1, FRAMES, 3).sum(axis=1)


def cheapest_mj(snr_db):
    """For each round; infinite where no setting would have served."""
    best_db = np.maximum.accumulate(snr_db.max(axis=2), axis=1).reshape(-1, FRAMES, 3)
    reached_db = np.sort(best_db, axis=1)[:, FRAMES - NEEDED, ACTIONS.repeats - 1]
    serves = reached_db + ACTIONS.tx_power_dbm - 16 >= np.take(REQUIRED_SNR_DB, ACTIONS.sf - 7)
    return np.where(serves, FRAMES * ACTIONS.repeats * ACTIONS.transmission_mj, np.inf).min(axis=1)


def scores(handle, made):
    rounds = np.vstack([np.c_[drive(handle, *one), cheapest_mj(one[0])] for one in made])
    arrived, spent_mj, commands, least_mj = rounds[np.isfinite(rounds[:, 3])].T
    served = arrived >= NEEDED
    return (
        np.mean(served * np.minimum(least_mj / spent_mj, 1)),
        served.mean(),
        arrived.mean() / FRAMES,
        spent_mj.sum() / arrived.sum(),
        commands.mean(),
    )


def compare(log, weights, seed=0, margins_db=(10, 8, 6, 4)):
    made = list(devices(*recorded(log), seed))
    rivals = {f"ChirpStack's rule, {margin} dB": default_rule(margin) for margin in margins_db}
    return {
        name: scores(one, made) for name, one in (rivals | {"the plug-in": plugin(weights)}).items()
    }


if __name__ == "__main__":
    log, *run = map(Path, sys.argv[1:])
    weights = Weights.read(run[0] / "policy.safetensors") if run else Weights.read()
    forms = ("{:.3f}", "{:.1%}", "{:.3f}", "{:.0f}", "{:.3f}")
    rows = [[name, *map(str.format, forms, row)] for name, row in compare(log, weights).items()]
    header = ["", "score", "served", "PDR", "mJ a delivered frame", "commands a round"]
    print(markdown_table([header, *rows]))
