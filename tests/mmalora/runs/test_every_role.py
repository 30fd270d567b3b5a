"""Every kind of run folder that a release has saved, in every role that a run can have."""

import json
import shutil

import pytest

import mmalora
from tests.helpers.samples import DATA

pytestmark = pytest.mark.usefixtures("blank_pictures", "short_episodes")
RUNS = [
    path.parent
    for path in sorted(DATA.glob("format_*/*/run.json"))
    if json.loads(path.read_text())["state"] == "finished"
]


@pytest.mark.filterwarnings("ignore::lora_env.SettingsWarning")
@pytest.mark.parametrize("folder", RUNS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_finished_run_is_loaded_evaluated_benchmarked_resumed_and_continued(folder):
    run = mmalora.load(shutil.copytree(folder, "run"))
    game = run.record.game
    assert run.record.name in repr(run)
    assert mmalora.train(resume="run").scores == run.scores
    small = {"networks": 1} if game == "live" else {}
    (evaluated,) = mmalora.evaluate("run", methods=[], out="scores", **small).rows
    task = "run/" if not run.record.presets else f"run/presets/{run.record.presets[0]}.toml"
    if "resample" in run.options:
        task, small = run.scenario.name, run.tasks[0].changes
    if not run.record.settings:  # which the run's scenario file lacks
        results = mmalora.benchmark(
            game=game, methods="run", presets=task, seeds=run.seed, workers=1, **small
        )
        assert mmalora.load(results.folder).rows[0]["served_share"] == evaluated["served_share"]
    if run.options and run.record.method != "ucb":
        assert mmalora.train(init="run", budget=1, workers=1).options["init"] == "run"
