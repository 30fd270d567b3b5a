"""No name in a saved folder is imported unless the user has named it, or trusts the folder."""

import dataclasses
import json
import shutil
import sys
from pathlib import Path

import pytest

import mmalora
from lora_env import Scenario, save_scenario, user_code
from mmalora.algorithms.checkpoints import read_checkpoint, write_checkpoint
from tests.helpers.samples import DATA

pytestmark = pytest.mark.usefixtures("blank_pictures", "short_episodes")


@pytest.fixture(autouse=True)
def planted(monkeypatch):
    Path("planted.py").write_text("raise RuntimeError('it was imported')")
    monkeypatch.setattr(user_code, "_NAMED", {})
    monkeypatch.delitem(sys.modules, "planted", raising=False)


def check_needs_trust(call, **keywords):
    with pytest.raises(ValueError, match=r"not named: .*planted:f.*--trust-code"):
        call(**keywords)
    with pytest.raises(ValueError, match="it was imported"):
        call(**keywords, trust_code=True)


def test_a_checkpoint_names_no_code_when_it_is_resumed():
    shutil.copytree(DATA / "format_5/stopped", "run")
    path = Path("run/checkpoints/shared.safetensors")
    needs = {"observation": ["planted:f"]}
    saved = dataclasses.replace(read_checkpoint(path), finished=True, needs=needs)
    write_checkpoint(path, saved, json.loads(Path("run/run.json").read_text())["training"])
    check_needs_trust(mmalora.train, resume="run")


def config_with(*lines):
    path = save_scenario(Scenario.preset("tiny"), "folder")
    path.write_text("\n".join([*lines, path.read_text()]))
    return path


@pytest.mark.parametrize(
    "lines",
    [
        ['reward = "planted:f"'],
        ['training.matching = "planted:f"'],
        ['algo = "planted:f"'],
        ['algo = "ippo,reward=planted:f"'],
        ['game = "live"', 'mechanisms = ["planted:f"]'],
        ['game = "live"', 'observation = "timing+planted:f"'],
    ],
)
def test_a_saved_scenario_file_names_no_code(lines):
    check_needs_trust(mmalora.train, config=config_with(*lines))


def test_evaluate_checks_it_too():
    check_needs_trust(mmalora.evaluate, config=config_with('reward = "planted:f"'), algos=["ucb"])


def test_any_config_within_a_run_folder_is_data():
    shutil.copytree(DATA / "format_5/stopped", "run")
    Path("run/presets/mine.toml").write_text('preset = "planted:f"')
    check_needs_trust(mmalora.train, config="run/presets/mine.toml")


def test_a_keyword_overrides_the_files_code():
    config = config_with('reward = "planted:f"')
    run = mmalora.train(config=config, reward="selfish", algo="ucb", budget=100, workers=1)
    assert run.scores["served_share"] >= 0
    assert "planted" not in sys.modules


def test_a_users_own_config_names_its_code():
    Path("mine.toml").write_text('preset = "tiny"\nreward = "planted:f"')
    with pytest.raises(ValueError, match="it was imported"):
        mmalora.train(config="mine.toml")
