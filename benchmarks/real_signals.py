"""The exported plug-in beside ChirpStack's rule, on recorded signals and after falls of a link.

    python benchmarks/real_signals.py TRACES [PLUGIN] [--logs LOG ...]

TRACES is a folder of .npz files with `snr_db` and `rssi_dbm` as [frame, gateway], NaN where nothing
arrived. A LOG, of one device in EU868 at one power, is made into such a trace. A trace is cut into
devices of 400 frames, each played as it is and 5 and 10 dB weaker.
A frame takes three recorded ones, for its repeats, and a short trace is used three times over.
Server and device are kept apart, and one downlink in ten is lost.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from agents.policies import Weights
from lora_env.live.actions import FRAMES, live_actions
from lora_env.network.presets import preset_settings
from lora_env.radio.regions import REGIONS
from mmalora.field.export import Fleet
from mmalora.field.export.policy_plugin import policy_plugin
from mmalora.field.logs import frames_by_device, read_logs
from mmalora.results.page import markdown_table

sys.path.append(str(Path(__file__).parents[1]))
from tests.helpers.engine import handler
from tests.helpers.session import default_rule, delivered, invented, play

ACTIONS = live_actions(preset_settings("rural"))
TOLD = Fleet(app_payload_bytes=20, period_s=600)
LENGTH, MOST_PIECES, NEEDED = 400, 4, 18
MORE_LOSS_DB = (0, 5, 10)
MARGINS_DB = range(7)
FALLS_DB = (10, 14, 18, 22)


def trace_of(path):
    """Return the SNRs and RSSIs of a trace or a log, each as [frame, gateway]."""
    if path.suffix == ".npz":
        with np.load(path) as trace:
            return trace["snr_db"], trace["rssi_dbm"]
    store = read_logs([path], REGIONS["eu868"])
    ((_, frames),) = frames_by_device(store)
    missed = np.where(frames.missed_before < FRAMES, frames.missed_before, 0)  # but no outages
    row = np.cumsum(missed + 1) - 1
    readings = np.full((2, row[-1] + 1, len(store.gateways)), np.nan)
    readings[:, row[frames.frame], frames.gateway] = frames.snr_db, frames.rssi_dbm
    return readings


def devices(path):
    """Yield SNRs and the gateways' noise, each as [frame, copy, gateway]."""
    snr_db, rssi_dbm = trace_of(path)
    snr_db = np.nan_to_num(snr_db, nan=-99)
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


def results(handle, made, **fields):
    """Return the `figures` of each device."""
    return np.array(
        [
            figures(
                play(
                    *(handle, snr_db, lost_downlinks(len(snr_db), k)),
                    read=float,
                    noise_dbm=noise_dbm,
                    **fields,
                )
            )
            for k, (snr_db, noise_dbm) in enumerate(made)
        ]
    )


def on_traces(sources, rivals):
    table = [
        ["source", "devices", "served", "worst case", "mJ a delivered frame", "downlinks a round"]
    ]
    for source, made in sources.items():
        found = np.stack([results(one, made) for one in rivals], axis=1)
        served, (_, arrived, spent_mj, downlinks, rounds) = found[..., 0], found.sum(axis=0).T
        columns = {
            "{:.0%}; {:.0%}": served.mean(axis=0),
            "{:.0%}; {:.0%} ": served[np.diff(served).argmin()],
            "{:.0f}; {:.0f}": spent_mj / arrived,
            "{:.2f}; {:.2f}": downlinks / rounds,
        }
        table.append([source, str(len(made)), *(k.format(*v).strip() for k, v in columns.items())])
    return table


def by_margin(sources, rule, plugin):
    """Good links are those that the rule serves in every round."""
    made = [device for devices_ in sources.values() for device in devices_]
    rows = {"ChirpStack's rule": results(rule, made)}
    for margin_db in MARGINS_DB:
        rows[str(margin_db)] = results(plugin, made, deviceVariables={"margin_db": str(margin_db)})
    good = rows["ChirpStack's rule"][:, 0] == 1
    kinds = f"{good.sum()} good links", f"{(~good).sum()} others"
    table = [["`margin_db`", *(text for kind in kinds for text in (f"{kind}: served", "mJ"))]]
    for name, found in rows.items():
        table.append([name])
        for part in (found[good], found[~good]):
            table[-1] += [f"{part[:, 0].mean():.1%}", f"{part[:, 2].sum() / part[:, 1].sum():.1f}"]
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
    parser = argparse.ArgumentParser()
    parser.add_argument("traces", type=Path)
    parser.add_argument("plugin", type=Path, nargs="?")
    parser.add_argument("--logs", type=Path, nargs="*", default=[])
    given, sources = parser.parse_args(), {}
    for path in [*sorted(given.traces.glob("*.npz")), *given.logs]:
        sources.setdefault(path.stem.partition("-")[0], []).extend(devices(path))
    plugin = handler(
        given.plugin.read_text(encoding="utf-8")
        if given.plugin
        else policy_plugin(Weights.read(), fleet=TOLD)
    )
    print("Each cell has ChirpStack's rule, and then the plug-in.\n")
    print(markdown_table(on_traces(sources, (default_rule, plugin))))
    print(markdown_table(after_falls((default_rule, plugin))))
    print(markdown_table(by_margin(sources, default_rule, plugin)))
