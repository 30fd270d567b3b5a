"""The models' error against the simulator, as a figure."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from mmalora.benchmark.statistics import mean_interval
from mmalora.reports.charts import legend_below, panels, style
from mmalora.rows import Row, distinct, select

_AXES = {
    "devices": "devices",
    "gateways": "gateways",
    "parameters": "parameter set",
    "traffic": "packets a second per device",
    "presets": "preset and allocation",
}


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
            errors = [
                [row["pdr_error"] for row in select(cases, setting=setting, method=method)]
                for setting in settings
            ]
            means, halves = np.nan_to_num([mean_interval(layouts) for layouts in errors]).T
            look = style(method) | (
                {"linestyle": ""} if experiment in ("parameters", "presets") else {}
            )
            axes.errorbar(range(len(settings)), means, halves, capsize=3, label=method, **look)
        axes.set_xticks(range(len(settings)), list(map(str, settings)))
        if experiment in ("traffic", "presets"):
            for label in axes.get_xticklabels():
                label.set(rotation=35, horizontalalignment="right")
        axes.set(xlabel=_AXES[experiment], ylabel="mean absolute error of PDR", ylim=(0, None))
        axes.set_xlim(-0.4, len(settings) - 0.6)
    legend_below(figure)
    return figure
