"""What the commands show in a terminal: notes and progress on standard error, and tables."""

import atexit
import contextlib
import gc
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence

from rich import box
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

_QUIET_S = 2.0  # shorter work shows no progress


def tell(text: str) -> None:
    """Print a note on standard error, since standard output is for results."""
    print(text, file=sys.stderr)


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Give a function to call with the share that is done. A log gets a line at each tenth.

    The time left is estimated from the first line on, since the start includes compiling.
    """
    console = Console(stderr=True)
    tenths = {0, 10}
    began = time.monotonic()
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    bar = Progress(*columns, console=console, redirect_stdout=False, redirect_stderr=False)
    task = bar.add_task(label, total=1)
    first_line: list[float] = []  # its time and its share

    def advance(share: float) -> None:
        bar.update(task, completed=share)
        if time.monotonic() - began < _QUIET_S:
            return
        if console.is_terminal:
            bar.start()
        elif int(10 * share) not in tenths:
            tenths.add(int(10 * share))
            now = time.monotonic()
            first_line[:] = since, done = first_line or (now, share)
            if share > done:
                left_s = (now - since) * (1 - share) / (share - done)
                tell(f"{label}: {share:.0%}, {_duration(left_s)} left")
            else:
                tell(f"{label}: {share:.0%}")

    try:
        yield advance
        advance(1)
    finally:
        if bar.live.is_started:
            bar.stop()


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def command_line(*words: object) -> str:
    """Return the words as a command that this system's shell reads back as the same words."""
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(list(map(str, words)))


def print_table(rows: Sequence[Sequence[str]], title: str = "", *, prose: bool = False) -> None:
    """Print a table, whose first row is the header. With `prose`, cells wrap and align left."""
    table = Table(
        title=Text(title, "table.title") if title else None,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
    )
    for column, name in enumerate(rows[0]):
        widest = max(len(word) for row in rows[1:] or rows for word in [row[column], *name.split()])
        table.add_column(
            Text(name),
            justify="right" if column and not prose else "left",
            width=None if prose else widest,
        )
    for row in rows[1:]:
        table.add_row(*map(Text, row))
    console = Console()
    needed = Console(width=1000).measure(table).maximum
    Console(width=console.width if prose else max(console.width, needed)).print(table)


def collect_seldom() -> None:
    """Make the garbage collector run seldom, since torch and Numba give it many objects to search.

    This is only for a process of our own: a cycle that is left at the exit is never finalised.
    """
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
