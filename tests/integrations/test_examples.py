import pytest

from tests.integrations.scripts import last_figure

pytestmark = pytest.mark.integration


def test_a_random_policy_scores_little():
    assert 0 < last_figure("random_policy.py") < 0.35


@pytest.mark.parametrize("name", ["torchrl_mappo.py", "sb3_ppo.py"])
def test_a_librarys_learner_soon_beats_chance(name):
    assert last_figure(name, "--iterations", 12) > 0.35


def test_maac_trains_on_simple_spread():
    assert -100 < last_figure("maac_simple_spread.py", "--iterations", 100, label="return") < 0
