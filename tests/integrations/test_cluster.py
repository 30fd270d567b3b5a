import contextlib
import socket
import tempfile
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from mmalora.results.rows import read_rows
from tests.helpers.commands import mmalora, start, wait_until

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
    """Each attempt of a user's code has a run folder of its own."""
    return [row | {"wall_s": 0, "cpu_s": 0, "run": ""} for row in read_rows(folder / "results.csv")]


def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(tmp_path):
    from distributed import LocalCluster

    signs, home = tmp_path / "signs", tmp_path / "home"  # the workers cannot import from `home`
    signs.mkdir()
    home.mkdir()
    (home / "slow.py").write_text(SLOW_METHOD.format(signs=str(signs)))
    flags = ["benchmark", "--methods", "slow:go", "search", "maac", "--presets", "tiny"]
    flags += ["--seeds", 0, 1, 2, "--updates", 40]
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster:
        process = start(*flags, "--cluster", cluster.scheduler_address, "--out", "far", cwd=home)
        wait_until(lambda: any(signs.iterdir()) or process.poll() is not None)
        psutil.Process(int(next(signs.iterdir()).name)).kill()
        (signs / "go").touch()
        assert "9 run, 0 reused, 0 failed" in process.communicate(timeout=600)[1]
    start(*flags, "--out", "near", cwd=home).communicate(timeout=600)
    assert scores(home / "far") == scores(home / "near")


def test_an_absent_cluster_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("mmalora.experiments.cluster.CONNECT_TIMEOUT_S", 1)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        result = mmalora("benchmark", "--methods", "rcst", "--cluster", address, "--out", tmp_path)
    assert result.code == 2
    assert f"cannot reach a Dask scheduler at {address}" in result.err


