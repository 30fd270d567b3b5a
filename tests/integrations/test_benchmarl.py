import pytest

from tests.integrations.scripts import last_figure


@pytest.mark.integration
@pytest.mark.parametrize("algorithm", ["mappo", "qmix"])
def test_benchmarl_trains_on_the_task(algorithm):
    assert 0 < last_figure("benchmarl_task.py", "--algorithm", algorithm, "--iterations", 2) <= 1
