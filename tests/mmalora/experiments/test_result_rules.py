"""Results are never stale, nothing is overwritten, and a folder is data."""

import importlib
import json
import shutil
import sys
from pathlib import Path

import pytest

import mmalora
from lora_env import InputError
from mmalora.storage import sole_writer
from tests.helpers import commands

pytestmark = pytest.mark.usefixtures("blank_pictures")

OWN = """
from pathlib import Path
import numpy as np

Path("imported").touch()
ACTION = 7

def constant(action):
    return lambda settings, seed: lambda seen: np.full(seen.shape[:2], action)

def policy(settings, seed):
    return constant(ACTION)(settings, seed)

def train(job):
    action = int(Path("action.txt").read_text())
    job.keep({"action": np.array([action])})
    return constant(action)

def load_policy(job, weights):
    return constant(int(weights["action"][0]))

def reward(last):
    return last.served
"""
LIVE = {
    "game": "live",
    "presets": ["town"],
    "devices": 3,
    "networks": 1,
    "seeds": [0],
    "out": "b",
    "workers": 1,
}
STATIC = {"presets": ["tiny"], "seeds": [0], "workers": 1, "out": "b"}


@pytest.fixture(autouse=True)
def own(monkeypatch):
    monkeypatch.setattr("lora_env.user_code._NAMED", {})
    Path("own.py").write_text(OWN)
    Path("action.txt").write_text("7")
    yield
    sys.modules.pop("own", None)


def score(**keywords):
    return mmalora.benchmark(**LIVE | keywords).rows[0]["score"]


def test_a_users_result_is_reused_only_on_resume():
    first = score(algos=["own:train"])
    Path("action.txt").write_text("31")
    second = score(algos=["own:train"])
    Path("action.txt").write_text("7")
    assert second != first
    assert score(algos=["own:train"], resume=True) == second


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.own_process
def test_a_value_set_from_python_reaches_the_workers(workers):
    importlib.import_module("own").ACTION = 31
    ours = score(methods=["own:policy"], workers=workers, seeds=[0, 1])
    assert ours == score(methods=["constant,action=31"], workers=1)


def test_a_failure_says_how_to_reuse_the_rest(capsys):
    Path("action.txt").unlink()
    with pytest.raises(mmalora.CellsFailedError):
        score(algos=["own:train"])
    assert "--resume" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (("benchmark", "--presets", "tiny", "--methods", "rcst"), "results.csv"),
        (("benchmark", "--presets", "tiny", "--methods", "rcst"), "report.html"),
        (("evaluate", "--preset", "tiny"), "report.html"),
        (("reproduce", "--quick"), "report.html"),
        (("validate",), "accuracy.csv"),
    ],
)
def test_a_users_file_is_refused_before_any_work(command, name):
    Path("b").mkdir()
    Path("b", name).write_text("mine")
    result = commands.mmalora(*command, "--out", "b")
    assert result.code == 2
    assert name in result.err
    assert commands.contents(Path("b")) == {name: b"mine"}


def test_earlier_tables_are_set_aside_whole_whenever_they_differ():
    mmalora.benchmark(methods=["rcst", "distance"], **STATIC)
    both = mmalora.benchmark(methods=["rcst", "distance"], **STATIC)
    assert not Path("b/earlier").exists()
    before = commands.contents(Path("b"))
    mmalora.benchmark(methods=["adr"], **STATIC)
    (aside,) = Path("b/earlier").iterdir()
    assert mmalora.load(aside).rows == both.rows
    kept = {name for name in before if not name.startswith(("cells", "."))}
    assert commands.contents(aside) == {name: before[name] for name in kept}


def test_a_report_that_the_user_has_edited_is_kept():
    mmalora.benchmark(methods=["rcst"], **STATIC)
    Path("b/report.html").write_text("my notes")
    mmalora.benchmark(methods=["rcst"], **STATIC)
    assert [path.read_text() for path in Path("b/earlier").glob("*/report.html")] == ["my notes"]


def test_one_command_writes_to_a_folder_at_a_time():
    with sole_writer(Path("b")), pytest.raises(InputError, match="in use"):
        mmalora.benchmark(methods=["rcst"], **STATIC)


@pytest.fixture
def sent(monkeypatch):
    """A run with a user's algorithm and reward, in a process that has named neither."""
    task = {"game": "live", "preset": "town", "devices": 3}
    mmalora.train(algo="own:train", reward="own:reward", budget=1, out="sent", **task)
    monkeypatch.setattr("lora_env.user_code._NAMED", {})
    del sys.modules["own"]
    Path("imported").unlink()


@pytest.mark.usefixtures("sent")
def test_a_folder_runs_no_code_unless_it_is_trusted():
    shutil.copytree("sent", "stopped")
    record = json.loads(Path("sent/run.json").read_text())
    Path("stopped/run.json").write_text(json.dumps(record | {"state": "unfinished"}))
    task = "--game", "live", "--presets", "town", "--devices", 3, "--networks", 1, "--seeds", 0
    calls = [
        ("evaluate", "sent", "--methods", "--networks", 1),
        ("benchmark", *task, "--methods", "sent"),
        ("train", "--resume", "stopped"),
    ]
    run = mmalora.load("sent")
    assert run.scores == record["scores"]["town"]
    assert run.curve
    with pytest.raises(InputError, match="trust_code=True"):
        run.policy  # noqa: B018
    for call in calls:
        result = commands.mmalora(*call)
        assert result.code == 2
        assert "'own:train', 'own:reward'" in result.err
    assert not Path("imported").exists()
    for call in calls:
        assert commands.mmalora(*call, "--trust-code").code == 0


@pytest.mark.usefixtures("sent")
def test_code_that_the_user_names_needs_no_trust():
    results = mmalora.evaluate("sent", algos=["own:train"], budget=1, networks=1)
    assert results.rows[0]["score"] == results.rows[1]["score"]
