"""From the sites that files hold to a network, and a few words on what they held."""

from pathlib import Path
from typing import Any

import numpy as np

from lora_env.arrays import FloatArray
from lora_env.errors import InputError, warn
from lora_env.files.link_file import read_links
from lora_env.files.projection import middle_deg, to_metres
from lora_env.files.site_list import Sites
from lora_env.network.allocation import Allocation
from lora_env.network.known import COUNTS, OWN_SETTINGS, Known
from lora_env.network.layout import scatter_devices, sketch
from lora_env.network.presets import PRESETS, preset_settings
from lora_env.network.scenario import Scenario

Origin = tuple[float, float] | None


def scenario_of_sites(
    files: list[Sites],
    preset: str,
    values: dict[str, Any],
    seed: int,
    origin: Origin,
    links_file: Path | None,
    gateways_drawn: bool,
) -> Scenario:
    """`files` are the gateways, and perhaps the devices. `values` are the settings given."""
    gateways = files[0]
    devices = files[1] if files[1:] else None
    settings = preset_settings(preset, **values)
    links = read_links(links_file, devices.ids, gateways.ids) if links_file and devices else None
    missing = [np.isnan(sites.east_north).any(axis=1) for sites in files]
    has_positions = not any(gaps.any() for gaps in missing)
    if links and not has_positions:
        if not all(gaps.all() for gaps in missing):
            warn("some sites have no position, so none is used, and no map is drawn")
        (device_xy_m, gateway_xy_m) = sketch(settings, links.gain_db)
        origin = None
    else:
        if gateways.geographic:
            if origin is not None:
                warn("origin_deg has no effect where positions are in degrees")
            origin = middle_deg(gateways.east_north)
        gateway_xy_m = _in_metres(gateways, origin)
        device_xy_m = (
            _in_metres(devices, origin)
            if devices
            else scatter_devices(gateway_xy_m, settings, seed)
        )
    known = Known()
    if devices:
        traffic: dict[str, Any] = {}
        for name, column in devices.numbers.items():
            if name in OWN_SETTINGS:  # the setting fills the blanks
                traffic[name] = np.nan_to_num(column, nan=getattr(settings, name))
            elif name in COUNTS:
                traffic[name] = tuple(np.nan_to_num(column).astype(int).tolist())
        known = Known(
            **traffic,
            links=links,
            logged=_logged(devices),
            server_ids=devices.server_ids,
            placed=has_positions,
            doubts=devices.doubts,
        )
    ids = devices.ids if devices else (), gateways.ids
    scenario = Scenario(
        settings, device_xy_m, gateway_xy_m, *ids, origin, preset, gateways_drawn, seed, known
    )
    _warn_of_overruled(scenario, values, devices)
    return scenario


def _in_metres(sites: Sites, origin: Origin) -> FloatArray:
    return to_metres(sites.east_north, origin) if sites.geographic and origin else sites.east_north


def _logged(devices: Sites) -> Allocation | None:
    names = "logged_sf", "logged_tx_power_dbm"
    if devices.numbers.keys().isdisjoint(names):
        return None
    sf, power_dbm = (devices.numbers.get(name, np.nan) for name in names)
    if np.isnan(sf + power_dbm).any():
        raise InputError(
            f"{devices.path}: logged_sf and logged_tx_power_dbm are needed in every row, or in none"
        )
    return Allocation(0 * sf, sf, power_dbm)


def _warn_of_overruled(scenario: Scenario, values: dict[str, Any], devices: Sites | None) -> None:
    """A saved scenario holds every setting, so only a value that is not the preset's counts."""
    usual = PRESETS[scenario.name]
    of_layout = () if scenario.gateways_drawn else ("area_side_m", "gateway_separation_m")
    reasons = dict.fromkeys(of_layout, "the gateways come from a file")
    reasons |= {
        name: reason for name, reason in scenario.overruled.items() if name not in OWN_SETTINGS
    }
    for name, reason in reasons.items():
        if values.get(name, getattr(usual, name)) != getattr(usual, name):
            warn(f"{name} has no effect, since {reason}")
    for name in OWN_SETTINGS:
        whole = devices and name in devices.numbers and not np.isnan(devices.numbers[name]).any()
        if whole and values.get(name) not in (None, getattr(scenario.settings, name)):
            warn(f"{name} has no effect, since the devices file gives each device its own")
    top_sf = scenario.settings.spreading_factors[-1]
    if short := int((scenario.max_sf < top_sf).sum()):
        warn(
            f"{short:,} devices have payloads too long for SF{top_sf} in this region, and are "
            f"offered less: down to SF{scenario.max_sf.min()} at the most"
        )


def describe_sites(files: list[Sites], scenario: Scenario) -> list[str]:
    lines = []
    for sites in files:
        count = len(sites.ids)
        xy_m = getattr(scenario, f"{sites.kind}_xy_m")
        line = f"Read {count:,} {sites.kind}{'' if count == 1 else 's'} from {sites.path}"
        if sites.id_title:
            line += f", by {sites.id_title!r}"
        if scenario.known.placed:
            unit = "degrees" if sites.geographic else "metres"
            line += f", in {sites.crs or unit}"
            if count > 1:
                line += f", across {_length(np.hypot(*np.ptp(xy_m, axis=0)))}"
        if own := [name for name in OWN_SETTINGS if name in sites.numbers]:
            line += f", each with its {' and '.join(own)}"
        lines.append(f"{line}.")
    if not files[1:]:
        lines.append(
            f"There is no devices file, so {scenario.settings.devices:,} devices are invented, "
            f"within {_length(scenario.settings.cell_radius_m)} of a gateway."
        )
    elif scenario.known.placed:
        nearest_m = scenario.distance_m.min(axis=1)
        lines.append(
            f"Devices lie {_length(nearest_m.min())} to {_length(nearest_m.max())} from their "
            "nearest gateway."
        )
    if scenario.known.links:
        lines.append("The links are measured.")
    return lines


def _length(metres: float) -> str:
    return f"{metres:.3g} m" if metres < 999.5 else f"{metres / 1000:,.1f} km"
