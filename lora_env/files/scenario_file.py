"""Scenarios from and to files: a TOML of settings, and site files of positions."""

import os
import re
import tomllib
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from lora_env.arrays import finite_copy
from lora_env.errors import InputError, check_whole, refuse_unknown, unknown_name, warn
from lora_env.files.site_list import saved_sites
from lora_env.files.site_network import describe_sites, scenario_of_sites
from lora_env.files.text import decode, read_bytes
from lora_env.network.own_tables import KINDS, names_a_file
from lora_env.network.presets import PRESETS, preset_name
from lora_env.network.scenario import Scenario
from lora_env.network.settings import Settings
from lora_env.user_code import name_in_file

FORMAT_VERSION = 6  # of every kind of file and folder that the project saves
FILE_KEYS = ("gateways_file", "devices_file", "links_file")
READING_KEYS = (  # they say how to read a user's site files
    *("crs", "skip_unplaced", "encoding"),
    *("gateways_columns", "devices_columns", "gateways_sheet", "devices_sheet"),
)
NETWORK_KEYS = (*Settings.model_fields, *FILE_KEYS, *READING_KEYS, "preset", "seed", "origin_deg")
_ADDED = "added_devices_file"
SAVED_KEYS = ("format_version", "gateways_drawn")  # only a file that we have saved has them

PathLike = str | os.PathLike[str]
Say = Callable[[str], object]


def load_scenario(
    path: PathLike | None = None, *, trust_code: bool = False, **overrides: Any
) -> Scenario:
    """Load the network that a TOML file describes.

    Without a devices file, devices are scattered over the cells. A `devices_file` that is given
    with a survey adds its columns to the survey's devices, by id.

    Args:
        path: The file. Paths in it are relative to it.
        trust_code: Whether a saved scenario may import the model class that it names. Otherwise
            that class can be used only once you have given it yourself.
        **overrides: Keys that override the file's, or stand in for it: `preset`, `seed`,
            `gateways_file`, `devices_file`, `links_file`, any setting, and those that say how to
            read the files.

    Returns:
        The network.
    """
    config = read_config(Path(path), trust_code=trust_code) if path is not None else {}
    if config.pop("training", None):
        warn(f"{path}: the table [training] is no part of a network, and is not used here")
    return build_scenario(overridden(config, overrides))


def overridden(config: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    """Lay keywords or flags over a file's keys. A devices file adds to a survey's own, by id."""
    overrides = dict(overrides)
    if "links_file" in config and "links_file" not in overrides and "devices_file" in overrides:
        overrides[_ADDED] = overrides.pop("devices_file")
    elif overrides.keys() & {*FILE_KEYS, *READING_KEYS}:  # the sites are no longer the saved ones
        config = {key: value for key, value in config.items() if key not in SAVED_KEYS}
    return config | overrides


def is_saved(path: Path) -> bool:
    """Return whether a config file is a saved network's, or lies anywhere within a run folder."""
    parents = (*path.absolute().parents, *path.resolve().parents)
    return path.name.lower() == "scenario.toml" or any((p / "run.json").is_file() for p in parents)


def read_config(
    path: Path, other_keys: Collection[str] = (), trust_code: bool = False
) -> dict[str, Any]:
    """Read a TOML file of a network's keys, any `other_keys`, and perhaps a table `training`."""
    text = re.sub(r"\r\n?", "\n", decode(read_bytes(path), path)[0])
    # A Windows path in double quotes would be read as escapes: "data\new.csv" holds a newline.
    text = re.sub(
        r'(?m)^(\s*(?:\w+_file|path_loss|radio)\s*=\s*")([^"\n]*)', _forward_slashes, text
    )
    try:
        config = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if "format_version" in config:
        check_format_version(path, config["format_version"])
        _forget_what_was_not_chosen(config)
    if isinstance(config.get("model"), str) and is_saved(path):
        config["model"] = name_in_file(config["model"], trust_code)
    if not config:
        warn(f"{path} is empty: it sets nothing")
    known = (*NETWORK_KEYS, *SAVED_KEYS, *other_keys, "training")
    for key, value in config.items():
        if key not in known:
            raise InputError(f"{path}: {unknown_name('setting', key, known)}")
        if key in FILE_KEYS or (key in KINDS and names_a_file(value)):
            config[key] = path.parent / str(_path(key, value)).replace("\\", "/")
    return config


def _forget_what_was_not_chosen(config: dict[str, Any]) -> None:
    """Drop those of a saved file's settings that a plan must not take for its user's word.

    A saved file holds every setting, so a preset's own value does not say that anybody chose it.
    """
    preset = PRESETS[preset_name(config.get("preset", "paper"))]
    for name in ("dwell_time", "hopping", "capture_db"):
        usual = getattr(preset, name)
        if config.get(name) == (list(map(list, usual)) if name == "capture_db" else usual):
            del config[name]


def _forward_slashes(match: re.Match[str]) -> str:
    return match[1] + re.sub(r"\\\\?(?!u[0-9a-fA-F]{4})", "/", match[2])


def check_format_version(path: Path, found: object) -> int:
    """Return a file's format, and refuse one from a later release."""
    version = check_whole(f"{path}: format_version", found, 1)
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {found}, from a newer release; this one reads up to "
            f"{FORMAT_VERSION}, so upgrade mmalora"
        )
    return version


