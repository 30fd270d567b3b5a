import json
import sys
from pathlib import Path

import numpy as np
import pytest

from agents.baselines import rcst
from lora_env import Scenario, evaluate
from mmalora.results.rows import read_rows, select
from mmalora.results.statistics import bootstrap_iqm, mean_interval
from tests.helpers.commands import mmalora

pytestmark = pytest.mark.usefixtures("blank_pictures")


def benchmark(*flags):
    return mmalora(
        "benchmark", "--presets", "tiny", "--seeds", 0, 1, "--out", "b", "--workers", 1, *flags
    )


def test_the_outputs_hold_each_cells_own_scores():
    assert benchmark("--methods", "rcst", "maac-team-uniform", "--updates", 20).code == 0
    rows, scenario = read_rows(Path("b/results.csv")), Scenario.preset("tiny", 1)
    (row,) = select(rows, method="rcst", seed=1)
    assert row["system_ee"] == pytest.approx(evaluate(scenario, rcst(scenario, 1)).system_ee)
    learned = json.loads(Path("b/marl_eval.json").read_text())["lora_env"]["tiny"]
    run = learned["maac-team-uniform"]["seed_0"]
    (row,) = select(rows, method="maac-team-uniform", seed=0)
    assert run["step_21"]["step_count"] == row["agent_steps"] == 4 * row["env_steps"] == 8 * 21 * 32
    assert run["step_21"]["return"] == pytest.approx([row["share_of_bound"]])
    assert run["absolute_metrics"]["return"] == pytest.approx([row["share_of_bound"]])
    assert "| maac-team-uniform | 2 |" in Path("b/leaderboard.md").read_text()
    assert "by agent-steps on tiny" in Path("b/report.html").read_text(encoding="utf-8")


def test_only_missing_cells_run_and_other_settings_are_never_reused():
    assert "2 run, 0 reused" in benchmark("--methods", "rcst").err
    assert "2 run, 2 reused" in benchmark("--methods", "rcst", "adr").err
    next(Path("b/cells").iterdir()).write_text('{"cut')
    assert "1 run, 3 reused" in benchmark("--methods", "rcst", "adr").err
    assert "2 run, 0 reused" in benchmark("--methods", "rcst", "--pdr-floor", 0.5).err
    for updates in (2, 3):
        assert "2 run, 0 reused" in benchmark("--methods", "maac", "--updates", updates).err


def test_an_edited_method_is_run_again():
    for name in ("rcst", "distance"):
        Path("edited.py").write_text(f"from agents.baselines import {name} as go")
        sys.modules.pop("edited", None)  # as in a new command
        assert "4 run, 0 reused" in benchmark("--methods", "edited:go", name).err
        rows = read_rows(Path("b/results.csv"))
        scores = [row["share_of_bound"] for row in rows]
        assert scores[:2] == scores[2:]


@pytest.mark.parametrize(("fault", "message"), [("1 / 0", "ZeroDivision"), ("os._exit(1)", "died")])
@pytest.mark.own_process
def test_a_failed_cell_is_reported_and_the_rest_go_on(fault, message, tmp_path):
    Path(f"{tmp_path.name}.py").write_text(
        "import os\nfrom agents.baselines import rcst\n"
        f"def go(scenario, seed): return rcst(scenario) if seed else {fault}"
    )
    result = benchmark("--methods", f"{tmp_path.name}:go", "rcst", "--workers", 2)
    assert result.code == 1
    assert "go on tiny, seed 0: " in result.err
    assert message in result.err
    assert len(read_rows(Path("b/results.csv"))) == 3


def test_the_iqm_ignores_outliers_and_resamples_within_strata():
    assert bootstrap_iqm([[-100, 1, 2, 3, 4, 5, 6, 900]])[0] == 3.5
    assert bootstrap_iqm([[0] * 8, [1] * 8]) == (0.5, 0.5, 0.5)
    middle, low, high = bootstrap_iqm([np.random.default_rng(0).normal(size=400)])
    assert low < middle < high
    assert high - low == pytest.approx(2 * 1.96 * 1.09 / 20, rel=0.25)  # the IQM's known spread


@pytest.mark.parametrize(("count", "t"), [(3, 4.303), (12, 2.201), (31, 2.042)])
def test_intervals_follow_students_table(count, t):
    values = np.arange(count)
    assert mean_interval(values)[1] == pytest.approx(t * values.std(ddof=1) / count**0.5, rel=1e-3)
