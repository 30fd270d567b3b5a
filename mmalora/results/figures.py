"""A benchmark's figures. They carry no title, since a paper gives each a caption."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

from lora_env.radio.airtime import SPREADING_FACTORS
from mmalora.results.charts import (
    COLUMN_IN,
    Looks,
    looks_of,
    one_panel,
    panels,
    plot_band,
    plot_curves,
    some_panels,
    with_legend,
    wrapped,
)
from mmalora.results.leaderboard import Leaderboard
from mmalora.results.rows import Row, column, distinct, grouped, select
from mmalora.results.tables import EFFORT

Made = tuple[str, str, str | None, Figure]  # its file's name, its caption, and any one task
_MOST_MERGED = 5  # methods from other folders in one figure of lines
_MOST_TRACES = 3


def benchmark_figures(board: Leaderboard) -> Iterator[Made]:
    """Yield all figures. A method keeps its look throughout."""
    all_looks = looks_of(board.short)
    score = board.columns[board.headline][0]
    swept = board.results.swept

    def looks(task: str) -> Looks:
        """Return the looks of the methods that were run here, and of the best few others."""
        ranked = distinct(select(board.summary, task=task, failed=None), "method")
        merged = [method for method in ranked if method not in board.results.run_here]
        shown = [method for method in ranked if method not in merged[_MOST_MERGED:]]
        return {method: all_looks[method] | {"label": board.name(method, task)} for method in shown}

    yield from _sweeps(board, all_looks)
    for task, by_method in board.boards.items():
        if not (shown := looks(task)):
            continue
        name = task if len(board.aggregates) > 1 else ""
        if profiles := select(board.profiles, task=task):
            figure, axes = one_panel(
                xlabel=f"threshold of the {score}", ylabel="share of runs above it"
            )
            for method, look in shown.items():
                _plot_rows(
                    axes, select(profiles, method=method), "threshold", "share_above", "", look
                )
            yield f"profile {name}", f"Performance profiles: {task}", None, with_legend(figure)
        if task in board.aggregates:
            figure = _ranking(board, task, board.headline, shown)
            yield f"aggregate {name}", f"Each method's {score} across tasks: {task}", None, figure
            continue
        rows = [row for method in shown for row in by_method[method]]
        figures = _learning(rows, board.headline, score, shown)
        if not rows[0].keys() & swept:  # the tasks of a sweep have its figures instead
            figures["scores"] = (
                f"Each method's {score}",
                _ranking(board, task, board.headline, shown),
            )
            if board.results.game == "live":
                figures |= live_figures(rows, select(board.results.margins, task=task), shown)
            else:
                figures |= _allocations(rows, shown)
                if timed := {row["method"]: shown[row["method"]] for row in rows if "cpu_s" in row}:
                    figures["cpu"] = "CPU time", _ranking(board, task, "cpu_s", timed)
        for stem, (caption, figure) in figures.items():
            yield f"{stem} {task}", f"{caption} on {task}", task, figure


def _ranking(board: Leaderboard, task: str, key: str, looks: Looks) -> Figure:
    """Plot a row for each method, with the IQM of a metric and its interval."""
    rows = [row for row in select(board.summary, task=task) if row["method"] in looks]
    labels = [wrapped(looks[row["method"]]["label"], 24) for row in rows]
    line_in = 0.06 + 0.12 * max(label.count("\n") + 1 for label in labels)
    xlabel = f"{(board.columns | EFFORT)[key][0]} (IQM, 95%)"
    figure, axes = one_panel(0.6 + line_in * len(rows), xlabel=xlabel, ylim=(len(rows) - 0.5, -0.5))
    for place, row in enumerate(rows):
        look = looks[row["method"]]
        if f"{key}_low" in row:
            axes.hlines(place, row[f"{key}_low"], row[f"{key}_high"], color=look["color"], lw=2)
        axes.plot(row.get(f"{key}_iqm", np.nan), place, **look | {"mfc": look["color"]})
    axes.set_yticks(range(len(rows)), labels)
    axes.locator_params(axis="x", nbins=4)
    return figure


def _learning(
    rows: Sequence[Row], key: str, score: str, looks: Looks
) -> dict[str, tuple[str, Figure]]:
    """Plot the learning curves by agent-steps, and in the static game by episode too."""
    figures = {}
    for stem, x in (("curves", "agent_steps"), ("convergence", "episodes")):
        if trained := [row for row in rows if row.get("curve") and x in row["curve"][0]]:
            figure, axes = one_panel(xlabel=x.replace("_", "-"), ylabel=score)
            for (method,), own in grouped(trained, "method").items():
                curves = [first["curve"] for first, *_ in grouped(own, "training").values()]
                plot_curves(axes, curves, x, key, looks[method])
            caption = "Learning curves (mean of the trainings, from the lowest to the highest)"
            figures[stem] = f"{caption} by {axes.get_xlabel()}", with_legend(figure)
    return figures


def _allocations(rows: Sequence[Row], looks: Looks) -> dict[str, tuple[str, Figure]]:
    """Plot the distributions of SF, PDR and EE over the devices of all seeds."""
    devices = {
        method: table
        for (method,), own in grouped(rows, "method").items()
        if (table := [device for row in own for device in row.get("devices_table", ())])
    }
    if not devices:
        return {}
    figure, axes = one_panel(
        xlabel="spreading factor", ylabel="share of devices", xticks=SPREADING_FACTORS
    )
    for method, table in devices.items():
        shares = [np.mean(column(table, "sf") == sf) for sf in SPREADING_FACTORS]
        axes.plot(SPREADING_FACTORS, shares, **looks[method])
    figures = {"sf": ("The distribution of SFs", with_legend(figure))}
    levels = np.linspace(0, 1, 201)
    for stem, key, name, scale in (
        ("pdr", "pdr", "PDR", 1),
        ("ee", "ee_bits_per_j", "EE (kbit/J)", 1e-3),
    ):
        figure, axes = one_panel(xlabel=name, ylabel="share of devices below it")
        for method, table in devices.items():
            plot_band(
                axes, np.quantile(scale * column(table, key), levels), levels, (), looks[method]
            )
        figures[f"cdf {stem}"] = f"The CDF of the devices' {name}", with_legend(figure)
    return figures


def _sweeps(board: Leaderboard, looks: Looks) -> Iterator[Made]:
    """Yield a figure for each swept setting and each score, and one with a panel for each."""
    swept = board.results.swept
    rows = [row for row in select(board.summary, failed=None) if row.keys() >= {*swept}]
    varied = [name for name in swept if len(distinct(rows, name)) > 1] or swept
    for setting in varied:
        others = [name for name in varied if name != setting]
        groups = grouped(rows, "preset", *others)
        for (preset, *values), some in groups.items():
            where = ", ".join([preset, *(f"{k}={v}" for k, v in zip(others, values, strict=True))])
            keys = [key for key in board.columns if any(f"{key}_iqm" in row for row in some)]
            for stem, shown in ({key: [key] for key in keys} | {"panels": keys}).items():
                name = f"sweep {setting} {stem} {where if len(groups) > 1 else ''}"
                metric = board.columns.get(stem, ["All metrics"])[0]
                figure = _sweep_figure(board, some, setting, shown, looks)
                yield name, f"{metric} (IQM, 95%) against {setting} on {where}", None, figure


def _sweep_figure(
    board: Leaderboard, rows: Sequence[Row], setting: str, keys: Sequence[str], looks: Looks
) -> Figure:
    """Plot a panel for each metric. Several take the width of a page."""
    page_size_in = 2 * COLUMN_IN + 0.2, 1.8 * math.ceil(len(keys) / 3)
    figure, each = some_panels(len(keys), page_size_in if keys[1:] else (COLUMN_IN, 2.4))
    values = distinct(rows, setting)
    numbers = not any(isinstance(value, str) for value in values)
    places = {value: value if numbers else place for place, value in enumerate(values)}
    points = sorted(
        (row | {setting: places[row[setting]]} for row in rows), key=lambda row: row[setting]
    )
    logarithmic = numbers and 0 < 30 * min(values) < max(values)
    for axes, key in zip(each, keys, strict=True):
        for (method,), own in grouped([p for p in points if f"{key}_iqm" in p], "method").items():
            look = looks[method] | {"label": board.name(method)}
            _plot_rows(axes, own, setting, f"{key}_iqm", f"{key}_", look)
        name, form = board.columns[key]
        axes.set(
            xlabel=setting.removesuffix("_setting"),
            ylabel=f"{name} (share)" if "%" in form else name,
        )
        if logarithmic:
            axes.set_xscale("log")
            axes.minorticks_off()
        if logarithmic or not numbers or len(values) <= 8:
            texts = [f"{value:g}" if numbers else wrapped(str(value), 12) for value in values]
            axes.set_xticks(list(places.values()), texts)
    return with_legend(figure)


def _plot_rows(axes: Axes, rows: Sequence[Row], x: str, y: str, prefix: str, look: Row) -> None:
    """Plot rows as a line. If all have an interval, named `prefix` + "low" and "high", add it."""
    banded = all(f"{prefix}low" in row for row in rows)
    ends = [column(rows, prefix + end) for end in ("low", "high") if banded]
    plot_band(axes, column(rows, x), column(rows, y), ends, look)


def live_figures(
    rows: Sequence[Row], margins: Sequence[Row], looks: Looks
) -> dict[str, tuple[str, Figure]]:
    """Plot the served share against the energy, and one device's trace unless all are merged."""
    figure, axes = one_panel(2.7, xlabel="mJ a delivered frame", ylabel="share served")
    keys = "energy_per_frame_mj", "served_share"
    for (method,), own in grouped(rows, "method").items():
        marker: Row = looks[method] | {"linestyle": ""}
        axes.plot(*(column(own, key).mean() for key in keys), **marker)
    for (rule,), tried in grouped(margins, "method").items():
        if look := looks.get(rule) or looks.get(f"{rule}-best"):
            line: Row = look | {"marker": "", "label": f"{rule} by margin"}
            axes.plot(*(column(tried, key) for key in keys), **line)
            for row in tried:
                if row["margin_db"] in (5, 10, 15):
                    point = row[keys[0]], row[keys[1]]
                    axes.plot(*point, ".", color=look["color"])
                    axes.annotate(
                        f"{row['margin_db']} dB", point, (4, -8), textcoords="offset points"
                    )
    if 0 < axes.dataLim.x0 < np.inf:  # a log axis has no place for devices that sent nothing
        axes.set_xscale("log")
        ticks = {"major_locator": LogLocator(subs=(1, 2, 5)), "major_formatter": ScalarFormatter()}
        axes.xaxis.set(minor_formatter=NullFormatter(), **ticks)
    figures = {"tradeoff": ("Served share against energy", with_legend(figure))}
    if traced := [row for row in rows if row.get("trace")]:
        first = sorted(
            select(traced, seed=traced[0]["seed"]), key=lambda row: row["method"] != "chirpstack"
        )
        figures["trace"] = (
            "One device through an episode",
            trace_figure(first[:_MOST_TRACES], looks),
        )
    return figures


def trace_figure(rows: Sequence[Row], looks: Looks) -> Figure:
    """Plot one device through an episode, under each row's method."""
    names = {"snr_db": "SNR (dB)", "sf": "SF", "tx_power_dbm": "dBm", "repeats": "repeats"}
    figure, grid = panels(4, 1, (COLUMN_IN, 3.5), sharex=True, height_ratios=[2, 1.2, 1.2, 0.8])
    for number, row in enumerate(rows):
        rounds, snr_db, served = (
            column(row["trace"], key) for key in ("round", "snr_db", "served")
        )
        # Each line is thinner than the one beneath it, so that both show where they agree.
        look = looks[row["method"]] | {
            "marker": "",
            "linestyle": "-",
            "lw": 0.9 * (len(rows) - number),
        }
        for axes, (key, name) in zip(grid[:, 0], names.items(), strict=True):
            axes.step(rounds, column(row["trace"], key).astype(float), where="mid", **look)
            axes.set_ylabel(name)
            axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        grid[0, 0].plot(rounds[~served], snr_db[~served].astype(float), "kx", label="not served")
    grid[-1, 0].set_xlabel("round of 20 uplinks")
    return with_legend(figure)
