"""Calls for another process. A user's code travels by value, as it is in this process's memory."""

import contextlib
import dis
import functools
import io
import linecache
import marshal
import os
import sys
import sysconfig
import threading
import types
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import cloudpickle

OUR_PACKAGES = ("lora_env", "agents", "mmalora")
_LOCK = threading.Lock()  # cloudpickle has one registry for all threads
Modules = Mapping[str, types.ModuleType]


def packed(call: Callable[[], Any]) -> bytes:
    """Pickle a call, with the user's modules that it lies in or imports while it runs."""
    with _LOCK, _users_modules_by_value() as modules:
        payload, needed = _pickled(call, {}, modules)
        sent: dict[str, types.ModuleType] = {}
        # A module may hold something that cannot be pickled, and that the call has no use for.
        with contextlib.suppress(Exception):
            while needed - sent.keys():
                sent |= {name: modules[name] for name in needed}
                payload, needed = _pickled(call, sent, modules)
        return payload


def run_packed(payload: bytes) -> Any:
    """Make a call that `packed` has pickled."""
    call, modules, cells = cloudpickle.loads(payload)
    linecache.cache.update(cells)
    sys.modules.update(modules)
    return call()


def _pickled(call: object, sent: Modules, modules: Modules) -> tuple[bytes, set[str]]:
    """Return the pickle, and which of the user's `modules` its code belongs to or imports."""
    named: set[str] = set()

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, types.FunctionType):
                named.add(value.__module__)
            if not isinstance(value, types.CodeType):
                return super().reducer_override(value)
            imports = (op for op in dis.get_instructions(value) if op.opname == "IMPORT_NAME")
            named.update(op.argval for op in imports)
            return marshal.loads, (marshal.dumps(value),)  # which keeps its file, for tracebacks

    file = io.BytesIO()
    # A notebook's cells are in no file, and a traceback should still show their lines.
    cells = {name: held for name, held in list(linecache.cache.items()) if held[1:2] == (None,)}
    Pickler(file).dump((call, sent, cells))
    packages = {name.partition(".")[0] for name in named if name in modules}
    return file.getvalue(), (named | packages) & modules.keys()


@contextlib.contextmanager
def _users_modules_by_value() -> Iterator[Modules]:
    modules = {
        name: module for name, module in list(sys.modules.items()) if _is_users(name, module)
    }
    added = modules.keys() - cloudpickle.list_registry_pickle_by_value()
    for name in added:
        cloudpickle.register_pickle_by_value(modules[name])
    try:
        yield modules
    finally:
        for name in added:
            cloudpickle.unregister_pickle_by_value(modules[name])


def _is_users(name: str, module: object) -> bool:
    """Return whether a module is the user's: not ours, Python's own, or an installed library's."""
    about = getattr(module, "__dict__", {})
    file = str(about.get("__file__"))
    if name.partition(".")[0] in (*OUR_PACKAGES, "__main__") or about.get("__name__") != name:
        return False
    return file.endswith(".py") and not _is_installed(file.rpartition(os.sep)[0])


@functools.cache
def _is_installed(folder: str) -> bool:
    """Return whether a folder lies among Python's own modules or the installed libraries."""
    paths = Path(folder).absolute(), Path(folder).resolve()  # an installer may link to its cache
    return any(path.is_relative_to(root) for path in paths for root in _library_folders())


@functools.cache
def _library_folders() -> set[Path]:
    known = [*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), Path(os.__file__).parent]
    installed = [path for path in sys.path[1:] if any(Path(path).glob("*.dist-info"))]
    paths = [Path(str(path)) for path in (*known, *installed)]
    return {*paths, *map(Path.resolve, paths)} - {Path.cwd()}
