"""What all figures share: their style, their layout, and a colour and a marker for each method."""

import colorsys
import contextlib
import io
import math
import re
import textwrap
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from mmalora.results.page import images
from mmalora.results.rows import Row, latest

COLUMN_IN = 3.4  # the width of a column in a two-column paper
Looks = dict[str, Row]  # by method, Matplotlib's keywords for its line
_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"),
    *("#56b4e9", "#7b3294", "#8c6d31", "#777777", "#b2182b"),
)
_MARKERS = "osD^vP*Xh<>"
_DASHES = ("-", "--", "-.", ":")
BOUND_LOOK: Row = {"color": "black", "linestyle": (0, (1, 1))}
_STYLE: Row = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "text.parse_math": False,
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "mmalora",
    "pdf.fonttype": 42,
}
_STAMPS = {
    "png": {"Software": None},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None, "Creator": None},
}
_STYLE_LOCK = threading.RLock()  # Matplotlib has one style for all threads


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    """Draw in type of 7 to 8 points, whatever the caller's style. No text is read as a formula."""
    with _STYLE_LOCK, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def looks_of(methods: Iterable[str]) -> Looks:
    """Return a look for each method. No two have the same colour."""
    looks = {}
    for k, method in enumerate(methods):
        further = colorsys.hls_to_rgb(k * 0.618 % 1, 0.3 + k % 3 / 8, 0.7)
        colour = _COLOURS[k] if k < len(_COLOURS) else further
        marks = {"marker": _MARKERS[k % len(_MARKERS)], "linestyle": _DASHES[k % len(_DASHES)]}
        looks[method] = {"color": colour, "label": method, "mfc": "none"} | marks
    return looks


def panels(
    rows: int, columns: int, size_in: tuple[float, float], **shared: Any
) -> tuple[Figure, Any]:
    """Return a figure, and its axes as [row, column]."""
    figure = Figure(size_in, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def some_panels(count: int, size_in: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    """Return a figure with so many panels, three in a row."""
    figure = Figure(size_in, layout="constrained")
    shape = math.ceil(count / 3), min(count, 3)
    return figure, [figure.add_subplot(*shape, place + 1) for place in range(count)]


def one_panel(
    height_in: float = 2.4, width_in: float = COLUMN_IN, **labels: Any
) -> tuple[Figure, Axes]:
    """Return a figure of one panel, by default as wide as a column. `labels` go to `Axes.set`."""
    figure = Figure((width_in, height_in), layout="constrained")
    return figure, figure.add_subplot(**labels)


def wrapped(text: str, width: int) -> str:
    """Return a string in lines of that width, broken at its commas too."""
    spaced = re.sub(r",(?=[^\d\s])", ", ", text) if len(text) > width else text
    return textwrap.fill(spaced, width, max_lines=4)


def with_legend(figure: Figure) -> Figure:
    """Add one legend for all panels below a figure, and make the figure that much taller."""
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.get_lines()}
    labels = {
        wrapped(label, 48): line for label, line in lines.items() if not label.startswith("_child")
    }
    longest = max(map(len, "\n".join(labels).split("\n")))
    across = max(int(figure.get_figwidth() / (0.5 + 0.056 * longest)), 1)
    rows = -(-sum(label.count("\n") + 1 for label in labels) // across)
    figure.set_figheight(figure.get_figheight() + 0.145 * rows)
    options: Row = {"frameon": False, "handlelength": 2.6, "columnspacing": 1, "ncols": across}
    figure.legend(labels.values(), labels, loc="outside lower center", **options)
    return figure


def plot_band(axes: Axes, xs: Any, middle: Any, ends: Sequence[Any], look: Row) -> None:
    """Plot a line, in a band between its `ends` if there are any."""
    axes.plot(xs, middle, markevery=max(len(xs) // 8, 1), **look)
    if ends:
        axes.fill_between(xs, *ends, color=look["color"], alpha=0.13, lw=0)


def plot_curves(axes: Axes, curves: Sequence[Sequence[Row]], x: str, y: str, look: Row) -> None:
    """Plot the mean of some learning curves, in a band from the lowest to the highest."""
    xs = sorted({point[x] for point in max(curves, key=len)})
    scores = np.array([[latest(curve, x, at)[y] for at in xs] for curve in curves])
    plot_band(axes, xs, scores.mean(axis=0), (scores.min(axis=0), scores.max(axis=0)), look)
    axes.xaxis.set(major_locator=MaxNLocator(4), major_formatter=EngFormatter(sep=""))


def picture(figure: Figure, form: str) -> bytes:
    """Return a figure as "png", "pdf" or "svg". Call it while `drawing`."""
    if engine := figure.get_layout_engine():  # `savefig` would draw twice, for each format
        engine.execute(figure)
        figure.set_layout_engine(None)
    data = io.BytesIO()
    dpi = 110 if form == "png" else 150
    # A PDF is for a paper, so its type is like Times. That also embeds in half the time.
    with matplotlib.rc_context({"font.sans-serif": "STIXGeneral"} if form == "pdf" else {}):
        figure.savefig(data, format=form, dpi=dpi, metadata=_STAMPS[form])
    return data.getvalue()


def svg_images(described: Mapping[str, Figure]) -> str:
    """Return figures as part of a page, each with its description."""
    return images({text: picture(figure, "svg") for text, figure in described.items()})
