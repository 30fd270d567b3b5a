"""Cells on a Dask cluster. Results come back over the wire, so no disk is shared."""

import sys
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from lora_env import InputError
from mmalora.studies.cells import Cell
from mmalora.system.rows import Row

CONNECT_TIMEOUT_S = 10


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
        keys = {
            client.submit(
                _unpack, cloudpickle.dumps((attempt, job)), key=f"cell-{uuid.uuid4().hex}"
            ): job[0]
            for job in cells.items()
        }
        for future in dask.as_completed(keys, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:
                yield keys[future], f"the cluster could not run it: {error!r}"


def _unpack(payload: bytes) -> Any:
    import cloudpickle

    attempt, job = cloudpickle.loads(payload)
    return attempt(job)


def _local_modules(cells: Mapping[str, Cell]) -> list[Any]:
    """Modules of the current folder, which travel with the cells if any has a user's method."""
    if not any(getattr(getattr(cell, "method", None), "function", None) for cell in cells.values()):
        return []
    here, ours = Path.cwd(), ("lora_env", "agents", "mmalora", "__main__")
    return [
        module
        for name, module in list(sys.modules.items())
        if name not in ours
        and Path(getattr(module, "__file__", None) or "")
        in (here / f"{name}.py", here / name / "__init__.py")
    ]
