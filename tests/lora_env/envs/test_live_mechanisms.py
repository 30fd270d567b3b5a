"""Steps within a round, the ration, clocks, the rough channel and further observations."""

import numpy as np
import pytest

from lora_env import (
    InputError,
    Scenario,
    evaluate,
    live_batch_env,
    live_features,
    load_scenario,
    parallel_env,
    save_scenario,
    simulate,
)
from lora_env.live.world import FADING_DB, GAIN_DB
from lora_env.network.settings import LIVE_ONLY
from tests.helpers.stage import SF7_2_DBM_MJ, Stage, action


def episode(preset, frames=20, rounds=9, num_envs=3, **options):
    """Observations and rewards at the end of each round, for actions that change between rounds."""
    batch = live_batch_env(preset, num_envs, frames_per_step=frames, max_cycles=rounds, **options)
    rng, seen = np.random.default_rng(0), [batch.reset(1)]
    for number in range(1, rounds + 1):
        actions = rng.integers(144, size=(num_envs, batch.num_agents))
        for step in range(1, 20 // frames + 1):
            observations, rewards, truncated = batch.step(actions)
            assert truncated == (number == rounds and step * frames == 20)
            assert step * frames == 20 or not rewards.any()
        seen += [observations, rewards, batch.last_round.energy_mj]
    return seen


@pytest.mark.parametrize("frames", [1, 5])
@pytest.mark.parametrize(
    ("preset", "options"),
    [
        ("rural", {"packet_rate_hz": 1e-6}),  # no packet lies across the edge of a period
        ("rural", {"packet_rate_hz": 1e-6, "commands_per_round": 3}),
        ("sync", {}),
        ("field", {}),
        ("jam", {"downlinks": True, "commands_per_round": 5}),
    ],
)
def test_a_policy_that_changes_between_rounds_gets_the_same_at_any_step(preset, options, frames):
    for whole, stepwise in zip(*(episode(preset, n, **options) for n in (20, frames)), strict=True):
        np.testing.assert_allclose(stepwise, whole, atol=1e-9)


@pytest.mark.parametrize("preset", ["town", "field", "sync", "ration"])
def test_no_result_depends_on_the_threads(preset):
    np.testing.assert_equal(episode(preset, num_envs=37, threads=3), episode(preset, num_envs=37))


def test_within_a_round_a_command_acts_on_the_next_frame_and_is_paid_for(monkeypatch):
    stage = Stage(monkeypatch, [0], frames_per_step=1)
    for frame in range(20):
        (reward,) = stage.step(action(7, 2, 1 if frame < 15 else 2))
    assert (stage.seen["frames"], stage.batch.last_round.commands[0, 0]) == ([5], 2)
    assert reward == pytest.approx(20 / (15 + 2 * 5 + 2))


@pytest.mark.parametrize("options", [{}, {"frames_per_step": 4}, {"downlinks": True}])
def test_a_ration_goes_to_devices_drawn_among_those_that_ask(options):
    batch = live_batch_env("ration", 200, devices=8, **options)
    batch.reset(0)
    opening = batch.actions.opening
    for _ in range(batch.steps_per_cycle):
        batch.step(np.tile([7, 7, 7, 7, opening, opening, opening, opening], (200, 1)))
    last = batch.last_round
    assert last.commands.sum(axis=1).max() == 2
    assert last.commanded.mean(axis=0) == pytest.approx([0.5] * 4 + [0] * 4, abs=0.12)
    assert (last.action[~last.commanded] == opening).all()
    if not options.get("downlinks"):
        unchanged_mj = 20 * batch.actions.transmission_mj[opening]
        assert last.energy_mj[~last.commanded] == pytest.approx(unchanged_mj)


@pytest.mark.parametrize(
    ("apart_s", "repeats", "arrived"), [(0.03, 1, [20, 0]), (0.2, 1, [20, 20]), (0.03, 2, [20, 20])]
)
def test_two_clocks_that_agree_always_collide_until_a_repeat_parts_them(
    monkeypatch, apart_s, repeats, arrived
):
    stage = Stage(monkeypatch, [10, 0], preset="sync", observation=["timing"])
    stage.batch._world.clock_s[0] = 1, 1 + apart_s
    stage.start[...], stage.start[1, :, 1] = 0.5, 0.25
    for _ in range(2):
        stage.step(action(7, 2), action(7, 2, repeats))
    assert stage.batch.last_round.arrived.tolist() == [arrived]
    assert stage.seen["timing"][0] == pytest.approx(1.01 / 4)
    if arrived[1]:
        assert stage.seen["timing"][1] == pytest.approx((1.01 + apart_s + 2.5 * (repeats - 1)) / 4)


def test_clocks_last_and_fill_their_window():
    batch = live_batch_env("sync", 8, observation="timing")
    first = live_features(batch.reset(0))
    later = live_features(batch.step(np.full((8, 40), batch.actions.opening))[0])
    heard = (first["unheard"] + later["unheard"]) == 0
    assert 0 < np.abs(first["timing"] - later["timing"])[heard].max() * 4 < 0.02
    assert np.quantile(batch.true_clocks_s(), [0, 0.5, 1]) == pytest.approx([0, 2, 4], abs=0.3)


def test_the_history_frame_by_frame_is_newest_first(monkeypatch):
    stage = Stage(monkeypatch, [-5], observation=["timing", "frames"], frames_per_step=4)
    stage.snr_cap_db, stage.kept[0, 2], stage.fade_db[0, 1] = 200, False, 3
    stage.step(action(7, 2))
    assert stage.batch.single_observation_space.shape == (14 + 80 + 1,)
    assert stage.seen["frame_age"][0][:4] == [0, 2, 3, -1]
    assert stage.seen["frame_snr_db"][0][:3] == pytest.approx([-5, -2, -5])
    assert stage.seen["frame_gateways"] == [[1, 1, 1] + [0] * 17]


def test_further_observations_change_nothing_else():
    plain, more = episode("town"), episode("town", observation=["frames", "timing"])
    np.testing.assert_equal(
        [part[..., : len(whole.T)] for part, whole in zip(more, plain, strict=True)], plain
    )


def test_the_rough_channel_has_its_losses_steps_and_changing_fading():
    batch = live_batch_env("field", 1, devices=3000, drift_db=0, downlinks=False)
    batch.reset(0)
    settings, links, levels, depths = batch.settings, batch._world.links[0], [], []
    for _ in range(2):
        batch._world.next_round(np.array([0]))
        levels.append(links[..., GAIN_DB].ravel().copy())
        depths.append(np.log(links[..., FADING_DB] / batch.scenarios[0].links.fading_db).ravel())
    loss, jumped = batch.true_links().loss, levels[0] != levels[1]
    assert (loss.max(), (loss > 0.08).mean()) == pytest.approx(
        (0.3, settings.lossy_links), abs=0.02
    )
    assert jumped.mean() == pytest.approx(settings.step_chance, rel=0.25)
    assert (levels[1] - levels[0])[jumped].std() == pytest.approx(settings.step_db, rel=0.25)
    assert np.std(depths) == pytest.approx(settings.fading_drift, rel=0.05)
    assert np.corrcoef(depths)[0, 1] == pytest.approx(0.75, abs=0.03)


def test_an_offset_by_frequency_reaches_the_packets_and_the_hindsight(monkeypatch):
    stage = Stage(monkeypatch, [0], frequency_offset_db=1)
    stage.batch._world.offsets.by_channel_db[0, 0, 0] = [-13] + [
        0
    ] * 7  # it always hops to the first
    stage.step(action(7, 2))
    assert stage.batch.last_round.arrived[0, 0] == 0
    stage = Stage(monkeypatch, [0], frequency_offset_db=1)
    stage.batch._world.offsets.by_channel_db[0, 0, 0] = [-13] + [0] * 7
    stage.step(action(7, 8))
    assert stage.step(action(7, 8)) == pytest.approx([1])
    assert stage.batch.last_round.energy_mj[0, 0] > 20 * SF7_2_DBM_MJ


def test_a_mechanism_leaves_the_networks_and_the_fades_as_they_were():
    plain, rationed = episode("town"), episode("town", commands_per_round=40)
    np.testing.assert_equal(rationed, plain)
    batches = [live_batch_env(name, 2) for name in ("rural", "field")]
    for batch in batches:
        batch.reset(5)
    np.testing.assert_array_equal(*(batch._world.words for batch in batches))


@pytest.mark.parametrize("name", LIVE_ONLY)
@pytest.mark.filterwarnings("ignore::lora_env.SettingsWarning")
def test_a_setting_of_the_live_game_is_refused_by_name_elsewhere(name):
    value = {
        "downlinks": True,
        "resend_channels": False,
        "decider": "device",
        "gateway_duty": "silence",
    }.get(name, 1)
    scenario, allocation = Scenario.preset("tiny", **{name: value}), parallel_env("tiny", None)
    allocation.reset()
    for use in (evaluate, simulate, lambda *_: parallel_env("tiny", **{name: value})):
        with pytest.raises(InputError, match=f"{name} is .* only the live game"):
            use(scenario, allocation.allocation)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frames_per_step": 3}, "must be 1, 2, 4"),
        ({"observation": ["timings"]}, "did you mean 'timing'"),
        ({"window_s": 700}, "must fit in the period of 600 s"),
        ({"threads": 0}, "threads is 0"),
        ({"gateways": 9}, "cannot place 9 gateways"),
    ],
)
def test_wrong_keywords_are_named(options, message):
    with pytest.raises(InputError, match=message):
        live_batch_env("rural", 1, **options).reset(0)


def test_where_gateways_barely_fit_every_reset_finds_a_network():
    batch = live_batch_env("rural", 24, devices=2, gateways=5, gateway_separation_m=5500)
    batch.reset(0)
    for scenario in batch.scenarios:
        apart_m = np.linalg.norm(scenario.gateway_xy_m[:, None] - scenario.gateway_xy_m, axis=-1)
        assert apart_m[~np.eye(5, dtype=bool)].min() >= 5500


@pytest.mark.parametrize(
    ("preset", "changes"),
    [("field", {}), ("ration", {"commands_per_round": None}), ("town", {})],
)
def test_a_saved_scenario_reads_back(preset, changes, tmp_path):
    scenario = Scenario.preset(preset, 2, **changes)
    assert "format_version = 6" in save_scenario(scenario, tmp_path).read_text()
    assert load_scenario(tmp_path / "scenario.toml") == scenario
