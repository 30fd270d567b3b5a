"""Rebuilds the docs' figures, and the tables between their markers, from docs/results."""

import io
import itertools
import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from agents.baselines import adr
from agents.policies import POLICIES
from lora_env import Scenario, evaluate, live_batch_env
from lora_env.maps import draw_overview
from mmalora.reports.accuracy import accuracy_figure, accuracy_table
from mmalora.reports.charts import panels, style
from mmalora.reports.page import markdown_table, picture
from mmalora.reports.reproduction import figure_of
from mmalora.reports.tables import LIVE_COLUMNS, REFERENCES, method_name
from mmalora.runs.allocation_files import read_allocation
from mmalora.studies.claims import claims_table
from mmalora.studies.experiments import EXPERIMENTS, accuracy_cases
from mmalora.studies.validation import accuracy_summary
from mmalora.system.files import read_rows
from mmalora.system.rows import distinct, select

DOCS = Path(__file__).parent
PAGES = [DOCS.parent / "README.md", *DOCS.glob("*.md")]
STATIC_HEADLINE = {
    "search": "`search`, our optimiser, which reads the model",
    "maac-difference": "MAAC with the `difference` reward",
    "maac": "MAAC with the paper's reward",
    "selfish": "every device for itself",
    "rcst": "at random",
}
LIVE_HEADLINE = {
    "learned": "the shipped policy, which runs as a plug-in",
    "estimator": "a Bayesian tracker, which needs memory",
    "chirpstack-best": "ChirpStack's rule at its best margin",
    "chirpstack": "ChirpStack's rule as it comes",
    "constant-best": "the best constant setting",
}
PAPER = Scenario.preset("paper")


def results(pattern):
    return [row for path in sorted(DOCS.glob(f"results/{pattern}.csv")) for row in read_rows(path)]


def mean(rows, key, **wanted):
    chosen = select(rows, **wanted)
    return np.mean([row[key] for row in chosen]) if chosen else None


def ranked(rows, key):
    """Methods by their mean over the first three presets."""
    first = [row for row in rows if row["preset"] in distinct(rows, "preset")[:3]]
    return sorted(distinct(rows, "method"), key=lambda name: -mean(first, key, method=name))


def compact(rows, key, names=None, served=False):
    """A row for each method, and a column for each preset."""

    def cell(**which):
        if (score := mean(rows, key, **which)) is None:
            return ""
        share = mean(rows, "served_share", **which)
        return f"{score:.3f}" + f" ({share:.0%})" * int(served and share < 0.995)

    presets = distinct(rows, "preset")
    names = names or {
        name: f"`{name}`" + " \\*" * (name in REFERENCES) for name in ranked(rows, key)
    }
    body = [
        [text, *(cell(method=name, preset=at) for at in presets)] for name, text in names.items()
    ]
    return [["method", *(f"`{preset}`" for preset in presets)], *body]


def details(rows):
    table = [["preset", "method", "served", "PDR", "mJ a frame", "commands"]]
    for preset, name in itertools.product(distinct(rows, "preset"), list(LIVE_HEADLINE)[:4]):
        chosen = select(rows, preset=preset, method=name)
        figures = (
            form.format(mean(chosen, key)) for key, (_, form) in list(LIVE_COLUMNS.items())[1:]
        )
        table.append([f"`{preset}`", method_name(chosen[0]), *figures])
    return table


def leaderboard_figure(rows, key, label):
    """A dot for each seed."""
    presets, names = distinct(rows, "preset"), ranked(rows, key)
    figure, grid = panels(1, len(presets), (10, 0.9 + 0.25 * len(names)), sharey=True)
    for axes, preset in zip(grid[0], presets, strict=True):
        for place, name in enumerate(names):
            scores = [row[key] for row in select(rows, preset=preset, method=name)]
            axes.plot(
                scores, [place] * len(scores), "o", color=style(name)["color"], alpha=0.6, ms=5
            )
        axes.set(title=preset, xlabel=label, xlim=(0, 1.04), xticks=[0, 0.5, 1])
    grid[0, 0].set(yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.5, -0.5))
    return figure


