"""Flags. Those of the settings are made from their models, so each is described in one place."""

import dataclasses
import difflib
import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

import tyro
from pydantic import BaseModel

from lora_env import InputError, Settings
from lora_env.files import read_config
from lora_env.network import PRESETS
from mmalora.studies.runner import Where
from mmalora.training.live.curriculum import LiveTraining
from mmalora.training.settings import Training

Parsed = TypeVar("Parsed")
Game = Literal["static", "live"]
_KINDS = {"sensitivity_dbm": tuple[float, ...], "capture_db": tuple[float, ...]}


def _flags_of(title: str, models: dict[str, type[BaseModel]]) -> type:
    """A dataclass with an optional flag for each field; None means that it was not given."""
    fields: list[Any] = []
    for name in dict.fromkeys(name for model in models.values() for name in model.model_fields):
        abouts = {at: m.model_fields[name] for at, m in models.items() if name in m.model_fields}
        about = next(iter(abouts.values()))
        kind: Any = _KINDS.get(name, about.annotation)
        shown = "; ".join(f"{at}: {one.default}" for at, one in abouts.items())
        shown = "" if isinstance(about.default, tuple | None) else f"({shown})"
        flag = tyro.conf.arg(help=about.description, help_behavior_hint=shown, prefix_name=False)
        fields.append((name, Annotated[kind | None, flag], None))
    return dataclasses.make_dataclass(title, fields, namespace={"__doc__": " "})


if TYPE_CHECKING:
    SettingFlags = object
    TrainingFlags = object
    MaacFlags = object
else:
    SettingFlags = _flags_of("Settings", {"preset paper": Settings})
    TrainingFlags = _flags_of("Training", {"static": Training, "live": LiveTraining})
    MaacFlags = _flags_of("Training", {"default": Training})


def refuse_flags(game: str, names: Iterable[str]) -> None:
    """Refuse flags that were given, and have no part in the chosen game."""
    for name in names:
        other = "live" if game == "static" else "static"
        raise InputError(
            f"--{name.replace('_', '-')} belongs to the {other} game, and this is the {game} one; "
            f"leave it out, or add --game {other}"
        )


def given(flags: Any) -> dict[str, Any]:
    values = {name: value for name, value in vars(flags).items() if value is not None}
    if "capture_db" in values:  # the flag takes the rows end to end
        flat = values["capture_db"]
        values["capture_db"] = [flat[start : start + 6] for start in range(0, len(flat), 6)]
    return values


@dataclass
class NetworkFlags:
    """Which network. Flags go before the config file, and that before the preset."""

    preset: Annotated[str | None, tyro.conf.arg(help=f"One of {', '.join(PRESETS)}.")] = None
    config: Path | None = None
    """A TOML file with any of preset, seed, gateways_file, devices_file and the settings."""
    gateways_file: Path | None = None
    """Gateway positions: CSV, TSV, aligned text, xlsx or GeoJSON; degrees or metres."""
    devices_file: Path | None = None
    """Device positions, likewise. Without it, devices are scattered over the cells."""
    seed: int | None = None
    """Of the layout and of the methods; 0 unless given."""
    settings: SettingFlags = field(default_factory=SettingFlags)

    def values(self) -> dict[str, Any]:
        """The keys of the config file, under those of the flags."""
        flags = {k: v for k, v in given(self).items() if k not in ("config", "settings")}
        return (read_config(self.config) if self.config else {}) | flags | given(self.settings)


@dataclass
class CellFlags:
    """Where the cells run."""

    workers: int | None = None
    """Processes on this machine; one for each core unless given."""
    cluster: str | None = None
    """Address of a Dask scheduler, tcp://HOST:PORT, to run the cells there."""

    def values(self) -> Where:
        return Where(self.workers, self.cluster)


def parse(flags: type[Parsed], command: str, arguments: Sequence[str]) -> Parsed:
    known = _names(flags)
    arguments = _switches_with_values(arguments)
    for argument in arguments:
        name = argument.partition("=")[0].replace("_", "-")
        if re.match(r"--\w", name) and name not in known:
            nearest = difflib.get_close_matches(name, known, n=1, cutoff=0.5)
            hint = f"did you mean {nearest[0]}?" if nearest else f"see mmalora {command} --help"
            raise InputError(f"unknown flag {name}; {hint}")
    return tyro.cli(
        flags,
        prog=f"mmalora {command}",
        args=arguments,
        config=(tyro.conf.OmitArgPrefixes, tyro.conf.FlagCreatePairsOff, tyro.conf.DisallowNone),
    )


def _switches_with_values(arguments: Sequence[str]) -> list[str]:
    """A setting that is true or false may stand alone, as `--hopping`, or take its value."""
    switches = {
        "--" + name.replace("_", "-")
        for name, about in Settings.model_fields.items()
        if about.annotation in (bool, bool | None)
    }
    written: list[str] = []
    for argument, following in itertools.zip_longest(arguments, arguments[1:], fillvalue=""):
        name, _, value = argument.partition("=")
        if written and written[-1] in switches:
            written.append(argument.capitalize())
        elif name.replace("_", "-") not in switches:
            written.append(argument)
        elif value or following.lower() not in ("true", "false"):
            written.append(f"{name}={value.capitalize() or True}")
        else:
            written.append(name.replace("_", "-"))
    return written


def _names(flags: Any) -> list[str]:
    names = ["--help"]
    for entry in dataclasses.fields(flags):
        nested = dataclasses.is_dataclass(entry.default_factory)
        names += _names(entry.default_factory) if nested else ["--" + entry.name.replace("_", "-")]
    return names
