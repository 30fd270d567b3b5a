"""Results that would mislead are right, marked, or refused."""

import json
import shutil
import sys
from pathlib import Path

import pytest

from lora_env import Scenario, save_scenario
from mmalora import load
from mmalora.algorithms import job
from mmalora.experiments.methods import find_algorithm
from mmalora.field.defaults import with_real_capture
from mmalora.games.live import LIVE
from mmalora.results.rows import distinct, read_rows, rows_text, select
from tests.helpers.commands import BRIEF, mmalora
from tests.helpers.results import results, standings
from tests.helpers.samples import DATA

pytestmark = pytest.mark.usefixtures("blank_pictures")

MINE = """
import os, numpy as np

def constant(action):
    return lambda settings, seed: lambda seen: np.full(seen.shape[:2], action)

def episode(envs):
    first, truncated = envs.reset(), False
    while not truncated:
        truncated = envs.step(np.zeros(first.shape[:2], int))[2]
    return first.sum()

def train(job):
    envs, state = job.make_env(2, seed=5), {"sum": np.zeros(2000)}
    job.restore(state.update)
    while job.steps < job.budget:
        state["sum"] = state["sum"] + episode(envs)
        job.save(lambda: state)
    job.keep(state)
    return constant(7)

def wayward(job):
    os.chdir("..")
    episode(job.make_env(1, reward="selfish", pdr_floor=0.5, max_cycles=60))
    job.report(constant(7), {"task": 1.5, "seed": 9})
    return constant(7)

def dying(job):
    os._exit(1)
"""
TASK = "--game", "live", "--devices", 4
SAVED = DATA / "format_3/benchmark"
AS_SAVED = "--game", "live", "--presets", "ration", "--devices", 6, "--networks", 2, "--workers", 1


@pytest.fixture(autouse=True)
def mine():
    Path("mine.py").write_text(MINE)
    yield
    sys.modules.pop("mine", None)


def benchmark(*flags, out="b"):
    common = *TASK, "--presets", "town", "--networks", 1, "--seeds", 0, "--workers", 1
    return mmalora("benchmark", *common, "--out", out, *flags)


def test_on_another_network_a_runs_policy_plays_and_an_allocation_goes_by_id():
    assert mmalora("train", *BRIEF, "--out", "run").code == 0
    result = mmalora("evaluate", "--preset", "tiny", "--seed", 1, "--methods", "run", "--json")
    assert "made for another network; its policy plays" in result.err
    run, other = load("run"), Scenario.preset("tiny", 1)
    with pytest.warns(match="another network"):
        assert run.policy(other, 1) != run.allocation

    capture_db = with_real_capture(other.settings.capture_db)  # as a plan takes it

    def site(name, order):
        ids = [f"pump-{k}" for k in order]
        xy_m = other.device_xy_m[order]
        network = Scenario.from_positions(
            xy_m, other.gateway_xy_m, "tiny", device_ids=ids, model="joint", capture_db=capture_db
        )
        return "--config", save_scenario(network, name)

    planned = mmalora(
        "plan", *site("a", [*range(8)]), "--hopping", False, "--out", "plan", "--json"
    ).methods["search"]
    shuffled = mmalora(
        "evaluate", *site("b", [3, 1, 0, 2, 7, 6, 5, 4]), "--methods", "plan", "--json"
    )
    assert shuffled.methods["plan"]["served_ee"] == pytest.approx(planned["served_ee"])
    refused = mmalora("evaluate", "--preset", "tiny", "--seed", 2, "--methods", "plan")
    assert refused.code == 2
    assert "not among its own" in refused.err


@pytest.fixture
def stopped(monkeypatch):
    def save_and_stop(*arguments, write=job.write_checkpoint):
        write(*arguments)
        raise KeyboardInterrupt

    flags = "train", *TASK, "--preset", "town", "--algo", "mine:train", "--budget", 900
    with monkeypatch.context() as patch:
        patch.setattr(job, "CHECKPOINT_EVERY_S", 0)
        patch.setattr(job, "write_checkpoint", save_and_stop)
        assert "--resume run" in mmalora(*flags, "--out", "run").err
    return flags


def test_resuming_changes_nothing_for_an_algorithm_that_resets_without_a_seed(stopped):
    assert mmalora(*stopped, "--out", "straight").code == 0
    assert mmalora("train", "--resume", "run").code == 0
    ours, straight = (
        job.read_checkpoint(Path(name, "checkpoints/shared.safetensors"))
        for name in ("run", "straight")
    )
    assert ours.arrays["sum"][0] == straight.arrays["sum"][0] != 0


