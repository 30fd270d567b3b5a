"""The paper's results section, as cells. All methods of an experiment see the same layouts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from lora_env.network import preset_settings
from mmalora.games import GAMES
from mmalora.games.tasks import Task
from mmalora.studies.cells import Cell, MethodCell
from mmalora.studies.validation import (
    PAPER_EXPERIMENTS,
    AccuracyCell,
    accuracy_cells,
    accuracy_rows,
)
from mmalora.system.rows import Row, select
from mmalora.training.algorithms.maac import FULL_UPDATE
from mmalora.training.methods import find_method

EXPERIMENTS = ("layout", "accuracy", "convergence", "heads", "devices", "gateways", "ablation")
FLOORS = (0.5, 0.6, 0.7)
RIVALS = ("adr", "ef_lora", "rcst")
ABLATIONS = (
    "maac",
    "random channels",
    "welfare matching",
    "maac-difference",
    "maac-selfish",
    "maac-team",
    "maac-uniform",
    "maac-difference-uniform",
)
_VARIANTS: dict[str, dict[str, Any]] = {
    "random channels": {"matching": "random"},
    "welfare matching": {"matching": "welfare"},
    "1 head": {"heads": 1},
    "2 heads": {"heads": 2},
    "4 heads": {"heads": 4},
}
# Enough on the paper's networks; the ablation, which has a congested one, trains for the default.
_SWEEP_UPDATES = 400
_QUICK_UPDATES = 100
_QUICK_SHRINK = 5


@dataclass(frozen=True)
class Trial:
    """A cell, and the columns that say which point of which experiment it is."""

    experiment: str
    method: str
    cell: Cell


def trials(experiments: Sequence[str], seeds: int, quick: bool) -> list[Trial]:
    """`quick` means a fifth of the devices, short training and few packets."""
    found = []
    if "accuracy" in experiments:
        found += [
            Trial("accuracy", "", cell)
            for cell in accuracy_cells(max(seeds, 2 if quick else 10), 2000 if quick else 30_000)
            if cell.experiment in PAPER_EXPERIMENTS
        ]
    for seed in range(seeds):
        for experiment, name, preset, changes in _points():
            if experiment in experiments:
                training: dict[str, Any] = FULL_UPDATE | _VARIANTS.get(name, {})
                if quick or experiment != "ablation":
                    training["updates"] = _QUICK_UPDATES if quick else _SWEEP_UPDATES
                method = find_method(
                    GAMES["static"], "maac" if name in _VARIANTS else name, training
                )
                devices = changes.get("devices", 160) // (_QUICK_SHRINK if quick else 1)
                task = Task(
                    preset, preset, preset_settings(preset, **changes | {"devices": devices})
                )
                cell = MethodCell("static", method, task, seed)
                found.append(Trial(experiment, name, cell))
    return found


def _points() -> Iterator[tuple[str, str, str, dict[str, Any]]]:
    for devices in (80, 120, 160):
        for name in ("maac", "maac-uniform"):
            yield "convergence", name, "paper", {"gateways": 2, "devices": devices}
    for name in ("1 head", "2 heads", "4 heads"):
        yield "heads", name, "paper", {"gateways": 2}
    networks = [("devices", {"devices": devices}) for devices in range(60, 161, 20)]
    networks += [("gateways", {"devices": 140, "gateways": count}) for count in (1, 2, 3, 4)]
    for experiment, network in networks:
        for floor in FLOORS:
            for name in ("maac", "search", *RIVALS):
                yield experiment, name, "paper", {**network, "pdr_floor": floor}
    for preset in ("paper", "crowded"):
        for name in ABLATIONS:
            yield "ablation", name, preset, {}


def tabulate(done: Sequence[Trial], results: Sequence[Row | None]) -> tuple[list[Row], list[Row]]:
    """A row for each experiment, setting, method and seed; and the curves that figures need."""
    rows: list[Row] = []
    curves: list[Row] = []
    for trial, result in zip(done, results, strict=True):
        cell = trial.cell
        if isinstance(cell, AccuracyCell):
            rows += [
                row | {"experiment": "accuracy", "setting": f"{cell.experiment}={cell.setting}"}
                for row in accuracy_rows([cell], [result])
            ]
        elif isinstance(cell, MethodCell) and result is not None:
            network = cell.task.settings.model_dump(include={"devices", "gateways", "pdr_floor"})
            setting = " ".join(
                [cell.task.name, *(f"{key}={value}" for key, value in network.items())]
            )
            point = {"experiment": trial.experiment, "setting": setting, "method": trial.method}
            point |= {"seed": cell.seed, "preset": cell.task.name, **network}  # type: ignore[dict-item]
            rows.append(
                point
                | {key: value for key, value in result.items() if key not in ("curve", "transfer")}
            )
            if trial.experiment in ("convergence", "heads"):
                brief = {key: point[key] for key in ("experiment", "method", "seed", "devices")}
                curves += [brief | step for step in result["curve"]]
    return rows, curves


def accuracy_cases(rows: Sequence[Row]) -> list[Row]:
    """Rows of `accuracy`, with settings such as "devices=60" taken apart again."""
    return [
        row | dict(zip(("experiment", "setting"), row["setting"].split("="), strict=True))
        for row in select(rows, experiment="accuracy")
    ]
