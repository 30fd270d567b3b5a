"""A subclass of `PaperModel` in trainings and benchmarks, and rewards of any unit."""

import csv
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import mmalora
from examples import maac, models
from lora_env import InputError, evaluate, user_code
from mmalora.results.rows import select
from tests.helpers import commands
from tests.helpers.samples import ROOT

pytestmark = pytest.mark.usefixtures("blank_pictures")
SMALL = {"preset": "tiny", "devices": 4, "workers": 1}


@pytest.mark.parametrize("name", ["Retransmissions", "Reflector", "CodingRate", "ChosenChannel"])
def test_maac_learns_each_example(name):
    run = mmalora.train(
        model=getattr(models, name),
        updates=150,
        num_envs=32 if name == "CodingRate" else 8,
        **SMALL,
    )
    assert run.scores["share_of_bound"] > 0.95
    assert evaluate(run.scenario, run.allocation).served_ee == pytest.approx(
        run.scores["served_ee"]
    )
    header = next(csv.reader((run.folder / "allocation.csv").read_text().splitlines()))
    assert ("coding_rate" in header) == (name == "CodingRate")


@pytest.mark.parametrize(
    "algo", ["maac-shared", "ippo", "mappo", "pqn", "soft_q", "ucb", "qmix", "maddpg"]
)
def test_every_learner_takes_a_further_action_component(algo):
    run = mmalora.train(
        algo=algo,
        model=models.CodingRate,
        budget=1,
        channels=1,
        **SMALL | {"devices": 2 if algo != "soft_q" else 12},
    )
    assert run.policy(run.scenario) == mmalora.load(run.folder).allocation
    assert set(run.allocation.coding_rate) <= {5, 6, 7, 8}


def test_a_saved_run_imports_its_model_only_if_trusted(monkeypatch):
    shutil.copy(ROOT / "examples/models.py", "my_models.py")
    flags = (
        "--preset",
        "tiny",
        "--algo",
        "ucb",
        "--workers",
        1,
        "--model",
        "my_models:Reflector,gain_db=3",
    )
    trained = commands.mmalora("train", *flags, "--out", "run", "--json").methods
    monkeypatch.setattr(user_code, "_NAMED", {})
    del sys.modules["my_models"]
    Path("run/checkpoints/channel_1.safetensors").unlink()
    for words in (
        ["evaluate", "run"],
        ["train", "--resume", "run"],
        ["train", "--config", "run/scenario.toml"],
        ["benchmark", "--presets", "run/"],
    ):
        assert "--trust-code" in commands.mmalora(*words).err
        assert "my_models" not in sys.modules
    assert len(mmalora.load("run").allocation) == 8
    assert (
        commands.mmalora(
            "train", "--resume", "run", "--trust-code", "--json", "--workers", 1
        ).methods
        == trained
    )


@pytest.mark.own_process
def test_a_models_keyword_is_swept_in_workers_and_reused_only_with_resume(capsys):
    class Local(models.Reflector):
        pass

    study = {
        "methods": ["selfish"],
        "presets": "tiny",
        "seeds": 0,
        "model": Local,
        "sweep": {"gain_db": [0, 9]},
        "figures": False,
    }
    plain, louder = mmalora.benchmark(workers=2, **study).rows
    assert (plain["gain_db"], louder["gain_db"]) == (0, 9)
    built_in = mmalora.evaluate(preset="tiny", methods="selfish").rows[0]
    assert plain["served_ee"] == pytest.approx(built_in["served_ee"])
    assert louder["served_ee"] > 1.2 * plain["served_ee"]
    capsys.readouterr()
    mmalora.benchmark(resume=True, **study)
    assert "0 run, 2 reused" in capsys.readouterr().err


def test_what_cannot_follow_a_model_is_left_out_or_refused():
    network = {"preset": "tiny", "devices": 3, "model": models.Reflector}
    assert not select(mmalora.evaluate(**network).rows, method="search")
    for keywords in ({"methods": "search"}, {"methods": "adr", "simulate": True}, {"game": "live"}):
        with pytest.raises(InputError, match="Reflector"):
            mmalora.evaluate(**network, **keywords)


@pytest.mark.parametrize("algo", ["maac,updates=150", "ippo", "ucb"])
def test_a_training_does_not_depend_on_the_rewards_unit(algo):
    def share(reward):
        budget = {"budget": 30_000} if algo == "ippo" else {}
        return mmalora.train(algo=algo, reward=reward, channels=1, **SMALL, **budget).scores[
            "share_of_bound"
        ]

    built_in = share("selfish")
    for factor in (1e-9, 1e3):
        assert share(lambda step, k=factor: k * step.served * step.ee_bits_per_j) == pytest.approx(
            built_in, abs=0.02
        )


def test_reward_weight_reaches_the_environment():
    seen = []

    def mine(job):
        envs = job.make_env(1, normalize_reward=False)
        envs.reset()
        seen.append((envs.step(np.full((1, 4), 59))[1], envs.metrics().system_ee))
        return lambda settings, seed: lambda observations: np.full((1, 4), 59)

    mmalora.train(algo=mine, reward_weight=1, channels=1, **SMALL)
    np.testing.assert_allclose(*seen[0])


def test_the_example_of_maac_learns_and_is_played_again():
    run = mmalora.train(algo=(maac.train, {"updates": 150, "discount": 0.1}), channels=1, **SMALL)
    assert run.scores["share_of_bound"] > 0.97
    assert mmalora.load(run.folder).policy(run.scenario) == run.allocation


@pytest.mark.parametrize(
    ("flags", "said"),
    [((), "ours; give --hyper paper"), (("--hyper", "paper"), "the paper's; give --hyper tuned")],
)
def test_train_says_whose_hyperparameters_it_uses(flags, said):
    assert (
        said
        in commands.mmalora("train", "--preset", "tiny", "--updates", 1, "--workers", 1, *flags).err
    )
