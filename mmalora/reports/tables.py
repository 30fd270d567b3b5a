"""Scores as tables of text, for the terminal and the pages."""

from collections.abc import Sequence

from mmalora.runs.scores import Scores
from mmalora.system.rows import Row

SIMULATED = "By simulated packets"

# Heading and format of each score.
COLUMNS = {
    "share_of_bound": ("share of bound", "{:.3f}"),
    "served_share": ("served", "{:.1%}"),
    "served_ee": ("served EE (bit/J)", "{:,.0f}"),
    "system_ee": ("system EE (bit/J)", "{:,.0f}"),
    "mean_pdr": ("mean PDR", "{:.3f}"),
    "min_pdr": ("lowest PDR", "{:.3f}"),
    "fairness": ("fairness", "{:.3f}"),
}
LIVE_COLUMNS = {
    "score": ("score", "{:.3f}"),
    "served_share": ("served", "{:.1%}"),
    "pdr": ("PDR", "{:.3f}"),
    "energy_per_frame_mj": ("mJ a frame", "{:,.1f}"),
    "commands": ("commands", "{:.2f}"),
}
REFERENCES = ("open_loop", "true_state")
REFERENCE_NOTE = "* A reference: it reads the network, as no server can."


def score_table(scores: dict[str, Scores]) -> list[list[str]]:
    """A header, and a row for each method."""
    header = ["method", *(heading for heading, _ in COLUMNS.values())]
    return [header] + [
        [name, *(form.format(held[key]) for key, (_, form) in COLUMNS.items())]
        for name, held in scores.items()
    ]


def live_table(rows: Sequence[Row]) -> list[list[str]]:
    return [["preset", "method", *(heading for heading, _ in LIVE_COLUMNS.values())]] + [
        [
            row["preset"],
            live_name(row),
            *(form.format(row[key]) for key, (_, form) in LIVE_COLUMNS.items()),
        ]
        for row in rows
    ]


def live_name(row: Row) -> str:
    """With a mark on a reference, and the margin that tuning found."""
    margin = f" ({row['margin_db']:g} dB)" if "margin_db" in row else ""
    return str(row["method"]) + margin + " *" * (row["method"] in REFERENCES)
