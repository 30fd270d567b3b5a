"""`survey`: from uplink logs to a network with measured links."""

import dataclasses
import itertools
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lora_env import InputError, Settings
from lora_env.arrays import check_number
from lora_env.consumption import Battery
from lora_env.errors import some_of, warn
from lora_env.files.scenario_file import FILE_KEYS, READING_KEYS, PathLike
from lora_env.live.actions import MOST_REPEATS
from lora_env.network.known import TRAFFIC
from lora_env.network.presets import preset_settings
from lora_env.network.scenario import OF_DRAWN_LINKS
from lora_env.network.settings import MAX_DEVICES
from lora_env.radio.regions import REGIONS
from lora_env.radio.transceivers import NOISE_DBM, REQUIRED_SNR_DB
from mmalora.console import progress_bar
from mmalora.field.defaults import with_real_capture
from mmalora.field.logs import ADR_ON, Frames, Store, frames_by_device, read_logs
from mmalora.field.survey.doubts import Context, doubts_of
from mmalora.field.survey.measured_network import add_site_files, measured_network
from mmalora.field.survey.measuring import Given, measure, noise_floors_dbm
from mmalora.field.survey.records import Device, Survey, save_survey
from mmalora.field.survey.timeline import Timeline
from mmalora.storage import refuse_run

BELOW_NOMINAL_DB = 1.0  # frames arrive this far below the SNR floors of the data sheets
_DEFAULTS = {
    "model": "joint",
    "fading": "weibull",
    "hopping": True,
    "interference": "summed",
    "capture_db": with_real_capture(Settings().capture_db),
    "pdr_floor": 0.9,
    "overhead_mj": 5,
    "payload_bytes": 24,
    "packet_rate_hz": 1 / 600,
    "sensitivity_dbm": [NOISE_DBM + snr_db - BELOW_NOMINAL_DB for snr_db in REQUIRED_SNR_DB],
}
_USUAL_CHANNELS = 8
_ENOUGH_FOR_CHANNELS = 100


def survey(
    logs: PathLike | Sequence[PathLike],
    region: str,
    out: PathLike | None = None,
    *,
    tx_power_dbm: float | None = None,
    columns: Mapping[str, str] | Sequence[str] = (),
    battery: Battery | None = None,
    progress: Callable[[float], None] = lambda share: None,
    **config: Any,
) -> Survey:
    """Measure a network's links from logs of its uplinks, as `mmalora survey` does.

    Args:
        logs: Files or folders of uplinks.
        region: The LoRaWAN region, such as eu868.
        out: A folder for the scenario and a report; nothing is written unless it is given.
        tx_power_dbm: What the devices sent at, where the log does not say; the highest power level
            unless given.
        columns: The columns of a table of uplinks, each as ROLE=TITLE.
        battery: The battery for the report's battery lives.
        progress: Is called with the share of the logs that has been read.
        **config: Any settings, and site files with the keys that read them.

    Returns:
        The survey, with its `scenario`, its `devices`, what was `skipped` and `assumed`, its
        `warnings`, and a `document()` of all that.
    """
    paths = [Path(log) for log in ([logs] if isinstance(logs, str | os.PathLike) else logs)]
    if not paths:
        raise InputError("there is nothing to survey; give a log")
    sites = {key: config.pop(key) for key in (*FILE_KEYS[:2], *READING_KEYS) if key in config}
    settings = _settings(region, config)
    if tx_power_dbm is not None:
        check_number("tx_power_dbm", tx_power_dbm, -40, 40)
    if out:
        refuse_run(Path(out))
    store = read_logs(
        paths,
        REGIONS[str(settings.region)],
        columns,
        sites.get("encoding"),
        lambda share: progress(0.75 * share),
    )
    if len(store.devices) > MAX_DEVICES:
        raise InputError(
            f"the log has {len(store.devices):,} devices; the limit is {MAX_DEVICES:,}"
        )
    numbers = add_site_files(store, sites)
    foreign = _foreign_devices(store, settings)
    assumed_dbm = _assumed_power_dbm(settings, tx_power_dbm, store)
    _forget_missing_snrs(store)
    if "channels" not in config:
        settings = settings.replace(channels=_channels(store, settings))

    devices: dict[str, Device] = {}
    findings: dict[str, list[str]] = {}
    keeps = []
    timeline = Timeline(store)
    floors_dbm = noise_floors_dbm(store)
    gateways = list(store.gateways)
    adr_logged = ADR_ON in store.adr
    for name, frames in frames_by_device(store):
        if name in foreign and len(foreign) < len(store.devices):
            continue
        own = numbers.get(name, {})
        given = _given(own, frames, store.further_copies.get(name), settings)
        measured = measure(frames, gateways, floors_dbm, settings, assumed_dbm, given)
        context = Context(
            given, tx_power_dbm is not None, adr_logged, store.relayed[name], name in foreign
        )
        changes: dict[str, Any] = {key: own[key] for key in own.keys() & TRAFFIC}
        doubts = doubts_of(measured, frames, context)
        devices[name] = dataclasses.replace(measured.device, doubts=doubts, **changes)
        keeps.append(measured.keep)
        timeline.add(name, frames)
        for finding in _findings(devices[name], frames, settings):
            findings.setdefault(finding, []).append(name)
        progress(0.75 + 0.2 * len(devices) / len(store.devices))
    floors = [numbers.get(name, {}).get("pdr_floor", settings.pdr_floor) for name in devices]
    scenario = measured_network(settings, devices, keeps, store, config.keys())
    scenario = scenario.with_known(pdr_floor=np.array(floors))
    _warn_of_unused(config, tx_power_dbm, devices, store)
    result = Survey(
        scenario,
        devices,
        {kind: count for kind, count in sorted(store.skipped.items()) if count},
        _assumptions(settings, devices, store, assumed_dbm, tx_power_dbm is None),
        [*store.notes, *(f"{text}: {some_of(names, 5)}." for text, names in findings.items())],
        *timeline.shares(),
    )
    if out:
        from mmalora.field.survey.report import survey_report

        save_survey(result, survey_report(result, battery or Battery()), Path(out))
    return result


