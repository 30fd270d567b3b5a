"""`benchmark`: methods on tasks with seeds, and their statistics."""

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lora_env import InputError
from lora_env.errors import check_whole
from mmalora.games import GAMES
from mmalora.games.base import Game, Scoring
from mmalora.games.tasks import Task
from mmalora.studies.cells import MethodCell, TuningCell
from mmalora.studies.pooling import pooled
from mmalora.studies.results_folder import Tables, earlier_methods, merged, publish
from mmalora.studies.runner import Findings, Where, saved_result, sweep
from mmalora.system.progress import tell
from mmalora.system.rows import Row
from mmalora.training.learning import Learning, find_algorithm
from mmalora.training.methods import Finished, Method, Saved, find_method
from mmalora.training.names import split_name


@dataclass(frozen=True)
class Grid:
    """Every method plays every task with every seed."""

    game: Game
    methods: Sequence[Method]
    tasks: Sequence[Task]
    seeds: Sequence[int]
    scoring: Scoring = field(default_factory=Scoring)


def benchmark(grid: Grid, out: Path, where: Where, merge: Sequence[Path] = ()) -> Findings:
    """Run the cells that `out` lacks, and write the tables, with those to `merge`."""
    grid = _checked(grid, merge)
    others = [Tables.read(folder, grid.game) for folder in merge]
    tables = Tables()
    cells = _tuned(_cells(grid, grid.methods), tables, out, where)
    cells += _other_variants(grid, out)
    found = sweep(cells, out, where)
    for cell, result, error in zip(cells, found.results, found.errors, strict=True):
        if result is None:
            tables.failed.append(_which(cell) | {"error": error})
        else:
            _add(tables, cell, result)
    return publish(grid.game, merged(tables, others), out)


def _checked(grid: Grid, merge: Sequence[Path]) -> Grid:
    seeds = [check_whole("seed", seed, 0) for seed in dict.fromkeys(grid.seeds)]
    if not ((grid.methods or merge) and seeds and grid.tasks):
        raise InputError("--methods, --presets and --seeds each need at least one value")
    tasks = {task.label: task for task in grid.tasks}
    for task in (*grid.tasks, *grid.scoring.transfer):
        if tasks.get(task.label, task).digest() != task.digest():
            raise InputError(f"two tasks are called {task.label}; rename one of their files")
        grid.game.check_seeds(task, seeds)
    methods = pooled(grid.game, grid.methods)
    return dataclasses.replace(grid, methods=methods, tasks=list(tasks.values()), seeds=seeds)


def _cells(grid: Grid, methods: Sequence[Method]) -> list[MethodCell]:
    """Only an algorithm has its policy transferred."""
    game, plain = grid.game, dataclasses.replace(grid.scoring, transfer=())
    cells = [
        MethodCell(
            game.name, method, task, seed, grid.scoring if isinstance(method, Learning) else plain
        )
        for task in grid.tasks
        for method in methods
        for seed in grid.seeds
        if not isinstance(method, Saved) or game.run_plays(method.run, task, seed)
    ]
    for method in methods:
        if isinstance(method, Saved) and all(cell.method is not method for cell in cells):
            raise InputError(
                f"{method.run.folder} belongs to its own network, which is none of these; give its "
                "preset and its seed, or use `mmalora evaluate`"
            )
    return cells


def _tuned(cells: list[MethodCell], tables: Tables, out: Path, where: Where) -> list[MethodCell]:
    """Tune what can be tuned, and hand the best options to the cells that play with them."""
    tunings: dict[int, TuningCell] = {}
    for index, cell in enumerate(cells):
        if isinstance(cell.method, Finished) and (
            family := GAMES[cell.game].tuned_family(cell.method.name)
        ):
            tunings[index] = TuningCell(cell.game, family, cell.task)
    distinct = list({tuning.label: tuning for tuning in tunings.values()}.values())
    if not distinct:
        return cells
    results = sweep(distinct, out, where, "tunings").results
    found = {tuning.label: result for tuning, result in zip(distinct, results, strict=True)}
    for tuning in distinct:
        named = {"preset": tuning.task.name, "task": tuning.task.label}
        tables.margins += [row | named for row in (found[tuning.label] or {}).get("tried", [])]
    ready = []
    for index, cell in enumerate(cells):
        if not (isinstance(cell.method, Finished) and cell.method.needs_tuning):
            ready.append(cell)
        elif result := found[tunings[index].label]:
            method = dataclasses.replace(cell.method, tuned=result["options"])
            ready.append(dataclasses.replace(cell, method=method))
        else:
            tables.failed.append(_which(cell) | {"error": "its tuning failed"})
    return ready


def _other_variants(grid: Grid, out: Path) -> list[MethodCell]:
    """The folder's earlier rows of the same methods with other options, if all their cells hold.

    So a second learning rate stands beside the first, and does not replace it.
    """
    labels, cells = {method.label for method in grid.methods}, []
    asked = {method.name: method for method in grid.methods if not isinstance(method, Saved)}
    for label in earlier_methods(out):
        with contextlib.suppress(InputError):
            twin = asked.get(split_name(label)[0])
            if twin is None or label in labels:
                continue
            if isinstance(twin, Learning):
                length: Mapping[str, Any] = {
                    k: v for k, v in twin.options.items() if k == "updates"
                }
                variant: Method = find_algorithm(grid.game, label, length, twin.budget)
            else:
                variant = find_method(grid.game, label)
            own = _cells(grid, [variant])
            if all(saved_result(cell, out) for cell in own):
                tell(f"{label} is in {out} already, and stays in its tables")
                cells += own
    return cells


def _which(cell: MethodCell, task: Task | None = None) -> Row:
    """The columns that name a cell. `task_digest` tells whether two folders' tasks are the same."""
    task = task or cell.task
    row: Row = {
        "preset": task.name,
        "task": task.label,
        "method": cell.method.label,
        "seed": cell.seed,
    }
    if isinstance(cell.method, Learning):
        row["training"] = f"seed {cell.seed}"
    elif isinstance(cell.method, Saved):
        row["training"] = f"seed {cell.method.run.record.seed}"
    elif cell.method.name == "learned":
        row["training"] = "shipped"
    return row | {"task_digest": f"{cell.game}-{task.digest()}-{cell.scoring.networks}"}


def _add(tables: Tables, cell: MethodCell, result: Row) -> None:
    def row_of(which: Row, scores: Row) -> Row:
        return which | {k: v for k, v in scores.items() if k not in (*which, "curve", "transfer")}

    which = _which(cell)
    tables.rows.append(row_of(which, result))
    if "training" in which:
        brief = {key: value for key, value in which.items() if key != "task_digest"}
        tables.curves += [brief | point for point in result["curve"]]
    targets = {task.label: task for task in cell.scoring.transfer}
    for scores in result["transfer"]:
        source = {
            "method": f"{cell.method.label} from {cell.task.label}",
            "trained_on": cell.task.label,
        }
        tables.rows.append(row_of(_which(cell, targets[scores["task"]]) | source, scores))
