import dataclasses

import numpy as np
import pytest
from numba import njit

from agents.baselines import rcst
from lora_env import Allocation, Scenario, evaluate, live_batch_env, simulate
from lora_env.kernels.ledger import allocation_of, move, new_draft, open_ledger
from lora_env.network.known import Known
from tests.helpers.samples import BRIEF_BASELINES


def mixed(preset="town", **settings):
    scenario, rng = Scenario.preset(preset, 1, devices=30, **settings), np.random.default_rng(0)
    known = Known(rng.choice([1 / 20, 1 / 60, 1 / 600], 30), rng.choice([15, 40, 100], 30))
    return dataclasses.replace(scenario, known=known)


def test_a_device_suffers_the_others_traffic_and_pays_for_its_own():
    pair = Scenario.from_positions(
        [[10, 0], [10, 0]], [[0, 0]], channels=1, model="joint", fading="none", duty_cycle=1
    )
    pair = dataclasses.replace(pair, known=Known(np.array([0.1, 1.0]), np.array([20, 51])))
    metrics = evaluate(pair, Allocation([0, 0], [7, 7], [14, 14]))
    airtime_s = np.array([0.056576, 0.102656])
    sent_hz = 1 / (np.array([10, 1]) + airtime_s)
    np.testing.assert_allclose(metrics.pdr, 1 - sent_hz[::-1] * (airtime_s.sum() - 3 * 0.001024))
    np.testing.assert_allclose(
        metrics.ee_bits_per_j / metrics.pdr, [160, 408] / (3 * 0.044 * airtime_s)
    )


def test_the_model_agrees_with_the_simulator():
    scenario = mixed(duty_cycle=0.1)
    allocation = rcst(scenario)
    predicted, counted = evaluate(scenario, allocation), simulate(scenario, allocation, 20_000)
    assert np.abs(predicted.pdr - counted.pdr).mean() < 0.015
    assert counted.sent.max() > 20 * counted.sent.min()


def test_the_ledger_keeps_up():
    scenario = mixed(duty_cycle=0.1)
    ledger = open_ledger(scenario, rcst(scenario))
    njit(lambda ledger, draft, at, to: move(ledger, draft, at, 0 * at, to))(
        ledger, new_draft(ledger), 3, 47
    )
    fresh = evaluate(scenario, allocation_of(scenario, ledger)).pdr
    np.testing.assert_allclose(ledger.pdr[0, ledger.place], fresh, atol=1e-9)


@pytest.mark.parametrize("name", BRIEF_BASELINES)
def test_no_baseline_gives_a_device_an_sf_too_slow_for_its_payload(name):
    scenario = mixed("rural", region="eu868")
    assert scenario.max_sf.tolist() == [9 if size == 100 else 12 for size in scenario.payload_bytes]
    assert (BRIEF_BASELINES[name](scenario, 0).sf <= scenario.max_sf).all()


def test_the_live_game_delivers_as_the_simulator_does():
    scenario = mixed(duty_cycle=0.1, drift_db=0, gateways=1, cell_radius_m=1000)
    batch = live_batch_env(scenario, 16, "selfish")
    batch.reset(0)
    arrived = []
    for _ in range(15):
        batch.step(np.full((16, 30), 15))
        arrived.append(batch.last_round.arrived / 20)
    counted = simulate(scenario, batch.allocation(), 20_000)
    assert counted.pdr.mean() < 0.9
    assert np.abs(np.mean(arrived, axis=(0, 1)) - counted.pdr).mean() < 0.02
    spent_mj = batch.last_round.energy_mj[0]
    assert (
        spent_mj[scenario.payload_bytes == 100].min()
        > 2 * spent_mj[scenario.payload_bytes == 15].max()
    )
