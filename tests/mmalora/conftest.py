import sys

import pytest

from mmalora.experiments.workers import in_parallel
from mmalora.games import live


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.fixture
def blank_pictures(monkeypatch):
    """Reports build their figures, but Matplotlib does not render them, which takes the longest."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *arguments, **options: None)
    monkeypatch.setattr("matplotlib.figure.Figure.get_layout_engine", lambda figure: None)


@pytest.fixture(autouse=True)
def no_process_for_one_worker(request, monkeypatch):
    """A user's code gets a process even with one worker. Most tests need not wait for its start."""

    def without_apart(calls, workers, apart):
        return in_parallel(calls, workers)

    if not request.node.get_closest_marker("own_process"):
        monkeypatch.setattr("mmalora.experiments.runner.in_parallel", without_apart)


@pytest.fixture(autouse=True)
def few_draws_of_a_plans_errors(monkeypatch):
    monkeypatch.setattr("mmalora.field.plan.rivals._MOST_DRAWS", 10)


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    """The tests of the baselines check the search at its full effort."""
    monkeypatch.setattr(sys.modules["agents.baselines.search"], "MOST_ROUNDS", 2)


@pytest.fixture
def short_episodes(monkeypatch):
    """The live game's episodes have 3 rounds, for tests that ask nothing of the scores."""

    def make_env(task, parallel=False, usual=live.make_env, **keywords):
        return usual(task, parallel, **{"max_cycles": 3} | keywords)

    monkeypatch.setattr(live, "make_env", make_env)
