"""The run folder and its record, `run.json`.

Each `format_version` adds to the one before:

1. MAAC runs and plans of the static game.
2. Live runs of soft Q, surveys, a plan's margins, real links and further regions.
3. Other algorithms, a budget, a reward of one's own, the settings that only the live game has, and
   the doubts and repeats of surveys and plans.
4. The digest of one's own code, a plan's word that the dwell time is off, and a benchmark's budgets
   and test seeds. Also tables of path loss and radios, mechanisms, deciding devices, `maac-shared`,
   `ucb` and `resample`.
"""

import contextlib
import json
import platform
import re
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field, ValidationError

from lora_env import InputError, Scenario, SettingsWarning, load_scenario
from lora_env.files import (
    SiteFileWarning,
    check_format_version,
    format_needed,
    refuse_overwriting,
    scenario_files,
)
from lora_env.network import caution, explain
from mmalora import __version__
from mmalora.runs.allocation_files import write_allocation
from mmalora.runs.checkpoints import read_checkpoint
from mmalora.runs.results import Result
from mmalora.runs.scores import Scores
from mmalora.system.files import sole_writer, write_atomically, write_json
from mmalora.system.progress import command_line

FORMAT_VERSION = 4  # a run is saved in the lowest format that can hold it
POLICY = "policy.safetensors"
RECORD = "run.json"
_PACKAGES = ("numpy", "numba", "torch", "pettingzoo", "gymnasium")
_RESULTS = (
    "allocation.csv",
    "allocation.geojson",
    "report.html",
    "checkpoints",
    "tensorboard",
    POLICY,
)
# All that formats 1 and 2 could hold. They did not record the game.
_FORMATS = {("static", "maac"): 1, ("static", "search"): 1, ("live", "shared"): 2}
# Algorithms, and their options.
_NEW_IN_FORMAT_4 = {
    "ucb",
    "maac-shared",
    "observation",
    "horizon",
    "step_lambda",
    "keep_logit",
    "play",
    "resample",
}
_ADDED_IN_FORMAT = {
    2: ("presets", "adr_margin_db", "safety_db"),
    3: ("budget",),
    4: ("dwell_time_off", "source_digest", "label", "mechanisms", "mechanisms_digest"),
}


class Record(BaseModel):
    format_version: int = 1
    versions: dict[str, str] = {}
    game: Literal["static", "live"]
    method: str  # the algorithm's name, or "search" for a plan
    seed: int = Field(ge=0)
    training: dict[str, Any] | None  # the learner's settings, which the learner checks
    state: Literal["unfinished", "failed", "finished"] = "unfinished"
    error: str | None = None
    upper_bound: float | None = None
    scores: dict[str, Scores] = {}  # by method; in the live game, by preset
    # Since format 2:
    presets: list[str] = []  # those that a live run draws its networks from
    adr_margin_db: float | None = None  # that a plan was compared with
    safety_db: float | None = None
    # Since format 3:
    budget: int | None = Field(None, ge=1)  # agent-steps for each job, if they were given
    # Since format 4:
    dwell_time_off: bool = False  # whether a plan's user said so, where devices start with it on
    source_digest: str = ""  # of the user's own code that the training began with
    label: str | None = None  # the name of an algorithm that was given as a function
    mechanisms: list[str] = []  # the user's own, as module:Class
    mechanisms_digest: str = ""  # of their code

    @property
    def name(self) -> str:
        """The algorithm's name, as tables show it."""
        return self.label or self.method

    @property
    def format_needed(self) -> int:
        new = {self.method, *(self.training or ())} & _NEW_IN_FORMAT_4
        if self.dwell_time_off or self.source_digest or self.mechanisms or new:
            return 4
        if self.budget is not None or ":" in (self.training or {}).get("reward", ""):
            return 3
        return _FORMATS.get((self.game, self.method), 3)


