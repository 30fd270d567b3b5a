"""From the rows of cells to the leaderboard."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmalora.reports.tables import COLUMNS, LIVE_COLUMNS, live_name
from mmalora.studies.statistics import bootstrap_iqm
from mmalora.system.rows import Row, distinct, select

ALL_PRESETS = "all presets"


class Board(NamedTuple):
    """A game's leaderboard. The first column is the headline score."""

    short_name: str
    columns: dict[str, tuple[str, str]]

    @property
    def headline(self) -> str:
        return next(iter(self.columns))


_WALL = {"wall_s": ("wall time (s)", "{:,.1f}")}
_STEPS = {"env_steps": ("env steps", "{:,.0f}")}
STATIC = Board(
    "share", {key: COLUMNS[key] for key in COLUMNS if key != "served_ee"} | _STEPS | _WALL
)
LIVE = Board("score", LIVE_COLUMNS | _WALL)


def summarise(rows: Sequence[Row], board: Board = STATIC) -> list[Row]:
    """A row for each preset and method, best first; then one for each method that ran on all."""
    presets, summary = distinct(rows, "preset"), []
    scopes = {preset: [preset] for preset in presets}
    for scope, within in (scopes | ({ALL_PRESETS: presets} if len(presets) > 1 else {})).items():
        found = []
        for method in distinct(rows, "method"):
            strata = [select(rows, method=method, preset=preset) for preset in within]
            if all(strata):
                found.append({"preset": scope, "method": method} | _statistics(strata, board))
        summary += sorted(found, key=lambda row: -row[f"{board.headline}_iqm"])
    return summary


def _statistics(strata: list[list[Row]], board: Board) -> Row:
    row: Row = {"runs": sum(map(len, strata))}
    if len(strata) == 1 and "margin_db" in strata[0][0]:
        row["margin_db"] = strata[0][0]["margin_db"]
    for key in board.columns:
        scores = [[cell[key] for cell in stratum] for stratum in strata]
        row[f"{key}_mean"] = float(np.concatenate(scores).mean())
        row[f"{key}_iqm"], row[f"{key}_low"], row[f"{key}_high"] = bootstrap_iqm(scores)
    return row


def leaderboards(summary: Sequence[Row], board: Board = STATIC) -> dict[str, list[list[str]]]:
    """By preset. The first figure is the IQM with its interval; the others are means."""
    headings = [heading for heading, _ in board.columns.values()]
    ends = [f"{board.headline}_{end}" for end in ("iqm", "low", "high")]
    return {
        preset: [["method", "runs", f"IQM {board.short_name} [95%]", *headings]]
        + [
            [
                live_name(row),
                str(row["runs"]),
                "{:.3f} [{:.3f}, {:.3f}]".format(*(row[end] for end in ends)),
                *(form.format(row[f"{key}_mean"]) for key, (_, form) in board.columns.items()),
            ]
            for row in select(summary, preset=preset)
        ]
        for preset in distinct(summary, "preset")
    }
