"""The report of a training, an evaluation or a plan."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from lora_env import Scenario
from lora_env.maps import SF_COLOURS, draw_map, map_key
from mmalora.results.charts import (
    drawing,
    looks_of,
    one_panel,
    plot_curves,
    svg_images,
    with_legend,
)
from mmalora.results.figures import live_figures, trace_figure
from mmalora.results.page import heading, html_table, page, paragraph
from mmalora.results.rows import Row, column, distinct
from mmalora.results.scores import SIMULATED, Reach, describe_simulation
from mmalora.results.tables import (
    COLUMNS,
    EXPLANATIONS,
    columns_of,
    notes_on_marks,
    rounded,
    score_table,
)

MAPS = {
    "sf": "spreading factor",
    "tx_power_dbm": "transmit power (dBm)",
    "channel": "channel",
    "pdr": "PDR",
}


@drawing()
def static_report(
    rows: Sequence[Row],
    reach: Reach,
    *more: str,
    metrics: Iterable[str] = (),
    warnings: Sequence[str] = (),
) -> str:
    """Return the page of some methods on one network, with the first one's allocation.

    Args:
        rows: The methods' results.
        reach: What the network allows.
        *more: Further parts of the page.
        metrics: The columns of custom metrics.
        warnings: Sentences for the top of the page.
    """
    scenario = reach.scenario
    first = rows[0]
    parts = [paragraph(_describe_network(scenario))]
    parts += [paragraph(text, warning=True) for text in (reach.trouble(), *warnings) if text]
    bound = f"The upper bound is {reach.upper_bound:,.0f} bit/J."
    table = html_table(score_table(rows, columns_of("static", metrics)))
    parts += [heading("Scores"), table, paragraph(f"{EXPLANATIONS['static']} {bound}")]
    if f"{SIMULATED}pdr_error" in first:
        table = html_table(score_table(rows, COLUMNS["static"], SIMULATED))
        parts += [
            heading("By simulated packets"),
            table,
            *map(paragraph, describe_simulation(rows)),
        ]
    if scenario.known.placed:
        maps = {
            f"Map of devices by {name}": allocation_map(scenario, first["devices_table"], by)
            for by, name in MAPS.items()
            if by != "channel" or scenario.settings.groups > 1
        }
        parts += [heading(f"The allocation of {first['method']}"), svg_images(maps)]
    if curve := first.get("curve"):
        names = {"share_of_bound": "share of bound", "served_share": "share served"}
        parts += _learning(curve, names)
    parts += [*more, heading("Reach"), paragraph(reach.describe_range()), *_unreachable(reach)]
    return page(f"MMALoRa: {first['method']} on {scenario.settings.devices:,} devices", *parts)


@drawing()
def live_report(
    rows: Sequence[Row], margins: Sequence[Row], *more: str, curve: Sequence[Row] = ()
) -> str:
    """Return the page of some methods on one task, or of a training with its learning `curve`."""
    networks = "validation" if rows[0].get("split") else "test"
    table = score_table(rows, COLUMNS["live"])
    notes = EXPLANATIONS["live"], *notes_on_marks(table)
    parts = [
        heading(f"Scores on the {networks} networks"),
        html_table(table),
        *map(paragraph, notes),
    ]
    looks = looks_of(distinct(rows, "method"))
    if curve:
        parts += _learning(curve, {f"charts/score_{row['preset']}": row["task"] for row in rows})
        figures = {f"One device on {row['task']}": trace_figure([row], looks) for row in rows}
    else:
        figures = dict(live_figures(rows, margins, looks).values())
    title = f"MMALoRa: {rows[0]['method']} in the live game, on {rows[0]['task']}"
    return page(title, *parts, svg_images(figures), *more)


def _learning(curve: Sequence[Row], names: Mapping[str, str]) -> list[str]:
    """Return the section with the learning curve, which has a line for each of some keys."""
    figure, axes = one_panel(3, 5, xlabel="agent-steps", ylim=(0, 1.05))
    for key, look in zip(names, looks_of(names).values(), strict=True):
        plot_curves(axes, [curve], "agent_steps", key, look | {"label": names[key]})
    return [heading("Learning"), svg_images({"Learning curves": with_legend(figure)})]


@drawing()
def allocation_map(scenario: Scenario, devices: Sequence[Row], by: str) -> Figure:
    """Return a map of the devices, coloured by one of the `MAPS`."""
    settings = scenario.settings
    palette = ListedColormap(colormaps["tab10"](range(min(settings.channels, 10))))
    colours: dict[str, Row] = {
        "sf": SF_COLOURS,
        "tx_power_dbm": {
            "cmap": "plasma",
            "vmin": settings.min_tx_power_dbm,
            "vmax": settings.max_tx_power_dbm,
        },
        "channel": {
            "cmap": palette if settings.channels <= 10 else "turbo",
            "vmin": -0.5,
            "vmax": settings.channels - 0.5,
        },
        "pdr": {"cmap": "cividis", "vmax": 1.0},
    }
    figure, axes = one_panel(4.4, 4.6)
    served = column(devices, "served")
    points = draw_map(
        axes, scenario, scenario.device_xy_m, served, c=column(devices, by), **colours[by]
    )
    whole = MaxNLocator(integer=True, min_n_ticks=1) if by in ("sf", "channel") else None
    figure.colorbar(points, label=MAPS[by], ticks=whole)
    figure.legend(handles=map_key(), loc="outside lower center", ncols=2, frameon=False)
    return figure


@drawing()
def attention_section(attention: Any) -> str:
    """Return the section on whom a device attends to, given a run's `Attention`."""
    weights = attention.weights.mean(axis=0)
    agent = np.argsort(weights.max(axis=1))[len(weights) // 2]
    name = attention.scenario.device_ids[attention.devices[agent]]
    figures = {}
    if attention.scenario.known.placed:
        figure, axes = one_panel(4.2, 4.6)
        xy_m = attention.scenario.device_xy_m[attention.devices]
        for other in np.argsort(weights[agent])[-5:]:
            width = 2.5 * weights[agent, other] / max(weights[agent].max(), 1e-12)
            axes.plot(*xy_m[[agent, other]].T / 1000, color="0.4", lw=width, zorder=0)
        dots = draw_map(axes, attention.scenario, xy_m, c=weights[agent], cmap="Blues", vmin=0)
        axes.plot(*xy_m[agent] / 1000, "r*", ms=15)
        figure.colorbar(dots, label="weight; lines join the five highest")
        figures[f"Map of the attention of device {name}"] = figure
    if attention.clocks_s is not None:
        figure, axes = one_panel(
            4.2, 4.6, xlabel="the other device sends later by (s)", ylabel="weight"
        )
        later_s = attention.clocks_s - attention.clocks_s[:, None]
        others = ~np.eye(len(later_s), dtype=bool)
        axes.plot(later_s[others], weights[others], ".", ms=2.5, alpha=0.5, rasterized=True)
        figures["Attention against the time between two devices' frames"] = figure
    text = (
        f"The star is device {name}, whose attention is as concentrated as the median device's. "
        f"Averaged over the heads, its highest weight is {weights[agent].max():.3f}, where equal "
        f"weights would be {1 / max(len(weights) - 1, 1):.3f}."
    )
    return heading("Attention") + paragraph(text) + svg_images(figures)


def _unreachable(reach: Reach) -> list[str]:
    scenario = reach.scenario
    if not reach.unreachable:
        return [paragraph("Every device can be served.")]
    table = [["device", "best PDR", "with", "best gateway", "distance (km)"]]
    for name, row in zip(reach.unreachable_ids, reach.unreachable, strict=True):
        gateway = scenario.gain[row["device"]].argmax()
        setting = f"SF{row['sf']}, {row['tx_power_dbm']:g} dBm"
        if row["repeats"] > 1:
            setting += f", {row['repeats']} repeats"
        distance = f"{scenario.distance_m[row['device'], gateway] / 1000:.2f}"
        table.append([name, f"{row['pdr']:.3f}", setting, scenario.gateway_ids[gateway], distance])
    text = (
        f"Unreachable devices: {len(table) - 1:,}. They miss the floor {reach.any_setting}, even "
        "with nobody else transmitting. This is the most that each could deliver alone."
    )
    return [
        paragraph(text),
        html_table([line if scenario.known.placed else line[:-1] for line in table]),
    ]


def _describe_network(scenario: Scenario) -> str:
    settings = scenario.settings
    return (
        f"Devices: {settings.devices:,}. Gateways: {settings.gateways}. "
        f"Channels: {settings.channels}{', hopping' if settings.hopping else ''}. "
        f"Model: {settings.model}. "
        + (f"Region: {settings.region}. " if settings.region else "")
        + f"Each device sends {_span(scenario.payload_bytes)} bytes every "
        f"{_span(1 / scenario.packet_rate_hz)} s, and is served at a PDR of "
        f"{_span(scenario.pdr_floor)}."
    )


def _span(values: NDArray[Any]) -> str:
    return " to ".join(dict.fromkeys(map(rounded, (values.min(), values.max()))))
