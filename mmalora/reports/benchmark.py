"""The report of a benchmark, in either game."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mmalora.reports.charts import legend_below, panels, style
from mmalora.reports.page import Table, figures, heading, markdown_table, page, paragraph, table
from mmalora.runs.curves import latest
from mmalora.system.rows import Row, distinct, select

STATISTICS = (
    "IQM is the interquartile mean of the score over seeds; the other columns are means. Its 95% "
    "interval needs five seeds, and the table says what it covers. An interval over test networks "
    "alone says nothing of how another training would do. A method that failed on any seed is not "
    "ranked."
)
IMPROVEMENT = (
    "Each entry is the probability that a run of the row's method scores above a run of the "
    "column's on the same task (Agarwal et al., 2021); 0.5 means no difference."
)
_PANELS_ACROSS = 3


def leaderboard_text(
    explanation: str,
    boards: Mapping[str, Table],
    odds: Mapping[str, Table],
    failures: Sequence[str],
) -> str:
    sections = [f"## {task}\n\n{markdown_table(board)}" for task, board in boards.items()]
    if odds:
        sections.append(f"## Probability of improvement\n\n{IMPROVEMENT}\n")
        sections += [f"### {task}\n\n{markdown_table(matrix)}" for task, matrix in odds.items()]
    failed = [f"Failed: {failure}\n" for failure in failures]
    return "\n".join([f"{explanation}\n", f"{STATISTICS}\n", *failed, *sections])


def benchmark_report(
    explanation: str,
    overview: Mapping[str, Figure],
    boards: Mapping[str, Table],
    odds: Mapping[str, Table],
    pictures: Mapping[str, dict[str, Figure]],
    failures: Sequence[str],
) -> str:
    """The `overview` across tasks comes first. All else is by task."""
    parts = [paragraph(f"Failed: {failure}", warning=True) for failure in failures]
    for text, figure in overview.items():
        parts += [heading(text), figures({text: figure})]
    parts += [paragraph(explanation), paragraph(STATISTICS)]
    for task, board in boards.items():
        parts += [heading(task), table(board)]
        if task in odds:
            parts += [paragraph(f"Probability of improvement. {IMPROVEMENT}"), table(odds[task])]
        if pictures.get(task):
            parts.append(figures(pictures[task]))
    return page("MMALoRa benchmark", *parts)


def _grid(
    count: int, height_in: float, extra_in: float, **shared: bool
) -> tuple[Figure, list[Axes]]:
    across = min(count, _PANELS_ACROSS)
    down = -(-count // across)
    figure, grid = panels(
        down, across, (3 + 2.6 * max(across, 2), down * height_in + extra_in), **shared
    )
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def scores_figure(summary: Sequence[Row], key: str, name: str) -> Figure:
    """A panel for each task, with each ranked method's IQM and its interval."""
    ranked = [row for row in summary if f"{key}_iqm" in row]
    tasks, methods = distinct(summary, "task"), distinct(ranked[::-1], "method")[::-1]
    figure, grid = _grid(len(tasks), 0.9 + 0.24 * len(methods), 0.1, sharey=True)
    for axes, task in zip(grid, tasks, strict=True):
        for row in select(ranked, task=task):
            look, place = style(row["method"], linestyle=""), methods.index(row["method"])
            if f"{key}_low" in row:
                axes.hlines(place, row[f"{key}_low"], row[f"{key}_high"], color=look["color"], lw=2)
            axes.plot(row[f"{key}_iqm"], place, **look)
        axes.set_title(task, size=10, wrap=True, parse_math=False)
        axes.set(
            xlabel=f"{name} (IQM, 95%)", xlim=(0, 1.03), ylim=(max(len(methods), 1) - 0.5, -0.5)
        )
    grid[0].set_yticks(range(len(methods)), methods, parse_math=False)
    return figure


def curves_figure(curves: Sequence[Row], key: str, name: str, levels: Sequence[Row] = ()) -> Figure:
    """For each task, each method's mean over seeds, in a band from the lowest to the highest.

    `levels` are scores of methods that do not learn, which are drawn as horizontal lines.
    """
    tasks = distinct(curves, "task")
    figure, grid = _grid(len(tasks), 3.0, 0.3 + 0.1 * len(distinct(curves, "method")))
    for axes, task in zip(grid, tasks, strict=True):
        for method in distinct(select(curves, task=task), "method"):
            points, look = select(curves, task=task, method=method), style(method)
            runs = [select(points, training=one) for one in distinct(points, "training")]
            steps = [point["agent_steps"] for point in max(runs, key=len)]
            scores = np.array(
                [[latest(run, "agent_steps", at)[key] for at in steps] for run in runs]
            )
            millions = np.divide(steps, 1e6)
            axes.plot(
                millions, scores.mean(axis=0), label=method, ms=4, mfc="none", markevery=2, **look
            )
            axes.fill_between(
                millions, scores.min(0), scores.max(0), color=look["color"], alpha=0.13, lw=0
            )
        for method in distinct(select(levels, task=task), "method"):
            level = np.mean([row[key] for row in select(levels, task=task, method=method)])
            axes.axhline(float(level), label=method, lw=1, **style(method, marker=""))
        axes.set_title(task, size=10, wrap=True, parse_math=False)
        axes.set(xlabel="agent-steps (millions)", ylabel=name)
    legend_below(figure, 4 if max(map(len, distinct(curves, "method"))) < 20 else 2)
    return figure
