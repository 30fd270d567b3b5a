"""Rebuilds the docs' figures, and the tables between their markers, from docs/results."""

import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from agents.baselines import adr
from lora_env import Scenario, evaluate
from lora_env.maps import draw_overview
from mmalora.reports.accuracy import accuracy_figure, accuracy_table
from mmalora.reports.page import markdown_table, picture
from mmalora.reports.reproduction import figure_of
from mmalora.runs.allocation_files import read_allocation
from mmalora.studies.claims import claims_table
from mmalora.studies.experiments import EXPERIMENTS, accuracy_cases
from mmalora.studies.summary import leaderboards, summarise
from mmalora.studies.validation import accuracy_summary
from mmalora.system.files import read_rows

DOCS = Path(__file__).parent
PAPER = Scenario.preset("paper")


def results(pattern):
    return [row for path in sorted(DOCS.glob(f"results/{pattern}.csv")) for row in read_rows(path)]


def pages():
    """Each page that has generated tables, as it should read."""
    boards = leaderboards(summarise(results("benchmark*")))
    tables = {f"leaderboard {preset}": board for preset, board in boards.items()}
    tables["accuracy"] = accuracy_table(accuracy_summary(results("accuracy")))
    tables["claims"] = claims_table(results("reproduction"), results("reproduction_curves"))

    def fill(marked):
        return f"{marked[1]}{markdown_table(tables[marked[2]])}{marked[3]}"

    marker = re.compile(r"(<!-- table: ([\w ]+) -->\n).*?(<!-- end -->)", re.DOTALL)
    texts = {path: path.read_text(encoding="utf-8") for path in DOCS.glob("*.md")}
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
    for name, figure in figures.items():
        (DOCS / "figures" / f"{name}.png").write_bytes(picture(figure, "png"))