def survey_command(
    logs: Sequence[str],
    *,
    out: PathLike | None = None,
    tx_power_dbm: float | None = None,
    columns: Sequence[str] = (),
    battery_mah: float = Battery.capacity_mah,
    sleep_ua: float = Battery.sleep_ua,
    **config: Any,
) -> Survey:
    """Measure a network's links from its uplink logs. It needs --region.

    The folder's scenario.toml is a --config for plan, evaluate and train. --devices-file may give
    each device's tx_power_index and nb_trans, or be the folder of the plan that is in force.

    Args:
        logs: Files, folders or archives: events of ChirpStack, The Things Stack or Helium, or
            tables.
        out: A folder for the scenario and the report; by default a new one under `runs`.
        tx_power_dbm: The EIRP that all devices sent at, where neither the log nor --devices-file
            says.
        columns: A table's columns, as ROLE=TITLE: device, counter, time, gateway, snr, rssi, sf,
            dr, power (in dBm) or power_index.
        battery_mah: The battery's capacity, for battery life.
        sleep_ua: The current between packets, in microamperes.
        **config: Any settings, and site files with the keys that read them.
    """
    if "region" not in config:
        raise InputError(f"a survey needs --region: one of {', '.join(REGIONS)}")
    battery = Battery(battery_mah, sleep_ua)
    with progress_bar("surveying") as progress:
        return survey(
            logs,
            out=out,
            tx_power_dbm=tx_power_dbm,
            columns=columns,
            battery=battery,
            progress=progress,
            **config,
        )


def _settings(region: str, config: dict[str, Any]) -> Settings:
    for key in ("devices", "gateways", "model", "fading", "hopping"):
        if config.get(key, _DEFAULTS.get(key)) != _DEFAULTS.get(key):
            raise InputError(f"a survey sets {key} itself; leave it out")
    if not isinstance(region, str):
        raise InputError(f"region is {region!r}; choose from {', '.join(REGIONS)}")
    settings = preset_settings("paper", **_DEFAULTS | config | {"region": region})
    settings.refuse_live_only()
    return settings


def _assumed_power_dbm(settings: Settings, tx_power_dbm: float | None, store: Store) -> float:
    """Data sheets give the top power as ERP or as conducted, which is 2 dB less than its EIRP."""
    region = store.region
    top_dbm = settings.max_tx_power_dbm
    if tx_power_dbm is None:
        return top_dbm
    if region.eirp and top_dbm == region.max_power_dbm and abs(top_dbm - 2 - tx_power_dbm) < 0.2:
        store.note(
            f"--tx-power-dbm is EIRP, so {tx_power_dbm:g} dBm would be power index 1. People "
            f"mostly mean the top power by it, index 0, and that is the safe reading: {top_dbm:g} "
            "dBm is taken. For index 1, give a --devices-file with a column tx_power_index."
        )
        return top_dbm
    return float(tx_power_dbm)


def _given(
    numbers: Mapping[str, float], frames: Frames, further: Counter[str] | None, settings: Settings
) -> Given:
    """Return what a device's `numbers` in the file, and any `further` copies, say of it."""
    power_dbm = numbers.get("tx_power_dbm")
    sf = numbers.get("sf")
    if "tx_power_index" in numbers:  # a device that cannot reach an index sends at its own top
        region = REGIONS[str(settings.region)]
        power_dbm = min(region.power_dbm(int(numbers["tx_power_index"])), settings.max_tx_power_dbm)
    if sf not in (None, frames.sf[-1]):
        power_dbm = None
    repeats = int(numbers.get("nb_trans", 0))
    if further and len(further) >= 3:
        repeats = max(repeats, 1 + int(np.quantile(list(further.values()), 0.9, method="lower")))
    return Given(None if sf is None else int(sf), power_dbm, min(repeats, MOST_REPEATS) or None)


