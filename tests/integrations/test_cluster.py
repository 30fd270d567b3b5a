import socket

import psutil
import pytest

from mmalora.system.files import read_rows
from tests.commands import mmalora, start, wait_until

pytestmark = pytest.mark.integration

# It tells the test which process has it, and then waits to be let go.
SLOW_METHOD = """
import os, pathlib, time
from agents.baselines import rcst

def go(scenario, seed):
    signs = pathlib.Path({signs!r})
    (signs / str(os.getpid())).touch()
    for _ in range(1200):
        if not (signs / "go").exists():
            time.sleep(0.1)
    return rcst(scenario, seed)
"""


def scores(folder):
    return [row | {"wall_s": 0} for row in read_rows(folder / "results.csv")]


def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(tmp_path):
    from distributed import LocalCluster

    signs, home = tmp_path / "signs", tmp_path / "home"  # the workers cannot import from `home`
    signs.mkdir()
    home.mkdir()
    (home / "slow.py").write_text(SLOW_METHOD.format(signs=str(signs)))
    flags = ["benchmark", "--methods", "slow:go", "search", "maac", "--presets", "tiny"]
    flags += ["--seeds", 0, 1, 2, "--updates", 40]
    loopback = {"processes": True, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        process = start(*flags, "--cluster", cluster.scheduler_address, "--out", "far", cwd=home)
        wait_until(lambda: any(signs.iterdir()) or process.poll() is not None)
        psutil.Process(int(next(signs.iterdir()).name)).kill()
        (signs / "go").touch()
        assert "9 run, 0 reused, 0 failed" in process.communicate(timeout=600)[1]
    start(*flags, "--out", "near", cwd=home).communicate(timeout=600)
    assert scores(home / "far") == scores(home / "near")


def test_an_absent_cluster_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("mmalora.studies.cluster.CONNECT_TIMEOUT_S", 1)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        result = mmalora("benchmark", "--methods", "rcst", "--cluster", address, "--out", tmp_path)
    assert result.code == 2
    assert f"cannot reach a Dask scheduler at {address}" in result.err
