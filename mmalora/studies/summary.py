"""From the rows of cells to the leaderboard and the marl-eval layout."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mmalora.reports.tables import COLUMNS
from mmalora.studies.statistics import bootstrap_iqm
from mmalora.system.rows import Row, distinct, select

ALL_PRESETS = "all presets"
_SHOWN = {key: COLUMNS[key] for key in COLUMNS if key != "served_ee"} | {
    "env_steps": ("env steps", "{:,.0f}"),
    "wall_s": ("wall time (s)", "{:,.1f}"),
}


def summarise(rows: Sequence[Row]) -> list[Row]:
    """A row for each preset and method, best first; then one for each method that ran on all."""
    presets, summary = distinct(rows, "preset"), []
    scopes = {preset: [preset] for preset in presets}
    for scope, within in (scopes | ({ALL_PRESETS: presets} if len(presets) > 1 else {})).items():
        found = []
        for method in distinct(rows, "method"):
            strata = [select(rows, method=method, preset=preset) for preset in within]
            if all(strata):
                found.append({"preset": scope, "method": method} | _statistics(strata))
        summary += sorted(found, key=lambda row: -row["share_of_bound_iqm"])
    return summary


def _statistics(strata: list[list[Row]]) -> Row:
    row: Row = {"runs": sum(map(len, strata))}
    for key in _SHOWN:
        scores = [[cell[key] for cell in stratum] for stratum in strata]
        row[f"{key}_mean"] = float(np.concatenate(scores).mean())
        row[f"{key}_iqm"], row[f"{key}_low"], row[f"{key}_high"] = bootstrap_iqm(scores)
    return row


def leaderboards(summary: Sequence[Row]) -> dict[str, list[list[str]]]:
    """By preset. The first figure is the IQM with its interval; the others are means."""
    header = ["method", "runs", "IQM share [95%]", *(heading for heading, _ in _SHOWN.values())]
    return {
        preset: [header]
        + [
            [
                row["method"],
                str(row["runs"]),
                "{share_of_bound_iqm:.3f} [{share_of_bound_low:.3f}, "
                "{share_of_bound_high:.3f}]".format_map(row),
                *(form.format(row[f"{key}_mean"]) for key, (_, form) in _SHOWN.items()),
            ]
            for row in select(summary, preset=preset)
        ]
        for preset in distinct(summary, "preset")
    }


def marl_eval_layout(rows: Sequence[Row], curves: Sequence[Row]) -> dict[str, Any]:
    """`return` is the share of bound, which compares across rewards. A baseline has one step."""
    tasks: dict[str, Any] = {}
    for row in rows:
        points = select(curves, preset=row["preset"], method=row["method"], seed=row["seed"])
        run: dict[str, Any] = {
            f"step_{number}": {"step_count": point["env_steps"]} | _logged(point)
            for number, point in enumerate(points or [row], 1)
        }
        seeds = tasks.setdefault(row["preset"], {}).setdefault(row["method"], {})
        seeds[f"seed_{row['seed']}"] = run | {"absolute_metrics": _logged(row)}
    return {"lora_env": tasks}


def _logged(row: Row) -> dict[str, list[float]]:
    return {"return": [row["share_of_bound"]], "served_share": [row["served_share"]]}