@dataclass
class Run:
    folder: Path
    scenario: Scenario
    record: Record

    def update(self, **changes: Any) -> None:
        self.record = self.record.model_copy(update=changes)
        version = self.record.format_version
        newer = {key for at, keys in _ADDED_IN_FORMAT.items() if at > version for key in keys}
        write_json(self.folder / RECORD, self.record.model_dump(exclude=newer))

    def finish(self, result: Result, report: str) -> None:
        write_allocation(self.folder, result)
        write_atomically(self.report, report)
        bound = result.reach.upper_bound
        self.update(state="finished", error=None, upper_bound=bound, scores=result.scores)

    def check_finished(self) -> None:
        if self.record.state == "failed":
            raise InputError(f"{self.folder} has no result: {self.record.error}")
        if self.record.state != "finished":
            resume = command_line("mmalora", "train", "--resume", self.folder)
            advice = resume if self.record.training else "plan it again"
            raise InputError(f"{self.folder} is not finished; to finish it: {advice}")

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    @property
    def game(self) -> str:
        return self.record.game

    @property
    def policy(self) -> Path:
        return self.folder / POLICY

    def finished_policy(self) -> Path:
        self.check_finished()
        if not self.policy.exists() and self.record.format_version > 2:
            raise InputError(
                f"{self.folder} has no {POLICY}: a plug-in takes a server's local policy without "
                "memory or a battery, as soft_q, ippo, mappo and maac-shared make"
            )
        return self.policy

    def checkpoint(self, job: str) -> Path:
        return self.folder / "checkpoints" / f"{job}.safetensors"

    def has_finished(self, job: str) -> bool:
        """Whether the job's checkpoint is there and final. A damaged one is an error."""
        path = self.checkpoint(job)
        return path.exists() and read_checkpoint(path).finished


def default_folder(*words: object) -> Path:
    stem = "__".join(map(str, (*words, time.strftime("%Y%m%d-%H%M%S"))))
    folder, taken = Path("runs", stem), 1
    while folder.exists():
        taken += 1
        folder = Path("runs", f"{stem}-{taken}")
    return folder


def refuse_run(folder: Path) -> None:
    if (folder / RECORD).exists():
        raise InputError(
            f"{folder} already holds a run; choose another --out, or go on with an unfinished "
            "training by --resume"
        )


def _refuse_all_but_a_stopped_plan(folder: Path) -> None:
    """A plan that was stopped has nothing to lose, and may be made again in place."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((folder / RECORD).read_bytes())
        if (record["method"], record["state"]) == ("search", "unfinished"):
            return
    refuse_run(folder)


@contextlib.contextmanager
def new_run(
    folder: Path | None,
    scenario: Scenario,
    record: Record,
    more_files: dict[str, str] | None = None,
) -> Iterator[Run]:
    """Start a run, and hold its folder meanwhile."""
    folder = folder or default_folder(
        "+".join(record.presets) or scenario.name,
        re.sub(r"[^\w.-]", "_", record.name),
        record.seed,
    )
    files = scenario_files(scenario) | (more_files or {})
    _refuse_all_but_a_stopped_plan(folder)
    refuse_overwriting(folder, files)
    for name in _RESULTS:
        if (folder / name).exists():
            raise InputError(f"a run would overwrite {folder / name}; choose another --out")
    with sole_writer(folder):
        _refuse_all_but_a_stopped_plan(folder)
        for name, text in files.items():
            write_atomically(folder / name, text)
        run, version = (
            Run(folder, scenario, record),
            max(record.format_version, record.format_needed, format_needed(scenario)),
        )
        run.update(versions=_versions(), format_version=version)  # last: it makes the folder a run
        yield run


def open_run(folder: Path) -> Run:
    path = folder / RECORD
    if not path.is_file():
        reason = f"it has no {RECORD}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a run folder: {reason}")
    try:
        values = dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is cut off or damaged: {error}") from None
    check_format_version(path, values.get("format_version"), FORMAT_VERSION)
    if values["format_version"] < 3:
        values.setdefault("game", "live" if values.get("method") == "shared" else "static")
    try:
        record = Record(**values)
    except ValidationError as error:
        raise InputError(f"{path} is damaged: {explain(error, Record.model_fields)}") from None
    return Run(folder, _saved_scenario(folder, record), record)


def _saved_scenario(folder: Path, record: Record) -> Scenario:
    """Runs of format 1 knew no payload limits, and their actions must keep their numbers."""
    with warnings.catch_warnings():  # all this was said when the run was made
        warnings.simplefilter("ignore", SettingsWarning)
        warnings.simplefilter("ignore", SiteFileWarning)
        scenario = load_scenario(folder / "scenario.toml")
        unlimited = scenario.with_settings(payload_limits=False)
    top_sf = scenario.settings.spreading_factors[-1]
    if record.format_version > 1 or unlimited.settings.spreading_factors[-1] == top_sf:
        return scenario
    caution(
        f"{folder} was made with SFs above SF{top_sf} on offer, which cannot carry its payload in "
        "its region; it is scored as it was, but plan again before you apply it"
    )
    return unlimited


def _versions() -> dict[str, str]:
    versions = {"mmalora": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
