"""Laws of path loss and radios of one's own, and the metrics that papers report."""

import math

import numpy as np
import pytest

from lora_env import (
    Allocation,
    InputError,
    Metrics,
    Scenario,
    Settings,
    SettingsWarning,
    evaluate,
    live_batch_env,
    load_scenario,
    parallel_env,
    save_scenario,
    simulate,
)

pytestmark = pytest.mark.filterwarnings("error::lora_env.SettingsWarning")
LAW = [(1, 30), (1000, 120), (100_000, 190)]
RADIO = {2: 72, 14: 132, 20: 375}
SF7_S = 0.056576  # 20 bytes


def loss_db(distance_m, **settings):
    network = Scenario.from_positions([[distance_m, 0]], [[0, 0]], **settings)
    return -network.links.gain_db.item()


# By hand, at 868 MHz: log f = 2.93852, a(1.5 m) = 0.0145, 13.82 log 30 = 20.4138, so 1 km loses
# 69.55 + 76.8717 - 20.4138 - 0.0145 = 125.993 dB, and each decade 44.9 - 9.6751 = 35.225 dB more.
# Suburbs take off 2 log²(31) + 5.4 = 9.848, and open land 41.275 - 53.863 + 40.94 = 28.352.
@pytest.mark.parametrize(
    ("law", "distance_m", "expected_db"),
    [
        ("hata_urban", 1000, 125.993),
        ("hata_urban", 10_000, 161.218),
        ("hata_suburban", 1000, 116.145),
        ("hata_rural", 10_000, 132.866),
    ],
)
def test_hatas_laws_give_what_was_worked_out_by_hand(law, distance_m, expected_db):
    assert loss_db(distance_m, path_loss=law) == pytest.approx(expected_db, abs=0.002)


def test_hatas_antennas_and_carrier_count():
    # log 900 = 2.95424, a(3 m) = 7.6490 - 3.8086, and 13.82 log 100 = 27.64; the slope is 31.8.
    changes = {"frequency_hz": 900e6, "gateway_height_m": 100, "device_height_m": 3}
    expected_db = 69.55 + 77.2830 - 27.64 - 3.8404 + 31.8 * math.log10(5)
    assert loss_db(5000, path_loss="hata_urban", **changes) == pytest.approx(expected_db, abs=0.002)


@pytest.mark.parametrize(
    ("distance_m", "changes", "cause"),
    [
        (2000, {"frequency_hz": 2.4e9}, "frequency_hz"),
        (2000, {"gateway_height_m": 10}, "gateway_height_m"),
        (2000, {"device_height_m": 20}, "device_height_m"),
        (300, {}, "nearer"),
        (30_000, {}, "farther"),
    ],
)
def test_hata_warns_outside_its_range(distance_m, changes, cause):
    with pytest.warns(SettingsWarning, match=f"{cause}.*outside the range of Hata"):
        loss_db(distance_m, path_loss="hata_rural", **changes)


def test_a_table_is_straight_over_log_distance_and_a_function_is_sampled():
    assert loss_db(10_000, path_loss=LAW) == pytest.approx(155)
    assert loss_db(10_000, path_loss=dict(LAW)) == pytest.approx(155)
    curved = loss_db(1234, path_loss=lambda d: 40 + 20 * math.log10(d) + d / 100)
    assert curved == pytest.approx(40 + 20 * math.log10(1234) + 12.34, abs=0.002)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"path_loss": [(1000, 120), (10, 60), (1e5, 190)]}, "not sorted: 10 m follows 1000 m"),
        ({"path_loss": [(1, 30), (1, 40), (1e5, 190)]}, "not sorted"),
        ({"path_loss": [(1, 30), (1e5, math.nan)]}, "finite"),
        ({"path_loss": [(1, 30)]}, "too short"),
        ({"path_loss": [(1, 30), (5000, 140)]}, "too short: it ends at 5,000 m"),
        ({"path_loss": [(1, -30), (1e5, -190)]}, "give the loss"),
        ({"path_loss": [1, 2, 3]}, "rows of two numbers"),
        ({"path_loss": lambda d: 1 / (int(d) - 1)}, "at 1 m failed: ZeroDivisionError"),
        ({"path_loss": "hata"}, "did you mean"),
        ({"path_loss": "absent.csv"}, "no such file"),
        ({"radio": {2: 72, 14: 132}}, "covers 2 to 14 dBm, and is too short"),
        ({"radio": {2: 72, 14: 132}, "region": "us915"}, "too short for the power levels"),
        ({"radio": {2: 72, 20: math.inf}}, "finite"),
        ({"radio": {2: 0, 20: 375}}, "above 0"),
        ({"radio": [(20, 375), (2, 72)]}, "not sorted"),
    ],
)
def test_a_bad_table_is_refused_with_the_cause(changes, cause):
    for make in (Scenario.preset, live_batch_env):
        with pytest.raises(InputError, match=cause):
            make("rural", **changes)


