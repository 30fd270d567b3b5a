"""A run's record, `run.json`: what was trained or planned, how, and with what result."""

import contextlib
import json
import platform
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from lora_env import InputError, Scenario, load_scenario
from lora_env.errors import held_warnings, warn
from lora_env.files.scenario_file import FORMAT_VERSION, check_format_version
from lora_env.user_code import check_trusted, code_in, name_in_file
from mmalora.algorithms.algorithm import CODE_OPTIONS
from mmalora.migrations import migrated_record
from mmalora.storage import RECORD
from mmalora.version import __version__

_PACKAGES = ("numpy", "numba", "torch", "pettingzoo", "gymnasium")


class Record(msgspec.Struct, kw_only=True):
    """The contents of `run.json`."""

    format_version: int = FORMAT_VERSION
    versions: dict[str, str] = {}
    game: Literal["static", "live"]
    method: str  # the algorithm's name, or "search" for a plan
    label: str | None = None  # the name of an algorithm that was given as a function
    seed: Annotated[int, msgspec.Meta(ge=0)]
    training: dict[str, Any] | None  # all options of the algorithm; None for a plan
    budget: Annotated[int, msgspec.Meta(ge=1)] | None = None  # agent-steps for each job, if given
    presets: list[str] = []  # those that a live run samples its networks from
    mechanisms: list[str] = []  # the user's, as module:Class
    settings: dict[str, Any] = {}  # that override those of its scenario file
    adr_margin_db: float | None = None  # that a plan was compared with
    safety_db: float | None = None
    dwell_time_off: bool = False  # whether a plan's user said so, where devices start with it on
    state: Literal["unfinished", "failed", "finished"] = "unfinished"
    error: str | None = None
    upper_bound: float | None = None
    validation: bool = False  # whether its scores are on validation networks
    scores: dict[str, dict[str, Any]] = {}  # by method; in the live game, by preset

    @property
    def name(self) -> str:
        """The algorithm's name, as tables show it."""
        return self.label or str(self.method)

    @property
    def code(self) -> list[str]:
        """Each `module:function` that it names."""
        return code_in(
            [self.method, self.mechanisms, list(map((self.training or {}).get, CODE_OPTIONS))]
        )


def read_record(folder: Path, trust_code: bool) -> tuple[Record, Scenario]:
    """Read a run's record and its network. Code that they name is imported only if trusted."""
    path = folder / RECORD
    if not path.is_file():
        reason = f"it has no {RECORD}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a run folder: {reason}")
    try:
        values = dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is cut off or damaged: {error}") from None
    check_format_version(path, values.get("format_version"))

    def named(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(named, value))
        return name_in_file(value, trust_code) if isinstance(value, str) else value

    with held_warnings():  # they were given when the run was made
        scenario = load_scenario(folder / "scenario.toml", trust_code=trust_code)
        try:
            record = msgspec.convert(migrated_record(values, scenario), Record)
        except msgspec.ValidationError as error:
            raise InputError(f"{path} is damaged: {error}") from None
        if record.settings:
            check_trusted(record.settings, path, trust_code)
            scenario = scenario.with_settings(**record.settings)
    record.method, record.mechanisms = named([record.method, record.mechanisms])
    if options := record.training:
        options |= {key: named(options[key]) for key in options.keys() & CODE_OPTIONS}
    if record.settings.get("payload_limits") is False:
        warn(
            f"{folder} was made with SFs on offer that cannot carry its payload in its region; it "
            "is scored as it was, but plan again before you apply it"
        )
    return record, scenario


def package_versions() -> dict[str, str]:
    versions = {"mmalora": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
