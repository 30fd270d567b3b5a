"""Runs that are stopped, damaged or out of room."""

import errno
import json
import os
import shutil
import signal
from pathlib import Path

import psutil
import pytest
from safetensors.numpy import load_file

from mmalora.algorithms import job
from mmalora.algorithms.checkpoints import read_checkpoint
from mmalora.storage import sole_writer
from tests.helpers.commands import BRIEF, contents, mmalora, start, wait_until
from tests.helpers.samples import DATA

pytestmark = pytest.mark.usefixtures("blank_pictures")

RUN = Path("run")
FIRST = RUN / "checkpoints" / "channel_0.safetensors"


@pytest.fixture
def finished():
    return shutil.copytree(DATA / "format_1" / "train", RUN)


def result_of(folder):
    """The allocation, and the final weights to the last bit."""
    weights = [load_file(path) for path in sorted(folder.glob("checkpoints/channel_*"))]
    return (folder / "allocation.csv").read_bytes(), [
        w["policy.head.weight"].tobytes() for w in weights
    ]


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_a_run_stopped_by_each_signal_in_turn_ends_as_if_never_stopped():
    flags = (*BRIEF, "--devices", 6, "--channels", 3, "--updates", 200)
    assert mmalora("train", *flags, "--out", "straight").code == 0
    arguments = (*flags, "--out", RUN)
    for sent in (signal.SIGINT, signal.SIGTERM, signal.SIGKILL):
        process = start("train", *arguments, "--workers", 2, start_new_session=True)
        wait_until(lambda: any(contents(RUN).get(".progress", b"")))
        workers = psutil.Process(process.pid).children(recursive=True)
        (os.killpg if sent == signal.SIGINT else os.kill)(process.pid, sent)
        message = process.communicate(timeout=120)[1]
        wait_until(lambda left=workers: not any(map(is_alive, left)), 30)
        if sent != signal.SIGKILL:
            assert process.returncode == 128 + sent
            assert message.endswith("mmalora train --resume run\n")
            assert "Traceback" not in message
        arguments = ("--resume", RUN)
    assert mmalora("train", "--resume", RUN, "--workers", 1).code == 0
    assert result_of(RUN) == result_of(Path("straight"))


def test_a_disk_that_fills_at_any_write_harms_nothing(monkeypatch):
    flags = (*BRIEF, "--updates", 3)
    assert mmalora("train", *flags, "--out", "straight").code == 0
    monkeypatch.setattr(job, "CHECKPOINT_EVERY_S", 0)
    real_fsync, writes = os.fsync, []

    def fsync(descriptor):
        writes.append(descriptor)
        if len(writes) > room:
            raise OSError(errno.ENOSPC, "No space left on device")
        real_fsync(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    for room in (1, 4, 5, 7, 8, 10, 12, 14):
        folder = Path(f"room{room}")
        writes.clear()
        result = mmalora("train", *flags, "--out", folder)
        assert result.code == 1
        assert "the disk is full" in result.err
        room = 1000
        again = (
            ("--resume", folder) if (folder / "run.json").exists() else (*flags, "--out", folder)
        )
        assert mmalora("train", *again, "--workers", 1).code == 0
        assert result_of(folder) == result_of(Path("straight"))


def test_a_read_only_folder_is_named(monkeypatch):
    def refuse(path, *_, **__):
        raise OSError(errno.EROFS, "Read-only file system", str(path))

    monkeypatch.setattr(Path, "mkdir", refuse)
    result = mmalora("train", *BRIEF, "--out", RUN)
    assert result.code == 2
    assert "run: Read-only" in result.err


def test_resuming_a_finished_run_changes_nothing(finished):
    before = contents(RUN)
    assert mmalora("train", "--resume", RUN, "--json").methods["maac"]["share_of_bound"] > 0.9
    assert contents(RUN) == before


def edit_record(**changes):
    record = json.loads((RUN / "run.json").read_text())
    (RUN / "run.json").write_text(json.dumps(record | changes))


def test_two_writers_cannot_share_a_run(finished):
    edit_record(state="unfinished")
    with sole_writer(RUN):
        process = start("train", "--resume", RUN)
        assert "in use by another process" in process.communicate(timeout=120)[1]
    assert process.returncode == 2


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda: FIRST.write_bytes(FIRST.read_bytes()[:-100]), "cut off"),
        (lambda: edit_record(format_version=99), "newer release"),
        (lambda: edit_record(seed="x"), "run.json is damaged"),
        (lambda: (RUN / "run.json").write_text('{"format'), "cut off"),
        (lambda: (RUN / "devices.csv").unlink(), "devices.csv: no such file"),
    ],
)
@pytest.mark.parametrize("command", [("evaluate",), ("train", "--resume")])
def test_damage_is_named_and_nothing_more_is_harmed(finished, command, damage, message):
    if command[0] == "train":
        edit_record(state="unfinished")
    damage()
    before, result = contents(RUN), mmalora(*command, RUN)
    assert (result.code, contents(RUN)) == (2, before)
    assert message in result.err


def test_a_lost_checkpoint_is_made_again_by_resuming():
    assert mmalora("train", *BRIEF, "--updates", 5, "--out", RUN).code == 0
    whole = result_of(RUN)
    FIRST.unlink()
    assert "is missing" in mmalora("evaluate", RUN).err
    assert mmalora("train", "--resume", RUN, "--workers", 1).code == 0
    assert result_of(RUN) == whole


def test_a_nan_loss_stops_the_run_and_says_so():
    result = mmalora("train", *BRIEF, "--learning-rate", 1e30, "--out", RUN)
    assert result.code == 1
    assert "NaN" in result.err
    assert json.loads((RUN / "run.json").read_text())["state"] == "failed"
    assert not (RUN / "allocation.csv").exists()


def test_a_run_stopped_in_format_1_goes_on_from_where_it_stood():
    shutil.copytree(DATA / "format_1" / "stopped", RUN)
    second = RUN / "checkpoints" / "channel_1.safetensors"
    done, begun = FIRST.read_bytes(), read_checkpoint(second).curve
    assert mmalora("train", "--resume", RUN, "--workers", 1).code == 0
    curve = read_checkpoint(second).curve
    assert (FIRST.read_bytes(), curve[: len(begun)]) == (done, begun)
    assert (begun[-1]["update"], curve[-1]["update"]) == (16, 40)


def test_a_log_that_goes_on_keeps_its_file_and_repeats_no_step():
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    from mmalora.algorithms.events import EventLog

    curve = [{"env_steps": step, "served_share": 0.5} for step in range(5)]
    EventLog(Path("log"), "env_steps", {}).add(curve[:3])
    watching = EventAccumulator("log").Reload()
    (first,) = Path("log").iterdir()
    EventLog(Path("log"), "env_steps", {}).add(curve)
    assert first.exists()
    assert [event.step for event in watching.Reload().Scalars("charts/served_share")] == [*range(5)]
