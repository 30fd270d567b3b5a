"""Tables that must not mislead."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from lora_env import live_batch_env
from mmalora import load
from mmalora.results import statistics
from mmalora.results.marl_eval import marl_eval_layout
from mmalora.results.rows import distinct, read_rows, select
from mmalora.results.statistics import bootstrap_iqm, probability_of_improvement
from tests.helpers.commands import mmalora
from tests.helpers.results import results, standings

pytestmark = pytest.mark.usefixtures("blank_pictures")


def benchmark(*flags, out="b"):
    common = "--game", "live", "--presets", "town", "--networks", 1, "--seeds", 0, "--workers", 1
    return mmalora("benchmark", *common, "--out", out, *flags)


@pytest.mark.parametrize(("seeds", "tasks"), [(5, 1), (8, 1), (20, 1), (5, 3)])
def test_the_interval_covers_95_in_100(seeds, tasks, monkeypatch):
    monkeypatch.setattr(statistics, "RESAMPLES", 300)
    rng, levels = np.random.default_rng(0), np.arange(tasks)[:, None] - (tasks - 1) / 2
    ends = [bootstrap_iqm(rng.normal(levels, 1, (tasks, seeds)))[1:] for _ in range(6000)]
    assert 0.935 < np.mean([low < 0 < high for low, high in ends]) < (0.975 if tasks == 1 else 0.99)


def test_the_interval_covers_95_in_100_where_the_tasks_share_their_seeds(monkeypatch):
    monkeypatch.setattr(statistics, "RESAMPLES", 300)
    rng = np.random.default_rng(0)
    sweeps = (rng.normal(0, 1, 5) + rng.normal(0, 0.2, (6, 5)) for _ in range(3000))
    ends = [bootstrap_iqm(sweep)[1:] for sweep in sweeps]
    assert 0.93 < np.mean([low < 0 < high for low, high in ends]) < 0.975


def test_there_is_no_interval_below_five_seeds():
    assert all(map(math.isnan, bootstrap_iqm([[1, 2, 3, 4], [1, 2, 3, 4, 5]])[1:]))
    board = standings(results("a", [0.1, 0.2, 0.3, 0.4])).task_table("t")
    assert board[1][:5] == ["a", "4", "", "0.250", "none below 5"]


def test_the_probability_of_improvement_counts_pairs_and_half_the_ties():
    assert probability_of_improvement([[1, 3]], [[1, 2]]) == (0.5 + 0 + 1 + 1) / 4
    assert probability_of_improvement([[1], [5, 6]], [[2], [0]]) == 0.5


def test_a_difference_is_paired_by_seed():
    rows = results("a", [1.1, 2.1, 3.1, 4.1, 5.1]) + results("b", [1, 2, 3, 4, 5])[::-1]
    (row,) = select(standings(rows).improvements, method="a")
    assert (row["probability"], row["difference_low"]) == pytest.approx((0.6, 0.1))


def test_a_differences_interval_is_students():
    rows = results("a", [2, 4, 6, 8, 10]) + results("b", [1, 2, 3, 4, 5])
    (row,) = select(standings(rows).improvements, method="a")
    # Differences of 1 to 5 have a variance of 2.5, and t is 2.776 at four degrees of freedom.
    assert row["difference_high"] == pytest.approx(3 + 2.776 * (2.5 / 5) ** 0.5)


def test_the_best_comes_first_and_one_that_failed_comes_last_without_a_score():
    rows = [
        row
        for task in "tu"
        for method, scores in {
            "low": [0.1] * 5,
            "lucky": [0.9] * (2 if task == "t" else 5),
            "high": [0.5] * 5,
        }.items()
        for row in results(method, scores, task)
    ]
    failed = results("lucky", [0] * 5, error="why")[2:]
    board = standings(rows, failed)
    boards = {task: board.task_table(task) for task in board.boards}
    assert {task: [line[0] for line in board[1:]] for task, board in boards.items()} == {
        "t": ["high", "low", "lucky"],
        "u": ["lucky", "high", "low"],
        "all presets": ["high", "low"],
    }
    assert "".join(boards["t"][-1][3:]) == "failed on 3 of 5"
    assert not select(standings(rows, failed).improvements, task="t", method="lucky")


def test_a_pool_of_runs_has_one_sample_for_each_training():
    rows = [row for k in range(5) for row in results("a", [k, k + 10], training=f"seed {k}")]
    (row,) = standings(rows).summary
    assert (row["score_iqm"], row["score_low"], row["score_high"]) == bootstrap_iqm(
        [[5, 6, 7, 8, 9]]
    )


def test_marl_eval_has_each_run_at_the_same_agent_steps():
    def trained(method, score, steps):
        curve = [{"agent_steps": at, "score": at, "served_share": 1} for at in steps]
        return results(method, [score], training="x", curve=curve)

    rows = trained("long", 7, [0, 10, 20]) + trained("short", 8, [0, 6]) + results("flat", [9])
    found = marl_eval_layout(standings(rows))
    runs = {name: list(run["seed_0"].values()) for name, run in found["lora_env"]["t"].items()}
    assert {name: [step["return"][0] for step in run] for name, run in runs.items()} == {
        "long": [0, 10, 20, 7],
        "short": [0, 6, 6, 8],
        "flat": [9, 9, 9, 9],
    }
    assert [step["step_count"] for step in runs["short"][:3]] == [0, 10, 20]


def test_changed_settings_are_named_and_never_reused():
    assert "1 run" in benchmark("--methods", "random").err
    result = benchmark("--methods", "random", "--devices", 12, "--pdr-floor", 0.6, "--channels", 1)
    label = "town (devices=12, pdr_floor=0.6)"
    assert ("1 run, 0 reused" in result.err, label in result.out) == (True, True)
    assert distinct(read_rows(Path("b/results.csv")), "task") == [label]
    assert list(json.loads(Path("b/marl_eval.json").read_text())["lora_env"]) == [label]
    assert "1 run, 0 reused" in benchmark("--methods", "random", "--networks", 2).err


def test_a_file_is_a_task_under_its_own_name_and_never_under_a_presets():
    Path("harbour.toml").write_text('preset = "town"\ndevices = 5\ndownlinks = true')
    Path("town.toml").write_text('preset = "town"\ndevices = 6')
    assert (
        benchmark(
            "--methods", "random", "--presets", "harbour.toml", "town.toml", "--pdr-floor", 0.5
        ).code
        == 0
    )
    first, second = read_rows(Path("b/results.csv"))
    assert (first["task"], second["task"]) == (
        "harbour (pdr_floor=0.5)",
        "town.toml (pdr_floor=0.5)",
    )
    assert (first["downlinks"] > first["commands"], second["downlinks"]) == (
        True,
        second["commands"],
    )


def test_a_users_policy_is_scored_anew_and_cannot_rebuild_its_networks(tmp_path):
    Path(f"{tmp_path.name}.py").write_text(
        "import numpy as np, pathlib\n"
        "def go(settings, seed, extra=0):\n"
        "    pathlib.Path('seed').write_text(str(seed))\n"
        "    action = int(pathlib.Path('weights').read_text()) + extra\n"
        "    return lambda seen: np.full(seen.shape[:2], action)"
    )
    scores = []
    for weights, options in (("7", ""), ("31", ""), ("7", ",extra=24")):
        Path("weights").write_text(weights)
        assert benchmark("--methods", f"{tmp_path.name}:go{options}").code == 0
        scores += [row["score"] for row in read_rows(Path("b/results.csv"))]
    assert scores[0] != scores[1] == scores[2]
    seed, batch = int(Path("seed").read_text()), live_batch_env("town", 1)
    assert len({batch.reset(k).tobytes() for k in (1_000_000, seed, 1_000_000 + seed)}) == 3


def test_a_method_that_crashes_on_some_seeds_is_in_no_statistic(tmp_path):
    Path(f"{tmp_path.name}.py").write_text(
        "from agents.policies import learned\nfrom mmalora.games.game import policy_seed\n"
        "def go(settings, seed):\n"
        "    return learned(settings) if seed in map(policy_seed, (10**6, 10**6 + 1)) else None"
    )
    result = benchmark("--methods", f"{tmp_path.name}:go", "random", "--seeds", 0, 1, 2, 3, 4)
    assert (result.code, "failed on 3 of 5" in result.out) == (1, True)
    assert [row.get("failed") for row in read_rows(Path("b/summary.csv"))] == [None, 3]
    assert list(json.loads(Path("b/marl_eval.json").read_text())["lora_env"]["town"]) == ["random"]


def test_benchmarks_merge_into_one_table_unless_their_tasks_differ():
    benchmark("--methods", "learned", out="first")
    assert benchmark("--methods", "random", "--merge", "first").code == 0
    assert distinct(read_rows(Path("b/summary.csv")), "method") == ["learned", "random"]
    assert select(read_rows(Path("b/improvement.csv")), method="learned")[0]["probability"] == 1
    assert "Probability of improvement" in Path("b/report.html").read_text(encoding="utf-8")
    assert benchmark("--merge", "b", "first", out="only").code == 0
    assert Path("only/summary.csv").read_text().count("\n") == 3
    assert (
        "different tasks"
        in benchmark("--methods", "random", "--networks", 2, "--merge", "first").err
    )
    assert "another game" in mmalora("benchmark", "--merge", "first", "--out", "c").err


def test_results_that_a_spreadsheet_has_saved_merge_the_same_and_a_spoilt_score_is_named():
    benchmark("--methods", "random", out="first")
    path = Path("first/results.csv")
    clean, rows = path.read_text(), read_rows(path)
    path.write_text(clean.replace(",", ";").replace(".", ","), encoding="utf-16")
    (again,) = load("first").rows
    assert again | {"network_scores": rows[0]["network_scores"]} == rows[0]
    path.write_text(clean.replace(str(rows[0]["score"]), "#VALUE!"))
    assert "'#VALUE!' as a score" in benchmark("--merge", "first").err


def test_an_interval_stays_within_its_metrics_range():
    found = standings(results("a", [0, 0, 0, 0.01, 0.9]))
    assert found.summary[0]["score_low"] == 0
    assert "[0.000, " in found.overview()[1][1]
