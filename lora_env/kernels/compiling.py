"""How this project compiles its inner loops, caches them, and shares them among threads."""

import contextlib
import functools
import gc
import hashlib
import importlib
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# No reference counts and no way in from Python: both save much time, compiling and running.
_INTERNAL: dict[str, Any] = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile and cache a function for Python to call. Pass it no infinity and no NaN."""
    return _cached(function, _OPTIONS)


def exposed(function: Function) -> Function:
    """A `subroutine` that Python may call too."""
    return _cached(function, _OPTIONS | {"_nrt": False})


def _cached(function: Function, options: dict[str, Any]) -> Function:
    # Numba notices a change only in a function's own file, and would keep stale copies of the
    # kernels and constants that it takes from others. So a cache entry is named after all the code
    # that the function can reach: its own package's, and this one's.
    packages = {"lora_env", function.__module__.partition(".")[0]}
    function.__qualname__ += "".join(f"_{source_digest(name)[:12]}" for name in sorted(packages))
    dispatcher: Any = numba.njit(nogil=True, **options)(function)
    if hasattr(dispatcher, "compile"):  # absent under NUMBA_DISABLE_JIT
        dispatcher.compile = _garbage_left()(dispatcher.compile)
        with contextlib.suppress(RuntimeError):  # if no cache folder can be written
            dispatcher._cache = _OptionalCache(function)
    return cast(Function, dispatcher)


class _OptionalCache(FunctionCache):
    """Numba's cache, but a damaged entry is compiled again and a failed write is skipped."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)  # type: ignore[no-untyped-call]
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(*arguments)  # type: ignore[no-untyped-call]


@contextlib.contextmanager
def _garbage_left() -> Iterator[None]:
    """The compiler makes millions of objects, and the collector would keep searching them."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def typed_for(function: Function, *example: Any) -> Function:
    """A compiled function, for arguments of exactly the `example`'s types. It does not check them.

    Working out the types of a tuple of arrays takes longer than a small kernel does.
    """
    compile_for = getattr(function, "compile", None)  # absent under NUMBA_DISABLE_JIT
    return compile_for(tuple(map(numba.typeof, example))) if compile_for else function


def kernel(function: Function) -> Function:
    """An `exposed` function whose arguments always have the same types, or else are None.

    Like `typed_for`, it does not look into them, so only code that owns its arrays may call it.
    """
    dispatcher = exposed(function)
    typed: dict[tuple[type, ...], Callable[..., Any]] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        kinds = tuple(map(type, arguments))
        if kinds not in typed:
            typed[kinds] = typed_for(dispatcher, *arguments)
        return typed[kinds](*arguments)

    return cast(Function, call)


def uncompiled(function: Function) -> Function:
    """A compiled function as plain Python, for a caller that needs it too seldom to wait."""
    return cast(Function, getattr(function, "py_func", function))


@contextlib.contextmanager
def on_compiling(notice: Callable[[], None]) -> Iterator[None]:
    """Call `notice` whenever a function is compiled meanwhile, rather than found in the cache."""

    class Listener(event.Listener):
        def on_start(self, what: Any) -> None:
            notice()

        def on_end(self, what: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def subroutine(function: Function) -> Function:
    """Compile a function that allocates nothing and that only compiled code may call."""
    return cast(Function, numba.njit(**_INTERNAL)(function))


def inlined(function: Function) -> Function:
    """A `subroutine` that is copied into its callers, so that their loops can be vectorised."""
    return cast(Function, numba.njit(forceinline=True, **_INTERNAL)(function))


def spliced(function: Function) -> Function:
    """A `subroutine` that is compiled only as part of its callers; for one called in few places.

    Each level of calls has the compiler optimise everything below it once more.
    """
    return cast(Function, numba.njit(inline="always", **_INTERNAL)(function))


def in_threads(work: Callable[[int, slice], None], count: int, threads: int) -> None:
    """Call `work(thread, part)` for equal parts of `range(count)`, the first in this thread."""
    threads = min(threads, count)
    if threads <= 1:
        return work(0, slice(0, count))
    parts = [slice(k * count // threads, (k + 1) * count // threads) for k in range(threads)]
    pool = _pool(os.getpid(), threads - 1)
    others = [pool.submit(work, thread, parts[thread]) for thread in range(1, threads)]
    try:
        work(0, parts[0])
    finally:
        wait(others)
    for other in others:
        other.result()
    return None


@functools.cache
def _pool(process_id: int, threads: int) -> ThreadPoolExecutor:
    """Pools belong to the process, so a batch still pickles, and a forked child makes its own."""
    return ThreadPoolExecutor(threads, "lora_env")


@functools.cache
def source_digest(package: str) -> str:
    """Return a digest of a package's source and data files, as they were when first asked for."""
    root = Path(str(importlib.import_module(package).__file__)).parent
    digest = hashlib.sha256()
    for path in sorted(root.rglob("[!.]*")):
        if path.suffix in (".py", ".js", ".toml", ".safetensors"):
            digest.update(path.relative_to(root).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()
