"""Maps of a network, for rendering and for reports."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lora_env.arrays import BoolArray, FloatArray, IntArray
from lora_env.metrics import Metrics
from lora_env.network.allocation import Allocation
from lora_env.network.scenario import Scenario
from lora_env.network.settings import Settings
from lora_env.radio.airtime import MAX_SF, MIN_SF

SF_COLOURS: dict[str, Any] = {
    "cmap": colormaps["viridis"].resampled(6),
    "norm": BoundaryNorm(np.arange(MIN_SF - 0.5, MAX_SF + 1), 6),
}
_GATEWAY: dict[str, Any] = {"marker": "^", "color": "black", "markeredgecolor": "white", "ls": ""}
_UNSERVED: dict[str, Any] = {"marker": "x", "color": "#d7191c", "ls": ""}
_MOST_NAMED_GATEWAYS = 12
_MOST_PACKETS = 100  # on a timeline, roughly


def dot_area(devices: int) -> float:
    """Return a dot's area in square points, which shrinks as the map fills."""
    return float(np.clip(5000 / devices, 2, 36))


def draw_map(
    axes: Axes,
    scenario: Scenario,
    device_xy_m: FloatArray,
    served: BoolArray | None = None,
    **dots: Any,
) -> Any:
    """Gateways, devices drawn with the `scatter` options in `dots`, and a cross on the unserved."""
    area = dot_area(len(device_xy_m))
    style: dict[str, Any] = {"s": area, "edgecolors": "0.25", "linewidths": 0.3 if area > 8 else 0}
    east_km, north_km = device_xy_m.T / 1000
    points = axes.scatter(east_km, north_km, rasterized=len(east_km) > 1000, **(style | dots))
    if served is not None:
        axes.plot(*device_xy_m[~served].T / 1000, ms=1.3 * area**0.5, mew=area / 30, **_UNSERVED)
    few = scenario.settings.gateways <= _MOST_NAMED_GATEWAYS
    axes.plot(*scenario.gateway_xy_m.T / 1000, ms=11 if few else 5, mew=0.5, **_GATEWAY)
    if few:
        for name, xy_m in zip(scenario.gateway_ids, scenario.gateway_xy_m, strict=True):
            shown = "".join(sign if sign.isprintable() else " " for sign in name)
            label = axes.annotate(shown, xy_m / 1000, (6, 4), textcoords="offset points", size=8)
            label.set(parse_math=False, in_layout=False)
    axes.set(xlabel="east (km)", ylabel="north (km)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.08)
    return points


def map_key() -> list[Line2D]:
    return [
        Line2D([], [], label="gateway", ms=9, **_GATEWAY),
        Line2D([], [], label="not served", **_UNSERVED),
    ]


def draw_overview(
    figure: Figure,
    scenario: Scenario,
    device_xy_m: FloatArray,
    allocation: Allocation,
    metrics: Metrics,
    headline: str = "",
    bottom: float = 0.17,
) -> Axes:
    """One map: colour for SF, size for power, a cross on each device that is not served."""
    axes = figure.add_axes((0.1, bottom, 0.86, 0.93 - bottom))
    settings = scenario.settings
    ends_dbm = [settings.min_tx_power_dbm, settings.max_tx_power_dbm]
    areas = dot_area(len(device_xy_m)) * np.array([0.5, 4.0])
    points = draw_map(
        axes,
        scenario,
        device_xy_m,
        metrics.served,
        c=allocation.sf,
        s=np.interp(allocation.tx_power_dbm, ends_dbm, areas),
        **SF_COLOURS,
    )
    figure.colorbar(points, ax=axes, label="spreading factor", ticks=range(MIN_SF, MAX_SF + 1))
    sizes = [
        Line2D([], [], marker="o", ls="", color="0.6", ms=area**0.5, label=f"{power:g} dBm")
        for power, area in zip(ends_dbm, areas, strict=True)
    ]
    figure.legend(handles=[*map_key(), *sizes], loc="lower center", ncols=4, frameon=False)
    headline = headline or f"{metrics.served_ee:,.0f} bit/J"
    axes.set_title(f"{metrics.served.sum()} of {len(device_xy_m)} served, {headline}")
    return axes


def draw_timeline(
    axes: Axes,
    settings: Settings,
    start_s: FloatArray,
    airtime_s: FloatArray,
    channel: IntArray,
    sf: IntArray,
    served: BoolArray,
) -> None:
    """Draw each device's packet as a dot at its start, with a bar for its time on the air.

    A channel has a lane, with a line for each SF. Bars that overlap on one line are likely to
    collide. Of a large network, only the first few channels are drawn.
    """
    lanes = np.arange(np.clip(_MOST_PACKETS * settings.channels // len(sf), 1, settings.channels))
    sent = (airtime_s > 0) & (channel < len(lanes))
    height = (channel + (sf - (MIN_SF + MAX_SF) / 2) / 7)[sent]
    bars = axes.hlines(height, start_s[sent], (start_s + airtime_s)[sent], alpha=0.65)
    bars.set(array=sf[sent], linewidth=np.clip(9 / len(lanes), 2, 6), **SF_COLOURS)
    axes.scatter(start_s[sent], height, 14, sf[sent], edgecolors="0.25", lw=0.3, **SF_COLOURS)
    axes.plot(start_s[sent & ~served], height[~served[sent]], ms=4, mew=0.8, **_UNSERVED)
    axes.hlines(lanes[1:] - 0.5, 0, 1, "0.8", lw=0.6, transform=axes.get_yaxis_transform())
    end_s = settings.window_s + 0.5 if settings.window_s else 1 / settings.packet_rate_hz
    axes.set(xlim=(0, end_s), ylim=(-0.5, len(lanes) - 0.5), yticks=lanes[:: -(-len(lanes) // 4)])
    axes.set_xlabel("the latest frame: time in its period (s)", labelpad=1)
    axes.set_ylabel(f"channel, of {settings.channels}")
