"""Sharing a batch's environments among threads. The compiled kernels release Python's lock."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait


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
