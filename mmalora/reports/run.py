"""The report of a training, an evaluation or a plan."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lora_env import Allocation, Metrics, Scenario, evaluate, upper_bound
from lora_env.envs.maps import SF_COLOURS, draw_map, map_key
from lora_env.model.bound import alone, share_of_bound
from lora_env.network.allocation import action_table
from lora_env.radio.airtime import SPREADING_FACTORS
from mmalora.pipeline import Solution
from mmalora.reports.charts import legend_below, panels, style
from mmalora.reports.page import figures, heading, page, paragraph, table
from mmalora.scores import Scores, score_table
from mmalora.wording import describe_network, describe_range, out_of_reach


def run_report(
    scenario: Scenario, scores: dict[str, Scores], solution: Solution, *more: str
) -> str:
    """`solution` is that of the first method in `scores`; `more` follows the scores."""
    method, trouble = next(iter(scores)), out_of_reach(scenario)
    parts = [paragraph(describe_network(scenario))]
    if trouble:
        parts.append(paragraph(trouble, warning=True))
    parts += [
        heading("Scores"),
        table(score_table(scores)),
        paragraph(
            "Share of bound is the EE of the served devices, over what all devices could reach "
            f"with nobody else transmitting: {upper_bound(scenario):,.0f} bit/J."
        ),
        *more,
        heading(f"The allocation of {method}"),
        figures(maps(scenario, solution.allocation, evaluate(scenario, solution.allocation))),
    ]
    if solution.curve:
        parts += [heading("Learning"), figures(learning_curves(solution))]
    parts += [
        heading("Reach"),
        paragraph(describe_range(scenario.settings)),
        *_unreachable(scenario),
    ]
    return page(f"MMALoRa: {method} on {scenario.settings.devices:,} devices", *parts)


def maps(scenario: Scenario, allocation: Allocation, metrics: Metrics) -> dict[str, Figure]:
    settings = scenario.settings
    powers = {"vmin": settings.min_tx_power_dbm, "vmax": settings.max_tx_power_dbm}
    layers: dict[str, dict[str, Any]] = {
        "spreading factor": {"c": allocation.sf, **SF_COLOURS},
        "transmit power (dBm)": {"c": allocation.tx_power_dbm, "cmap": "plasma", **powers},
        "PDR": {"c": metrics.pdr, "cmap": "cividis", "vmax": 1.0},
    }
    drawn = {}
    for name, dots in layers.items():
        figure, grid = panels(1, 1, (4.6, 4.4))
        points = draw_map(grid[0, 0], scenario, scenario.device_xy_m, metrics.served, **dots)
        ticks = SPREADING_FACTORS if "norm" in dots else None
        figure.colorbar(points, label=name, ticks=ticks)
        figure.legend(handles=map_key(), loc="outside lower center", ncols=2, frameon=False)
        drawn[f"Map of devices by {name}"] = figure
    return drawn


def learning_curves(solution: Solution) -> dict[str, Figure]:
    """The greedy policy's scores as training went on."""
    updates, drawn = [point["update"] for point in solution.curve], {}
    for key, name in (("share_of_bound", "share of bound"), ("served_share", "share served")):
        figure, grid = panels(1, 1, (6, 3.6))
        axes = grid[0, 0]
        for curve in solution.group_curves.values():
            shares = [
                share_of_bound(point["served_ee"], point["upper_bound"])
                if key == "share_of_bound"
                else point["served"] / point["devices"]
                for point in curve
            ]
            axes.plot(updates, shares, color="0.7", lw=0.8, label="channel groups")
        network = [point[key] for point in solution.curve]
        axes.plot(updates, network, label="network", ms=3, **style("maac"))
        axes.axhline(1, label="upper bound", **style("upper bound"))
        axes.set(xlabel="updates", ylabel=name, ylim=(0, 1.05))
        legend_below(figure)
        drawn[f"Learning curve: {name}"] = figure
    return drawn


def _unreachable(scenario: Scenario) -> list[str]:
    lone, (sf, power_dbm) = alone(scenario), action_table(scenario.settings)
    rows = [["device", "best PDR", "with", "nearest gateway", "distance (km)"]]
    for device in np.flatnonzero(~lone.reachable):
        best = len(sf) - 1 - lone.pdr[device, ::-1].argmax()  # the strongest of equals
        gateway = scenario.distance_m[device].argmin()
        rows.append(
            [
                scenario.device_ids[device],
                f"{lone.pdr[device, best]:.3f}",
                f"SF{sf[best]}, {power_dbm[best]:g} dBm",
                scenario.gateway_ids[gateway],
                f"{scenario.distance_m[device, gateway] / 1000:.2f}",
            ]
        )
    if len(rows) == 1:
        return [paragraph("Every device can be served.")]
    return [
        paragraph(
            f"Unreachable devices: {len(rows) - 1:,}. No setting brings them to the floor, even "
            "with nobody else transmitting. They add nothing to the score, so an optimiser sets "
            "them to disturb the others least; to get what they can deliver, use the setting here."
        ),
        table(rows),
    ]
