"""The report of a training, an evaluation or a plan."""

from collections.abc import Sequence
from typing import Any

from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lora_env import Allocation, Metrics, Scenario
from lora_env.maps import SF_COLOURS, draw_map, map_key
from mmalora.reports.attention import attention_section
from mmalora.reports.charts import legend_below, panels, style
from mmalora.reports.page import figures, heading, page, paragraph, table
from mmalora.reports.tables import SIMULATED, score_table
from mmalora.reports.wording import (
    at_any_setting,
    describe_chance,
    describe_network,
    describe_noise,
    describe_range,
    out_of_reach,
)
from mmalora.runs.comparisons import Attention, Reach, Solution, StaticScores


def run_report(
    result: StaticScores,
    *more: str,
    warnings: Sequence[str] = (),
    attention: Attention | None = None,
) -> str:
    """`more` follows the scores."""
    reach = result.reach
    scores = result.scores
    solution = result.solution
    scenario = reach.scenario
    method = next(iter(scores))
    trouble = out_of_reach(reach)
    parts = [paragraph(describe_network(scenario))]
    parts += [paragraph(text, warning=True) for text in (trouble, *warnings) if text]
    parts += [
        heading("Scores"),
        table(score_table(scores, result.own_metrics)),
        paragraph(
            "Share of bound is the EE of the served devices, over what all devices could reach "
            f"with nobody else transmitting: {reach.upper_bound:,.0f} bit/J."
        ),
        *_simulated(result),
        *more,
    ]
    if scenario.known.placed:
        drawn = {
            f"Map of devices by {name}": allocation_map(
                scenario, solution.allocation, result.metrics, by
            )
            for by, name in MAPS.items()
            if by != "channel" or scenario.settings.groups > 1
        }
        parts += [heading(f"The allocation of {method}"), figures(drawn)]
    if solution.curve:
        parts += [heading("Learning"), figures(learning_curves(solution))]
    parts += attention_section(attention)
    law = "The links are measured." if scenario.known.links else describe_range(reach)
    parts += [heading("Reach"), paragraph(law), *_unreachable(reach)]
    return page(f"MMALoRa: {method} on {scenario.settings.devices:,} devices", *parts)


def _simulated(result: StaticScores) -> list[str]:
    if not result.simulated:
        return []
    chances = (paragraph(describe_chance(*method)) for method in result.simulated.items())
    return [
        heading(SIMULATED),
        table(score_table(result.simulated)),
        *chances,
        *map(paragraph, describe_noise(result.simulated)),
    ]


MAPS = {
    "sf": "spreading factor",
    "tx_power_dbm": "transmit power (dBm)",
    "channel": "channel",
    "pdr": "PDR",
}


def allocation_map(scenario: Scenario, allocation: Allocation, metrics: Metrics, by: str) -> Figure:
    """Return a map of the devices, coloured by one of the `MAPS`."""
    settings = scenario.settings
    powers = {"vmin": settings.min_tx_power_dbm, "vmax": settings.max_tx_power_dbm}
    palette = colormaps["tab10"].colors[: settings.channels]  # type: ignore[attr-defined]
    channels = {"vmin": -0.5, "vmax": settings.channels - 0.5}
    dots: dict[str, dict[str, Any]] = {
        "sf": {"c": allocation.sf, **SF_COLOURS},
        "tx_power_dbm": {"c": allocation.tx_power_dbm, "cmap": "plasma", **powers},
        "channel": {
            "c": allocation.channel,
            "cmap": ListedColormap(palette) if settings.channels <= 10 else "turbo",
            **channels,
        },
        "pdr": {"c": metrics.pdr, "cmap": "cividis", "vmax": 1.0},
    }
    figure, grid = panels(1, 1, (4.6, 4.4))
    points = draw_map(grid[0, 0], scenario, scenario.device_xy_m, metrics.served, **dots[by])
    whole = MaxNLocator(integer=True, min_n_ticks=1) if by in ("sf", "channel") else None
    figure.colorbar(points, label=MAPS[by], ticks=whole)
    figure.legend(handles=map_key(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def learning_curves(solution: Solution) -> dict[str, Figure]:
    """The greedy policy's scores as training went on."""
    steps = [point["agent_steps"] / 1e6 for point in solution.curve]
    drawn = {}
    for key, name in (("share_of_bound", "share of bound"), ("served_share", "share served")):
        figure, grid = panels(1, 1, (6, 3.6))
        axes = grid[0, 0]
        for curve in solution.group_curves.values():
            shares = [point[key] for point in curve]
            axes.plot(steps, shares, color="0.7", lw=0.8, label="channel groups")
        network = [point[key] for point in solution.curve]
        axes.plot(steps, network, label="network", ms=3, **style("maac"))
        axes.axhline(1, label="upper bound", **style("upper bound"))
        axes.set(xlabel="agent-steps, all groups (millions)", ylabel=name, ylim=(0, 1.05))
        legend_below(figure)
        drawn[f"Learning curve: {name}"] = figure
    return drawn


def _unreachable(reach: Reach) -> list[str]:
    scenario = reach.scenario
    rows = [["device", "best PDR", "with", "nearest gateway", "distance (km)"]]
    if not scenario.known.placed:
        rows[0][3:] = ["best gateway"]
    for device, pdr, sf, power_dbm, repeats in reach.unreachable:
        gateway = (scenario.distance_m if scenario.known.placed else -scenario.gain)[
            device
        ].argmin()
        rows.append(
            [
                scenario.device_ids[device],
                f"{pdr:.3f}",
                f"SF{sf}, {power_dbm:g} dBm" + (f", {repeats} repeats" if repeats > 1 else ""),
                scenario.gateway_ids[gateway],
                f"{scenario.distance_m[device, gateway] / 1000:.2f}",
            ][: len(rows[0])]
        )
    if len(rows) == 1:
        return [paragraph("Every device can be served.")]
    return [
        paragraph(
            f"Unreachable devices: {len(rows) - 1:,}. They miss the floor {at_any_setting(reach)}, "
            "even with nobody else transmitting. This is the most that each could deliver alone."
        ),
        table(rows),
    ]
