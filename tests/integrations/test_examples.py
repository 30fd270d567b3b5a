import shutil
import subprocess
import sys

import pytest

from mmalora.results.rows import read_rows
from tests.helpers.commands import start
from tests.helpers.samples import ROOT
from tests.integrations.scripts import last_figure

pytestmark = pytest.mark.integration


def test_a_random_policy_scores_little():
    assert 0 < last_figure("random_policy.py") < 0.35


@pytest.mark.parametrize("name", ["torchrl_mappo.py", "sb3_ppo.py"])
def test_a_librarys_learner_soon_beats_chance(name):
    assert last_figure(name, "--iterations", 12) > 0.35


@pytest.mark.parametrize("name", ["torchrl_mappo.py", "sb3_ppo.py"])
def test_a_librarys_learner_soon_beats_chance_in_the_live_game(name):
    assert last_figure(name, "--game", "live", "--iterations", 12, label="score") > 0.4


def test_a_researchers_own_policy_lands_on_the_leaderboard(tmp_path):
    script = shutil.copytree(ROOT / "examples", tmp_path / "examples") / "own_policy.py"
    assert len(script.read_text().splitlines()) < 80
    subprocess.run([sys.executable, script, "45"], cwd=tmp_path, check=True)
    methods = "--methods", "examples.own_policy:policy", "random"
    flags = "--game", "live", "--presets", "town", "--seeds", 0, "--workers", 1, "--out", "board"
    algorithm = "--algos", "examples.own_policy:train", "--budget", 200_000
    start("benchmark", *methods, *algorithm, *flags, cwd=tmp_path).communicate(timeout=600)
    own, chance, trained = read_rows(tmp_path / "board/results.csv")
    assert min(own["score"], trained["score"]) > chance["score"] + 0.3


def test_maac_trains_on_simple_spread():
    assert -100 < last_figure("maac_simple_spread.py", "--iterations", 100, label="return") < 0
