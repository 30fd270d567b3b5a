"""Makes a `Scenario` of measured devices."""

import dataclasses
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from lora_env import Allocation, InputError, Scenario, Settings
from lora_env.arrays import FloatArray
from lora_env.errors import some_of, warn
from lora_env.files.projection import middle_deg, to_metres
from lora_env.files.sites.placing import FAR_M
from lora_env.files.sites.reader import read_sites
from lora_env.files.sites.reading import Reading
from lora_env.network.known import OWN_SETTINGS, Known
from lora_env.network.layout import sketch
from lora_env.network.links import UNHEARD_DB, LinkTable, unheard_links
from lora_env.network.server_ids import ServerId, match_ids
from mmalora.field.logs import Store
from mmalora.field.survey.fit import collision_survival
from mmalora.field.survey.records import Device

_MOST_LINKS = 20_000_000


def add_site_files(store: Store, sites: dict[str, Any]) -> dict[str, dict[str, float]]:
    """Take positions and names from the user's files, and return their numbers by device."""
    traffic: dict[str, dict[str, float]] = {}
    for kind, logged, places in (
        ("gateway", store.gateways, store.gateway_places),
        ("device", store.devices, store.device_places),
    ):
        if f"{kind}s_file" not in sites:
            continue
        reading = dataclasses.replace(
            Reading.of(sites, kind), positions_needed=False, present_settings=True
        )
        path = Path(sites[f"{kind}s_file"])
        found = read_sites(path / "allocation.csv" if path.is_dir() else path, kind, reading)
        known = {name: store.server_ids.get(name, ServerId()) for name in logged}
        strangers = []
        for row, name in enumerate(match_ids(known, found.ids, found.server_ids)):
            if name is None:
                strangers.append(found.ids[row])
                continue
            if found.geographic and not np.isnan(found.east_north[row]).any():
                places[name] = tuple(found.east_north[row])
            if kind == "device":
                store.server_ids[name] = known[name].updated(found.server_ids[row])
                own_numbers = {
                    k: float(v[row]) for k, v in found.numbers.items() if not np.isnan(v[row])
                }
                unchanged = found.doubts and found.doubts[row]  # an earlier plan left it as it was
                traffic[name] = {
                    k: v for k, v in own_numbers.items() if k in OWN_SETTINGS or not unchanged
                }
        if strangers:
            warn(f"{found.path}: {some_of(strangers)} never appear in the log, and are left out")
        if len(found.fixes) and not found.geographic:
            warn(f"{found.path} is in metres, which a survey can place only with --crs")
    return traffic


def measured_network(
    settings: Settings,
    devices: dict[str, Device],
    keeps: list[float],
    store: Store,
    told: Collection[str],
) -> Scenario:
    """Return the network. The settings named in `told` are the user's word, and no stand-ins."""
    gateways = sorted({link.gateway for device in devices.values() for link in device.links})
    if not gateways and np.any(store.sf):  # there are no SNRs, and so every device is doubted
        gateways = sorted(store.gateways)
    if not gateways:
        raise InputError(
            "no uplink in the log has an SNR at SF7..12 and 125 kHz, so no link can be measured"
        )
    if len(devices) * len(gateways) > _MOST_LINKS:
        raise InputError(
            f"{len(devices):,} devices times {len(gateways):,} gateways is over the limit of "
            f"{_MOST_LINKS:,}; survey one area at a time"
        )
    settings = settings.replace(devices=len(devices), gateways=len(gateways))
    links = unheard_links(len(devices), len(gateways))
    column = {name: k for k, name in enumerate(gateways)}
    for row, (device, keep) in enumerate(zip(devices.values(), keeps, strict=True)):
        for link in device.links:
            at = row, column[link.gateway]
            gain_db = link.snr_db + settings.noise_dbm - device.tx_power_dbm
            links.gain_db[at] = round(min(max(gain_db, UNHEARD_DB), 0), 2)
            links.fading_db[at] = link.fading_db
            links.loss[at] = 1 - keep * (1 - link.loss)
    held = list(devices.values())
    power_dbm = np.clip([device.tx_power_dbm for device in held], *settings.power_range_dbm)
    logged = Allocation(np.zeros(len(held)), [device.sf for device in held], power_dbm)
    positions = _positions(list(devices), gateways, store)
    told_bytes = settings.payload_bytes if "payload_bytes" in told else 0
    known = Known(
        np.array([device.packet_rate_hz or settings.packet_rate_hz for device in held]),
        np.array([device.payload_bytes or settings.payload_bytes for device in held]),
        links,
        logged,
        tuple(store.server_ids.get(name, ServerId()) for name in devices),
        placed=positions is not None,
        logged_repeats=tuple(device.repeats or 0 for device in held),
        longest_payload_bytes=tuple(
            max(device.longest_payload_bytes or 0, device.payload_bytes or told_bytes)
            for device in held
        ),
        period_known=tuple(
            int(bool(device.packet_rate_hz) or "packet_rate_hz" in told) for device in held
        ),
        doubts=tuple("; ".join(device.doubts) for device in held),
    )
    device_xy_m, gateway_xy_m, origin = positions or (*sketch(settings, links.gain_db), None)
    scenario = Scenario(
        settings, device_xy_m, gateway_xy_m, tuple(devices), tuple(gateways), origin, known=known
    )
    return scenario.with_known(links=_without_collisions(scenario, links, logged))


def _without_collisions(scenario: Scenario, links: LinkTable, logged: Allocation) -> LinkTable:
    """The log's losses hold its collisions, which the model will add again."""
    heard = links.gain_db > UNHEARD_DB
    loss = links.loss.copy()
    survival = np.maximum(collision_survival(scenario, logged, np.argwhere(heard)), 1e-9)
    loss[heard] = np.maximum(1 - (1 - loss[heard]) / survival, 0).round(4)
    return links._replace(loss=loss)


def _positions(
    devices: list[str], gateways: list[str], store: Store
) -> tuple[FloatArray, FloatArray, tuple[float, float]] | None:
    """Only if every site has one, and the devices lie near the gateways."""
    wanted = (devices, store.device_places), (gateways, store.gateway_places)
    if missing := [name for names, places in wanted for name in names if name not in places]:
        if store.device_places:
            store.notes.append(
                f"There is no position for {some_of(missing, 5)}, so no map can be drawn."
            )
        return None
    degrees = [np.array([places[name] for name in names]) for names, places in wanted]
    origin = middle_deg(degrees[1])
    device_xy_m, gateway_xy_m = (to_metres(points, origin).round(1) for points in degrees)
    if np.hypot(*device_xy_m.T).min() > FAR_M:
        store.notes.append("The devices' positions lie far from the gateways', and are not used.")
        return None
    return device_xy_m, gateway_xy_m, origin
