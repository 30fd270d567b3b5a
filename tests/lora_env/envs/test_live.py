"""The live game's rules, on rounds that are built by hand."""

import math

import numpy as np
import pytest

from lora_env import Allocation, InputError, Scenario, live_batch_env, live_features, simulate
from lora_env.live.actions import live_actions
from lora_env.live.observation import FEATURES, observe
from lora_env.live.server import empty_history
from lora_env.live.world import GAIN_DB, World
from lora_env.network.presets import preset_settings
from lora_env.radio.fading import WEIBULL_FADES
from tests.helpers.stage import SF7_2_DBM_MJ, SF7_8_DBM_MJ, SF7_16_DBM_MJ, Stage, action


def test_a_score_is_the_cheapest_serving_energy_over_that_spent(monkeypatch):
    stage = Stage(monkeypatch, [0, -13, -13, -40])
    actions = action(7, 2), action(7, 16), action(7, 6), action(12, 16)
    # The second needs 5.5 dB more than 2 dBm gives. The first round pays for its command.
    steady = [1, SF7_8_DBM_MJ / SF7_16_DBM_MJ, 0, 0]
    assert stage.step(*actions) == pytest.approx(np.multiply(steady, 20 / 21))
    assert stage.step(*actions) == pytest.approx(steady)
    assert stage.batch.infos(range(stage.batch.num_agents))[0] == pytest.approx(
        {"score": 1, "pdr": 1, "energy_mj": 20 * SF7_2_DBM_MJ}
    )


def test_hindsight_counts_repeats_and_the_floor_exactly(monkeypatch):
    stage = Stage(monkeypatch, [0, 0, 0])
    stage.kept[0, :2, 0] = stage.kept[1:, :3, 0] = 0  # first repeats, lost on the link
    actions = action(7, 2), action(7, 2), action(7, 2, 3)
    stage.step(*actions)
    assert stage.step(*actions) == pytest.approx([1, 0, 2 / 3])
    assert stage.batch.last_round.arrived.tolist() == [[18, 17, 20]]


@pytest.mark.parametrize(
    ("reward", "expected"),
    [("selfish", [1, 0, 1]), ("team", [2 / 3] * 3), ("difference", [0, 0, 1])],
)
def test_rewards_when_a_strong_device_drowns_a_weak_one(monkeypatch, reward, expected):
    stage = Stage(monkeypatch, [10, 0, 0], reward)
    stage.start[1, :3] = stage.start[0, :3] + 0.01 / 600
    stage.step(0, 0, 0)
    assert stage.step(0, 0, 0) == pytest.approx(expected)


@pytest.mark.parametrize(("later_s", "arrived"), [(0.068, 0), (0.070, 20)])
def test_an_overlap_of_the_first_three_symbols_is_harmless(monkeypatch, later_s, arrived):
    stage = Stage(monkeypatch, [10, 0])
    stage.start[1] = stage.start[0] + later_s / 600  # SF7 lasts 71.9 ms, and a symbol 1.024
    stage.step(0, 0)
    assert stage.batch.last_round.arrived.tolist() == [[20, arrived]]


def test_the_history_holds_the_last_twenty_arrivals_as_a_gateway_reads_them(monkeypatch):
    stage = Stage(monkeypatch, [0])
    stage.kept[0, 5:10] = 0
    stage.fade_db[0, 0, 0], stage.fade_db[0, :, 1] = 10, 30  # the second repeat comes too late
    stage.step(action(7, 2, 2))
    read_db = np.array([10 - 10 * math.log10(2)] + 14 * [-10 * math.log10(1.1)])
    rssi_dbm = -115 + 10 * np.log10([11] + 14 * [2])
    expected = {"sf": 7, "tx_power_dbm": 2, "repeats": 2, "max_sf": 12, "pdr_floor": 0.9}
    expected |= {"frames": 15, "loss": 0.25, "snr_mean_db": read_db.mean(), "unheard": 0}
    expected |= {"snr_deviation_db": read_db.std(), "snr_min_db": read_db[1], "gateways": 1}
    expected |= {"snr_max_db": read_db[0], "rssi_mean_dbm": rssi_dbm.mean()}
    assert {k: v[0] for k, v in stage.seen.items()} == pytest.approx(expected, abs=1e-4)
    stage.step(action(7, 2, 2))
    assert (stage.seen["frames"], stage.seen["loss"]) == ([20], [0.2])
    stage.step(action(7, 4, 2))
    assert stage.seen["frames"] == [15]


def test_an_unheard_device_takes_no_command_and_backs_off(monkeypatch):
    stage, settings = Stage(monkeypatch, [-28.5]), []
    stage.step(action(7, 2))
    for _ in range(10):
        assert stage.seen["unheard"] == [1]
        settings.append((*stage.seen["sf"], *stage.seen["tx_power_dbm"]))
        stage.step(action(12, 16))
        assert not stage.batch.last_round.commanded.any()
        if not stage.seen["unheard"][0]:
            break
    # Full power after 96 uplinks; a rate less at 128, 160 and 192, each at its round's end.
    assert settings == [(7, 2)] * 4 + [(7, 16)] * 2 + [(8, 16), (9, 16), (9, 16), (10, 16)]
    assert stage.seen["unheard"] == [0]


@pytest.mark.parametrize(
    ("asked", "used"),
    [((12, 4, 3), (10, 4, 1)), ((9, 16, 3), (9, 16, 2)), ((8, 2, 3), (8, 2, 3))],
)
def test_the_duty_cycle_lowers_the_sf_and_then_the_repeats(asked, used):
    actions = live_actions(preset_settings("town"))
    assert actions.allowed[action(*asked)] == action(*used)
    assert actions.opening == action(10, 16)


