import numpy as np
import pytest

from agents.baselines import rcst
from lora_env import Allocation, Scenario, evaluate, load_scenario, simulate
from lora_env.kernels import simulator
from tests.helpers.samples import NS3_RUNS, lorasim_run, ns3_run, real_file, uniform

SF12_S, SYMBOL_S = 1.318912, 0.032768


def by_hand(starts_s, *, sf=12, power=14, channel=0, demodulators=None, cut=None):
    """One packet from each device, all 10 m from a gateway, in two batches if `cut` is given."""
    ones = np.ones(len(starts_s))
    scenario = Scenario.from_positions([[10, 0]] * len(ones), [[0, 0]], "lorasim", channels=9)
    allocation = Allocation(channel * ones, sf * ones, power * ones)
    air = simulator.open_air(scenario, allocation, 100, demodulators)
    for devices in np.split(np.argsort(starts_s, kind="stable"), [cut or 0]):
        simulator.transmit(
            air, devices, np.array(starts_s, float)[devices], np.random.default_rng(0)
        )
    return simulator.close_air(scenario, allocation, air)


@pytest.mark.parametrize("starts_s", [[0, 0.5], [0.5, 0]])
def test_the_stronger_packet_is_captured_whichever_comes_first(starts_s):
    assert by_hand(starts_s, power=[14, 7]).received.tolist() == [1, 0]
    assert by_hand(starts_s, power=[14, 9]).lost_to_collision.tolist() == [1, 1]


def test_an_overlap_in_the_first_three_symbols_harms_only_the_earlier_packet():
    assert by_hand([0, SF12_S - 2.9 * SYMBOL_S]).received.tolist() == [0, 1]
    assert by_hand([0, SF12_S - 3.1 * SYMBOL_S]).received.tolist() == [0, 0]
    assert by_hand([0, SF12_S + 1e-6]).received.tolist() == [1, 1]


def test_six_sfs_at_once_all_arrive_under_lorasim():
    assert by_hand([0] * 6, sf=range(7, 13), power=[2, 20] * 3).received.tolist() == [1] * 6


def test_the_ninth_packet_finds_no_demodulator():
    starts_s = [*np.arange(9) / 100, 2]
    limited = by_hand(starts_s, channel=[*range(9), 0], demodulators=8)
    assert limited.lost_to_demodulators.tolist() == [0] * 8 + [1, 0]
    assert limited.gateway_received.tolist() == [9]
    assert by_hand(starts_s, channel=[*range(9), 0]).received.sum() == 10


def test_packets_collide_across_the_boundary_between_batches(monkeypatch):
    assert by_hand([0, 0.5], cut=1).received.tolist() == [0, 0]
    scenario = Scenario.preset("lorasim", packet_rate_hz=0.01)
    whole = simulate(scenario, uniform(scenario), 20)
    monkeypatch.setattr(simulator, "BATCH_PACKETS", 3)
    assert simulate(scenario, uniform(scenario), 20).received.tolist() == whole.received.tolist()


@pytest.mark.parametrize("load", [0.1, 0.5, 1.0])
def test_pure_aloha_delivers_exp_minus_two_g(load):
    scenario = Scenario.from_positions(
        [[10, 0]] * 500, [[0, 0]], "lorasim", preamble_symbols=5, packet_rate_hz=load / 500 / 1.2206
    )
    assert simulate(scenario, uniform(scenario), 500).pdr.mean() == pytest.approx(
        np.exp(-2 * load), abs=0.005
    )


def test_the_duty_cycle_is_never_exceeded():
    pause_s, rng = np.array([5.0, 131.9]), np.random.default_rng(0)
    devices, starts_s = simulator.schedule(np.arange(2), np.zeros(2), pause_s, 0.01, 5000, rng)
    assert np.all(np.diff(starts_s) >= 0)
    assert all(np.diff(starts_s[devices == one]).min() >= pause_s[one] for one in (0, 1))
    scenario = Scenario.preset("tiny", packet_rate_hz=100)
    result = simulate(scenario, uniform(scenario), 1000)
    assert np.all((result.sent - 1) * SF12_S <= 0.01 * result.duration_s)
    assert result.sent.min() >= 999


def test_antenna_gain_equals_more_power():
    plain = Scenario.preset("paper", devices=30)
    gained = plain.with_settings(antenna_gain_db=3)
    for score in (evaluate, simulate):
        louder = score(plain, uniform(plain, 10, 17)).pdr
        np.testing.assert_allclose(score(gained, uniform(plain, 10, 14)).pdr, louder, atol=1e-9)


def test_counts_add_up_and_repeat_with_the_seed():
    scenario = Scenario.preset("paper", packet_rate_hz=0.05)
    first, again, other = (simulate(scenario, rcst(scenario), 200, s, 1) for s in (1, 1, 2))
    losses = [first.lost_to_weak_signal, first.lost_to_collision, first.lost_to_demodulators]
    assert all(loss.sum() > 0 for loss in losses)
    assert np.array_equal(first.received + sum(losses), first.sent)
    assert first.sent.mean() == pytest.approx(200, rel=0.02)
    assert first.gateway_received.sum() > first.received.sum()
    assert first.received.tolist() == again.received.tolist() != other.received.tolist()


@pytest.mark.parametrize("name", ["1gw", "4gw"])
def test_the_simulator_and_the_joint_model_agree_with_lorasim(name):
    scenario, allocation, counted = lorasim_run(name)
    assert np.abs(simulate(scenario, allocation).pdr - counted).mean() <= 0.02
    assert np.abs(evaluate(scenario, allocation).pdr - counted).mean() <= 0.02


@pytest.mark.parametrize(("name", "most"), list(zip(NS3_RUNS, (0.01, 0.03, 0.06), strict=True)))
def test_the_joint_model_is_near_ns3_and_on_the_safe_side(name, most):
    scenario, allocation, counted = ns3_run(name)
    errors = evaluate(scenario, allocation).pdr - counted
    assert np.abs(errors).mean() <= most
    assert errors.mean() < 0


def error(scenario, allocation, model):
    predicted = evaluate(scenario.with_settings(model=model), allocation).pdr
    return np.abs(predicted - simulate(scenario, allocation, 10_000).pdr).mean()


def test_the_joint_model_holds_under_traffic_where_the_papers_fails():
    quiet, busy = (Scenario.preset(channels=1, packet_rate_hz=rate) for rate in (0.001, 0.02))
    assert error(quiet, uniform(quiet), "paper") < 0.03
    assert error(quiet, uniform(quiet), "joint") <= 0.006
    assert error(busy, uniform(busy), "paper") > 0.2
    assert error(busy, uniform(busy), "joint") <= 0.025


@pytest.mark.parametrize(("preset", "limit"), [("dense", 0.006), ("crowded", 0.02)])
def test_the_joint_model_holds_on_congested_presets(preset, limit):
    scenario = Scenario.preset(preset)
    assert error(scenario, rcst(scenario), "joint") <= limit


def test_the_joint_model_holds_among_real_gateways():
    path = real_file("zurich_gateways.csv")
    scenario = load_scenario(gateways_file=path, devices=200, packet_rate_hz=0.02)
    assert error(scenario, rcst(scenario), "joint") <= 0.006
