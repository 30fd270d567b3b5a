"""One's own matching, networks and metrics, and static methods in the live game."""

import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import mmalora
from lora_env import Allocation, InputError, Scenario, evaluate, save_scenario
from mmalora.results.rows import distinct, select
from tests.helpers import commands
from tests.helpers.samples import ROOT

pytestmark = pytest.mark.usefixtures("blank_pictures")

PARTS = """
import numpy as np
from lora_env import Scenario

def halves(scenario, seed):
    return np.arange(scenario.settings.devices) * 2 // scenario.settings.devices

def road(seed, length_m=4000):
    east_m = np.random.default_rng(seed).uniform(100, length_m, 6)
    return Scenario.from_positions(np.column_stack([east_m, 0 * east_m]), [[0, 0]], "tiny")

def mean_sf(scenario, allocation, metrics):
    return allocation.sf.mean()
"""
ONE = {"seeds": [0], "workers": 1}
LIVE = {"game": "live", "networks": 2}


@pytest.fixture(autouse=True)
def parts():
    Path("parts.py").write_text(PARTS)
    yield
    sys.modules.pop("parts", None)


def test_all_three_parts_reach_the_workers_by_their_names():
    flags = "--algos", "ucb,matching=parts:halves", "--presets", "parts:road", "--seeds", 0, 1
    own = "--metrics", "Mean SF=parts:mean_sf", "--sweep", "length_m=1000,9000"
    assert commands.mmalora("benchmark", *flags, *own, "--workers", 2, "--out", "b").code == 0
    rows = mmalora.load("b").rows
    assert distinct(rows, "task") == ["road (length_m=1000)", "road (length_m=9000)"]
    for row in rows:
        run = mmalora.load(Path("b", row["run"]))
        assert run.allocation.channel.tolist() == [0, 0, 0, 1, 1, 1]
        assert run.scenario == sys.modules["parts"].road(row["seed"], row["length_m"])
        assert row["Mean SF"] == pytest.approx(run.allocation.sf.mean())
        assert row["min_ee"] == pytest.approx(
            evaluate(run.scenario, run.allocation).ee_bits_per_j.min()
        )
    assert Path("b/figures/sweep_length_m_mean_sf.pdf").exists()


def test_a_new_metric_trains_nothing_again():
    grid = {"algos": ["ucb"], "presets": ["tiny"]} | ONE
    first = mmalora.benchmark(**grid)
    assert (
        mmalora.benchmark(metrics=["parts:mean_sf"], **grid).rows[0]["run"] == first.rows[0]["run"]
    )


def test_a_scenario_is_one_network_for_every_seed():
    networks = [Scenario.preset("tiny", seed) for seed in (3, 4)]
    rows = mmalora.benchmark(methods=["distance"], presets=networks, seeds=[0, 1], workers=1).rows
    assert distinct(rows, "task") == ["given 1", "given 2"]
    assert len(distinct(rows, "upper_bound")) == 2


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        ([0, 1], "shape"),
        ([0, 1] * 3 + [0, 2], "channel"),
        ([np.nan] * 8, "NaN"),
        ([0] * 8, "quota"),
    ],
)
def test_a_wrong_matching_fails_under_its_name(channels, message):
    def mine(scenario, seed):
        return channels

    with pytest.raises(InputError, match=f"matching .*mine.*{message}"):
        mmalora.train(preset="tiny", matching=mine, algo="ucb")


@pytest.mark.parametrize(
    ("value", "message"), [(np.nan, "NaN"), ([1, 2], "one number"), (None, "one number")]
)
def test_a_wrong_metric_fails_under_its_name(value, message):
    def mine(scenario, allocation, metrics):
        return value

    with pytest.raises(InputError, match=f"metric .*mine.*{message}"):
        mmalora.evaluate(preset="tiny", methods=["rcst"], metrics={"x": mine})


def test_a_wrong_network_and_a_taken_name_are_refused():
    def mine(seed):
        return "tiny"

    with pytest.raises(InputError, match=r"network .*mine.*Scenario is needed"):
        mmalora.benchmark(methods=["rcst"], presets=[mine])
    with pytest.raises(InputError, match="another column's name"):
        mmalora.evaluate(metrics={"Served share": "parts:mean_sf"})


def test_a_mechanisms_parameter_is_swept():
    class Mute:
        def __init__(self, world, rng, count=0):
            self.count = count

        def before_round(self, world, rng):
            world.sending[: self.count] = False

    grid = {"methods": ["constant"], "presets": ["town"], "devices": 2, "mechanisms": Mute}
    rows = mmalora.benchmark(sweep={"count": [0, 2]}, **grid | LIVE | ONE).rows
    assert [(row["count"], row["pdr"] > 0) for row in rows] == [(0, True), (2, False)]


def test_a_plan_honours_each_floor():
    floors = [0.5, 0.95]
    network = Scenario.from_positions(
        [[3000, 0], [0, 3000]], [[0, 0]], pdr_floor=floors, model="joint"
    )
    assert (
        commands.mmalora("plan", "--config", save_scenario(network, "site"), "--out", "p").code == 0
    )
    plan = mmalora.load("p")
    pdr = evaluate(plan.scenario, plan.allocation).pdr
    assert 0.5 <= pdr[0] < 0.95 <= pdr[1]


def test_a_static_method_plays_the_live_game_as_its_allocation():
    def sf9(scenario, seed):
        ones = np.ones(scenario.settings.devices)
        return Allocation(0 * ones, 9 * ones, 16 * ones)

    methods = [sf9, "constant,action=23", "search", "adr,margin_db=5"]
    own, constant, search, _ = mmalora.evaluate(
        preset="field", devices=6, methods=methods, **LIVE
    ).rows
    assert own["score"] == constant["score"]
    assert search["score"] > own["score"]
    assert search["scope"] == "reference"


def test_a_trained_run_plays_the_live_game_on_its_own_network():
    run = mmalora.train(preset="town", devices=6, updates=20, workers=1)
    ours, same = mmalora.evaluate(run, methods=[lambda scenario, seed: run.allocation], **LIVE).rows
    assert ours["score"] == same["score"] > 0
    with pytest.warns(match="another network"):
        results = mmalora.benchmark(methods=[run], presets=["town"], devices=6, **LIVE | ONE)
    assert results.rows[0]["pdr"] > 0


def test_the_counts_say_which_differences_are_noise():
    flags = "--preset", "tiny", "--methods", "search", "selfish", "rcst", "--simulate"
    noise = json.loads(commands.mmalora("evaluate", *flags, "--json").out)["within_noise"]
    assert ["share_of_bound", "search", "selfish"] in noise
    assert ["served_share", "search", "rcst"] not in noise
    assert "in share of bound: search and selfish" in commands.mmalora("evaluate", *flags).out


def test_a_map_shows_channels():
    run = mmalora.train(preset="tiny", algo="ucb", workers=1)
    dots = run.map("channel").axes[0].collections[0]
    assert dots.get_array().tolist() == run.allocation.channel.tolist()


def test_the_example_study(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["own_study.py", "--quick"])
    monkeypatch.setattr("joblib.cpu_count", lambda: 1)
    example = ROOT / "examples/own_study.py"
    assert len(example.read_text().splitlines()) < 60
    results = runpy.run_path(str(example))["results"]
    assert select(results.rows, method="search", devices=8)[0]["alarms served"] == 1
    assert Path("runs/own_study/paper/figures/sweep_devices_panels.pdf").exists()
    assert "Rings (ours)" in Path("runs/own_study/paper/tables/scores.tex").read_text()
