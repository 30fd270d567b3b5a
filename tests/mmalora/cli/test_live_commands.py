import functools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from agents.policies import adr_plus, chirpstack, learned
from lora_env import Scenario, live_batch_env, save_scenario
from mmalora.algorithms.curriculum import ShapedEnv
from mmalora.results.rows import read_rows, select
from tests.helpers.commands import contents, mmalora

LIVE = ("--game", "live")
BRIEF = (*LIVE, "--updates", 120, "--updates-per-episode", 40, "--hidden", 16, "--devices", 20)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("live") / "run"
    assert mmalora("train", *BRIEF, "--out", folder).code == 0
    return folder


@pytest.fixture(autouse=True)
def brief_tuning(monkeypatch):
    monkeypatch.setattr("mmalora.experiments.tuning.MARGINS_DB", (0, 5, 10, 40))
    monkeypatch.setattr("mmalora.experiments.tuning._TUNING_AGENTS", 80)


def benchmark(*flags):
    common = "--presets", "town", "--seeds", 0, 1, "--networks", 2, "--out", "b", "--workers", 1
    return mmalora("benchmark", *LIVE, *common, *flags)


def mean_score(policy, preset, networks, seed, reset_seed=None, **settings):
    batch = live_batch_env(preset, networks, "selfish", **settings)
    observations = batch.reset(1_000_000 + seed if reset_seed is None else reset_seed)
    act, total, truncated = policy(batch.settings), 0, False
    while not truncated:
        observations, rewards, truncated = batch.step(act(observations))
        total += rewards.mean() / 30
    return total


def test_the_benchmark_plays_the_test_seeds_and_tunes_on_others():
    result = benchmark("--methods", "chirpstack", "chirpstack-best", "true_state")
    rows, margins = read_rows(Path("b/results.csv")), read_rows(Path("b/margins.csv"))
    (row,) = select(rows, method="chirpstack", seed=1)
    assert row["score"] == pytest.approx(mean_score(chirpstack, "town", 2, 1, frames_per_step=1))
    tuned_on = mean_score(chirpstack, "town", 2, None, reset_seed=0, frames_per_step=1)
    assert select(margins, margin_db=10)[0]["score"] == pytest.approx(tuned_on)
    best = max(margins, key=lambda tried: tried["score"])["margin_db"]
    (row,) = select(rows, method="chirpstack-best", seed=0)
    tuned = mean_score(
        lambda settings: chirpstack(settings, margin_db=best), "town", 2, 0, frames_per_step=1
    )
    assert (row["margin_db"], row["score"]) == (best, pytest.approx(tuned))
    assert "true_state *" in result.out
    page = Path("b/report.html").read_text(encoding="utf-8")
    assert "Served share against energy" in page
    assert "One device through an episode" in page
    assert "experiments: 2 run, 2 reused" in benchmark("--methods", "chirpstack-best", "random").err


@pytest.mark.usefixtures("blank_pictures")
def test_adr_plus_is_tuned_for_the_score_and_decides_at_every_uplink():
    assert benchmark("--methods", "adr_plus-best", "--presets", "rural", "--seeds", 0).code == 0
    (row,), margins = read_rows(Path("b/results.csv")), read_rows(Path("b/margins.csv"))
    best, safest = (
        max(margins, key=lambda tried: tried[key])["margin_db"] for key in ("score", "served_share")
    )
    assert row["margin_db"] == best != safest
    tuned = functools.partial(adr_plus, margin_db=best)
    assert row["score"] == pytest.approx(mean_score(tuned, "rural", 2, 0, frames_per_step=1))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("lambda seen: 1 / 0", "failed: ZeroDivisionError"),
        ("lambda seen: seen[0, :, 0]", "must be integers of shape (2, 40)"),
        ("lambda seen: seen[..., 0] * 0 + 144", "from 0 to 143"),
        ("3", "a function of observations"),
    ],
)
@pytest.mark.usefixtures("blank_pictures")
def test_a_faulty_policy_fails_its_own_cells(body, message, tmp_path):
    Path(f"{tmp_path.name}.py").write_text(f"def go(settings, seed): return {body}")
    result = benchmark("--methods", f"{tmp_path.name}:go", "random")
    assert result.code == 1
    assert f"go on town, seed 1: method {tmp_path.name}:go" in result.err
    assert message in result.err
    assert len(read_rows(Path("b/results.csv"))) == 2


@pytest.mark.usefixtures("blank_pictures")
def test_results_are_those_of_the_episodes_own_counts():
    assert benchmark("--methods", "constant,action=51", "--downlinks", "--seeds", 1).code == 0
    batch, sums = live_batch_env("town", 2, downlinks=True), 0
    batch.reset(1_000_001)
    for _ in range(30):
        batch.step(np.full((2, 40), 51))
        sums += np.array([table.mean() for table in batch.last_round]) / 30
    total, (row,) = batch.last_round._make(sums), read_rows(Path("b/results.csv"))
    assert total.arrived < 19
    assert row["energy_per_frame_mj"] == pytest.approx(total.energy_mj / total.arrived)
    assert (row["pdr"], row["served_share"]) == pytest.approx((total.arrived / 20, total.served))
    assert (row["commands"], row["downlinks"]) == pytest.approx((total.commands, total.downlinks))
    assert row["downlinks"] > row["commands"] > 0


