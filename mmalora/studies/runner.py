"""Runs the cells that are missing, here or on a cluster, and saves each at once."""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from pathlib import Path

from lora_env import InputError
from lora_env.network import caution, without_cautions
from lora_env.source import source_digest
from mmalora.runs.folder import refuse_run
from mmalora.studies.cells import Cell
from mmalora.system.files import sole_writer, write_json
from mmalora.system.progress import progress_bar, tell
from mmalora.system.rows import Row
from mmalora.system.workers import in_parallel, worker_count

Attempt = tuple[str, Row | str]  # a cell's key, and its result or why there is none


@dataclass(frozen=True)
class Sweep:
    results: list[Row | None]  # in the order of the cells; None where one failed
    errors: list[str | None]  # likewise; why it failed
    failures: list[str]
    ran: int
    reused: int


@dataclass(frozen=True)
class Where:
    """Processes on this machine, or the address of a Dask scheduler."""

    workers: int | None = None
    cluster: str | None = None


def identity_of(cell: Cell) -> str:
    """All that a result depends on, as text, since a capture table's -inf is not JSON."""
    code = [source_digest(package) for package in ("lora_env", "agents", "mmalora")]
    return json.dumps(cell.identity() | {"code": code}, sort_keys=True, default=str)


def sweep(cells: Sequence[Cell], out: Path, where: Where, kind: str = "cells") -> Sweep:
    """Hold the folder `out`, run what is missing in it, and say how that went."""
    workers = worker_count(where.workers)
    refuse_run(out)
    if where.cluster and where.workers is not None:
        caution("workers has no effect on a cluster")
    try:
        with sole_writer(out), progress_bar(kind) as progress:
            outcome = _run_cells(cells, out / "cells", workers, where.cluster, progress)
    except KeyboardInterrupt as stop:
        stop.add_note("finished cells are saved; the same command goes on from there")
        raise
    tell(f"{kind}: {outcome.ran} run, {outcome.reused} reused, {len(outcome.failures)} failed")
    for failure in outcome.failures:
        tell(f"failed: {failure}")
    return outcome


def _run_cells(
    cells: Sequence[Cell],
    folder: Path,
    workers: int,
    cluster: str | None,
    progress: Callable[[float], None],
) -> Sweep:
    """Results are kept in `folder`, each under a digest of all that it depends on."""
    keys = list(map(_key, cells))
    by_key = dict(zip(keys, cells, strict=True))
    results = {
        key: saved for key, cell in by_key.items() if (saved := saved_result(cell, folder.parent))
    }
    missing = {key: cell for key, cell in by_key.items() if key not in results}
    errors: dict[str, str] = {}
    progress(len(results) / max(len(by_key), 1))
    if cluster and missing:
        from mmalora.studies.cluster import on_cluster

        attempts = on_cluster(attempt, missing, cluster)
    else:
        attempts = _here(missing, workers)
    for key, result in attempts:
        if isinstance(result, str):
            errors[key] = result
        else:
            about = {"cell": by_key[key].label, "identity": identity_of(by_key[key])}
            write_json(folder / f"{key}.json", about | {"result": result})
            results[key] = result
        progress((len(results) + len(errors)) / len(by_key))
    ordered = [results.get(key) for key in keys]
    failures = sorted(f"{by_key[key].label}: {error}" for key, error in errors.items())
    counts = len(missing), len(by_key) - len(missing)
    return Sweep(ordered, [errors.get(key) for key in keys], failures, *counts)


def _key(cell: Cell) -> str:
    return hashlib.sha256(identity_of(cell).encode()).hexdigest()[:20]


def saved_result(cell: Cell, out: Path) -> Row | None:
    """The cell's result, if the folder `out` holds one that may be used again."""
    try:
        path = out / "cells" / f"{_key(cell)}.json"
        return dict(json.loads(path.read_bytes())["result"]) if cell.reusable else None
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


def attempt(job: tuple[str, Cell]) -> Attempt:
    key, cell = job
    try:
        with without_cautions():  # given when the cells were made
            return key, cell.run()
    except InputError as error:
        return key, str(error)
    except Exception as error:
        return key, f"{type(error).__name__}: {error}"


def _here(cells: dict[str, Cell], workers: int) -> Iterator[Attempt]:
    """If a cell takes its process down, those that were under way run alone, to find which."""
    waiting, suspects = dict(cells), 0
    while waiting:
        jobs = list(waiting.items())[: 1 if suspects else None]
        suspects = max(suspects - 1, 0)
        try:
            for key, result in in_parallel(attempt, jobs, workers):
                del waiting[key]
                yield key, result
        except BrokenExecutor:
            suspects = 0 if len(jobs) == 1 else 2 * workers
            if len(jobs) == 1:
                del waiting[jobs[0][0]]
                yield jobs[0][0], "its process died; was it out of memory?"


@dataclass(frozen=True)
class Findings:
    """What a study shows in the terminal: tables by title, and where its report is."""

    tables: dict[str, list[list[str]]]
    report: Path | None
    failed: bool = False
