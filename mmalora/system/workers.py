"""Independent jobs on this machine's cores."""

import contextlib
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from multiprocessing import resource_tracker
from typing import TypeVar

import joblib
import psutil

from lora_env import ModelRangeWarning
from lora_env.errors import check_whole
from mmalora.system.garbage import collect_seldom

Job = TypeVar("Job")
Result = TypeVar("Result")


def worker_count(asked: int | None) -> int:
    return int(joblib.cpu_count()) if asked is None else check_whole("workers", asked, 1)


def in_parallel(
    function: Callable[[Job], Result], jobs: Sequence[Job], workers: int
) -> Iterator[Result]:
    """Results as they come. With one worker, the jobs run in this process."""
    with (
        warnings.catch_warnings(),
        joblib.Parallel(
            n_jobs=workers,
            return_as="generator_unordered",
            batch_size=1,
            pre_dispatch="n_jobs",
            max_nbytes=None,
            initializer=_serve,
            initargs=(os.getpid(),),
        ) as pool,
    ):
        warnings.filterwarnings("ignore", ".*(tasks which were|tasks have been|exit the generator)")
        # Joblib takes the import of torch for a leak, and harmlessly starts the worker again.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")
        with _ctrl_c_held() if workers > 1 else contextlib.nullcontext():
            results = pool(joblib.delayed(function)(job) for job in jobs)
        yield from results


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
    collect_seldom()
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
