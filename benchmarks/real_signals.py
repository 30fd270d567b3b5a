"""The exported plug-in beside ChirpStack's rule, on recorded signals and after falls of a link.

    python benchmarks/real_signals.py TRACES [PLUGIN]

TRACES is a folder of .npz files with `snr_db` and `rssi_dbm` as [frame, gateway], NaN where nothing
arrived. A trace is cut into devices of 400 frames, each played as it is and 5 and 10 dB weaker.
A frame takes three recorded ones, for its repeats, and a short trace is used three times over.
Server and device are kept apart, and one downlink in ten is lost.
"""

import sys
from pathlib import Path

import numpy as np

from agents.policies import Weights
from lora_env.envs import FRAMES, live_actions
from lora_env.network import preset_settings
from mmalora.field.policy_plugin import policy_plugin
from mmalora.reports.page import markdown_table

sys.path.append(str(Path(__file__).parents[1]))
from tests.engine import handler
from tests.session import default_rule, delivered, invented, play

ACTIONS = live_actions(preset_settings("rural"))
LENGTH, MOST_PIECES, NEEDED = 400, 4, 18
MORE_LOSS_DB = (0, 5, 10)
FALLS_DB = (10, 14, 18, 22)


def devices(path):
    """SNRs and the gateways' noise, each as [frame, copy, gateway]."""
    with np.load(path) as trace:
        snr_db, rssi_dbm = np.nan_to_num(trace["snr_db"], nan=-99), trace["rssi_dbm"]
    noise_dbm = np.nan_to_num(rssi_dbm - 10 * np.log10(1 + 10 ** (snr_db / 10)), nan=-117)
    places = np.arange(len(snr_db) // 3 * 3).reshape(-1, 3)
    if len(places) < LENGTH:  # the copies come from distant parts of the trace
        places = (np.arange(len(snr_db))[:, None] + np.arange(3) * (len(snr_db) // 3)) % len(snr_db)
    length = min(LENGTH, len(places) // FRAMES * FRAMES)
    pieces = min(len(places) // length, MOST_PIECES)
    for first in np.linspace(0, len(places) - length, pieces).astype(int):
        for loss_db in MORE_LOSS_DB:
            at = places[first : first + length]
            yield snr_db[at] - loss_db, noise_dbm[at]


def lost_downlinks(frames, seed):
    return np.flatnonzero(np.random.default_rng(seed).random(frames) < 0.1).tolist()


def figures(frames):
    """The served share, frames delivered, mJ, downlinks and rounds, without the opening round."""
    rate, index, _, copies, received, downlink = map(np.array, zip(*frames[FRAMES:], strict=True))
    spent_mj = copies * ACTIONS.transmission_mj[ACTIONS.number(12 - rate, 7 - index, 1)]
    served = received.reshape(-1, FRAMES).sum(axis=1) >= NEEDED
    return served.mean(), received.sum(), spent_mj.sum(), (downlink != "").sum(), len(served)


def on_traces(folder, rivals):
    sources = {}
    for path in sorted(folder.glob("*.npz")):
        sources.setdefault(path.stem.partition("-")[0], []).extend(devices(path))
    table = [
        ["source", "devices", "served", "worst case", "mJ a delivered frame", "downlinks a round"]
    ]
    for source, made in sources.items():
        found = np.array(
            [
                [
                    figures(
                        play(one, snr, lost_downlinks(len(snr), k), read=float, noise_dbm=noise)
                    )
                    for one in rivals
                ]
                for k, (snr, noise) in enumerate(made)
            ]
        )
        served, (_, arrived, spent_mj, downlinks, rounds) = found[..., 0], found.sum(axis=0).T
        columns = {
            "{:.0%}; {:.0%}": served.mean(axis=0),
            "{:.0%}; {:.0%} ": served[np.diff(served).argmin()],
            "{:.0f}; {:.0f}": spent_mj / arrived,
            "{:.2f}; {:.2f}": downlinks / rounds,
        }
        table.append([source, str(len(made)), *(k.format(*v).strip() for k, v in columns.items())])
    return table


def after_falls(rivals, links=20):
    """Links of 0 to 8 dB fall at frame 200. Blocked ones are sent channels to the end."""
    table = [["fall", "delivery 100 to 200 frames later", "400 to 500 frames later", "blocked"]]
    for fall_db in FALLS_DB:
        found = []
        for seed, level_db in enumerate(np.linspace(0, 8, links)):
            snr_db = invented([level_db] * 200 + [level_db - fall_db] * 500, seed)
            played = [
                play(one, snr_db, lost_downlinks(700, seed), devEui=f"{seed:016x}")
                for one in rivals
            ]
            found.append(
                [
                    (delivered(one[300:400]), delivered(one[600:]), blocked(one[600:]))
                    for one in played
                ]
            )
        early, late, stuck = np.mean(found, axis=0).T
        shares = ("{:.0%}; {:.0%}".format(*one) for one in (early, late))
        table.append([f"{fall_db} dB", *shares, "{:.0f}; {:.0f}".format(*links * stuck)])
    return table


def blocked(frames):
    answers = [frame.downlink for frame in frames if frame.received]
    return delivered(frames) < 0.5 and 2 * answers.count("channels") >= len(answers)


if __name__ == "__main__":
    folder, *file = map(Path, sys.argv[1:])
    source = file[0].read_text(encoding="utf-8") if file else policy_plugin(Weights.read())
    print("Each cell has ChirpStack's rule, and then the plug-in.\n")
    print(markdown_table(on_traces(folder, (default_rule, handler(source)))))
    print(markdown_table(after_falls((default_rule, handler(source)))))
