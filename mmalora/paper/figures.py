"""Our version of each of the paper's figures. Bands run from the lowest seed to the highest."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from lora_env import Scenario
from lora_env.maps import draw_map, map_key
from mmalora.paper.sweeps import FLOORS, accuracy_cases
from mmalora.paper.validation import accuracy_summary
from mmalora.results.charts import (
    BOUND_LOOK,
    Looks,
    looks_of,
    one_panel,
    panels,
    plot_band,
    some_panels,
    with_legend,
)
from mmalora.results.rows import Row, column, distinct, grouped, select

_NAMES = {
    "maac": "MMALoRa",
    "maac-uniform": "MMALoRa-U",
    "adr": "ADR",
    "ef_lora": "EF-LoRa",
    "ef_lora,lexicographic=true": "EF-LoRa, lexicographic",
    "rcst": "RCST",
}
_KILO = 1e-3
_BOUND = BOUND_LOOK | {"label": "upper bound on served EE"}
_AXES = {
    "devices": "devices",
    "gateways": "gateways",
    "parameters": "parameter set",
    "traffic": "packets a second per device",
    "presets": "preset and allocation",
    "real links": "preset and allocation",
}


def _layout(rows: Sequence[Row], curves: Sequence[Row]) -> Figure:
    scenario = Scenario.preset("paper", seed=0)
    figure, axes = one_panel(5.8, 5.6)
    for centre_km in scenario.gateway_xy_m / 1000:
        radius_km = scenario.settings.cell_radius_m / 1000
        axes.add_patch(Circle(centre_km, radius_km, fill=False, ls="--", color="0.5"))
    dots = draw_map(axes, scenario, scenario.device_xy_m, color="0.7", label="device")
    figure.legend(handles=[map_key()[0], dots], loc="outside lower center", ncols=2, frameon=False)
    return figure


def _convergence(rows: Sequence[Row], curves: Sequence[Row]) -> Figure:
    sizes = distinct(rows, "devices")
    figure, grid = panels(1, len(sizes), (10.5, 3.7), sharey=True)
    for axes, devices in zip(grid[0], sizes, strict=True):
        looks = looks_of(["maac", "maac-uniform"])
        _plot_spread(axes, select(curves, devices=devices), "update", "system_ee", looks, _KILO)
        bound = np.mean([row["upper_bound"] for row in select(rows, devices=devices)])
        axes.axhline(bound * _KILO, **_BOUND)
        axes.set(title=f"{devices} devices", xlabel="updates")
    grid[0, 0].set(ylabel="system EE (kbit/J)", ylim=(0, None))
    return with_legend(figure)


def _comparison(rows: Sequence[Row], curves: Sequence[Row]) -> Figure:
    """A column for each floor. The served share shows what a system EE was bought with."""
    varied = rows[0]["experiment"]
    floors = sorted(distinct(rows, "pdr_floor"))
    lines = (
        ("mean_pdr", "mean PDR (%)", 100),
        ("system_ee", "system EE (kbit/J)", _KILO),
        ("served_share", "devices served (%)", 100),
    )
    figure, grid = panels(len(lines), len(floors), (10.5, 8.4), sharex=True, sharey="row")
    looks = looks_of(name for name in distinct(rows, "method") if " at " not in name)
    for place, floor in enumerate(floors):
        points = select(rows, pdr_floor=floor)
        for axes, (key, label, scale) in zip(grid[:, place], lines, strict=True):
            _plot_spread(axes, points, varied, key, looks, scale)
            axes.set_ylabel("" if place else label)
        _plot_spread(grid[1, place], points, varied, "upper_bound", {"search": _BOUND}, _KILO)
        grid[0, place].set_title(f"PDR floor {floor}")
        grid[-1, place].set(xlabel=varied, xticks=distinct(rows, varied))
    return with_legend(figure)


def _ablation(rows: Sequence[Row], curves: Sequence[Row]) -> Figure:
    presets = distinct(rows, "preset")
    methods = distinct(rows, "method")
    figure, grid = panels(len(presets), 2, (9, 6.2), sharey=True)
    scores = (("share_of_bound", "share of bound"), ("served_share", "share of devices served"))
    for pair, preset in zip(grid, presets, strict=True):
        for axes, (key, label) in zip(pair, scores, strict=True):
            for place, (method, look) in enumerate(looks_of(methods).items()):
                values = [row[key] for row in select(rows, preset=preset, method=method)]
                axes.plot(values, [place] * len(values), **look | {"linestyle": "-"})
            axes.set(title=preset, xlabel=f"{label} (a mark for each seed)")
            axes.ticklabel_format(axis="x", useOffset=False)
            axes.locator_params(axis="x", nbins=5)
    grid[0, 0].set_yticks(range(len(methods)), methods)
    grid[0, 0].invert_yaxis()
    return figure


def _heads(rows: Sequence[Row], curves: Sequence[Row]) -> Figure:
    figure, axes = one_panel(
        3.9, 6.4, xlabel="updates", ylabel="reward per device and step (normalised)"
    )
    _plot_spread(axes, curves, "update", "reward", looks_of(distinct(rows, "method")))
    return with_legend(figure)


def _radios(rows: Sequence[Row], curves: Sequence[Row]) -> Figure:
    figure, axes = one_panel(3.9, 6.4, xlabel="PDR floor", ylabel="mean PDR (%)", xticks=FLOORS)
    by_radio = [row | {"method": row["radio"]} for row in rows]
    _plot_spread(axes, by_radio, "pdr_floor", "mean_pdr", looks_of(distinct(rows, "radio")), 100)
    return with_legend(figure)


_DRAW: dict[str, Callable[[Sequence[Row], Sequence[Row]], Figure]] = {
    "layout": _layout,
    "convergence": _convergence,
    "heads": _heads,
    "devices": _comparison,
    "gateways": _comparison,
    "ablation": _ablation,
    "radios": _radios,
}


def figure_of(experiment: str, rows: Sequence[Row], curves: Sequence[Row]) -> Figure:
    """Return an experiment's figure, from the results of all."""
    if experiment == "accuracy":
        return accuracy_figure(accuracy_summary(accuracy_cases(rows)))
    return _DRAW[experiment](
        select(rows, experiment=experiment), select(curves, experiment=experiment)
    )


