"""Own physics, mechanisms, deciding devices and shared MAAC, through the commands and the calls."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import mmalora
from lora_env import InputError, Scenario, evaluate, live_batch_env
from mmalora.results.rows import distinct, select
from tests.helpers import commands

pytestmark = pytest.mark.usefixtures("blank_pictures")
LIVE = {"game": "live", "devices": 4, "workers": 1}
BENCH = LIVE | {"networks": 1, "seeds": [0]}
MINE = """
import numpy as np
class Mute:
    def before_round(self, world, rng):
        world.sending[:] = np.arange(len(world.sending)) < {}
    def observe(self, world):
        return world.sending
def loud(observations):
    return observations[..., :2] ** 2
"""


@pytest.fixture(autouse=True)
def brief_curves(monkeypatch):
    monkeypatch.setattr("mmalora.games.live._CURVE_AGENTS", 1)
    monkeypatch.setattr("mmalora.algorithms.job.MARKS", 1)


@pytest.fixture
def mine():
    def write(sending):
        sys.modules.pop("mine", None)
        Path("mine.py").write_text(MINE.format(sending) + "#" * sending)

    write(2)
    yield write
    sys.modules.pop("mine", None)


def stop_at_the_first_checkpoint(monkeypatch):
    from mmalora.algorithms.job import Job

    def save(job, state, original=Job.save):
        original(job, state)
        raise KeyboardInterrupt

    monkeypatch.setattr("mmalora.algorithms.job.CHECKPOINT_EVERY_S", 0)
    monkeypatch.setattr(Job, "save", save)


def test_own_physics_survive_a_stop_and_stand_alone_in_the_folder(monkeypatch):
    Path("radio.csv").write_text("dBm,mW\n2,72\n14,132\n20,375\n")
    physics = {"path_loss": lambda d: 30 + 28 * np.log10(d), "radio": "radio.csv"}
    brief = {"preset": "tiny", "updates": 20, "workers": 1} | physics
    whole = mmalora.train(**brief)
    with monkeypatch.context() as patch:
        stop_at_the_first_checkpoint(patch)
        with pytest.raises(KeyboardInterrupt):
            mmalora.train(out="stopped", **brief)
    network = Scenario.preset("tiny", **physics)
    Path("radio.csv").unlink()
    resumed = mmalora.train(resume="stopped", workers=1)
    assert resumed.scores == whole.scores
    assert resumed.scores["energy_mj"] == evaluate(network, resumed.allocation).system_energy_mj


def test_a_plan_and_a_sweep_take_other_laws_and_report_the_papers_metrics():
    flags = "--preset", "tiny", "--path-loss", "hata_rural", "--json"
    assert commands.mmalora("plan", *flags).methods["search"]["battery_days"] > 0
    laws = ["hata_urban", "hata_rural"]
    results = mmalora.benchmark(
        methods=["selfish"], presets=["tiny"], seeds=[0], sweep={"path_loss": laws}, workers=1
    )
    urban, rural = results.rows
    assert [urban["path_loss"], rural["path_loss"]] == laws
    assert urban["throughput_bps"] < rural["throughput_bps"]
    for key in ("energy_mj", "throughput_bps", "battery_days"):
        assert (results.folder / f"figures/sweep_path_loss_{key}.pdf").exists()


def test_mechanisms_and_observations_are_part_of_a_run(mine):
    flags = [
        "--game",
        "live",
        "--preset",
        "town",
        "--devices",
        "4",
        "--budget",
        "2000",
        "--out",
        "run",
        "--json",
    ]
    own = "--mechanisms", "mine:Mute", "--algo", "ippo,observation=timing+mine:loud"
    trained = commands.mmalora("train", *flags, *own)
    assert trained.methods["ippo"]["served_share"] <= 0.5
    again = commands.mmalora("evaluate", "run", "--validation", "--methods", "estimator", "--json")
    assert again.methods["ippo"] == trained.methods["ippo"]
    assert again.methods["estimator"]["served_share"] <= 0.5
    assert (
        "a plug-in takes"
        in commands.mmalora("export", "run", "--to", "chirpstack", "--out", "a.js").err
    )
    elsewhere = commands.mmalora("evaluate", "run", "--preset", "town", "--methods")
    assert "observes 18 numbers, and this game gives 17" in elsewhere.err


def test_an_edited_mechanism_is_run_anew(mine):
    def served():
        results = mmalora.benchmark(
            methods=["constant"], presets=["town"], mechanisms=["mine:Mute"], **BENCH
        )
        assert results.rows[0]["task"] == "town (devices=4, mechanisms=Mute)"
        return results.rows[0]["served_share"]

    assert served() > 0
    mine(0)
    assert served() == 0


def test_a_cells_own_class_and_function_reach_other_processes():
    class Deaf:
        def before_round(self, world, rng):
            world.channel_loss[:] = 1

    algos = [("ippo", {"observation": lambda seen: seen[..., :1]})]
    keywords = BENCH | {"seeds": [0, 1], "workers": 2, "budget": 1000}
    results = mmalora.benchmark(algos=algos, presets=["town"], mechanisms=[Deaf], **keywords)
    assert distinct(results.rows, "method") == ["ippo,observation=lambda"]
    assert distinct(results.rows, "pdr") == [0]


@pytest.mark.parametrize("algo", ["soft_q", "maac", "maac-shared", "mappo-gru"])
@pytest.mark.parametrize("task", ["battery", "meters"])
@pytest.mark.usefixtures("short_episodes")
def test_every_learner_plays_the_new_tasks_and_its_run_plays_the_same(algo, task):
    options = ",observation=timing" * (task == "battery") + ",num_envs=2" * (algo == "mappo-gru")
    run = mmalora.train(algo=algo + options, preset=task, budget=1000, **LIVE)
    (row,) = mmalora.evaluate(run.folder, methods=[], validation=True).rows
    assert row["score"] == pytest.approx(run.scores["score"], rel=1e-6)
    assert row.get("play") == ("drawn" if (algo, task) == ("mappo-gru", "meters") else None)


@pytest.mark.usefixtures("short_episodes")
def test_each_policy_plays_its_own_deciders_tasks_and_is_refused_where_it_has_none(monkeypatch):
    monkeypatch.setattr("mmalora.experiments.tuning._TUNING_AGENTS", 6)
    sweep = {"decider": ["server", "device"]}
    results = mmalora.benchmark(
        methods=["estimator", "ack_rule"], presets=["town"], sweep=sweep, **BENCH
    )
    played = [(row["method"], row["decider"]) for row in results.rows]
    assert played == [("estimator", "server"), ("ack_rule", "device")]
    assert "ack_rule ~" in (results.folder / "leaderboard.md").read_text().replace("\\", "")
    flags = ["--game", "live", "--preset", "meters", "--devices", "3", "--networks", "1"]
    flags += ["--channels", "2", "--power-levels", "2"]  # `constant-best` tries every action
    refused = commands.mmalora("evaluate", *flags, "--methods", "chirpstack")
    assert refused.code == 2
    assert 'chirpstack is a policy for decider="server"' in refused.err
    usual = commands.mmalora("evaluate", *flags, "--json").methods
    assert {"ack_rule", "ucb", "random"} <= usual.keys()
    assert "estimator" not in usual


@pytest.mark.usefixtures("short_episodes")
def test_a_run_of_the_other_decider_is_refused():
    run = mmalora.train(preset="noisy", budget=1, **LIVE)
    assert json.loads((run.folder / "run.json").read_text())["method"] == "ippo"
    with pytest.raises(InputError, match='ippo is a policy for decider="device"'):
        mmalora.evaluate(run, preset="town")


@pytest.mark.parametrize(
    "keywords",
    [
        {"algo": "maac-shared,actor_attention=learned", "preset": "sync", "updates": 40} | LIVE,
        {"algo": "ippo-gru,num_envs=1", "preset": "meters", "budget": 4000} | LIVE,
        {"algo": "maac-shared", "preset": "tiny", "resample": True, "updates": 20},
    ],
    ids=["shared", "gru", "resample"],
)
@pytest.mark.usefixtures("short_episodes")
def test_a_stopped_training_ends_as_if_never_stopped(keywords, monkeypatch):
    whole = mmalora.train(**keywords)
    with monkeypatch.context() as patch:
        stop_at_the_first_checkpoint(patch)
        with pytest.raises(KeyboardInterrupt):
            mmalora.train(out="stopped", **keywords)
    assert mmalora.train(resume="stopped").scores == whole.scores


def test_shared_maac_learns_plays_any_size_and_is_exported():
    run = mmalora.train(algo="maac-shared", preset="town", updates=250, **LIVE)
    larger = mmalora.evaluate(run, devices=9, methods=["constant"], networks=8).rows
    assert larger[0]["score"] > larger[1]["score"] + 0.4
    assert commands.mmalora("export", run.folder, "--to", "chirpstack", "--out", "a.js").code == 0


@pytest.mark.filterwarnings("error::lora_env.SettingsWarning")
def test_one_policy_allocates_networks_that_it_never_met():
    run = mmalora.train(algo="maac-shared", resample=True, devices=32, updates=500)
    elsewhere = mmalora.evaluate(preset="paper", devices=50, gateways=2, seed=5, methods=[run])
    assert elsewhere.rows[0]["share_of_bound"] > 0.8
    assert mmalora.evaluate(run, seed=3, devices=20, methods=[]).rows[0]["share_of_bound"] > 0.7
    assert len(run.allocation) == 32


def test_any_algorithm_is_benchmarked_on_networks_that_it_never_met():
    met = []

    def peeks(job):
        envs = job.make_env(1)
        met.append(envs.scenario.gateway_xy_m.tobytes())
        for seed in (0, 1, None):
            envs.reset(seed)
            met.append(envs.scenario.gateway_xy_m.tobytes())
        return lambda settings, seed: lambda seen: np.full(seen.shape[:2], 59)

    keywords = {"presets": ["tiny"], "transfer": ["lorasim"], "seeds": [0, 1], "workers": 1}
    rows = mmalora.benchmark(algos=[peeks], resample=True, **keywords).rows
    assert len(select(rows, task="tiny", method="peeks,resample=true")) == 2
    assert len(select(rows, task="lorasim")) == 2
    assert not {Scenario.preset("tiny", seed).gateway_xy_m.tobytes() for seed in (0, 1)} & set(met)
    with pytest.raises(InputError, match="with --resample"):
        mmalora.benchmark(algos=[peeks], **keywords)


def test_a_critics_attention_sums_to_1_and_is_drawn():
    run = mmalora.train(preset="tiny", updates=20, workers=1)
    attention = mmalora.load(run.folder).attention(group=1)
    assert attention.weights.shape == (2, 4, 4)
    np.testing.assert_allclose(attention.weights.sum(axis=-1), 1, rtol=1e-5)
    assert not attention.weights.diagonal(axis1=1, axis2=2).any()
    assert distinct([{"c": c} for c in run.allocation.channel[attention.devices]], "c") == [1]
    assert "Attention" in (run.folder / "report.html").read_text()


def attention_on_sync(algo, budget):
    run = mmalora.train(algo=algo, budget=budget, **LIVE | {"preset": "sync", "devices": 20})
    return run.attention(seed=2)


def test_an_untrained_actor_attends_to_those_that_are_near_in_time():
    weights, scenario, _, clocks_s = attention_on_sync("ippo-attention,learning_rate=1e-12", 1)
    batch = live_batch_env("sync", 1, devices=20)
    batch.reset(1_000_002)
    assert scenario == batch.scenario_of(0)
    assert weights[:, abs(clocks_s - clocks_s[:, None]) < 1].sum() > 0.9 * weights.sum()


@pytest.mark.parametrize("algo", ["ippo-attention", "maac-shared,actor_attention=learned"])
def test_a_runs_attention_is_that_of_its_trained_actor(algo):
    before = attention_on_sync(f"{algo},learning_rate=1e-12", 1).weights
    after = attention_on_sync(algo, 40_000).weights
    assert abs(after - before).sum() > 0.25 * before.sum()


def test_a_run_without_attention_says_so():
    with pytest.raises(InputError, match="ucb has no attention"):
        mmalora.train(algo="ucb", preset="tiny", workers=1).attention()


@pytest.mark.usefixtures("short_episodes")
def test_the_open_suite_is_one_name_and_team40_is_learned_from_the_team_reward():
    def mine(job):
        envs = job.make_env(1)
        envs.reset()
        envs.step(np.zeros((1, 4), int))
        return lambda settings, seed: lambda seen: np.zeros(seen.shape[:2], int)

    results = mmalora.benchmark(algos=[mine], presets=["open"], **BENCH)
    assert distinct(results.rows, "method") == ["mine"]
    assert [row["preset"] for row in results.rows] == [
        "sync",
        "ration",
        "battery",
        "meters",
        "noisy",
        "team40",
    ]
    assert [row["reward_used"] for row in results.rows] == ["difference"] * 5 + ["team"]


@pytest.mark.parametrize(("hopping", "least", "most"), [(True, 0.2, 0.5), (False, 0.75, 0.95)])
def test_ppo_begins_by_staying_put_only_where_devices_choose_their_channel(hopping, least, most):
    task = {"game": "live", "preset": "meters", "devices": 4, "hopping": hopping}
    run = mmalora.train(algo="ippo,num_envs=1,learning_rate=1e-9", budget=1, **task)
    batch = live_batch_env("meters", 4, devices=4, hopping=hopping)
    observations, act, actions = batch.reset(seed=0), run.policy(batch.settings, 0), []
    for _ in range(60):
        actions.append(act(observations))
        observations = batch.step(actions[-1])[0]
    assert least < np.mean(np.diff(actions, axis=0) == 0) < most