def test_tables_are_saved_whole_and_their_files_lie_beside_the_scenario(tmp_path):
    (tmp_path / "law.csv").write_text("distance_m,loss_db\n1,30\n1000,120\n100000,190\n")
    text = 'preset = "tiny"\npath_loss = "law.csv"\nradio = {2 = 72, 14 = 132, 20 = 375}'
    (tmp_path / "mine.toml").write_text(text)
    network = load_scenario(tmp_path / "mine.toml")
    assert network == Scenario.preset("tiny", path_loss=LAW, radio=RADIO)
    saved = save_scenario(network, tmp_path / "saved")
    (tmp_path / "law.csv").unlink()
    assert "format_version = 6" in saved.read_text()
    assert load_scenario(saved) == network


def test_the_model_the_simulator_and_both_games_spend_by_the_table():
    network = Scenario.from_positions([[1000, 0]], [[0, 0]], path_loss=LAW, radio=RADIO, channels=1)
    allocation, packet_mj = Allocation([0], [7], [8]), 102 * SF7_S
    pdr = math.exp(-(10 ** ((-123 - (8 - 120)) / 10)))
    static = parallel_env(network)
    static.reset()
    static.step({"node_0": 3})
    for metrics in (evaluate(network, allocation), simulate(network, allocation), static.metrics):
        assert metrics.pdr == pytest.approx([pdr], abs=0.015)
        assert metrics.energy_mj == pytest.approx(packet_mj / metrics.pdr)
        assert metrics.throughput_bps == pytest.approx(0.16 * metrics.pdr)
        days = 2400 / (0.001 * packet_mj / 3.3 + 0.005) / 24
        assert metrics.battery_days == pytest.approx([days])
    live = live_batch_env(network, 1)
    live.reset(0)
    for _ in range(2):  # the first round pays for the command
        live.step([[3]])
    assert live.last_round.energy_mj.item() == pytest.approx(20 * packet_mj)
    assert live.metrics().energy_mj == pytest.approx(20 * packet_mj / live.last_round.arrived[0])
    assert live.metrics().battery_days == pytest.approx([days])


def test_a_device_that_delivers_nothing_has_no_finite_cost_but_its_network_has():
    network = Scenario.from_positions([[10, 0], [1e7, 0]], [[0, 0]], channels=2)
    metrics = evaluate(network, Allocation([0, 1], [7, 7], [2, 2]))
    assert metrics.energy_mj == pytest.approx([72 * SF7_S, math.inf], rel=1e-4)
    assert metrics.system_energy_mj == pytest.approx(2 * 72 * SF7_S, rel=1e-4)
    with pytest.raises(InputError, match="made by hand"):
        Metrics(metrics.pdr, metrics.ee_bits_per_j, metrics.served).life_days()


@pytest.mark.parametrize("distance_m", [1, 30, 300])
def test_hatas_rural_law_gives_no_less_loss_than_free_space(distance_m):
    free_space_db = 20 * math.log10(distance_m) + 20 * math.log10(868e6) - 147.552
    with pytest.warns(SettingsWarning, match="outside the range of Hata"):
        assert loss_db(distance_m, path_loss="hata_rural") == pytest.approx(
            free_space_db, abs=0.002
        )
    law = Settings(path_loss="hata_rural").distance_law
    assert law.distance_m(np.array(free_space_db)) == pytest.approx(distance_m, rel=1e-3)


def test_sensitivities_in_reversed_order_are_refused():
    with pytest.raises(InputError, match="sensitivity_dbm is in reversed order"):
        Settings(sensitivity_dbm=Settings().sensitivity_dbm[::-1])