def _plot_spread(
    axes: Axes, rows: Sequence[Row], x: str, y: str, looks: Looks, scale: float = 1
) -> None:
    """Plot each method's mean over seeds, in a band from the lowest seed to the highest."""
    for method, look in looks.items():
        points = grouped(sorted(select(rows, method=method), key=lambda row: row[x]), x)
        ys = [scale * column(own, y) for own in points.values()]
        middle, *ends = (list(map(statistic, ys)) for statistic in (np.mean, np.min, np.max))
        label = _NAMES.get(look["label"], look["label"])
        plot_band(axes, np.ravel(list(points)), middle, ends, look | {"label": label})


def accuracy_figure(rows: Sequence[Row]) -> Figure:
    """A panel for each experiment: the mean over layouts, with its 95% interval."""
    experiments = distinct(rows, "experiment")
    lines = -(-len(experiments) // 3)
    figure, each = some_panels(len(experiments), (10.5, 0.4 + 3.2 * lines))
    for axes, experiment in zip(each, experiments, strict=True):
        cases = select(rows, experiment=experiment)
        settings = distinct(cases, "setting")
        for method in distinct(cases, "method"):
            found = select(cases, method=method)
            places = [settings.index(row["setting"]) for row in found]
            means, halves = np.nan_to_num([(row["mean"], row["half"]) for row in found]).T
            look = looks_of(distinct(rows, "method"))[method]
            if experiment in ("parameters", "presets", "real links"):
                look["linestyle"] = ""
            axes.errorbar(places, means, halves, capsize=3, fmt="none", color=look["color"])
            axes.plot(places, means, **look)
        axes.set_xticks(range(len(settings)), list(map(str, settings)))
        if experiment in ("traffic", "presets", "real links"):
            for label in axes.get_xticklabels():
                label.set(rotation=35, horizontalalignment="right")
        axes.set(xlabel=_AXES[experiment], ylabel="mean absolute error of PDR", ylim=(0, None))
        axes.set_xlim(-0.4, len(settings) - 0.6)
    return with_legend(figure)
