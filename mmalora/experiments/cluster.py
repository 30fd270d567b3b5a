"""Runs work on a Dask cluster. Results and run folders come back, so no disk need be shared."""

import contextlib
import functools
import tempfile
import time
import uuid
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from lora_env import InputError
from mmalora.console import tell
from mmalora.experiments.runner import Outcome, Work, attempt, our_code
from mmalora.experiments.shipping import packed
from mmalora.storage import RECORD, write_atomically

CONNECT_TIMEOUT_S = 10
WORKER_PATIENCE_S = 60
_POLL_S = 2


def on_cluster(
    placed: Sequence[tuple[Work, Path | None]], address: str, out: Path
) -> Generator[tuple[int, Callable[[], Outcome]], None, None]:
    """Run work, each piece with its run folder, and yield their outcomes as `in_parallel` does."""
    try:
        import distributed
    except ImportError:
        raise InputError('--cluster needs Dask: pip install ".[cluster]"') from None
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    # By this folder, a worker knows that it shares our disk.
    with client, tempfile.TemporaryDirectory(prefix=".", dir=out) as sign:
        run = _checked_runner()
        code = our_code()
        for worker, trouble in client.run(run, code, None).items():
            if trouble:
                raise InputError(f"the worker at {worker} cannot be used: {trouble}")
        indices = {}
        for index, (work, folder) in enumerate(placed):
            call = functools.partial(
                _attempt_far, work, folder, Path(sign).resolve(), _files_in(folder)
            )
            try:
                payload = packed(call)
            except Exception as error:
                raise InputError(f"{work} cannot be sent to the cluster: {error}") from None
            indices[client.submit(run, code, payload, key=f"cell-{uuid.uuid4().hex}")] = index
        for future in _as_completed(dask, client, set(indices), address):
            yield indices[future], functools.partial(_fetch, future, placed[indices[future]][1])


def _fetch(future: Any, folder: Path | None) -> Outcome:
    """Return an outcome, and write the files of its run folder that came back with it."""
    try:
        found = future.result()
    except Exception as error:
        return Outcome(error=repr(error), by_machine=True)
    if isinstance(found, str):
        return Outcome(error=found, by_machine=True)
    outcome: Outcome = found[0]
    for name in sorted(found[1], key=RECORD.__eq__):  # the record says that the run is finished
        assert folder is not None
        write_atomically(folder / name, found[1][name])
    return outcome


def _as_completed(dask: Any, client: Any, waiting: set[Any], address: str) -> Iterator[Any]:
    """A cluster may start its workers on demand, so it is given a while to do so."""
    deserted_at = None
    while waiting:
        with contextlib.suppress(TimeoutError), client.as_current():
            dask.wait(waiting, _POLL_S, return_when="FIRST_COMPLETED")
        done = [future for future in waiting if future.done()]
        waiting.difference_update(done)
        yield from done
        if done or client.nthreads():
            deserted_at = None
        elif deserted_at is None:
            deserted_at = time.monotonic()
            tell(f"warning: the cluster has no workers; waiting {WORKER_PATIENCE_S} s for one")
        elif time.monotonic() - deserted_at > WORKER_PATIENCE_S:
            raise InputError(
                f"the cluster has no workers; start some with `dask worker {address}`, and run "
                "this again"
            )


def _checked_runner() -> Callable[[list[str], bytes | None], Any]:
    """A local function travels whole, so it runs even where this project is missing or older."""

    def run(code: list[str], payload: bytes | None) -> Any:
        try:
            from mmalora.experiments.runner import our_code
            from mmalora.experiments.shipping import run_packed

            same = our_code() == code
        except ImportError:
            same = False
        if not same:
            return "it has another version of mmalora, or none; install the same on every worker"
        return None if payload is None else run_packed(payload)

    return run


def _attempt_far(
    work: Work, folder: Path | None, sign: Path, files: Mapping[str, bytes]
) -> tuple[Outcome, dict[str, bytes]]:
    """Do some work on a worker. Return its outcome, and any files that the caller cannot see.

    A worker that sees the caller's `sign` shares its disk. Any other gets the `files` of the
    run folder, and works in a copy.
    """
    if sign.exists() or folder is None:
        return attempt(work, folder), {}
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, folder.name)
        for name, content in files.items():
            write_atomically(copy / name, content)
        return attempt(work, copy), _files_in(copy)


def _files_in(folder: Path | None) -> dict[str, bytes]:
    if folder is None:
        return {}
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
