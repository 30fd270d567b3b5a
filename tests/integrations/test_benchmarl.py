import json

import pytest

from mmalora.system.files import read_rows
from tests.commands import mmalora
from tests.integrations.scripts import last_figure
from tests.samples import ROOT

pytestmark = pytest.mark.integration


@pytest.mark.parametrize("algorithm", ["ippo", "iql"])
@pytest.mark.parametrize(("game", "label"), [("static", "share of bound"), ("live", "score")])
def test_benchmarl_soon_beats_chance(algorithm, game, label):
    flags = "--algorithm", algorithm, "--game", game, "--iterations", 20
    assert last_figure("benchmarl_task.py", *flags, label=label) > 0.4


def test_qmix_enters_the_benchmark_and_learns_for_a_few_devices(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    entry = "--algos", "examples.benchmarl_task:qmix,reward=team", "--methods", "random"
    task = "--game", "live", "--presets", "town", "--devices", 3, "--seeds", 0, "--budget", 40_000
    assert mmalora("benchmark", *entry, *task, "--workers", 1, "--out", tmp_path).code == 0
    chance, qmix = read_rows(tmp_path / "results.csv")
    assert qmix["score"] > chance["score"] + 0.2


def test_marl_eval_reads_baselines_beside_learners(tmp_path):
    from marl_eval.utils import data_processing_utils as processing

    grid = "--methods", "rcst", "maac", "adr", "--presets", "tiny", "dense", "--devices", 8
    assert (
        mmalora("benchmark", *grid, "--seeds", 0, 1, "--updates", 40, "--out", tmp_path).code == 0
    )
    data = processing.data_process_pipeline(
        json.loads((tmp_path / "marl_eval.json").read_bytes()), ["return"]
    )
    finals, curves = processing.create_matrices_for_rliable(data, "lora_env", ["return"])
    assert {
        name: table.shape for name, table in finals["mean_norm_return"].items()
    } == dict.fromkeys(["rcst", "maac", "adr"], (2, 2))
    assert {table.shape for table in curves["mean_norm_return"].values()} == {(2, 2, 21)}
    learned = curves["mean_norm_return"]["maac"]
    assert learned[..., -1].mean() > learned[..., 0].mean()
