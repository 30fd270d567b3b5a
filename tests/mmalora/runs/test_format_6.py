"""What format 6 saved must open, whole, in every release."""

import pytest

import mmalora
from examples.models import CodingRate
from lora_env import Scenario, load_scenario
from tests.helpers.samples import DATA

SAVED = DATA / "format_6"
pytestmark = pytest.mark.usefixtures("blank_pictures")


def test_a_scenario_file_resamples_as_its_preset_does():
    scenario = load_scenario(SAVED / "dqn/scenario.toml")
    assert scenario.resampled(3) == Scenario.preset("tiny", devices=4).resampled(3)


def test_a_run_of_a_custom_model_keeps_its_further_component_and_its_scores():
    run = mmalora.load(SAVED / "custom/model", trust_code=True)
    assert run.scenario.settings.model.function is CodingRate
    assert len(vars(run.allocation)) == 4
    (row,) = mmalora.evaluate(run, methods=[]).rows
    assert row["served_ee"] == pytest.approx(run.scores["served_ee"])


def test_a_benchmark_keeps_its_allocations_and_its_cpu_times():
    results = mmalora.load(SAVED / "benchmark")
    assert len(results.allocations) == 4 * len(results.rows) == 16
    assert all(row["cpu_s"] > 0 for row in results.rows)
