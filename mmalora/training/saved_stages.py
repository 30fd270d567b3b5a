"""The two stages in a run folder: going on from its checkpoints, and playing them again."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from lora_env import match_channels
from lora_env.arrays import IntArray
from mmalora.runs.allocation_files import read_allocation
from mmalora.runs.checkpoints import Checkpoint, read_checkpoint, write_checkpoint
from mmalora.runs.folder import Run
from mmalora.runs.results import Solution
from mmalora.system.files import write_atomically
from mmalora.system.workers import in_parallel
from mmalora.training.group import Group, GroupResult
from mmalora.training.settings import Training, saved_settings
from mmalora.training.stages import join, split

_MATCHING = Path("checkpoints", "matching.safetensors")
_PROGRESS = ".progress"


def train_run(
    run: Run, training: Training, workers: int, progress: Callable[[float], None]
) -> Solution:
    """The caller holds the folder. Each group goes on from its own checkpoint."""
    if not (run.folder / _MATCHING).exists():
        channels = match_channels(run.scenario, run.record.seed, training.matching).channel
        write_checkpoint(
            run.folder / _MATCHING, Checkpoint({"channel": channels}, [], True), training
        )
    checkpoints_whole(run)  # find damage now, not after the other groups' work
    groups = _groups(run, training)
    jobs = [
        (group, run.folder.resolve(), run.checkpoint(group.channel).resolve()) for group in groups
    ]
    with _watching(run, len(groups) * training.updates, progress):
        return join(groups[0].assignment, in_parallel(_train, jobs, workers))


def checkpoints_whole(run: Run) -> bool:
    """Whether every group's checkpoint is there and finished. A damaged one is an error."""
    if not (run.folder / _MATCHING).exists():
        return False
    paths = map(run.checkpoint, np.unique(_assignment(run)))
    finished = [path.exists() and read_checkpoint(path, arrays=False).finished for path in paths]
    return all(finished)


def replay_run(run: Run) -> Solution:
    """A finished run's allocation: played from the checkpoints if it was learned."""
    run.check_finished()
    if run.record.training is None:
        return Solution(read_allocation(run.folder, run.scenario))
    from mmalora.training.maac import replay_group

    groups = _groups(run, saved_settings(run, Training))
    return join(groups[0].assignment, [replay_group(g, run.checkpoint(g.channel)) for g in groups])


def _assignment(run: Run) -> IntArray:
    return read_checkpoint(run.folder / _MATCHING).arrays["channel"]


def _groups(run: Run, training: Training) -> list[Group]:
    return split(run.scenario, _assignment(run), training, run.record.seed)


def _train(job: tuple[Group, Path, Path]) -> GroupResult:
    from mmalora.training.maac import train_group

    group, folder, checkpoint = job
    counts = np.memmap(folder / _PROGRESS, np.int64, "r+")
    events = folder / "tensorboard" / f"channel_{group.channel}"
    return train_group(group, checkpoint, events, counts[group.channel :][:1].fill)


@contextlib.contextmanager
def _watching(run: Run, total: int, progress: Callable[[float], None]) -> Iterator[None]:
    """Report the updates that workers count in a small shared file."""
    path, over = run.folder / _PROGRESS, threading.Event()
    write_atomically(path, np.zeros(run.scenario.settings.channels, np.int64).tobytes())

    def watch() -> None:
        while not over.wait(0.25):
            with contextlib.suppress(OSError):
                progress(float(np.fromfile(path, np.int64).sum() / total))

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        over.set()
        watcher.join()
        with contextlib.suppress(OSError):
            path.unlink()
