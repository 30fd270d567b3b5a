"""The application as a guest: under tuners, pools and schedulers."""

import errno
import json
import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_file_loader import LegacyEventFileLoader

import mmalora
from lora_env import InputError, Scenario, SettingsWarning
from mmalora.experiments import shipping
from mmalora.results.rows import select
from mmalora.storage import new_folder
from tests.helpers import commands
from tests.helpers.samples import ROOT

pytestmark = pytest.mark.usefixtures("blank_pictures")
UCB = {"preset": "tiny", "algo": "ucb", "updates": 5, "workers": 1}
LIVE = {
    "game": "live",
    "presets": ["town"],
    "devices": 4,
    "networks": 1,
    "workers": 1,
    "figures": False,
}
BRIEF = {"preset": "tiny", "channels": 1, "devices": 3, "budget": 3000, "workers": 1}


def scores(results):
    return {(row["method"], row["seed"]): row["score"] for row in results.rows}


def test_benchmarks_of_one_seed_each_merge_into_one_study():
    methods = ["random", "constant"]
    for seed in (0, 1):
        mmalora.benchmark(methods=methods, seeds=seed, out=f"part{seed}", **LIVE)
    joined = mmalora.benchmark(game="live", merge=["part0", "part1"], out="joined", figures=False)
    assert scores(joined) == scores(mmalora.benchmark(methods=methods, seeds=[0, 1], **LIVE))
    mmalora.benchmark(methods="learned", seeds=2, out="other", **LIVE)
    with pytest.raises(InputError, match="give the same --seeds"):
        mmalora.benchmark(game="live", merge=["part0", "other"])
    with pytest.warns(SettingsWarning, match="seeds 0 in more than one folder"):
        mmalora.benchmark(game="live", merge=["part0", "joined"], figures=False)


def test_one_command_line_starts_a_job_and_restarts_it(monkeypatch):
    words = (
        "train",
        "--preset=tiny",
        "--devices=6",
        "--algo=ucb",
        "--updates=5",
        "--workers=1",
        "--resume=job",
    )
    with monkeypatch.context() as patch:
        patch.setattr("mmalora.experiments.training._finish", lambda *_: sys.exit(1))
        assert commands.mmalora(*words).code != 0
    assert "already finished" not in commands.mmalora(*words).err
    assert "job is already finished" in commands.mmalora(*words).err
    for flag, value in (
        ("devices", 7),
        ("updates", 6),
        ("preset", "paper"),
        ("seed", 1),
        ("algo", "maac"),
    ):
        assert f"began with another {flag}" in commands.mmalora(*words, f"--{flag}", value).err


def test_jobs_that_start_together_get_different_folders():
    with ThreadPoolExecutor(4) as pool:
        folders = list(pool.map(lambda _: new_folder(Path("runs"), "same"), range(20)))
    assert len(set(folders)) == 20


@pytest.mark.parametrize("algo", ["maac", "ippo,num_envs=2", "qmix"])
def test_trainings_in_threads_give_their_seeds_results_and_touch_nothing_global(algo):
    def weights(seed):
        run = mmalora.train(algo=algo, seed=seed, **BRIEF)
        return run.checkpoint(run.problems[0]).arrays

    stdout, state, threads = sys.stdout, torch.get_rng_state(), torch.get_num_threads()
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(weights, (0, 1)))
    np.testing.assert_equal(together, [weights(0), weights(1)])
    assert sys.stdout is stdout
    assert torch.equal(torch.get_rng_state(), state)
    assert torch.get_num_threads() == threads


def test_a_callbacks_exception_reaches_the_caller_unchanged():
    error = LookupError("pruned")

    def prune(point):
        raise error

    with pytest.raises(LookupError) as raised:
        mmalora.train(callback=prune, **UCB)
    assert raised.value is error


