"""Independent jobs on this machine's cores."""

import collections
import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any, TypeVar

import joblib
import numpy as np
import psutil
from joblib.externals.loky import ProcessPoolExecutor, process_executor

from lora_env import ModelRangeWarning
from lora_env.errors import check_whole, warn
from mmalora.console import collect_seldom
from mmalora.experiments.shipping import packed, run_packed

Value = TypeVar("Value")
BRIEF_S = 2.0  # a worker takes about this long to start, so less work is done in this process


def worker_count(asked: int | None, brief: bool = False) -> int:
    """Return the number of workers. By default, `brief` work is not worth starting any for."""
    if asked is None:
        return 1 if brief else int(joblib.cpu_count())
    return check_whole("workers", asked, 1, 10**4)


def in_parallel(
    calls: Sequence[Callable[[], Value]], workers: int, apart: Collection[int] = ()
) -> Generator[tuple[int, Callable[[], Value]], None, None]:
    """Make some calls in worker processes, none of which is left when the iteration ends.

    With one worker they are made in this process, except those whose indices are in `apart`. So is
    a call that cannot be pickled, and so are all in a process that may have no children.

    Yields:
        A call's index as soon as its result can be had, and a function that gives the result. That
        raises the call's own error, or `BrokenExecutor` if its process died.
    """
    count = min(workers, len(calls))
    payloads: dict[int, bytes] = {}
    if multiprocessing.current_process().daemon:
        if count > 1:
            warn("a daemon process can start no workers, so all work runs in this one process")
        count, apart = 1, ()
    for index, call in enumerate(calls):
        try:
            if count > 1 or index in apart:
                payloads[index] = packed(call)
        except Exception as error:
            warn(f"some work cannot be sent to a worker, so it runs in this one process: {error}")
    waiting = collections.deque(range(len(calls)))
    idle: list[Any] = []
    running: dict[Future[Value], tuple[int, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < count:
                index = waiting.popleft()
                if index not in payloads:
                    yield index, calls[index]
                    continue
                with _ctrl_c_held():
                    worker = idle.pop() if idle else _new_worker(count)
                    running[worker.submit(run_packed, payloads.pop(index))] = index, worker
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index, worker = running.pop(future)
                if isinstance(future.exception(), BrokenExecutor):
                    worker.shutdown()
                else:
                    idle.append(worker)
                yield index, future.result
    finally:
        for worker in (*idle, *(worker for _, worker in running.values())):
            worker.shutdown(kill_workers=True)


def _new_worker(count: int) -> Any:
    """Return a pool of one process, so that a death is known to be that of its one job."""
    threads = str(max(joblib.cpu_count() // count, 1))
    limits = {f"{name}_NUM_THREADS": threads for name in ("OMP", "OPENBLAS", "MKL")}
    limits = {name: os.environ.get(name, limit) for name, limit in limits.items()}
    return ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=limits)


@contextlib.contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Workers started meanwhile inherit the hold, so Ctrl-C cannot break into their start-up."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it later would lift the hold
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _serve(parent: int) -> None:
    """Leave Ctrl-C and warnings to the parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr  # the parent's standard output is for its results
    collect_seldom()
    process_executor._MAX_MEMORY_LEAK_SIZE = 2**62  # it would take the import of torch for a leak
    warnings.simplefilter("ignore", ModelRangeWarning)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    try:
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    except psutil.NoSuchProcess:
        pass
    os._exit(1)


@contextlib.contextmanager
def shared_progress(path: Path, jobs: int, progress: Callable[[float], None]) -> Iterator[None]:
    """Report the mean progress that jobs, in any process, note in a small file meanwhile."""
    path.write_bytes(np.zeros(jobs).tobytes())
    over = threading.Event()

    def watch() -> None:
        while not over.wait(0.25):
            with contextlib.suppress(OSError):
                progress(float(np.fromfile(path).mean()))

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        over.set()
        watcher.join()
        with contextlib.suppress(OSError):
            path.unlink()


def progress_of_job(path: Path, job: int) -> Callable[[float], None]:
    """Return the function with which one job notes its progress, for `shared_progress`."""
    return np.memmap(path, np.float64, "r+")[job : job + 1].fill
