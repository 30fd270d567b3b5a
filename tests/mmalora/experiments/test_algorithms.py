"""Any algorithm on any game: a user's own, and ours, through the same door."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from lora_env import live_batch_env
from mmalora.algorithms import job
from mmalora.experiments.methods import find_algorithm
from mmalora.games import GAMES
from mmalora.results.rows import distinct, read_rows, select
from tests.helpers.commands import contents, mmalora

pytestmark = pytest.mark.usefixtures("blank_pictures")

# It plays whole episodes, notes what it met, and returns one constant action.
MINE = """
import copy, json, numpy as np

def episode(envs, seed):
    first, truncated = envs.reset(seed), False
    while not truncated:
        truncated = envs.step(np.zeros(first.shape[:2], int))[2]
    return float(first.sum())

def constant(action):
    return lambda settings, seed: lambda seen: np.full(seen.shape[:2], action)

def train(job):
    envs, met = job.make_env(num_envs=2), []
    while job.steps < job.budget:
        met.append(episode(envs, 1_000_000 + job.seed if not met else None))
        job.report(constant(0 if job.steps < job.budget else job.options.get("action", 7)))
    with open("calls", "a") as file:
        print(json.dumps([job.seed, job.steps, job.options, str(envs.reward), met]), file=file)
    return constant(job.options.get("action", 7))

def keeping(job):
    return load_policy(job, job.keep({"action": np.array([job.options["action"]])}))

def load_policy(job, weights):
    return constant(int(weights["action"][0]))

def greedy(job):
    envs = job.make_env(2)
    while job.steps < job.budget + 1000:
        try:
            episode(envs, None)
        except ValueError:
            break
    return constant(7)

def endless(job):
    episode(job.make_env(2, max_cycles=10**6), 0)

def cloning(job):
    clones = [copy.deepcopy(job.make_parallel_env()) for _ in range(2)]
    for env in clones:
        env.reset()
        env.step(dict.fromkeys(env.agents, 0))
    assert job.steps == 2 * len(env.agents) and clones[0].scenario != clones[1].scenario
    return constant(7)

def timed(job):
    job.make_env(observation=["timing"], frames_per_step=10)
    return lambda settings, seed: lambda seen: np.full(seen.shape[:2], seen.shape[2])

def nothing(job):
    return None
