"""`survey`: from uplink logs to a network with measured links."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lora_env import InputError, Settings
from lora_env.arrays import FloatArray, finite_copy
from lora_env.errors import some_of
from lora_env.files import FILE_KEYS, READING_KEYS
from lora_env.network import MAX_DEVICES, OF_DRAWN_LINKS, caution, preset_settings
from lora_env.radio import NOISE_DBM, REGIONS, REQUIRED_SNR_DB
from mmalora.field.logs import Frames, Store, frames_by_device, read_logs
from mmalora.field.measured_network import add_site_files, measured_network
from mmalora.field.measuring import measure, noise_floors_dbm
from mmalora.runs.folder import refuse_run
from mmalora.runs.results import Battery
from mmalora.runs.surveys import Device, Survey, save_survey

BELOW_NOMINAL_DB = 1.0  # frames arrive this far below the SNR floors of the data sheets
_DEFAULTS = {
    "model": "joint",
    "fading": "weibull",
    "hopping": True,
    "pdr_floor": 0.9,
    "overhead_mj": 5,
    "payload_bytes": 24,
    "packet_rate_hz": 1 / 600,
    "sensitivity_dbm": [NOISE_DBM + snr_db - BELOW_NOMINAL_DB for snr_db in REQUIRED_SNR_DB],
}
_USUAL_CHANNELS, _ENOUGH_FOR_CHANNELS = 8, 100
_STRETCHES, _DEVICES_DRAWN = 60, 6

PathLike = str | os.PathLike[str]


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
    """Measure the links in files or folders of uplinks. `out` gets the scenario and a report.

    `tx_power_dbm` is what the devices sent at, where the log does not say; unless given, the
    highest power level. `config` takes settings, and site files with the keys that read them.
    """
    paths = [Path(log) for log in ([logs] if isinstance(logs, str | os.PathLike) else logs)]
    if not paths:
        raise InputError("there is nothing to survey; give a log")
    sites = {key: config.pop(key) for key in (*FILE_KEYS[:2], *READING_KEYS) if key in config}
    settings = _settings(region, config)
    if tx_power_dbm is not None and abs(finite_copy("tx_power_dbm", tx_power_dbm)) > 40:
        raise InputError(f"tx_power_dbm is {tx_power_dbm!r}; it must be from -40 to 40")
    assumed_dbm = settings.max_tx_power_dbm if tx_power_dbm is None else float(tx_power_dbm)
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
    traffic = add_site_files(store, sites)
    if "channels" not in config:
        settings = settings.replace(channels=_channels(store, settings))

    devices: dict[str, Device] = {}
    keeps, timeline = [], _Timeline(store)
    floors_dbm, gateways = noise_floors_dbm(store), list(store.gateways)
    for name, frames in frames_by_device(store):
        device, keep = measure(frames, gateways, floors_dbm, settings, assumed_dbm)
        given: dict[str, Any] = {k: v for k, v in traffic.get(name, {}).items() if k in _DEFAULTS}
        devices[name] = dataclasses.replace(device, **given)
        keeps.append(keep)
        timeline.add(name, frames)
        progress(0.75 + 0.2 * len(devices) / len(store.devices))
    scenario = measured_network(settings, devices, keeps, store)
    _warn_of_unused(config, tx_power_dbm, devices, store)
    result = Survey(
        scenario,
        devices,
        {kind: count for kind, count in sorted(store.skipped.items()) if count},
        _assumptions(settings, devices, store, assumed_dbm, tx_power_dbm is None),
        [*store.notes, *_against_the_region(store, settings)],
        *timeline.shares(),
    )
    if out:
        from mmalora.reports.survey import survey_report

        save_survey(result, survey_report(result, battery or Battery()), Path(out))
    return result


def _settings(region: str, config: dict[str, Any]) -> Settings:
    for key in ("devices", "gateways", "model", "fading", "hopping"):
        if config.get(key, _DEFAULTS.get(key)) != _DEFAULTS.get(key):
            raise InputError(f"a survey sets {key} itself; leave it out")
    if not isinstance(region, str):
        raise InputError(f"region is {region!r}; choose from {', '.join(REGIONS)}")
    settings = preset_settings("paper", **_DEFAULTS | config | {"region": region})
    settings.refuse_live_only()
    return settings


def _channels(store: Store, settings: Settings) -> int:
    """Those seen, once there are frames enough to have seen them all."""
    region, frames = store.region, store.frequencies_hz.total()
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
            caution(f"{name} has no effect, since the log gives each device its own")
    for name in config.keys() & {*OF_DRAWN_LINKS, "area_side_m", "gateway_separation_m"}:
        caution(f"{name} has no effect, since the links are measured")
    if tx_power_dbm is not None and not np.isnan(store.tx_power_dbm).any():
        caution("tx_power_dbm has no effect, since the log gives each frame's power")


def _assumptions(
    settings: Settings, devices: dict[str, Device], store: Store, power_dbm: float, by_default: bool
) -> list[str]:
    lines = []
    if np.isnan(store.tx_power_dbm).any():
        why = (
            "as you said"
            if not by_default
            else "the highest level of this region and radio. If a device used less, its true "
            "link is better (--tx-power-dbm)"
        )
        lines.append(
            f"The log has no transmit power, so it is taken to be {power_dbm:g} dBm, {why}."
        )
    stand_ins = {
        "packet_rate_hz": f"a packet every {1 / settings.packet_rate_hz:.4g} s",
        "payload_bytes": f"{settings.payload_bytes} bytes",
    }
    for name, value in stand_ins.items():
        if lacking := [key for key, device in devices.items() if not getattr(device, name)]:
            lines.append(
                f"The log gives no {name} for {some_of(lacking, 3)}, so {value} is taken "
                f"(--{name.replace('_', '-')})."
            )
    return [
        *lines,
        f"Devices hop over {settings.channels} channels (--channels), stay where they are, and "
        "send each frame once; with repeats, a link looks better than it is.",
        "Frames lost before a device's first in the log, or after its last, are not counted, and a "
        "device that was never heard is not here.",
        f"A device is served at a PDR of {settings.pdr_floor:g} (--pdr-floor). Its radio is "
        f"{settings.radio}, with {settings.overhead_mj:g} mJ a packet for listening "
        "(--overhead-mj).",
    ]


def _against_the_region(store: Store, settings: Settings) -> list[str]:
    low_mhz, high_mhz = store.region.band_mhz
    outside = sum(
        n for hz, n in store.frequencies_hz.items() if not low_mhz <= hz / 1e6 <= high_mhz
    )
    too_slow = int((np.asarray(store.sf) > store.region.max_sf).sum())
    findings = {
        f"{outside:,} uplinks lie outside the band": outside,
        f"{too_slow:,} uplinks have an SF above SF{store.region.max_sf}, the last": too_slow,
    }
    return [
        f"{text} of region {settings.region}; check --region." for text, n in findings.items() if n
    ]


class _Timeline:
    """Frames sent and received in equal stretches of the log. Lost ones are spread evenly."""

    def __init__(self, store: Store) -> None:
        times_s = np.asarray(store.time_s)
        times_s = times_s[~np.isnan(times_s)]
        count = min(_STRETCHES, len(times_s) // 20 + 1)
        self._edges_s = (
            np.linspace(times_s.min(), times_s.max(), count + 1) if len(times_s) else np.zeros(1)
        )
        self._apart = len(store.devices) <= _DEVICES_DRAWN
        self._counts: dict[str, FloatArray] = {}

    def add(self, name: str, frames: Frames) -> None:
        if np.ptp(frames.time_s) > 0:
            time_s = np.maximum.accumulate(frames.time_s)
            totals = np.arange(len(time_s)), np.cumsum(frames.missed_before + 1)
            counts = np.diff([np.interp(self._edges_s, time_s, total) for total in totals])
            name = name if self._apart else "all devices"
            self._counts[name] = self._counts.get(name, 0) + counts

    def shares(self) -> tuple[FloatArray, dict[str, FloatArray]]:
        shares = {
            n: got / np.where(sent >= 1, sent, np.nan) for n, (got, sent) in self._counts.items()
        }
        return (self._edges_s[1:] + self._edges_s[:-1]) / 2, shares
