"""What format 3 saved must open, whole, in every release."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch

import agents.ppo
from agents.common.checkpoint import part_of
from agents.ppo.networks import Critic
from lora_env import live_batch_env, load_scenario
from mmalora.migrations import migrated_checkpoint
from mmalora.results.rows import read_rows
from tests.helpers.commands import mmalora
from tests.helpers.engine import handler, request_of
from tests.helpers.resuming import check_resumes
from tests.helpers.samples import DATA

pytestmark = pytest.mark.usefixtures("blank_pictures")
SAVED = DATA / "format_3"


def record(folder):
    return json.loads((folder / "run.json").read_bytes())


def test_a_live_run_of_ppo_scores_the_same_and_exports():
    found = mmalora("evaluate", SAVED / "live", "--methods", "--json").methods
    saved = record(SAVED / "live")["scores"]["field"]
    (scores,) = found.values()
    assert {key: scores[key] for key in saved} == pytest.approx(saved, rel=0.01)
    assert mmalora("export", SAVED / "live", "--to", "chirpstack", "--out", "adr.js").code == 0


def test_a_scenario_file_keeps_the_live_games_settings():
    settings = live_batch_env(SAVED / "live/scenario.toml", 1).settings
    assert (settings.devices, settings.downlinks, settings.step_db) == (10, True, 4.5)


def test_a_static_run_of_ppo_scores_the_same():
    (found,) = mmalora("evaluate", SAVED / "static", "--methods", "--json").methods.values()
    saved = record(SAVED / "static")["scores"]["mappo-gru"]
    assert found["system_ee"] == pytest.approx(saved["system_ee"])


def test_a_stopped_run_goes_on(monkeypatch):
    check_resumes(SAVED / "live_stopped", agents.ppo.Learner, ("actor.", "critic."), monkeypatch)
    assert record(Path("run"))["state"] == "finished"


@pytest.mark.parametrize("memory", ["none", "gru"])
def test_a_stopped_critic_that_saw_the_state_gives_the_same_values(memory):
    rng = np.random.default_rng(0)
    shapes = {"pool": (4, 3), "torso.first": (4, 4 + 3 + 2), "torso.second": (4, 4), "head": (1, 4)}
    old = {}
    for name, shape in shapes.items():
        old[f"critic.{name}.weight"] = rng.normal(size=shape).astype(np.float32)
        old[f"critic.{name}.bias"] = rng.normal(size=shape[0]).astype(np.float32) + 2

    def layer(name, inputs):
        return inputs @ old[f"critic.{name}.weight"].T + old[f"critic.{name}.bias"]

    seen, states, hidden = (rng.normal(size=(5, width)).astype(np.float32) for width in (2, 3, 4))
    pooled = np.tile(layer("pool", states).clip(0).mean(axis=0), (5, 1))
    first = layer("torso.first", np.hstack([pooled, states, seen])).clip(0)
    expected = layer("head", layer("torso.second", first).clip(0))[:, 0]

    lifted, _ = migrated_checkpoint(old, {"counts": ()}, {"heads": 0, "memory": memory})
    critic = Critic(2, 3, agents.ppo.Config(hidden=4, memory=memory))
    critic.load_state_dict({k: torch.tensor(v) for k, v in part_of(lifted, "critic").items()})
    found = critic(*map(torch.tensor, (hidden, seen, states)))
    np.testing.assert_allclose(found.detach(), expected, atol=1e-4)


def test_a_survey_keeps_its_doubts_and_repeats():
    known = load_scenario(SAVED / "survey/scenario.toml").known
    assert known.logged_repeats == (1, 1)
    assert "its ADR is off" in known.doubts[0]


def test_a_plan_exports_with_its_repeats_and_leaves_the_same_device():
    exported = mmalora("export", SAVED / "plan", "--to", "chirpstack", "--out", "plan.js")
    assert "left as they are: '00d1000000000011'" in exported.err
    left, planned = (request_of([12.0] * 20, devEui=f"00d10000000000{k}") for k in (11, 12))
    for path in (Path("plan.js"), SAVED / "plan.js"):
        call = handler(path.read_text())
        assert call(left) == {key: left[key] for key in ("dr", "txPowerIndex", "nbTrans")}
        assert call(planned) == {"dr": 5, "txPowerIndex": 7, "nbTrans": 3}


def test_a_benchmark_merges_with_a_new_one_on_the_same_task():
    task = "--game", "live", "--presets", "ration", "--devices", 6, "--networks", 2, "--seeds", 0
    flags = "--methods", "random", "--merge", SAVED / "benchmark", "--workers", 1, "--out", "b"
    assert mmalora("benchmark", *task, *flags).code == 0
    for name, first in (("results.csv", 1), ("curves.csv", 0)):
        assert read_rows(Path("b", name))[first:] == read_rows(SAVED / "benchmark" / name)
