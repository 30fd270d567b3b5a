"""A method's and a result's records keep apart what differs, and names stay as they were given."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

import mmalora
from mmalora.results.leaderboard import Leaderboard
from mmalora.results.rows import distinct, select
from tests.helpers import commands
from tests.helpers.samples import CASES

pytestmark = pytest.mark.usefixtures("blank_pictures")

LIVE = {"game": "live", "devices": 3, "workers": 1}
GRID = LIVE | {"presets": ["town"], "networks": 1, "seeds": [0]}
STATIC = {"presets": ["tiny"], "seeds": [0], "workers": 1}


def constant(action):
    return lambda settings, seed: lambda seen: np.full(seen.shape[:2], action)


def fixed(job):
    job.keep({"action": np.array([7])})
    return constant(7)


fixed.load_policy = lambda job, weights: constant(7)


class Quiet:
    def before_round(self, world, rng):
        pass


def trained(seed, **keywords):
    return mmalora.train(**LIVE | {"preset": "town", "algo": fixed, "seed": seed} | keywords)


def pools(runs):
    rows = mmalora.benchmark(methods=runs, **GRID).rows
    return sorted(len(select(rows, method=name)) for name in distinct(rows, "method"))


def test_runs_with_and_without_a_mechanism_are_not_pooled():
    assert pools([trained(0), trained(1), trained(2, mechanisms=Quiet)]) == [1, 2]


def test_runs_on_different_sites_are_not_pooled():
    shutil.copy(CASES / "gateways.csv", "a.csv")
    Path("b.csv").write_text(
        "\n".join(Path("a.csv").read_text().splitlines()[:-1]) + "\nfar,51.3,7.2\n"
    )
    runs = [
        trained(seed, gateways_file=name) for seed, name in enumerate(("a.csv", "a.csv", "b.csv"))
    ]
    assert pools(runs) == [1, 2]


def test_two_lambdas_are_two_methods():
    first, second = (lambda last: last.served), (lambda last: last.score)
    assert pools(
        [trained(0, reward=first), trained(1, reward=first), trained(2, reward=second)]
    ) == [1, 2]
    policies = [lambda settings, seed: constant(7)(0, 0), lambda settings, seed: constant(31)(0, 0)]
    rows = mmalora.benchmark(methods=policies, **GRID).rows
    assert len(distinct(rows, "method")) == 2
    assert rows[0]["score"] != rows[1]["score"]


@pytest.mark.parametrize("name", ["Ours: v2", "MAAC,k=3 (best) from me", "[bold]x[/red]"])
def test_a_new_name_stays_whole(name):
    results = mmalora.benchmark(methods=["rcst", "distance"], **STATIC)
    loaded = mmalora.load(results.rename({"rcst": name, "tiny": "[/b]"}).save("paper"))
    assert f"\n{name} " in repr(loaded)
    assert Leaderboard(loaded).short[name] == name
    printed = commands.mmalora("benchmark", "--merge", "paper", "--out", "again")
    assert name in printed.out
    assert "[/b]" in printed.out


def test_a_tables_header_holds_no_formula():
    def algorithm(job):
        job.report(constant(7), {"=1+1": 2.0})
        return constant(7)

    results = mmalora.benchmark(algos=[algorithm], out="b", **GRID)
    header = next(csv.reader(Path("b/curves.csv").read_text().splitlines()))
    assert "'=1+1" in header
    assert mmalora.load("b").curves == results.curves


class Bonus:
    def after_round(self, world, last):
        last.score[:] = 5.0


def test_a_score_above_2_and_an_error_of_several_lines_load():
    def failing(settings, seed):
        raise ValueError('first line\n\nsecond; "line", too')

    with pytest.raises(mmalora.CellsFailedError) as raised:
        mmalora.benchmark(methods=["random", failing], mechanisms=Bonus, out="b", **GRID)
    loaded = mmalora.load("b")
    assert loaded.rows[0]["score"] == 5
    assert loaded.records[1]["error"] == raised.value.results.records[1]["error"]
    assert "second" in loaded.records[1]["error"]


def test_evaluate_trains_on_drawn_networks():
    flags = "--preset", "tiny", "--algos", "ippo", "--resample", "--budget", 1, "--json"
    assert list(commands.mmalora("evaluate", *flags).methods) == ["ippo,resample=true"]


def test_merged_sweeps_stay_a_sweep():
    for name, floors in (("a", [0.5]), ("b", [0.6, 0.7])):
        mmalora.benchmark(methods=["rcst"], sweep={"pdr_floor": floors}, out=name, **STATIC)
    results = mmalora.benchmark(merge=["a", "b"], out="c")
    assert [row.get("pdr_floor") for row in results.summary] == [0.5, 0.6, 0.7, None]
    assert Path("c/figures/sweep_pdr_floor_share_of_bound.svg").exists()


def test_the_open_tasks_have_a_score_across_tasks_for_each_decider(monkeypatch):
    monkeypatch.setattr("mmalora.results.figures.benchmark_figures", lambda standings: [])
    monkeypatch.setattr("mmalora.results.statistics.RESAMPLES", 20)
    summary = mmalora.benchmark(game="live", presets=["open"], merge=["published"]).summary
    servers = distinct(select(summary, task="all presets (decider=server)"), "method")
    devices = distinct(select(summary, task="all presets (decider=device)"), "method")
    assert {"chirpstack", "estimator", "ippo", "learned", "pqn"} <= set(servers)
    assert {"ack_rule", "ucb", "ippo", "thompson"} <= set(devices)
