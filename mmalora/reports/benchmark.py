"""The report of a benchmark."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from mmalora.reports.charts import legend_below, panels, plot_spread, style
from mmalora.reports.page import Table, figures, heading, markdown_table, page, paragraph, table
from mmalora.system.rows import Row, distinct, select

EXPLANATION = (
    "IQM share is the interquartile mean of the share of bound, with its stratified bootstrap 95% "
    "interval; the other columns are means over the runs. ef_lora, selfish and search read the "
    "model directly, while the learners see only observations and rewards."
)


def leaderboard_text(boards: Mapping[str, Table], failures: Sequence[str]) -> str:
    sections = [f"## {preset}\n\n{markdown_table(board)}" for preset, board in boards.items()]
    failed = [f"Failed: {failure}\n" for failure in failures]
    return "\n".join([f"{EXPLANATION}\n", *failed, *sections])


def benchmark_report(
    boards: Mapping[str, Table],
    summary: Sequence[Row],
    curves: Sequence[Row],
    failures: Sequence[str],
) -> str:
    parts = [paragraph(EXPLANATION), *(paragraph(f"Failed: {f}", warning=True) for f in failures)]
    for preset, board in boards.items():
        drawn = {f"Share of bound on {preset}": _intervals(select(summary, preset=preset))}
        if learned := select(curves, preset=preset):
            drawn[f"Learning curves on {preset}"] = _curves(learned)
        parts += [heading(preset), table(board), figures(drawn)]
    return page("MMALoRa benchmark", *parts)


def _intervals(summary: Sequence[Row]) -> Figure:
    figure, grid = panels(1, 1, (6, max(2.4, 1 + 0.27 * len(summary))))
    axes = grid[0, 0]
    for place, row in enumerate(summary):
        look = style(row["method"]) | {"linestyle": ""}
        ends = row["share_of_bound_low"], row["share_of_bound_high"]
        axes.hlines(place, *ends, color=look["color"], lw=2)
        axes.plot(row["share_of_bound_iqm"], place, **look)
    axes.set_yticks(range(len(summary)), [row["method"] for row in summary])
    axes.set(xlabel="share of bound (IQM, 95% interval)", xlim=(0, 1.03))
    axes.set_ylim(len(summary) - 0.5, -0.5)
    return figure


def _curves(curves: Sequence[Row]) -> Figure:
    figure, grid = panels(1, 1, (6, 4.4))
    for method in distinct(curves, "method"):
        plot_spread(
            grid[0, 0], select(curves, method=method), "env_steps", "share_of_bound", method
        )
    grid[0, 0].set(
        xlabel="environment steps, all groups",
        ylabel="share of bound (mean, range of seeds)",
        ylim=(0, 1.03),
    )
    legend_below(figure, 2)
    return figure