@pytest.mark.parametrize("algo", ["ucb", "maac", "soft_q", "ippo", "pqn", "dqn", "maddpg"])
def test_every_learner_obeys_a_callbacks_stop(algo):
    run = mmalora.train(algo=algo, callback=lambda point: True, **BRIEF | {"budget": 10**9})
    assert run.curve[-1]["agent_steps"] == 0


def test_a_daemon_process_does_the_work_itself(monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    monkeypatch.setattr("mmalora.experiments.workers._new_worker", None)
    with pytest.warns(SettingsWarning, match="runs in this one process"):
        assert mmalora.train(**UCB | {"workers": 2}).scores["served_share"] >= 0


def test_a_disk_without_locks_gives_a_warning(monkeypatch):
    def no_locks(*arguments, **options):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("mmalora.storage.FileLock", no_locks)
    with pytest.warns(SettingsWarning, match="cannot be locked"):
        assert mmalora.train(**UCB).record.state == "finished"


def test_a_damaged_or_unwritable_cache_is_compiled_again(tmp_path):
    Path("probe.py").write_text(
        "from lora_env.kernels.compiling import compiled\n@compiled\ndef one(): return 1\n"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}
    script = """
import pathlib, resource, signal, importlib, probe
print(probe.one())
for path in pathlib.Path("cache").rglob("*.nbi"):
    path.write_bytes(b"")
print(importlib.reload(probe).one())
for path in pathlib.Path("cache").rglob("*.nb?"):
    path.unlink()
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))
print(importlib.reload(probe).one())
"""
    assert (
        subprocess.check_output([sys.executable, "-c", script], env=environment).split()
        == [b"1"] * 3
    )


def constant(job):
    action = job.options["action"]
    job.make_env(1)
    return lambda settings, seed: lambda observations: np.full(observations.shape[:2], action)


def test_numpy_numbers_and_exponents_are_numbers():
    run = mmalora.train(
        algo=(constant, {"action": np.int64(7)}),
        preset="tiny",
        seed=np.int32(1),
        budget=2e3,
        devices=np.int64(4),
        workers=1,
    )
    record = json.loads((run.folder / "run.json").read_text())
    assert record["training"]["action"] == 7
    assert record["budget"] == 2000
    with pytest.raises(InputError, match="whole number"):
        mmalora.train(preset="tiny", budget=2.5)
    space = {"exploration": np.logspace(-2, -1, 2)}
    best = mmalora.tune(
        game="static", algos="ucb", presets="tiny", space=space, budget=1e2, workers=1
    )
    assert best["tiny"]["ucb"]["exploration"] in (0.01, 0.1)


def test_whether_a_module_is_the_users_does_not_depend_on_the_text_of_its_path(
    tmp_path, monkeypatch
):
    (tmp_path / "my-packages").mkdir()
    (tmp_path / "my-packages/of_mine.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path / "my-packages")
    assert shipping._is_users("of_mine", __import__("of_mine"))
    assert not shipping._is_users("numpy", np)
    (tmp_path / "linked").symlink_to(Path(json.__file__).parent)  # as Homebrew links its Python
    monkeypatch.setattr(json, "__file__", str(tmp_path / "linked/__init__.py"))
    assert not shipping._is_users("json", json)


@pytest.mark.parametrize("algo", ["maac", "ippo", "soft_q,hidden=8", "pqn", "maac-shared"])
def test_init_starts_from_a_runs_weights(algo):
    first = mmalora.train(algo=algo, **BRIEF)
    second = mmalora.train(init=first, learning_rate=1e-12, budget=1, workers=1)
    assert second.scenario == first.scenario
    assert second.allocation == first.allocation
    assert second.curve[0]["served_ee"] == pytest.approx(first.curve[-1]["served_ee"])
    assert second.curve[0]["served_ee"] != pytest.approx(first.curve[0]["served_ee"])


def test_a_result_records_init_and_a_table_marks_it(short_episodes):
    results = mmalora.benchmark(algos="ippo-gru,init=pretrained/team40", seeds=0, budget=1, **LIVE)
    assert results.rows[0]["init"] == "pretrained/team40"
    assert "[pretrained]" in repr(results)
    with pytest.raises(InputError, match="do not fit"):
        mmalora.train(game="live", algo="pqn", init="pretrained/team40", budget=1)
    with pytest.raises(InputError, match=r"did not read job.initial_weights"):
        mmalora.train(algo=(constant, {"action": 0}), init="pretrained/team40")


def test_tensorboard_gets_the_hyperparameters():
    from tensorboard.plugins.hparams import metadata

    (path, _) = mmalora.train(exploration=0.25, **UCB).folder.glob("tensorboard/*/*")
    values = [
        value for event in LegacyEventFileLoader(str(path)).Load() for value in event.summary.value
    ]
    info = metadata.parse_session_start_info_plugin_data(values[0].metadata.plugin_data.content)
    assert info.hparams["exploration"].number_value == 0.25


def test_a_users_algorithm_gets_one_torch_thread():
    seen = []

    def mine(job):
        seen.append(torch.get_num_threads())
        return constant(job)

    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    mmalora.train(algo=(mine, {"action": 0}), **BRIEF)
    torch.set_num_threads(threads)
    assert seen == [1]


def near_or_far(seed, scale=1):
    return Scenario.from_positions(
        [[scale * (100 + 2500 * (seed % 2)), 0]],
        [[0, 0]],
        **vars(Scenario.preset("town").settings) | {"devices": 1, "gateways": 1},
    )


def test_a_tuned_policy_does_not_depend_on_the_order_of_the_seeds(short_episodes, monkeypatch):
    monkeypatch.setattr("mmalora.experiments.tuning._TUNING_AGENTS", 4)
    task = {
        "game": "live",
        "methods": "constant-best",
        "presets": near_or_far,
        "power_levels": 2,
        "networks": 1,
        "workers": 1,
        "figures": False,
    }
    one, other = (
        mmalora.benchmark(seeds=seeds, out=f"b{seeds[0]}", **task) for seeds in ([0, 1], [1, 0])
    )
    assert scores(one) == scores(other)
    assert one.rows[0]["action"] != one.rows[1]["action"]


@pytest.mark.parametrize("seed", [1, 3])
def test_results_of_an_edited_task_function_do_not_merge(seed, monkeypatch):
    task = {
        "game": "live",
        "methods": "random",
        "presets": near_or_far,
        "networks": 1,
        "workers": 1,
        "figures": False,
    }
    mmalora.benchmark(seeds=1, out="old", **task)
    monkeypatch.setattr(near_or_far, "__defaults__", (2,))
    with pytest.raises(InputError, match="different tasks"):
        mmalora.benchmark(seeds=seed, merge="old", **task)


def test_a_full_disk_names_no_winner():
    def mine(job):
        if job.options["action"] == 59:
            raise OSError(errno.ENOSPC, "No space left on device")
        return constant(job)

    with pytest.raises(InputError, match=r"no winner is known.*No space"):
        mmalora.tune(
            game="static", algos=mine, presets="tiny", space={"action": [0, 59]}, workers=1
        )
    assert not Path("runs/tuning/tuned.toml").exists()


def test_a_space_is_checked_and_sampled_without_building_it():
    tuning = {"game": "static", "presets": "tiny", "workers": 1, "trials": 2}
    with pytest.raises(InputError, match="updates cannot be tuned"):
        mmalora.tune(algos="maac", space={"updates": [1, 2]}, **tuning)
    space = {"action": range(50)} | dict.fromkeys("abcd", range(50))
    assert (
        mmalora.tune(algos=constant, space=space, **tuning)["tiny"]["constant"].keys()
        == space.keys()
    )
    with pytest.raises(InputError, match="the limit is 1,000,000,000"):
        mmalora.tune(algos=constant, space=space | {"e": range(50)}, **tuning)


def test_a_given_option_beats_a_tuned_one_even_if_it_is_the_default():
    tuning = {"presets": "tiny", "budget": 20, "workers": 1}
    mmalora.tune(game="static", algos="ucb", space={"exploration": [0.5]}, out="t", **tuning)
    with pytest.warns(SettingsWarning, match="was not tuned"):
        results = mmalora.benchmark(
            algos=["ucb", "ucb,exploration=0.03"], tuned="t", seeds=0, figures=False, **tuning
        )
    assert [
        mmalora.load(results.folder / row["run"]).options["exploration"] for row in results.rows
    ] == [0.5, 0.03]


class Fine:
    def __init__(self, world, rng, budget=0.5):
        self.budget = budget

    def after_round(self, world, last):
        last.score[:] = -self.budget


def test_a_negative_score_and_a_swept_budget_are_read_back():
    results = mmalora.benchmark(
        methods="random", mechanisms=Fine, sweep={"budget": [0.5, 2.5]}, seeds=0, **LIVE
    )
    assert mmalora.load(results.folder).rows == results.rows
    assert [(row["budget_setting"], row["score"]) for row in results.rows] == [
        (0.5, -0.5),
        (2.5, -2.5),
    ]


def test_a_live_trainings_report_says_that_its_scores_are_on_validation_networks(short_episodes):
    run = mmalora.train(game="live", preset="town", devices=3, algo=(constant, {"action": 7}))
    assert "Scores on the validation networks" in (run.folder / "report.html").read_text("utf-8")


def test_a_stop_while_results_are_set_aside_splits_nothing(monkeypatch):
    first = mmalora.benchmark(methods="random", seeds=0, **LIVE)
    before = {
        name: data
        for name, data in commands.contents(first.folder).items()
        if not name.startswith(("cells", "."))
    }
    unlink = Path.unlink

    def stop_halfway(path, **options):
        if path.name == "summary.csv":
            raise KeyboardInterrupt
        unlink(path, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "unlink", stop_halfway)
        with pytest.raises(KeyboardInterrupt):
            mmalora.benchmark(methods="constant", seeds=0, **LIVE)
    mmalora.benchmark(methods="constant", seeds=0, **LIVE)
    (aside,) = (first.folder / "earlier").iterdir()
    assert commands.contents(aside) == before


def test_a_reused_result_keeps_its_warning(short_episodes):
    for _ in range(2):
        with pytest.warns(SettingsWarning, match="no transfer to meters"):
            results = mmalora.benchmark(algos="ippo", transfer="meters", seeds=0, budget=1, **LIVE)
    assert not select(results.rows, preset="meters")
    assert results.frame["score"].tolist() == [results.rows[0]["score"]]
    assert not (results.folder / "figures").exists()


@pytest.mark.parametrize(
    ("call", "keywords", "expected"),
    [
        ("benchmark", {"methods": ["rcst", "adr"], "presets": ["tiny"]}, 1),
        ("benchmark", {"methods": ["rcst", "adr"], "presets": ["tiny"], "workers": 2}, 2),
        ("benchmark", {"methods": ["rcst", "search"], "presets": ["tiny"]}, 4),
        ("benchmark", {"methods": ["rcst"], "presets": ["city"]}, 4),
        ("train", {"preset": "tiny"}, 1),
        ("train", {"preset": "tiny", "updates": 5000}, 4),
        ("train", {"preset": "paper"}, 4),
    ],
)
def test_only_brief_work_does_without_workers(call, keywords, expected, monkeypatch):
    class AskedError(Exception):
        pass

    def in_parallel(calls, workers, apart=()):
        raise AskedError(workers)

    monkeypatch.setattr("joblib.cpu_count", lambda: 4)
    monkeypatch.setattr("mmalora.experiments.runner.in_parallel", in_parallel)
    monkeypatch.setattr("mmalora.experiments.training.in_parallel", in_parallel)
    monkeypatch.setattr("mmalora.experiments.training.jobs_that_fit", lambda *sizes: 100)
    with pytest.raises(AskedError) as asked:
        getattr(mmalora, call)(**keywords)
    assert asked.value.args == (expected,)