LOOPBACK = {"processes": True, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
BRIEF = ("benchmark", "--presets", "tiny", "--seeds", 0, "--methods")


def test_a_cluster_without_workers_is_named(tmp_path, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr("mmalora.experiments.cluster.WORKER_PATIENCE_S", 1)
    with LocalCluster(n_workers=0, **LOOPBACK) as cluster:
        result = mmalora(*BRIEF, "rcst", "--cluster", cluster.scheduler_address, "--out", tmp_path)
    assert result.code == 2
    assert "error: the cluster has no workers" in result.err


def test_a_bare_package_is_sent_and_another_version_is_noticed(tmp_path, monkeypatch):
    from distributed import LocalCluster

    (tmp_path / "mine/deep").mkdir(parents=True)
    (tmp_path / "mine/helper.py").write_text("def seed_of(seed): return seed + 1")
    (tmp_path / "mine/deep/method.py").write_text(
        "from agents.baselines import rcst\nfrom mine.helper import seed_of\n"
        "def go(scenario, seed): return rcst(scenario, seed_of(seed))"
    )
    with LocalCluster(n_workers=1, **LOOPBACK) as cluster:
        where = "--cluster", cluster.scheduler_address
        process = start(*BRIEF, "mine.deep.method:go", *where, "--out", "far", cwd=tmp_path)
        assert "1 run, 0 reused, 0 failed" in process.communicate(timeout=600)[1]
        monkeypatch.setattr("mmalora.experiments.cluster.our_code", lambda: ["other"])
        assert "another version" in mmalora(*BRIEF, "rcst", *where, "--out", tmp_path / "new").err


@pytest.mark.parametrize(("game", "preset"), [("static", "tiny"), ("live", "town")])
def test_a_users_algorithm_and_reward_give_the_same_numbers_on_a_cluster(game, preset, tmp_path):
    from distributed import LocalCluster

    (tmp_path / "mine.py").write_text(
        "import numpy as np\n"
        "def served(figures): return figures.served\n"
        "def train(job):\n"
        "    envs = job.make_env(4, threads=2)\n"
        "    envs.reset()\n"
        "    action = int(envs.step(np.full((4, envs.num_agents), 7))[1].sum()) % 50\n"
        "    return lambda settings, seed: lambda seen: np.full(seen.shape[:2], action)"
    )
    flags = ["benchmark", "--game", game, "--presets", preset, "--devices", 6, "--seeds", 0, 1]
    flags += ["--algos", "mine:train", "ippo", "--reward", "mine:served", "--budget", 3000]
    with LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster:
        far = start(*flags, "--cluster", cluster.scheduler_address, "--out", "far", cwd=tmp_path)
        assert "4 run, 0 reused, 0 failed" in far.communicate(timeout=600)[1]
    start(*flags, "--out", "near", cwd=tmp_path).communicate(timeout=600)
    assert scores(tmp_path / "far") == scores(tmp_path / "near")


def test_a_function_trains_on_a_cluster_that_has_another_disk(tmp_path, monkeypatch):
    import numpy as np
    from distributed import LocalCluster

    from mmalora import benchmark, load

    def mine(job):
        return mine.load_policy(job, job.keep({"action": np.array([7 + 8 * job.seed])}))

    mine.load_policy = lambda job, kept: (
        lambda *_: lambda seen: np.full(seen.shape[:2], kept["action"])
    )
    grid = {"game": "live", "presets": ["town"], "devices": 4, "seeds": [0, 1]}
    near = benchmark(algos=[mine], out=tmp_path / "near", **grid)

    def no_sign(**where):  # by which a worker would know that it shares our disk
        return contextlib.nullcontext("/absent") if where else tempfile.TemporaryDirectory()

    monkeypatch.setattr(
        "mmalora.experiments.cluster.tempfile", SimpleNamespace(TemporaryDirectory=no_sign)
    )
    with LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster:
        far = benchmark(algos=[mine], out=tmp_path / "far", cluster=cluster, **grid)
        run = load(far.folder / far.rows[1]["run"])
        played = benchmark(methods=[run], out=tmp_path / "played", cluster=cluster, **grid)
    assert [row["score"] for row in far.rows] == [row["score"] for row in near.rows]
    assert played.rows[1]["score"] == far.rows[1]["score"]


def test_own_physics_mechanisms_and_observations_reach_a_cluster(tmp_path):
    from distributed import LocalCluster

    (tmp_path / "law.csv").write_text("Distance (m),Path loss (dB)\n1,30\n1000,118\n100000,180\n")
    (tmp_path / "radio.csv").write_text("dBm,mW\n2,72\n16,200\n")
    (tmp_path / "mine.py").write_text(
        "class Half:\n"
        "    def before_round(self, world, rng): world.sending[::2] = False\n"
        "def loss(seen): return seen[..., 6]"
    )
    flags = ["benchmark", "--game", "live", "--presets", "town", "--devices", 6, "--seeds", 0]
    flags += ["--path-loss", "law.csv", "--radio", "radio.csv", "--mechanisms", "mine:Half"]
    flags += ["--algos", "ippo,observation=mine:loss", "--budget", 3000]
    with LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster:
        far = start(*flags, "--cluster", cluster.scheduler_address, "--out", "far", cwd=tmp_path)
        assert "1 run, 0 reused, 0 failed" in far.communicate(timeout=600)[1]
    start(*flags, "--out", "near", cwd=tmp_path).communicate(timeout=600)
    assert scores(tmp_path / "far") == scores(tmp_path / "near")


def test_own_parts_of_the_papers_game_reach_a_cluster_and_resume(tmp_path):
    from distributed import LocalCluster

    from lora_env import Scenario
    from mmalora import benchmark

    def road(seed):
        return Scenario.from_positions(
            [[500 * k + seed, 0] for k in (1, 2, 3, 4)], [[0, 0]], "tiny"
        )

    def in_turn(scenario, seed):
        return np.arange(4) % 2

    def top_channel(scenario, allocation, metrics):
        return allocation.channel[-1]

    study = {"algos": [("ucb", {"matching": in_turn})], "presets": [road], "seeds": [0, 1]}
    study |= {"metrics": {"top": top_channel}, "out": tmp_path / "far"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster:
        far = benchmark(cluster=cluster, **study)
    assert [row["top"] for row in far.rows] == [1, 1]
    assert benchmark(resume=True, **study).rows == far.rows  # even its times, so nothing ran