def test_soft_q_pays_for_commands_and_is_paid_for_serving():
    plain, batch = (live_batch_env("town", 2, "selfish") for _ in range(2))
    shaped, actions = ShapedEnv(batch, bonus=1.0, command_cost=0.25), np.tile([7, 31], (2, 20))
    plain.reset(0), shaped.reset(0)
    score, last = plain.step(actions)[1], plain.last_round
    assert 0 < last.commanded.mean() < 1
    assert shaped.step(actions)[1] == pytest.approx(
        (score + last.served - 0.25 * last.commanded) / 2
    )


def test_a_run_is_evaluated_on_a_larger_network_of_its_preset(run):
    result = mmalora("evaluate", run, "--devices", 100, "--networks", 1, "--methods", "--json")
    weights = run / "policy.safetensors"
    expected = mean_score(lambda s: learned(s, weights=weights), "rural", 1, 0, devices=100)
    assert result.methods["soft_q"]["score"] == pytest.approx(expected)
    assert json.loads(result.out)["tasks"] == {"rural": "rural (devices=100)"}


def test_a_run_has_all_its_parts_and_plays_on_other_networks(run):
    record = json.loads((run / "run.json").read_text())
    assert (record["state"], list(record["scores"])) == ("finished", ["rural", "town", "jam"])
    events = EventAccumulator(str(run / "tensorboard/shared")).Reload()
    assert len(events.Scalars("charts/score_jam")) == 4
    assert "Learning curves" in (run / "report.html").read_text(encoding="utf-8")
    again = mmalora("evaluate", run, "--validation", "--methods", "--json").methods["soft_q"]
    assert again == pytest.approx(record["scores"]["rural"])
    flags = "--preset", "storm", "--networks", 2, "--json", "--out", "e"
    found = mmalora("evaluate", *LIVE, "--methods", run, "adr_plus", *flags).methods[str(run)]
    weights = run / "policy.safetensors"
    assert found["score"] == pytest.approx(
        mean_score(lambda s: learned(s, weights=weights), "storm", 2, 0)
    )
    assert "1 run" in benchmark("--methods", run, "--seeds", 3).err


@pytest.mark.usefixtures("blank_pictures")
def test_a_stopped_training_ends_as_one_that_never_stopped(run, monkeypatch):
    from mmalora.algorithms import job as train

    def save_and_stop(*arguments, write=train.write_checkpoint):
        write(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(train, "CHECKPOINT_EVERY_S", 0)
        patch.setattr(train, "write_checkpoint", save_and_stop)
        assert "--resume again" in mmalora("train", *BRIEF, "--out", "again").err
    assert "not finished" in mmalora("export", "again", "--to", "chirpstack", "--out", "p.js").err
    assert mmalora("train", "--resume", "again").code == 0
    assert contents(Path("again"))["policy.safetensors"] == contents(run)["policy.safetensors"]
    assert "already finished" in mmalora("train", "--resume", "again").err


@pytest.mark.parametrize("algo", ["soft_q,hidden=8", "maac,num_envs=64", "ippo"])
@pytest.mark.usefixtures("blank_pictures")
def test_training_keeps_to_its_seeds_and_to_a_given_network(algo, monkeypatch):
    from lora_env.live.batch import LiveBatchEnv

    scenario, resets, begin = Scenario.preset("town", 2, devices=6), [], LiveBatchEnv.begin

    def watched(batch, copies, seeds):
        observations = begin(batch, copies, seeds)
        resets.append((seeds, batch._world.scenario(0).device_xy_m.tolist()))
        return observations

    monkeypatch.setattr(LiveBatchEnv, "begin", watched)
    config = save_scenario(scenario, "site")
    assert (
        mmalora(
            "train", *LIVE, "--algo", algo, "--budget", 15_000, "--config", config, "--out", "own"
        ).code
        == 0
    )
    seeds = [seed for seed, _ in resets]
    validation_seed = 1_000_000 + 2**38
    learning, scored = np.split(seeds, [seeds.index(validation_seed)])
    assert {seed for seed in learning if seed >= 1_000_000} == {2**62}  # the curve's
    assert len(set(learning)) > 2
    assert set(scored) == {validation_seed}  # its score, and the report's look at any attention
    assert all(at == scenario.device_xy_m.tolist() for _, at in resets)


@pytest.mark.usefixtures("short_episodes")
def test_wrong_uses_are_named(run):
    shutil.copytree(run, "cut")
    Path("cut/policy.safetensors").write_bytes(b"cut")
    for flags, message in [
        (("evaluate", run, "--preset", "paper"), "method soft_q: the policy chooses among"),
        (("evaluate", "cut"), "cut off"),
        (("evaluate", run, "--game", "static"), "run of the live game"),
        (("evaluate", *LIVE, "--simulate"), "--simulate belongs to the static game"),
        (("evaluate", *LIVE, "--methods", "estimater"), "did you mean 'estimator'"),
        (("train", *LIVE, "--heads", 2), "--heads is no option of soft_q in the live game"),
        (("train", "--vary", 0), "--vary is no option of maac in the static game"),
        (("train", *LIVE, "--buffer-size", 10**11), "buffer_size is"),
    ]:
        result = mmalora(*flags)
        assert (result.code, message in result.err) == (2, True), result.err
