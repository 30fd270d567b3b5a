"""A scenario as files that read back exactly."""

from pathlib import Path
from typing import Any

import tomli_w

from lora_env.errors import InputError
from lora_env.files.link_file import links_text
from lora_env.files.scenario_file import FORMAT_VERSION, PathLike
from lora_env.files.text import csv_text
from lora_env.network.known import COUNTS, OWN_SETTINGS
from lora_env.network.presets import PRESETS
from lora_env.network.scenario import Scenario
from lora_env.network.server_ids import ServerId
from lora_env.network.settings import LIVE_ONLY, Settings


def _saved_settings(preset: str, settings: Settings) -> dict[str, Any]:
    """TOML has no null, so a setting that the preset has and the network lacks is "none"."""
    base = PRESETS.get(preset, settings)
    values = settings.model_dump(exclude_none=True) | {"model": str(settings.model)}
    lifted = [name for name in LIVE_ONLY if name not in values and getattr(base, name) is not None]
    return values | dict.fromkeys(lifted, "none")


def scenario_files(scenario: Scenario) -> dict[str, str]:
    """The names and texts of the files that `load_scenario` reads back exactly."""
    settings = scenario.settings
    tables = {
        "gateways.csv": _sites(scenario, "gateway"),
        "devices.csv": _sites(scenario, "device"),
    }
    if scenario.known.links:
        tables["links.csv"] = links_text(scenario, scenario.known.links)
    config: dict[str, Any] = {"format_version": FORMAT_VERSION, "preset": scenario.name}
    config |= {"seed": scenario.link_seed, "gateways_drawn": scenario.gateways_drawn}
    config |= {name.replace(".csv", "_file"): name for name in tables}
    if scenario.origin_deg is not None:
        config["origin_deg"] = scenario.origin_deg
    config |= _saved_settings(scenario.name, settings)
    return tables | {"scenario.toml": tomli_w.dumps(config)}


def _sites(scenario: Scenario, kind: str) -> str:
    known = scenario.known
    columns = {"id": getattr(scenario, f"{kind}_ids")}
    if known.placed:
        columns["x_m"], columns["y_m"] = getattr(scenario, f"{kind}_xy_m").T.tolist()
    if kind == "device":
        columns |= {n: own.tolist() for n in OWN_SETTINGS if (own := getattr(known, n)) is not None}
        if known.logged:
            columns["logged_sf"] = known.logged.sf.tolist()
            columns["logged_tx_power_dbm"] = known.logged.tx_power_dbm.tolist()
        columns |= {name: own for name in (*COUNTS, "doubts") if (own := getattr(known, name))}
        names = zip(ServerId._fields, zip(*known.server_ids, strict=True), strict=False)
        columns |= {title: column for title, column in names if any(column)}
    return csv_text(list(columns), zip(*columns.values(), strict=True))


def preset_file(name: str, settings: Settings) -> str:
    """A scenario file without positions: it stands for all the networks that its seeds draw."""
    config = {"format_version": FORMAT_VERSION, "preset": name}
    return tomli_w.dumps(config | _saved_settings(name, settings))


def refuse_overwriting(folder: PathLike, files: dict[str, str]) -> None:
    """Refuse a folder that holds anything else under one of these names."""
    for name, text in files.items():
        path = Path(folder, name)
        if path.exists() and not (path.is_file() and path.read_bytes() == text.encode()):
            raise InputError(
                f"{path} exists and differs, and this would overwrite it; choose another folder"
            )


def save_scenario(scenario: Scenario, folder: PathLike) -> Path:
    """Save a network as files that `load_scenario` reads back exactly.

    Args:
        scenario: The network.
        folder: It gets `scenario.toml`, `devices.csv` and `gateways.csv`. None is overwritten.

    Returns:
        The path of `scenario.toml`.
    """
    files = scenario_files(scenario)
    refuse_overwriting(folder, files)
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        Path(folder, name).write_bytes(text.encode())
    return Path(folder, "scenario.toml")