@pytest.mark.parametrize(
    ("preset", "settings"),
    [("rural", {}), ("town", {"devices": 300, "channels": 2}), ("town", {"fading": "rayleigh"})],
)
def test_delivery_is_the_packet_simulators(preset, settings):
    # With no pause to speak of, the simulator sends at the game's rate.
    scenario = Scenario.preset(preset, 1, drift_db=0, duty_cycle=1, **settings)
    count = scenario.settings.devices
    actions = np.random.default_rng(0).integers(24, size=count)
    batch, pdr = live_batch_env(scenario, 150, "selfish"), []
    observations = batch.reset(0)
    heard = live_features(observations)["unheard"] == 0
    batch.step(np.tile(actions, (150, 1)))
    pdr = (batch.last_round.arrived * heard).sum(axis=0) / np.maximum(20 * heard.sum(axis=0), 1)
    allocation = Allocation(0 * actions, 7 + actions // 8, 2 + 2 * (actions % 8))
    error = pdr - simulate(scenario, allocation, 6000).pdr
    assert np.abs(error).mean() < 0.01
    assert abs(error.mean()) < 0.004


def test_two_policies_with_one_seed_meet_the_same_channel():
    first, second = (live_batch_env("rural", 2, "selfish") for _ in range(2))
    first.reset(4), second.reset(4)
    for _ in range(3):
        first.step(np.full((2, 40), action(12, 16, 3)))
        second.step(np.full((2, 40), action(12, 14)))
    actions = np.full((2, 40), action(10, 16))
    np.testing.assert_array_equal(first.step(actions)[0], second.step(actions)[0])
    assert first.scenarios[0] != first.scenarios[1]


def test_links_drift_as_the_settings_say():
    scenario = Scenario.preset("rural", devices=2000)
    world, drifts_db = World(scenario.settings, scenario, 1), []
    world.seed(0, [0])
    world.open(0)
    for _ in range(2):
        world.next_round(np.array([0]))
        world.draw_packets(np.array([0]))
        fade = WEIBULL_FADES[world.draws.fade]
        drifts_db.append((world.links[0, ..., GAIN_DB] - scenario.links.gain_db).ravel())
    assert np.std(drifts_db) == pytest.approx(1.5, abs=0.05)
    assert np.corrcoef(drifts_db)[0, 1] == pytest.approx(0.75, abs=0.02)
    assert (fade.mean(), fade.std()) == pytest.approx((0, 1), abs=0.01)


def test_nothing_hidden_leaks_into_an_observation(monkeypatch):
    def observed(hidden):
        stage = Stage(monkeypatch, [0, -60 + hidden], cell_radius_m=5000 + 100 * hidden)
        stage.fade_db[0, :4] = -20 - hidden  # frames that never arrive
        stage.fade_db[0, 4:, 1:] = hidden  # repeats that are not sent
        stage.step(0, 0)
        return stage.seen

    assert observed(0) == observed(9)


def test_an_observation_ignores_what_lies_beyond_the_history():
    rest = np.array([8]), np.tile([7.0, 2, 1], (1, 2, 1)), np.tile([12, 0.9], (2, 1))
    clean, stale = empty_history(1, 2), empty_history(1, 2)
    for history in (clean[0], stale[0]):
        history["length"][0], history["counter"][0, :3] = 3, [4, 5, 7]
        history["snr_db"][0, :3] = [1, 2, 6]
    for name in ("counter", "snr_db", "rssi_dbm", "gateways"):
        stale[name][0, 0, 3:] = stale[name][0, 1] = 99
    np.testing.assert_array_equal(observe(clean, *rest), observe(stale, *rest))
    assert list(live_features(observe(clean, *rest))) == list(FEATURES)


def test_the_state_shows_each_devices_best_link():
    scenario = Scenario.preset("rural", 1, drift_db=0)
    batch, links = live_batch_env(scenario, 1), scenario.links
    observations, best = batch.reset(0), (np.arange(40), links.gain_db.argmax(axis=1))
    rows = batch.state().reshape(40, 17)
    np.testing.assert_array_equal(rows[:, :14], observations[0])
    hidden = (
        (links.gain_db[best] + 16 + 117) / 20,
        links.fading_db[best] / 2.5 - 1,
        10 * links.loss[best],
    )
    np.testing.assert_allclose(rows[:, 14:].T, hidden, atol=1e-6)


def test_a_given_network_is_kept_and_a_step_after_the_end_begins_anew():
    scenario = Scenario.preset("town", 7)
    kept, drawn = (live_batch_env(source, 1, max_cycles=1) for source in (scenario, "town"))
    for batch in (kept, drawn):
        batch.reset(0)
        before = batch.scenarios[0]
        assert batch.step(np.zeros((1, 40), int))[2]
        observations, rewards, truncated = batch.step(np.zeros((1, 40), int))
        assert (truncated, rewards.any()) == (False, False)
        assert (live_features(observations)["sf"] == 10).all()
        assert (batch.scenarios[0] == before) == (batch is kept)
    assert kept.scenarios == [scenario]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"num_envs": 10**6, "devices": 2000}, "GB of memory.*num_envs"),
        ({"reward": "paper"}, "unknown reward"),
        ({"hopping": False}, "always hop"),
        ({"packet_rate_hz": 1}, "even SF7"),
        ({"drift": 2}, "did you mean 'drift_db'"),
    ],
)
def test_what_cannot_be_played_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        live_batch_env("rural", **arguments)
