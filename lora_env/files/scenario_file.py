"""Scenarios from and to files: a TOML of settings, and site files of positions."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from lora_env.arrays import finite_copy
from lora_env.errors import InputError, check_whole, unknown_name
from lora_env.files.csv_output import csv_text
from lora_env.files.sites.plausible import check_plausible
from lora_env.files.sites.projection import middle_deg, to_metres
from lora_env.files.sites.reader import read_sites
from lora_env.files.text import decode, read_bytes
from lora_env.network.layout import scatter_devices
from lora_env.network.links import links_are_drawn
from lora_env.network.presets import LIVE_PRESETS, preset_settings
from lora_env.network.scenario import Scenario
from lora_env.network.settings import Settings

FORMAT_VERSION = 2
# A network that needs none of these is saved in format 1, which earlier releases read too.
_SINCE_FORMAT_2 = {
    *("shadowing_db", "fading_db", "fading_spread", "link_loss", "hopping", "overhead_mj"),
    *("drift_db", "drift_correlation"),
}
_FILE_KEYS = ("gateways_file", "devices_file")
_KEYS = (*Settings.model_fields, *_FILE_KEYS, "preset", "seed", "origin_deg", "format_version")

PathLike = str | os.PathLike[str]


def load_scenario(path: PathLike | None = None, **overrides: Any) -> Scenario:
    """The network that a TOML file describes. Keywords override its keys, or stand in for it.

    The keys are `preset`, `seed`, `gateways_file`, `devices_file` and any setting. Paths in the
    file are relative to it. Without a devices file, devices are scattered over the cells.
    """
    return build_scenario((read_config(Path(path)) if path is not None else {}) | overrides)


def read_config(path: Path) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", decode(read_bytes(path), path)[0])
    # A Windows path in double quotes would be read as escapes: "data\new.csv" holds a newline.
    text = re.sub(r'(?m)^(\s*\w+_file\s*=\s*")([^"\n]*)', _forward_slashes, text)
    try:
        config = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    check_format_version(path, config.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    for key, value in config.items():
        if key not in _KEYS:
            raise InputError(f"{path}: {unknown_name('setting', key, _KEYS)}")
        if key in _FILE_KEYS:
            config[key] = path.parent / str(_path(key, value)).replace("\\", "/")
    return config


def _forward_slashes(match: re.Match[str]) -> str:
    return match[1] + re.sub(r"\\\\?(?!u[0-9a-fA-F]{4})", "/", match[2])


def check_format_version(path: Path, found: object, known: int) -> None:
    if check_whole(f"{path}: format_version", found, 1) > known:
        raise InputError(
            f"{path} has format_version {found}, from a newer release; this one reads up to "
            f"{known}, so upgrade mmalora"
        )


def _path(key: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or "\x00" in str(value):
        raise InputError(f"{key} is {value!r:.80}; it must be a path")
    return Path(value)


def build_scenario(config: dict[str, Any]) -> Scenario:
    for key in config.keys() - set(_KEYS):
        raise unknown_name("setting", key, _KEYS)
    values = dict(config)
    preset, seed = values.pop("preset", "paper"), check_whole("seed", values.pop("seed", 0), 0)
    gateways_file, devices_file = (values.pop(key, None) for key in _FILE_KEYS)
    origin = _origin(values.pop("origin_deg", None))
    if gateways_file is None:
        if devices_file is not None:
            raise InputError("devices_file needs a gateways_file beside it")
        return Scenario.preset(preset, seed, **values)

    gateways = read_sites(_path("gateways_file", gateways_file), "gateway")
    devices = None
    if devices_file is not None:
        devices = read_sites(_path("devices_file", devices_file), "device")
    for key, sites in (("gateways", gateways), ("devices", devices)):
        if sites is not None and values.setdefault(key, len(sites.ids)) != len(sites.ids):
            raise InputError(f"{key} is {values[key]!r}, but {sites.path} has {len(sites.ids)}")
    settings = preset_settings(preset, **values)
    check_plausible(gateways, devices)
    gateway_xy_m, device_xy_m = gateways.east_north, devices.east_north if devices else None
    if gateways.geographic:
        origin = middle_deg(gateway_xy_m)
        gateway_xy_m = to_metres(gateway_xy_m, origin)
        device_xy_m = None if device_xy_m is None else to_metres(device_xy_m, origin)
    if device_xy_m is None:
        device_xy_m = scatter_devices(gateway_xy_m, settings, seed)
    device_ids = devices.ids if devices else ()
    ids = device_ids, gateways.ids
    return Scenario(settings, device_xy_m, gateway_xy_m, *ids, origin, preset, link_seed=seed)


def _origin(value: Any) -> tuple[float, float] | None:
    if value is None:
        return None
    origin = finite_copy("origin_deg", value)
    if origin.shape != (2,) or abs(origin[0]) > 90 or abs(origin[1]) > 180:
        raise InputError(f"origin_deg is {value!r:.80}; it must be a latitude and a longitude")
    return float(origin[0]), float(origin[1])


def _format_needed(scenario: Scenario) -> int:
    changed = scenario.settings.model_dump(include=_SINCE_FORMAT_2, exclude_defaults=True)
    newer = changed or scenario.name in LIVE_PRESETS or scenario.settings.fading == "weibull"
    return 2 if newer else 1


def scenario_files(scenario: Scenario) -> dict[str, str]:
    """The names and texts of the files that `load_scenario` reads back exactly."""
    settings, version = scenario.settings, _format_needed(scenario)
    config: dict[str, Any] = {"format_version": version, "preset": scenario.name}
    if links_are_drawn(settings):
        config["seed"] = scenario.link_seed
    config |= {key: key.replace("_file", ".csv") for key in _FILE_KEYS}
    if scenario.origin_deg is not None:
        config["origin_deg"] = scenario.origin_deg
    config |= settings.model_dump(
        exclude_none=True, exclude=_SINCE_FORMAT_2 if version == 1 else None
    )
    sites = {
        "devices.csv": (scenario.device_ids, *scenario.device_xy_m.T.tolist()),
        "gateways.csv": (scenario.gateway_ids, *scenario.gateway_xy_m.T.tolist()),
    }
    tables = {
        name: csv_text(("id", "x_m", "y_m"), zip(*columns, strict=True))
        for name, columns in sites.items()
    }
    return tables | {"scenario.toml": tomli_w.dumps(config)}


def preset_file(name: str, settings: Settings) -> str:
    """A scenario file without positions: it stands for all the networks that its seeds draw."""
    config = {"format_version": FORMAT_VERSION, "preset": name}
    return tomli_w.dumps(config | settings.model_dump(exclude_none=True))


def refuse_overwriting(folder: PathLike, files: dict[str, str]) -> None:
    """Refuse a folder that holds anything else under one of these names."""
    for name, text in files.items():
        path = Path(folder, name)
        if path.exists() and not (path.is_file() and path.read_bytes() == text.encode()):
            raise InputError(
                f"{path} exists and differs, and this would overwrite it; choose another folder"
            )


def save_scenario(scenario: Scenario, folder: PathLike) -> Path:
    """Write `scenario.toml`, `devices.csv` and `gateways.csv`. Returns the first's path."""
    files = scenario_files(scenario)
    refuse_overwriting(folder, files)
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        Path(folder, name).write_bytes(text.encode())
    return Path(folder, "scenario.toml")
