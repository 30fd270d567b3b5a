"""What the commands that run cells have in common."""

from collections.abc import Sequence
from pathlib import Path

from mmalora.benchmark.cells import Cell
from mmalora.benchmark.runner import Outcome, run_cells
from mmalora.cli.flags import CellFlags
from mmalora.cli.output import progress_bar, tell
from mmalora.files import sole_writer
from mmalora.runs.folder import refuse_run
from mmalora.workers import worker_count


def sweep(cells: Sequence[Cell], out: Path, flags: CellFlags) -> Outcome:
    workers = worker_count(flags.workers)
    refuse_run(out)
    try:
        with sole_writer(out), progress_bar("cells") as progress:
            outcome = run_cells(cells, out / "cells", workers, flags.cluster, progress)
    except KeyboardInterrupt as stop:
        stop.add_note("finished cells are saved; the same command goes on from there")
        raise
    tell(f"cells: {outcome.ran} run, {outcome.reused} reused, {len(outcome.failures)} failed")
    for failure in outcome.failures:
        tell(f"failed: {failure}")
    return outcome
