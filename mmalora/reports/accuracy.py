"""The models' error against the simulator."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from mmalora.reports.charts import legend_below, panels, style
from mmalora.reports.page import figures, page, paragraph, table
from mmalora.system.rows import Row, distinct, select

CAPTION = "Mean absolute error of per-device PDR against the simulator, ± 95% over layouts"
_AXES = {
    "devices": "devices",
    "gateways": "gateways",
    "parameters": "parameter set",
    "traffic": "packets a second per device",
    "presets": "preset and allocation",
    "real links": "preset and allocation",
}


def accuracy_report(rows: Sequence[Row]) -> str:
    """A row holds the `mean` error of one model on one setting, and `half` its interval."""
    parts = paragraph(f"{CAPTION}."), figures({CAPTION: accuracy_figure(rows)})
    return page("MMALoRa: accuracy of the models", *parts, table(accuracy_table(rows)))


def accuracy_table(rows: Sequence[Row]) -> list[list[str]]:
    lines = [["experiment", "setting", "paper's model", "joint model"]]
    for experiment, setting in dict.fromkeys((row["experiment"], row["setting"]) for row in rows):
        found = {
            row["method"]: f"{row['mean']:.4f} ± {row['half']:.4f}"
            for row in select(rows, experiment=experiment, setting=setting)
        }
        lines.append(
            [experiment, str(setting), found.get("paper model", "–"), found["joint model"]]
        )
    return lines


def accuracy_figure(rows: Sequence[Row]) -> Figure:
    """A panel for each experiment: the mean over layouts, with its 95% interval."""
    experiments = distinct(rows, "experiment")
    lines = -(-len(experiments) // 3)
    figure, grid = panels(lines, 3, (10.5, 0.4 + 3.2 * lines))
    for axes in grid.flat[len(experiments) :]:
        axes.remove()
    for axes, experiment in zip(grid.flat, experiments, strict=False):
        cases = select(rows, experiment=experiment)
        settings = distinct(cases, "setting")
        for method in distinct(cases, "method"):
            found = select(cases, method=method)
            places = [settings.index(row["setting"]) for row in found]
            means, halves = np.nan_to_num([(row["mean"], row["half"]) for row in found]).T
            look = style(method) | (
                {"linestyle": ""} if experiment in ("parameters", "presets", "real links") else {}
            )
            axes.errorbar(places, means, halves, capsize=3, label=method, **look)
        axes.set_xticks(range(len(settings)), list(map(str, settings)))
        if experiment in ("traffic", "presets", "real links"):
            for label in axes.get_xticklabels():
                label.set(rotation=35, horizontalalignment="right")
        axes.set(xlabel=_AXES[experiment], ylabel="mean absolute error of PDR", ylim=(0, None))
        axes.set_xlim(-0.4, len(settings) - 0.6)
    legend_below(figure)
    return figure
