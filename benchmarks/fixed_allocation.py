"""What a fixed allocation loses on a network that changes. It prints docs/leaderboard.md's table.

    python benchmarks/fixed_allocation.py

Each seed names one network. A static method allocates it, and that allocation plays 32 episodes
of the live game on it. The rules play the same episodes. Finished work is kept in runs/fixed.
"""

import warnings
from pathlib import Path

import numpy as np

import mmalora
from lora_env import Scenario, Settings
from lora_env.network.settings import LIVE_ONLY
from mmalora.results.page import markdown_table

PRESETS, SEEDS = ("town", "field", "jam"), range(5)


def scores(preset, seed):
    """Return each method's share served by the model, the same when live, and its live score."""
    network, folder = Scenario.preset(preset, seed), Path("runs/fixed", f"{preset}-{seed}")
    if (folder / "run.json").exists():
        run = mmalora.train(resume=folder)
    else:
        usual = {name: Settings.model_fields[name].default for name in LIVE_ONLY}
        run = mmalora.train(preset=network.with_settings(**usual), seed=seed, out=folder)
    static = {row["method"]: row for row in mmalora.evaluate(run, methods=["search"]).rows}
    methods = ["search", "chirpstack", "estimator"]
    live = mmalora.evaluate(run, game="live", preset=network, seed=seed, methods=methods).rows
    return {
        row["method"]: [
            static.get(row["method"], {}).get("served_share", np.nan),
            row["served_share"],
            row["score"],
        ]
        for row in live
    }


def main():
    warnings.simplefilter("ignore")
    table = [["task", "method", "served, by the model", "served, live", "live score"]]
    for preset in PRESETS:
        found = [scores(preset, seed) for seed in SEEDS]
        for method in found[0]:
            modelled, served, score = np.mean([by_method[method] for by_method in found], axis=0)
            by_model = "" if np.isnan(modelled) else f"{modelled:.0%}"
            table.append([f"`{preset}`", f"`{method}`", by_model, f"{served:.0%}", f"{score:.3f}"])
    print(markdown_table(table))


if __name__ == "__main__":
    main()
