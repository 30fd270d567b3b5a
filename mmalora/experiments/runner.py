"""Runs the experiments that a folder lacks, here or on a cluster, and saves each at once.

Built-in work is known by its values. Work with a user's code is known by its values and by its
*attempt*, which is new at every call that does not ask to resume.
"""

import contextlib
import functools
import json
import time
import traceback
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from lora_env import InputError
from lora_env.errors import held_warnings, warn
from lora_env.kernels.compiling import source_digest
from mmalora.console import progress_bar, tell
from mmalora.experiments.shipping import OUR_PACKAGES
from mmalora.experiments.workers import BRIEF_S, in_parallel, worker_count
from mmalora.games.game import short_digest
from mmalora.results.rows import Row
from mmalora.storage import json_text, saved_dict, write_atomically

HOW_TO_RESUME = "give --resume (resume=True) too, or all that used your own code is run again"
_LONGEST_ERROR = 10_000


class Work(Protocol):
    """An `Experiment`, which explains these members, or a check of the models."""

    @property
    def identity(self) -> Row: ...

    @property
    def has_custom_code(self) -> bool: ...

    @property
    def seconds(self) -> float: ...

    def folder(self, runs: Path, attempt: int) -> Path | None: ...

    def run(self, folder: Path | None) -> list[Row]: ...


class Outcome(NamedTuple):
    """What came of one piece of work."""

    rows: Sequence[Row] = ()
    warnings: Sequence[str] = ()
    error: str = ""  # why there are no rows
    traceback: str = ""  # of an error in the user's code
    by_machine: bool = False  # whether the error, such as a full disk, says nothing of the method


def our_code() -> list[str]:
    """Return a digest of each of the project's packages."""
    return [source_digest(package) for package in OUR_PACKAGES]


def key_of(*values: object) -> str:
    """Return a digest of some values and of the project's code."""
    return short_digest(json.dumps([values, our_code()], sort_keys=True, default=str))


def attempt(work: Work, folder: Path | None) -> Outcome:
    """Do the work in whichever process this is. Its errors and warnings go into the outcome."""
    try:
        with held_warnings() as warned:
            return Outcome(work.run(folder), list(dict.fromkeys(map(str, warned))))
    except Exception as error:
        cause = error.__cause__
        text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        by_method = isinstance(error, InputError | FloatingPointError)
        return Outcome(
            error=text[:_LONGEST_ERROR],
            traceback="".join(traceback.format_exception(cause)) if cause else "",
            by_machine=isinstance(cause, OSError) or not by_method,
        )


@dataclass(frozen=True)
class Runner:
    """Where work runs, and what is reused.

    Attributes:
        out: The folder for the results and the runs, which the caller holds.
        workers: Processes on this machine; by default one for each core.
        cluster: A Dask cluster, or its scheduler's address, to use in their place.
        resume: Whether what a user's code has produced in this folder may be reused.
        directly: Whether to run all in this process, save no result, and raise the first error.
    """

    out: Path
    workers: int | None = None
    cluster: Any = None
    resume: bool = False
    directly: bool = False

    def run(self, works: Sequence[Work], kind: str) -> list[Outcome]:
        """Return each outcome. Work with the same identity is run once. `kind` names it."""
        if not works:
            return []
        attempts = self._attempts(works)
        keys = [key_of(work.identity, number) for work, number in zip(works, attempts, strict=True)]
        placed: dict[str, tuple[Work, Path | None]] = {}
        for key, work, number in zip(keys, works, attempts, strict=True):
            placed.setdefault(key, (work, work.folder((self.out / "runs").resolve(), number)))
        done = {}
        with progress_bar(kind) as progress:
            if self.directly:
                for key, (work, folder) in placed.items():
                    done[key] = Outcome(work.run(folder))
                    progress(len(done) / len(placed))
                return [done[key] for key in keys]
            for key in placed:
                if "rows" in (saved := saved_dict(self._path(key))):
                    done[key] = Outcome(saved["rows"], saved.get("warnings", ()))
            missing = [key for key in placed if key not in done]
            finishing = self._finishing([placed[key] for key in missing])
            try:
                with contextlib.closing(finishing):
                    for index, outcome in finishing:
                        done[missing[index]] = self._saved(missing[index], outcome)
                        progress(len(done) / len(placed))
            except KeyboardInterrupt as stop:
                advice = "finished results are saved; the same command goes on from there"
                stop.add_note(f"{advice}, but {HOW_TO_RESUME}" if any(attempts) else advice)
                raise
        failed = [key for key in missing if done[key].error]
        tell(
            f"{kind}: {len(missing)} run, {len(placed) - len(missing)} reused, {len(failed)} failed"
        )
        for text in dict.fromkeys(text for key in placed for text in done[key].warnings):
            warn(text)
        for text in filter(None, dict.fromkeys(done[key].traceback for key in failed)):
            tell(text)
        for key in failed:
            tell(f"failed: {placed[key][0]}: {done[key].error}")
        if failed and any(attempts):
            tell(f"to run only what failed, repeat the command, and {HOW_TO_RESUME}")
        return [done[key] for key in keys]

    def _path(self, key: str) -> Path:
        return self.out / "cells" / f"{key}.json"

    def _saved(self, key: str, result: Callable[[], Outcome]) -> Outcome:
        try:
            outcome = result()
        except BrokenExecutor:
            return Outcome(error="its process died; was it out of memory?", by_machine=True)
        if not outcome.error:
            write_atomically(self._path(key), json.dumps(outcome._asdict()))
        return outcome

    def _attempts(self, works: Sequence[Work]) -> list[int]:
        """Return the attempt of each, which is 0 without a user's code."""
        keys = [key_of(work.identity["training"]) if work.has_custom_code else "" for work in works]
        latest = saved_dict(self._path("attempts"))
        if new := [key for key in keys if key and not (self.resume and key in latest)]:
            latest |= dict.fromkeys(new, time.time_ns())
            write_atomically(self._path("attempts"), json_text(latest))
        return [latest.get(key, 0) for key in keys]

    def _finishing(
        self, placed: Sequence[tuple[Work, Path | None]]
    ) -> Generator[tuple[int, Callable[[], Outcome]], None, None]:
        """Start the work. A user's code gets a process of its own, whose death harms no other."""
        workers = worker_count(self.workers, sum(work.seconds for work, _ in placed) < BRIEF_S)
        if self.cluster and placed:
            from mmalora.experiments.cluster import on_cluster

            if self.workers is not None:
                warn("workers has no effect on a cluster")
            return on_cluster(
                placed, getattr(self.cluster, "scheduler_address", self.cluster), self.out
            )
        apart = {index for index, (work, _) in enumerate(placed) if work.has_custom_code}
        return in_parallel([functools.partial(attempt, *pair) for pair in placed], workers, apart)
