import pytest

from mmalora.results.rows import read_rows
from tests.helpers.commands import mmalora
from tests.helpers.samples import ROOT
from tests.integrations.scripts import last_figure

pytestmark = pytest.mark.integration


@pytest.mark.parametrize("algorithm", ["ippo", "iql"])
@pytest.mark.parametrize(("game", "label"), [("static", "share of bound"), ("live", "score")])
def test_benchmarl_soon_beats_chance(algorithm, game, label):
    flags = "--algorithm", algorithm, "--game", game, "--iterations", 20
    assert last_figure("benchmarl_task.py", *flags, label=label) > 0.4


@pytest.mark.parametrize("name", ["qmix", "vdn"])
def test_value_decomposition_enters_the_benchmark_and_learns(name, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    entry = "--algos", f"examples.benchmarl_task:{name},reward=team", "--methods", "random"
    task = "--game", "live", "--presets", "town", "--devices", 3, "--seeds", 0, "--budget", 40_000
    assert mmalora("benchmark", *entry, *task, "--workers", 1, "--out", tmp_path).code == 0
    chance, learned = read_rows(tmp_path / "results.csv")
    assert learned["score"] > chance["score"] + 0.2
