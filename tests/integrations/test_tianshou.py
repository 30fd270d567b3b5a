import pytest

from tests.integrations.scripts import last_figure


@pytest.mark.integration
def test_tianshou_soon_beats_chance():
    assert last_figure("tianshou_dqn.py", "--iterations", 10, label="score") > 0.4
