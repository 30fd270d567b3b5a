"""The report of a benchmark."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from mmalora.reports.charts import intervals, legend_below, panels, plot_spread
from mmalora.reports.page import Table, figures, heading, markdown_table, page, paragraph, table
from mmalora.system.rows import Row, distinct, select

EXPLANATION = (
    "IQM share is the interquartile mean of the share of bound, with its stratified bootstrap 95% "
    "interval; the other columns are means over the runs. ef_lora, selfish and search read the "
    "model directly, while the learners see only observations and rewards."
)


def leaderboard_text(
    boards: Mapping[str, Table], failures: Sequence[str], explanation: str = EXPLANATION
) -> str:
    sections = [f"## {preset}\n\n{markdown_table(board)}" for preset, board in boards.items()]
    failed = [f"Failed: {failure}\n" for failure in failures]
    return "\n".join([f"{explanation}\n", *failed, *sections])


def benchmark_report(
    boards: Mapping[str, Table],
    summary: Sequence[Row],
    curves: Sequence[Row],
    failures: Sequence[str],
) -> str:
    parts = [paragraph(EXPLANATION), *(paragraph(f"Failed: {f}", warning=True) for f in failures)]
    for preset, board in boards.items():
        drawn = {
            f"Share of bound on {preset}": intervals(
                select(summary, preset=preset), "share_of_bound", "share of bound"
            )
        }
        if learned := select(curves, preset=preset):
            drawn[f"Learning curves on {preset}"] = _curves(learned)
        parts += [heading(preset), table(board), figures(drawn)]
    return page("MMALoRa benchmark", *parts)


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