def _foreign_devices(store: Store, settings: Settings) -> set[str]:
    """Find the devices of which most uplinks belong to another region."""
    uplinks = np.bincount(store.device)
    names = sorted(n for n, count in store.foreign.items() if 2 * count > uplinks[store.devices[n]])
    if len(names) == len(store.devices):
        store.note(f"The uplinks lie outside the band of region {settings.region}; check --region.")
    elif names:
        store.note(
            f"Left out, since they are not of region {settings.region}: {some_of(names, 5)}. "
            "Survey them with their own --region."
        )
    if too_slow := int((np.asarray(store.sf) > store.region.max_sf).sum()):
        store.note(
            f"{too_slow:,} uplinks have an SF above SF{store.region.max_sf}, the last of region "
            f"{settings.region}; check --region."
        )
    return set(names)


def _forget_missing_snrs(store: Store) -> None:
    """Servers leave out a zero, so a gateway that gives no SNR seems to read 0 dB throughout."""
    gateway = np.asarray(store.gateway)
    snr_db = np.asarray(store.snr_db)
    receptions, readings = (
        np.bincount(gateway, weights, len(store.gateways)) for weights in (None, np.abs(snr_db) > 0)
    )
    silent = (readings == 0) & (receptions >= 3)
    snr_db[silent[gateway]] = np.nan
    if names := list(itertools.compress(store.gateways, silent)):
        store.note(
            f"Gateway {some_of(names, 5)} gives no SNR, so its links are unknown and left out."
        )


def _findings(device: Device, frames: Frames, settings: Settings) -> list[str]:
    """What the user should know of a device, though it is no reason to doubt its links."""
    longest = int(frames.payload_bytes.max())
    usual = device.payload_bytes or 0
    rare = longest > usual and settings.factors_carrying(longest) != settings.factors_carrying(
        usual
    )
    findings = {
        "These devices repeat their frames, and a plan keeps that": (device.repeats or 1) > 1,
        "The counter jumps by more than there was time for; that is no loss": frames.jumps,
        "Some payloads are too long for the highest SFs, so a plan does not move them there": rare,
    }
    return [text for text, holds in findings.items() if holds]


def _channels(store: Store, settings: Settings) -> int:
    """Count the channels that were seen, if there are frames enough to have seen them all."""
    region = store.region
    frames = store.frequencies_hz.total()
    listed = len(region.channels_hz(settings.sub_band))
    if frames < _ENOUGH_FOR_CHANNELS:
        return min(listed, _USUAL_CHANNELS)
    seen = sum(count > frames / 1000 for count in store.frequencies_hz.values())
    return max(min(seen, listed if region.sub_bands else 2 * _USUAL_CHANNELS), 1)


def _warn_of_unused(
    config: dict[str, Any], tx_power_dbm: float | None, devices: dict[str, Device], store: Store
) -> None:
    for name in config.keys() & {"packet_rate_hz", "payload_bytes"}:
        if all(getattr(device, name) for device in devices.values()):
            warn(f"{name} has no effect, since the log gives each device its own")
    for name in config.keys() & {*OF_DRAWN_LINKS, "area_side_m", "gateway_separation_m"}:
        warn(f"{name} has no effect, since the links are measured")
    if tx_power_dbm is not None and not np.isnan(store.tx_power_dbm).any():
        warn("tx_power_dbm has no effect, since the log gives each frame's power")


def _assumptions(
    settings: Settings, devices: dict[str, Device], store: Store, power_dbm: float, by_default: bool
) -> list[str]:
    lines = []
    if np.isnan(store.tx_power_dbm).any():
        why = (
            "as you said"
            if not by_default
            else "the highest level of this region and radio. If a device used less, its true "
            "link is better. Give each device's tx_power_index and nb_trans in --devices-file, "
            "or give the folder of the plan in force there"
        )
        lines.append(
            f"The log has no transmit power, so unless a devices file gives it, it is taken to be "
            f"{power_dbm:g} dBm, {why}."
        )
    stand_ins = {
        "packet_rate_hz": f"a packet every {1 / settings.packet_rate_hz:.4g} s",
        "payload_bytes": f"{settings.payload_bytes} bytes",
    }
    for name, value in stand_ins.items():
        if lacking := [key for key, device in devices.items() if not getattr(device, name)]:
            lines.append(
                f"The log gives no {name} for {some_of(lacking, 3)}, so {value} is taken "
                f"(--{name.replace('_', '-')}). Unless you give it, a plan makes none slower."
            )
    return [
        *lines,
        *(f"In {name}, read {columns}." for columns, name in store.columns_read.items()),
        f"Devices hop over {settings.channels} channels (--channels), and stay where they are. A "
        "link is that of a whole frame, with any repeats, so a plan never lowers those.",
        "Frames lost before a device's first in the log, or after its last, are not counted, and a "
        "device that was never heard is not here.",
        f"A device is served at a PDR of {settings.pdr_floor:g} (--pdr-floor). Its energy is "
        f"that of {settings.radio_text}, with {settings.overhead_mj:g} mJ a packet for listening "
        "(--overhead-mj).",
    ]