def animation(path):
    """One episode of `rural` under two policies, on the same network and channel."""
    reels = []
    for name, title in (("chirpstack", "ChirpStack's rule"), ("learned", "the learned policy")):
        batch = live_batch_env("rural", 1, "selfish")
        observations, act = batch.reset(seed=1_000_000), POLICIES[name](batch.settings, 0)
        scores, spent_mj, arrived = [], 0, 0
        reels.append([])
        for number in range(1, batch.max_cycles + 1):
            observations, rewards, _ = batch.step(act(observations))
            scores.append(rewards.mean())
            spent_mj, arrived = (
                spent_mj + batch.last_round.energy_mj.sum(),
                arrived + batch.last_round.arrived.sum(),
            )
            batch.draw(figure := Figure((5.6, 4.8)))
            so_far = f"so far, score {np.mean(scores):.2f} and {spent_mj / arrived:.0f} mJ a frame"
            figure.axes[0].set_position((0.12, 0.18, 0.7, 0.7))
            figure.axes[1].set_position((0.85, 0.18, 0.03, 0.7))
            figure.axes[0].set_title(f"{title}, round {number}\n{so_far}")
            reels[-1].append(
                np.array(Image.open(io.BytesIO(picture(figure, "png"))).convert("RGB"))
            )
    first, *rest = (
        Image.fromarray(np.hstack(pair)).quantize(64) for pair in zip(*reels, strict=True)
    )
    first.save(path, save_all=True, append_images=rest, duration=400, loop=0)


def pages():
    """Each page that has generated tables, as it should read."""
    static, live = results("benchmark*"), results("live*")
    tables = {
        "static": compact(static, "share_of_bound", served=True),
        "static headline": compact(static, "share_of_bound", STATIC_HEADLINE),
        "live": compact(live, "score"),
        "live headline": compact(live, "score", LIVE_HEADLINE),
        "live details": details(live),
    }
    tables["accuracy"] = accuracy_table(accuracy_summary(results("accuracy")))
    tables["claims"] = claims_table(results("reproduction"), results("reproduction_curves"))

    def fill(marked):
        return f"{marked[1]}{markdown_table(tables[marked[2]])}{marked[3]}"

    marker = re.compile(r"(<!-- table: ([\w ]+) -->\n).*?(<!-- end -->)", re.DOTALL)
    texts = {path: path.read_text(encoding="utf-8") for path in PAGES}
    return {path: marker.sub(fill, text) for path, text in texts.items() if marker.search(text)}


def overview(allocation):
    """What the environment renders for an allocation of preset paper, seed 0."""
    figure, everyone = Figure((7.2, 5.6)), np.arange(len(allocation))
    draw_overview(figure, PAPER, everyone, allocation, evaluate(PAPER, allocation))
    return figure


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_bytes(text.encode())
    rows, curves = results("reproduction"), results("reproduction_curves")
    accuracy = accuracy_summary(accuracy_cases(rows))
    figures = {name: figure_of(name, rows, curves, accuracy) for name in EXPERIMENTS}
    figures["validation"] = accuracy_figure(accuracy_summary(results("accuracy")))
    figures["trained"] = overview(read_allocation(DOCS / "results", PAPER))  # from `make train`
    figures["environment"] = overview(adr(PAPER, margin_db=13))
    figures["static"] = leaderboard_figure(
        results("benchmark*"), "share_of_bound", "share of bound"
    )
    figures["live"] = leaderboard_figure(results("live*"), "score", "score")
    animation(DOCS / "figures/episode.gif")
    for name, figure in figures.items():
        (DOCS / "figures" / f"{name}.png").write_bytes(picture(figure, "png"))