def test_a_checkpoint_whose_second_half_is_zeros_is_refused(stopped):
    for folder in (Path("run"), shutil.copytree(DATA / "format_3/live_stopped", Path("old"))):
        data = (path := folder / "checkpoints/shared.safetensors").read_bytes()
        path.write_bytes(data[: len(data) // 2].ljust(len(data), b"\0"))
        result = mmalora("train", "--resume", folder)
        assert result.code == 2
        assert "damaged" in result.err


def test_a_method_that_failed_is_not_ranked_where_it_was_transferred_to():
    moved = results("a", [0.5] * 5, "u", trained_on="t")
    summary = standings(
        results("a", [0.5] * 5), moved, results("a", [0] * 6, error="why")[5:]
    ).summary
    assert [row for row in summary if "score_iqm" in row] == []


def test_the_scores_across_tasks_cover_those_that_were_asked_for_and_name_who_lacks_one():
    assert (
        benchmark("--methods", "random", "--presets", "town", "jam", "rural", out="wide").code == 0
    )
    assert benchmark("--methods", "learned", out="narrow").code == 0
    result = benchmark(
        "--methods", "constant", "--presets", "town", "jam", "--merge", "wide", "narrow"
    )
    across = select(read_rows(Path("b/summary.csv")), task="all presets")
    assert {row["method"] for row in across} == {"constant", "random"}
    assert "learned (lacks jam (devices=4))" in result.out
    layout = json.loads(Path("b/marl_eval.json").read_bytes())["lora_env"]
    assert [set(methods) for methods in layout.values()] == [{"constant", "random"}] * 2


def spoilt(change):
    shutil.copytree(SAVED, "old")
    rows = [row | change for row in read_rows(SAVED / "results.csv")]
    Path("old/results.csv").write_text(rows_text(rows))
    return "old"


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        ({}, ("--seeds", 7), "other networks"),
        ({}, ("--networks", 3), "different tasks"),
        ({"test_seed": 2_000_000}, (), "test on other networks"),
        ({"score": "high"}, (), "as a score"),
        ({"served_share": -1}, (), "from 0 to 1"),
    ],
)
def test_what_is_not_comparable_is_refused_before_any_training(change, flags, message):
    common = *AS_SAVED, "--algos", "ippo", "--seeds", 0, "--out", "b"
    result = mmalora("benchmark", *common, "--merge", spoilt(change), *flags)
    assert result.code == 2
    assert message in result.err
    assert not Path("b").exists()


@pytest.mark.parametrize("name", ["results.csv", "curves.csv"])
@pytest.mark.parametrize(
    "damage", [lambda text: text[: text.rindex(",", 0, -60)], lambda text: 2 * text]
)
def test_a_cut_off_or_doubled_file_is_named(name, damage):
    path = Path(spoilt({}), name)
    path.write_text(damage(path.read_text()))
    result = mmalora("benchmark", "--game", "live", "--merge", "old")
    assert result.code == 2
    assert name in result.err


def test_numbers_and_names_read_as_they_were_meant():
    Path("a.csv").write_text(
        'task,method,seed,score,agent_steps,wall_s\n007,1e3,0,0.5,"2,160","1,200.5"\n'
    )
    Path("b.csv").write_text(
        "task;method;seed;score;agent_steps;wall_s\n007;1e3;0;0,5;2.160;1.200,5\n"
    )
    right = {"task": "007", "method": "1e3", "seed": 0, "score": 0.5, "agent_steps": 2160}
    assert read_rows(Path("a.csv")) == read_rows(Path("b.csv")) == [right | {"wall_s": 1200.5}]


def test_another_budget_is_marked_and_is_another_row():
    assert benchmark("--algos", "ippo", "--budget", 4000, out="long").code == 0
    result = benchmark("--algos", "ippo", "--budget", 2000, "--merge", "long")
    assert [row["budget"] for row in read_rows(Path("b/results.csv"))] == [2000, 4000]
    assert "ippo [2,000 steps]" in result.out
    assert "ippo (4,000 steps)" in result.out


@pytest.mark.own_process
def test_a_row_says_what_the_algorithm_really_did():
    result = benchmark(
        "--algos", "mine:wayward,note=$x^$", "mine:dying", "--reward", "team", "--budget", 1
    )
    assert result.code == 1
    assert "died" in result.err
    (row,), curve = read_rows(Path("b/results.csv")), read_rows(Path("b/curves.csv"))
    assert row["method"] == "mine:wayward,note=$x^$,reward=team"
    assert row["trained_with"] == "pdr_floor=0.5, reward=selfish"
    assert "[pdr_floor=0.5, reward=selfish]" in result.out
    assert row["scope"] == "undeclared"
    assert row["agent_steps"] == 60 * 4
    assert curve[0]["task"] == "town (devices=4)"
    assert curve[0]["figures/task"] == 1.5


def test_an_exit_at_import_is_an_error():
    Path("leaving.py").write_text("import sys\nsys.exit()")
    result = benchmark("--algos", "leaving:train")
    assert result.code == 2
    assert "sys.exit()" in result.err


def test_a_written_option_beats_a_flag():
    assert find_algorithm(LIVE, "maac,num_envs=4", {"num_envs": 8}, None).options["num_envs"] == 4
    assert (
        str(find_algorithm(LIVE, "maac,updates=3000", {"updates": 5}, None).label)
        == "maac,updates=3000"
    )


def test_one_configuration_has_one_row():
    algos = "--algos", "ippo-gru", "ippo,memory=gru", "--budget", 1
    result = benchmark(*algos, "--methods", "estimator-memoryless", "estimator,memory=false")
    assert "ippo,memory=gru is the same as ippo-gru" in result.err
    assert distinct(read_rows(Path("b/results.csv")), "method") == [
        "estimator-memoryless",
        "ippo-gru",
    ]
