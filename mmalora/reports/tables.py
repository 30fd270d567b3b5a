"""Scores as tables of text, for the terminal and the pages."""

from mmalora.runs.scores import Scores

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


def score_table(scores: dict[str, Scores]) -> list[list[str]]:
    """A header, and a row for each method."""
    header = ["method", *(heading for heading, _ in COLUMNS.values())]
    return [header] + [
        [name, *(form.format(held[key]) for key, (_, form) in COLUMNS.items())]
        for name, held in scores.items()
    ]
