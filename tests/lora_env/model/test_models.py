import warnings

import numpy as np
import pytest

from agents.baselines import rcst
from agents.baselines.search import anneal, goal_of
from lora_env import Allocation, ModelRangeWarning, Scenario, evaluate, simulate, upper_bound
from lora_env.kernels.ledger import allocation_of, new_draft, open_ledger
from tests.helpers.samples import random_network, uniform, worked_example
from tests.helpers.twin import pdr_and_ee

SEEDS = range(40)


@pytest.mark.parametrize(
    ("model", "pdr", "ee"),
    [
        ("paper", [0.884242, 0.996352, 0.987111], [18944.569, 322.319, 469.602]),
        ("joint", [0.884265, 0.996021, 0.985757], [18945.068, 322.212, 468.958]),
    ],
)
def test_the_worked_example(model, pdr, ee):
    scenario = worked_example(model)
    metrics = evaluate(scenario, Allocation([0, 0, 0], [7, 12, 12], [14, 20, 16]))
    assert metrics.pdr == pytest.approx(pdr, abs=1e-6)
    assert metrics.ee_bits_per_j == pytest.approx(ee, abs=1e-3)
    assert upper_bound(scenario) == pytest.approx(31783.505, abs=1e-3)


def test_a_lone_device_at_the_cell_edge_is_only_just_served():
    scenario = Scenario.from_positions([[12_000, 0]], [[0, 0]], channels=1)
    assert evaluate(scenario, uniform(scenario)).pdr[0] == pytest.approx(0.7136, abs=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_kernel_equals_its_twin(seed):
    scenario = random_network(seed, channels=2)
    allocation = rcst(scenario, seed)
    pdr = evaluate(scenario, allocation).pdr
    for channel in np.unique(allocation.channel):
        group = np.flatnonzero(allocation.channel == channel)
        expected = pdr_and_ee(
            scenario, group, allocation.sf[group], allocation.tx_power_dbm[group]
        )[0]
        np.testing.assert_allclose(pdr[group], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_pdrs_are_chances_and_no_allocation_beats_the_bound(seed):
    scenario = random_network(seed)
    for draw in range(10):
        metrics = evaluate(scenario, rcst(scenario, draw))
        assert np.all((metrics.pdr >= 0) & (metrics.pdr <= 1))
        assert metrics.served_ee <= upper_bound(scenario) * (1 + 1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_one_more_interferer_never_helps(seed):
    scenario = random_network(seed, devices=10, channels=2)
    drawn = rcst(scenario, seed)
    apart, together = (
        evaluate(scenario, Allocation([0] * 9 + [last], drawn.sf, drawn.tx_power_dbm)).pdr
        for last in (1, 0)
    )
    assert np.all(together <= apart + 1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_one_more_gateway_never_hurts(seed):
    scenario = random_network(seed)
    gateways = np.random.default_rng(seed).uniform(0, 9000, (7, 2))
    settings = scenario.settings.model_dump(exclude={"gateways"})
    pdrs = [
        evaluate(
            Scenario.from_positions(scenario.device_xy_m, some, **settings), rcst(scenario)
        ).pdr
        for some in (gateways[:count] for count in range(1, len(gateways) + 1))
    ]
    assert np.diff(pdrs, axis=0).min() >= -1e-12


def test_the_capture_row_is_the_wanted_sf():
    # The SF7 device is 15 dB weaker: below its -9 dB, while SF12 would bear -25 dB.
    scenario = Scenario.from_positions(
        [[100, 0], [0, 100]], [[0, 0]], channels=1, fading="none", model="joint"
    )
    assert evaluate(scenario, Allocation([0, 0], [7, 12], [5, 20])).pdr[0] < 0.999
    assert evaluate(scenario, Allocation([0, 0], [12, 7], [5, 20])).pdr[0] == 1


@pytest.mark.parametrize("model", ["paper", "joint"])
def test_devices_and_gateways_may_share_a_point(model):
    on_top = Scenario.from_positions([[0, 0]], [[0, 0]], model=model)
    assert evaluate(on_top, uniform(on_top)).pdr[0] == pytest.approx(1)
    twice = Scenario.from_positions([[12_000, 0]], [[0, 0], [0, 0]], model=model)
    assert evaluate(twice, uniform(twice)).pdr[0] == pytest.approx(1 - 0.2864**2, abs=1e-4)


def test_an_unreachable_device_adds_nothing_to_the_bound():
    near, both = (Scenario.from_positions(at, [[0, 0]]) for at in ([[9, 0]], [[9, 0], [3e4, 0]]))
    assert upper_bound(both) == upper_bound(near) == pytest.approx(160 / (0.072 * 0.056576), 1e-4)


def test_the_papers_model_warns_once_near_the_duty_cycle():
    busy = Scenario.preset("tiny", packet_rate_hz=0.005)
    scenarios = busy, busy, Scenario.preset("tiny"), busy.with_settings(model="joint")
    with pytest.warns(ModelRangeWarning, match='model="joint"') as caught:
        list(map(upper_bound, scenarios))
    assert len(caught) == 1


@pytest.mark.parametrize("seed", range(20))
def test_the_ledger_keeps_up_with_any_changes(seed):
    scenario = random_network(seed, devices=12, channels=3, channel_quota=6)
    ledger, rng = open_ledger(scenario, rcst(scenario)), np.random.default_rng(seed)
    anneal(ledger, goal_of(scenario), new_draft(ledger), new_draft(ledger), 500, 1e9, 1.0, rng)
    allocation = allocation_of(scenario, ledger)
    assert allocation != rcst(scenario)
    kept = ledger.pdr[ledger.channel, ledger.place]
    np.testing.assert_allclose(kept, evaluate(scenario, allocation).pdr, rtol=0, atol=1e-9)


def many_gateways(gateways, area_side_m, **settings):
    layout = {"area_side_m": area_side_m, "gateway_separation_m": 0, "cell_radius_m": 2000}
    return Scenario.preset("paper", gateways=gateways, **layout, **settings)


@pytest.mark.parametrize(("gateways", "area_side_m"), [(6, 300), (8, 300), (30, 300), (16, 6000)])
def test_the_joint_model_has_no_bias_among_many_gateways(gateways, area_side_m):
    scenario = many_gateways(gateways, area_side_m, model="joint", packet_rate_hz=0.1, channels=2)
    allocation = rcst(scenario)
    bias = np.mean(evaluate(scenario, allocation).pdr - simulate(scenario, allocation, 500).pdr)
    assert abs(bias) < 0.01


def test_the_papers_model_warns_of_close_gateways_only_where_packets_collide():
    with pytest.warns(ModelRangeWarning, match='close together.*model="joint"'):
        upper_bound(many_gateways(8, 300))
    with warnings.catch_warnings(action="error"):
        upper_bound(many_gateways(8, 300, devices=4))
        upper_bound(many_gateways(8, 300, model="joint"))
        for seed in range(5):
            upper_bound(Scenario.preset("paper", seed, gateways=4))
