"""Charts over seeds. A method keeps one colour, and one marker and dash for greyscale."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mmalora.system.rows import Row, select

_STYLES = {
    "maac": ("#0072b2", "o", "-"),
    "2 heads": ("#0072b2", "o", "-"),
    "maac-uniform": ("#e69f00", "s", "--"),
    "maac-difference": ("#009e73", "D", "-."),
    "maac-difference-uniform": ("#8c6d31", "d", ":"),
    "maac-selfish": ("#56b4e9", "v", "--"),
    "maac-selfish-uniform": ("#17777f", "1", "-."),
    "maac-team": ("#7b3294", "^", ":"),
    "maac-team-uniform": ("#b79bd1", "2", "-"),
    "search": ("#d55e00", "x", "--"),
    "selfish": ("#a6761d", "P", "-."),
    "distance": ("#4d9221", "h", ":"),
    "adr": ("#cc79a7", "^", "-."),
    "ef_lora": ("#3b7d23", "v", ":"),
    "rcst": ("#777777", "s", (0, (5, 2, 1, 2, 1, 2))),
    "upper bound": ("#000000", "", (0, (1, 1))),
    "1 head": ("#b2182b", "<", "--"),
    "4 heads": ("#542788", ">", ":"),
    "random channels": ("#999933", "<", "--"),
    "welfare matching": ("#882255", ">", ":"),
    "paper model": ("#332288", "s", "--"),
    "joint model": ("#44aa99", "o", "-"),
    "learned": ("#0072b2", "o", "-"),
    "shared": ("#56b4e9", "o", "--"),
    "soft_q": ("#56b4e9", "o", "--"),
    "ippo": ("#009e73", "s", "-"),
    "ippo-gru": ("#8c6d31", "D", "-."),
    "ippo-attention": ("#b2182b", "P", "--"),
    "mappo": ("#7b3294", "^", ":"),
    "mappo-gru": ("#b79bd1", "v", "-."),
    "triage": ("#a6761d", "*", "-."),
    "planner": ("#000000", "X", "--"),
    "estimator": ("#d55e00", "x", "--"),
    "estimator-memoryless": ("#e69f00", "+", ":"),
    "chirpstack": ("#cc79a7", "^", "-."),
    "chirpstack-best": ("#882255", "^", "-."),
    "adr_plus": ("#44aa99", "v", ":"),
    "adr_plus-best": ("#117733", "v", ":"),
    "constant": ("#999933", "s", "--"),
    "constant-best": ("#666600", "s", "--"),
    "random": ("#777777", "d", ":"),
    "open_loop": ("#8c6d31", "<", ":"),
    "true_state": ("#000000", ">", ":"),
}
_OTHER_COLOURS = ("#e7298a", "#1b9e77", "#666600", "#b30000", "#253494", "#e08214", "#35978f")
_OTHER_MARKS = (("*", "-"), ("p", "--"), ("h", "-."), ("d", ":"), ("8", (0, (5, 2, 1, 2, 1, 2))))


def style(method: str, **changes: Any) -> dict[str, Any]:
    """Matplotlib's keywords for the method's line."""
    number = zlib.crc32(method.encode())
    other = (
        _OTHER_COLOURS[number % len(_OTHER_COLOURS)],
        *_OTHER_MARKS[number % len(_OTHER_MARKS)],
    )
    return (
        dict(zip(("color", "marker", "linestyle"), _STYLES.get(method, other), strict=True))
        | changes
    )


def panels(
    rows: int, columns: int, size_in: tuple[float, float], **shared: Any
) -> tuple[Figure, Any]:
    """A figure, and its axes as [row, column]."""
    figure = Figure(size_in, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **shared)
    for axes in grid.flat:
        axes.grid(color="0.9")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def plot_spread(
    axes: Axes, rows: Sequence[Row], x: str, y: str, method: str, label: str = "", scale: float = 1
) -> None:
    """The mean over seeds, in a band from the lowest seed to the highest."""
    xs = sorted({row[x] for row in rows})
    ys = [[row[y] * scale for row in select(rows, **{x: at})] for at in xs]
    look = style(method)
    axes.plot(xs, list(map(np.mean, ys)), label=label or method, ms=5, mfc="none", **look)
    axes.fill_between(
        xs, list(map(min, ys)), list(map(max, ys)), color=look["color"], alpha=0.13, lw=0
    )


def legend_below(figure: Figure, columns: int = 6) -> None:
    """One key for all panels."""
    found = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        found.values(),
        found,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        handlelength=3,
    )