"""
TASKS = {
    "static": ("--presets", "tiny"),
    "live": ("--presets", "town", "--devices", 4, "--networks", 2),
}
each_game = pytest.mark.parametrize("game", TASKS)


@pytest.fixture(autouse=True)
def mine():
    Path("mine.py").write_text(MINE)
    yield
    sys.modules.pop("mine", None)


def benchmark(game, *flags):
    common = "--game", game, *TASKS[game], "--seeds", 0, 1, "--out", "b", "--workers", 1
    return mmalora("benchmark", *common, *flags)


def calls():
    return [json.loads(line) for line in Path("calls").read_text().splitlines()]


@each_game
def test_a_users_algorithm_is_trained_once_for_each_seed_and_job(game):
    action = {"static": 59, "live": 6}[game]  # each serves more devices than action 0
    method = f"mine:train,action={action}"
    result = benchmark(game, "--algos", method, "--budget", 1000, "--reward", "team")
    assert result.code == 0, result.err
    jobs, (seeds, steps, options, rewards, _) = (
        2 if game == "static" else 1,
        zip(*calls(), strict=True),
    )
    assert (len(set(seeds)), len(seeds), set(steps), set(rewards)) == (
        2 * jobs,
        2 * jobs,
        {1200},
        {"team"},
    )
    assert options[0] == {"action": action}
    rows, curves = (read_rows(Path("b", name)) for name in ("results.csv", "curves.csv"))
    assert distinct(rows, "method") == [f"{method},reward=team"]
    assert [row["agent_steps"] for row in rows] == [1200 * jobs] * 2
    assert [p["agent_steps"] for p in select(curves, seed=0)] == [
        240 * k * jobs for k in range(1, 6)
    ]
    (task,) = json.loads(Path("b/marl_eval.json").read_text())["lora_env"].values()
    run = task[f"{method},reward=team".replace(",", ";")]["seed_1"]
    assert (run["step_5"]["step_count"], run["step_1"]["return"] < run["step_5"]["return"]) == (
        1200 * jobs,
        True,
    )
    again = benchmark(game, "--algos", method, "--budget", 1000, "--reward", "team", "--resume")
    assert "0 run, 2 reused" in again.err


def test_the_result_is_the_final_policys_on_test_networks_which_training_never_meets():
    assert (
        benchmark(
            "live", "--algos", "mine:train", "--methods", "constant,action=7", "--budget", 500
        ).code
        == 0
    )
    rows, curves = (read_rows(Path("b", name)) for name in ("results.csv", "curves.csv"))
    scores = [[row["score"] for row in select(rows, method=m)] for m in distinct(rows, "method")]
    assert scores[0] == scores[1]
    assert not {point["score"] for point in curves} & set(scores[0])
    tested = live_batch_env("town", 2, devices=4).reset(1_000_000).sum()
    met = [first for *_, firsts in calls() for first in firsts]
    assert len(set(met)) == len(met) == 6
    assert float(tested) not in met


@each_game
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("greedy", "past its budget of 300"),
        ("endless", "past its budget"),
        ("nothing", "returned None"),
    ],
)
def test_an_algorithm_that_breaks_the_rules_fails(game, name, message):
    result = benchmark(game, "--algos", f"mine:{name}", "--budget", 300, "--seeds", 0)
    assert (result.code, message in result.err) == (1, True), result.err


def test_clones_of_a_jobs_environment_are_counted_and_the_policy_gets_the_game_it_trained_on():
    algos = "--algos", "mine:cloning", "mine:timed", "--methods", "constant,action=15"
    assert benchmark("live", *algos, "--seeds", 0).code == 0
    constant, _, timed = read_rows(Path("b/results.csv"))
    assert timed["score"] == pytest.approx(constant["score"], abs=0.01)


def as_in_training(game):
    return ["--validation"] if game == "live" else []


@each_game
def test_a_users_run_is_played_again(game):
    network = ("--preset", "tiny") if game == "static" else ("--game", "live", "--devices", 4)
    for algo in ("mine:keeping,action=6", "mine:train"):
        name = algo.partition(",")[0]
        trained = mmalora(
            "train", *network, "--algo", algo, "--budget", 1, "--workers", 1, "--json"
        )
        (folder,) = Path("runs").glob(f"*__{name.replace(':', '_')}__0__*")
        again = mmalora("evaluate", folder, *as_in_training(game), "--methods", "--json")
        assert again.methods[name] == trained.methods[name]
        assert "already finished" in mmalora("train", "--resume", folder).err
        elsewhere = mmalora("evaluate", folder, "--methods", "--pdr-floor", 0.5)
        assert ("kept no weights" in elsewhere.err) == ((game, name) == ("live", "mine:train"))


@pytest.mark.parametrize(
    ("game", "algo"),
    [
        ("static", "ippo"),
        ("static", "soft_q"),
        ("static", "pqn"),
        ("live", "pqn"),
        ("live", "maac"),
        ("live", "mappo-gru"),
        ("live", "ippo-attention"),
    ],
)
def test_each_algorithms_run_in_each_game_resumes_exactly_and_is_played_again(
    game, algo, monkeypatch
):
    preset = ("tiny", "--channels", 1) if game == "static" else ("sync", "--devices", 8)
    budget = 1500 if algo == "maac" else 20_000 if algo == "soft_q" else 9000
    flags = (
        "--game",
        game,
        "--algo",
        f"{algo},hidden=8",
        "--preset",
        *preset,
        "--budget",
        budget,
        "--json",
    )
    straight = mmalora("train", *flags, "--out", "straight").methods[algo]

    def save_and_stop(*arguments, write=job.write_checkpoint):
        write(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(job, "CHECKPOINT_EVERY_S", 0)
        patch.setattr(job, "write_checkpoint", save_and_stop)
        assert "--resume run" in mmalora("train", *flags, "--out", "run").err
    assert mmalora("train", "--resume", "run", "--json").methods[algo] == straight
    again = mmalora("evaluate", "run", *as_in_training(game), "--methods", "--json")
    assert again.methods[algo] == straight
    record = json.loads(Path("run/run.json").read_text())
    assert (record["format_version"], record["game"], record["budget"]) == (6, game, budget)
    (log,) = Path("run/tensorboard").iterdir()
    assert len(EventAccumulator(str(log)).Reload().Scalars("charts/served_share")) > 2
    assert "Learning curve" in Path("run/report.html").read_text(encoding="utf-8")
    if game == "live":
        assert (
            "a plug-in takes a server's local policy"
            in mmalora("export", "run", "--to", "chirpstack", "--out", "p.js").err
        )


def test_runs_of_one_method_pool_into_one_row_and_a_local_policy_exports():
    flags = "--game", "live", "--algo", "ippo", "--preset", "town", "--devices", 4, "--budget", 1
    for out, more in {"s0": (), "s1": ("--seed", 1), "wide": ("--hidden", 8)}.items():
        assert mmalora("train", *flags, *more, "--out", out).code == 0
    shutil.copytree("s1", "again")
    result = benchmark("live", "--methods", "s0", "s1", "again", "wide", "--seeds", 0, 1, 2, 3, 4)
    assert "again repeats the training of s1" in result.err
    summary = {row["method"]: row for row in read_rows(Path("b/summary.csv"))}
    pooled, lone = summary.pop("ippo (runs on town (devices=4))"), summary.pop("wide")
    assert (pooled["trainings"], pooled["interval_covers"], "score_low" in pooled) == (
        2,
        "trainings",
        False,
    )
    assert (lone["runs"], lone["interval_covers"], "score_low" in lone) == (
        1,
        "test networks only",
        True,
    )
    assert not summary
    assert mmalora("export", "s0", "--to", "chirpstack", "--out", "p.js").code == 0
    shutil.copy("s1/policy.safetensors", "s0")
    assert "2 run, 0 reused" in benchmark("live", "--methods", "s0").err


def test_static_runs_stand_for_their_own_networks():
    for seed in (0, 1):
        flags = "--preset", "tiny", "--updates", 3, "--workers", 1, "--seed", seed
        assert mmalora("train", *flags, "--out", f"s{seed}").code == 0
    before = contents(Path("s0"))
    assert benchmark("static", "--methods", "s0", "s1", "maac", "--updates", 3).code == 0
    rows = read_rows(Path("b/results.csv"))
    assert distinct(rows, "method") == ["maac,updates=3 (runs on tiny)", "maac"]
    assert [row["served_ee"] for row in rows[:2]] == [row["served_ee"] for row in rows[2:]]
    assert "belongs to its own network" in benchmark("static", "--methods", "s0", "--seeds", 3).err
    assert contents(Path("s0")) == before


def test_a_policy_is_transferred_where_it_can_play():
    Path("large.toml").write_text('preset = "town"\ndevices = 6')
    flags = (
        "--game",
        "live",
        "--presets",
        "large.toml",
        "--transfer",
        "storm",
        "--networks",
        1,
        "--seeds",
        0,
    )
    result = mmalora(
        "benchmark", *flags, "--algos", "ippo", "maac", "--budget", 1, "--out", "b", "--workers", 1
    )
    rows = read_rows(Path("b/results.csv"))
    assert [(row["task"], row["method"]) for row in rows] == [
        ("large", "ippo"),
        ("storm", "ippo from large"),
        ("large", "maac"),
    ]
    assert (result.code, "no transfer to storm" in result.err) == (0, True)


def test_the_papers_table_holds_in_the_live_game_and_a_flag_overrides_it():
    method = find_algorithm(GAMES["live"], "maac", {"hyper": "paper", "heads": 4}, None)
    options = method.options_on(GAMES["live"].task({}))
    expected = {"discount": 0.99, "learning_rate": 0.001, "buffer_size": 100_000, "heads": 4}
    assert {key: options[key] for key in expected} == expected
    assert str(method.label) == "maac,heads=4,hyper=paper"


def test_a_reward_of_ones_own_reaches_the_algorithm():
    Path("mine.py").write_text(MINE + "\ndef thrift(figures):\n    return -figures.energy_mj\n")
    assert (
        benchmark("live", "--algos", "mine:train", "--reward", "mine:thrift", "--budget", 1).code
        == 0
    )
    assert "thrift" in calls()[0][3]
    assert (
        np.unique([row["method"] for row in read_rows(Path("b/results.csv"))])
        == "mine:train,reward=mine:thrift"
    )
