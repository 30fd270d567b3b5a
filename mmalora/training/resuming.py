"""What a training leaves behind when it stops."""

import contextlib
import os
import shlex
import subprocess
from collections.abc import Iterator

from agents.maac import DivergedError
from lora_env import InputError
from mmalora.runs.folder import Run
from mmalora.system.progress import tell


@contextlib.contextmanager
def resumable(run: Run) -> Iterator[None]:
    """Record a failure for good; after any other stop, say how to go on."""
    try:
        tell(f"run: {run.folder}")
        yield
    except DivergedError as error:
        run.update(state="failed", error=str(error))
        raise
    except InputError:
        raise
    except BaseException as stop:
        quote = subprocess.list2cmdline if os.name == "nt" else shlex.join
        stop.add_note(f"to go on: {quote(['mmalora', 'train', '--resume', str(run.folder)])}")
        raise