def _path(key: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or "\x00" in str(value):
        raise InputError(f"{key} is {value!r:.80}; it must be a path")
    return Path(value)


def build_scenario(config: dict[str, Any], say: Say = str) -> Scenario:
    """Make a network from a scenario file's keys, and `say` what was read or invented."""
    refuse_unknown(config.keys() - {*SAVED_KEYS, _ADDED}, NETWORK_KEYS)
    config = {k: v for k, v in config.items() if v is not None or k in Settings.model_fields}
    values = {key: value for key, value in config.items() if key in Settings.model_fields}
    preset = preset_name(config.get("preset", "paper"))
    seed = check_whole("seed", config.get("seed", 0), 0)
    origin = _origin(config.get("origin_deg"))
    paths = {key: _path(key, config[key]) for key in FILE_KEYS if key in config}
    for key, needed in (("devices_file", "gateways_file"), ("links_file", "devices_file")):
        if key in paths and needed not in paths:
            raise InputError(f"{key} needs a {needed} beside it")
    for key in (*READING_KEYS, "origin_deg"):
        needed = "devices_file" if key.startswith("devices") else "gateways_file"
        if key in config and needed not in paths:
            warn(f"{key} has no effect without a {needed}")
    if not paths:
        scenario = Scenario.preset(preset, seed, **values)
        say(
            f"The network is invented: {scenario.settings.devices:,} devices and "
            f"{scenario.settings.gateways:,} gateways, drawn from preset {preset} with seed {seed}."
        )
        return scenario

    site_paths = {k: paths[f"{k}s_file"] for k in ("gateway", "device") if f"{k}s_file" in paths}
    # With a further devices file, the keys that say how to read one are meant for it alone.
    own = {"links_file": paths["links_file"]} if _ADDED in config else config
    files = []
    if "format_version" in config and not own.keys() & READING_KEYS:
        saved = (
            saved_sites(path, kind, "links_file" not in paths) for kind, path in site_paths.items()
        )
        files = list(filter(None, saved))
    as_saved = len(files) == len(site_paths)
    if not as_saved:  # they are the user's, or have been edited
        from lora_env.files.sites.reader import read_network_sites

        files = read_network_sites(site_paths, own)
    if _ADDED in config:
        from lora_env.files.sites.adding import with_added

        files[1] = with_added(files[1], _path("devices_file", config[_ADDED]), config)
    for sites in files:
        key = f"{sites.kind}s"
        count = len(sites.ids)
        if values.setdefault(key, count) != count:
            raise InputError(f"{key} is {values[key]!r}, but {sites.path} has {count}")
    if "links_file" in paths:
        values = {"model": "joint", "fading": "weibull"} | values
    drawn = as_saved and config.get("gateways_drawn") is True
    scenario = scenario_of_sites(
        files, preset, values, seed, origin, paths.get("links_file"), drawn
    )
    for line in describe_sites(files, scenario):
        say(line)
    return scenario


def _origin(value: Any) -> tuple[float, float] | None:
    if value is None:
        return None
    origin = finite_copy("origin_deg", value)
    if origin.shape != (2,) or abs(origin[0]) > 90 or abs(origin[1]) > 180:
        raise InputError(f"origin_deg is {value!r:.80}; it must be a latitude and a longitude")
    return float(origin[0]), float(origin[1])
