"""Cells on a Dask cluster. Results come back over the wire, so no disk is shared."""

import contextlib
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from lora_env import InputError
from lora_env.source import source_digest
from mmalora.studies.cells import Cell
from mmalora.system.progress import tell
from mmalora.system.rows import Row

CONNECT_TIMEOUT_S = 10
WORKER_PATIENCE_S = 60
_POLL_S = 2
_OURS = ("lora_env", "agents", "mmalora")


def on_cluster(
    attempt: Callable[[tuple[str, Cell]], tuple[str, Row | str]],
    cells: Mapping[str, Cell],
    address: str,
) -> Iterator[tuple[str, Row | str]]:
    try:
        import cloudpickle
        import distributed
    except ImportError:
        raise InputError('--cluster needs Dask: pip install ".[cluster]"') from None
    dask: Any = distributed
    for module in _local_modules(cells):
        cloudpickle.register_pickle_by_value(module)
    try:
        client = dask.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        run, code = _checked_runner(), [source_digest(package) for package in _OURS]
        for worker, trouble in client.run(run, code, None).items():
            if trouble:
                raise InputError(f"the worker at {worker} cannot be used: {trouble}")
        keys = {
            client.submit(
                run, code, cloudpickle.dumps((attempt, job)), key=f"cell-{uuid.uuid4().hex}"
            ): job[0]
            for job in cells.items()
        }
        for future in _as_completed(dask, client, set(keys), address):
            try:
                found = future.result()
            except Exception as error:
                found = f"the cluster could not run it: {error!r}"
            yield (keys[future], found) if isinstance(found, str) else found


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
    packages = _OURS

    def run(code: list[str], payload: bytes | None) -> Any:
        import cloudpickle

        try:
            from lora_env.source import source_digest

            same = [source_digest(package) for package in packages] == code
        except ImportError:
            same = False
        if not same:
            return "it has another version of mmalora, or none; install the same on every worker"
        if payload is None:
            return None
        attempt, job = cloudpickle.loads(payload)
        return attempt(job)

    return run


def _local_modules(cells: Mapping[str, Cell]) -> list[Any]:
    """Modules of the current folder, which travel with the cells if any has a user's method."""
    if not any(
        getattr(getattr(cell, "method", None), "source_digest", "") for cell in cells.values()
    ):
        return []

    def is_local(name: str, module: Any) -> bool:
        place = Path.cwd().joinpath(*name.split("."))
        return Path(getattr(module, "__file__", None) or "") in (
            place.with_suffix(".py"),
            place / "__init__.py",
        )

    # A package may have no __init__.py, so it is known by the modules in it.
    tops = {
        name.partition(".")[0]
        for name, module in list(sys.modules.items())
        if all(map(str.isidentifier, name.split("."))) and is_local(name, module)
    }
    return [sys.modules[name] for name in tops - {*_OURS, "__main__"} if name in sys.modules]
