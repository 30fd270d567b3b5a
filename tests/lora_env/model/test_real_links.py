"""Shadowing, Weibull fading, link loss, hopping and overhead."""

import math

import numba
import numpy as np
import pytest

from agents.baselines import rcst, search
from lora_env import (
    Allocation,
    InputError,
    Scenario,
    evaluate,
    load_scenario,
    match_channels,
    parallel_env,
    save_scenario,
    simulate,
    upper_bound,
)
from lora_env.custom_model import actions_of
from lora_env.kernels.ledger import allocation_of, move, new_draft, open_ledger
from lora_env.network.allocation import check_allowed
from tests.helpers.samples import BRIEF_BASELINES, random_network, uniform
from tests.helpers.twin import Twin

FIELD = {"model": "joint", "shadowing_db": 6, "link_loss": 0.2, "overhead_mj": 3}
WEIBULL = FIELD | {"fading": "weibull", "fading_spread": 0.45}


@pytest.mark.parametrize("seed", range(12))
def test_the_kernel_is_the_equations(seed):
    hopping = {"hopping": True, "channels": 3} if seed % 2 else {}
    scenario = random_network(seed, **(WEIBULL if seed % 3 else FIELD) | hopping)
    allocation, twin = rcst(scenario, seed), Twin(scenario, np.arange(scenario.settings.devices))
    metrics, setting = evaluate(scenario, allocation), (allocation.sf, allocation.tx_power_dbm)
    np.testing.assert_allclose(metrics.pdr, twin.pdr(*setting), atol=1e-9)
    np.testing.assert_allclose(metrics.ee_bits_per_j, metrics.pdr * twin.bits_per_j(*setting))


@numba.njit
def _move(ledger, draft, device, action):
    move(ledger, draft, device, 0, action)


@pytest.mark.parametrize("gateways", [2, 6])
def test_the_ledger_follows_changes_under_weibull_fading(gateways):
    scenario = Scenario.preset("jam", gateways=gateways, gateway_separation_m=0)
    ledger = open_ledger(scenario, rcst(scenario))
    for device in range(10):
        _move(ledger, new_draft(ledger), device, 4 * device)
    expected = evaluate(scenario, allocation_of(scenario, ledger)).pdr
    np.testing.assert_allclose(ledger.pdr[0, ledger.place], expected, atol=1e-9)


def test_a_lone_link_follows_the_published_formula():
    still = {"shadowing_db": 0, "fading_spread": 0, "link_loss": 0}
    scenario = Scenario.from_positions([[3000, 0]], [[0, 0]], "rural", **still)
    margin_db = 16 - 27 * math.log10(4 * math.pi * 868e6 * 3000 / 299_792_458) + 124.5
    expected = math.exp(-math.exp(-1.2825 * margin_db / 2.4 - 0.5772))
    allocation = uniform(scenario, 7, 16)
    assert 0.5 < expected < 0.99
    assert evaluate(scenario, allocation).pdr[0] == pytest.approx(expected, abs=1e-4)
    assert simulate(scenario, allocation, 200_000).pdr[0] == pytest.approx(expected, abs=0.003)


def test_weibull_fading_of_5_57_db_is_rayleigh_fading_with_more_gain():
    rayleigh = Scenario.preset("dense", devices=40, antenna_gain_db=2.5068)
    weibull = rayleigh.with_settings(fading="weibull", fading_db=5.57, antenna_gain_db=0)
    first, second = (evaluate(one, rcst(rayleigh)).pdr for one in (rayleigh, weibull))
    np.testing.assert_allclose(first, second, atol=1e-4)


def test_links_are_drawn_as_the_settings_say():
    scenario = Scenario.preset("metro", 3)
    links, plain = scenario.links, scenario.with_settings(shadowing_db=0).links
    assert np.std(links.gain_db - plain.gain_db) == pytest.approx(8, abs=0.2)
    assert np.percentile(links.fading_db, [10, 50, 90]) == pytest.approx(
        [1.35, 2.4, 4.27], rel=0.05
    )
    assert (links.loss.mean(), links.loss.max()) == pytest.approx((0.04, 0.08), abs=0.001)
    np.testing.assert_array_equal(links.loss, plain.loss)


@pytest.mark.parametrize("preset", ["rural", "town", "jam", "storm"])
def test_the_model_agrees_with_the_simulator(preset):
    scenario = Scenario.preset(preset, 11)
    for allocation in (rcst(scenario), search(scenario, moves=0)):
        counted = simulate(scenario, allocation, 8000).pdr
        assert np.abs(evaluate(scenario, allocation).pdr - counted).mean() < 0.02


def test_hopping_devices_form_one_group_whatever_their_channels():
    scenario = Scenario.preset("dense", devices=40, hopping=True)
    allocation = rcst(scenario)
    spread = Allocation(np.arange(40), allocation.sf, allocation.tx_power_dbm)
    for score in (evaluate, simulate):
        np.testing.assert_array_equal(score(scenario, spread).pdr, score(scenario, allocation).pdr)
    assert np.abs(simulate(scenario, spread).pdr - evaluate(scenario, spread).pdr).mean() < 0.01
    assert not match_channels(scenario).channel.any()
    assert len(parallel_env(scenario).possible_agents) == 40


@pytest.mark.parametrize("hopping", [True, False])
@pytest.mark.parametrize("name", BRIEF_BASELINES)
def test_every_baseline_plays_on_real_links(name, hopping):
    scenario = Scenario.preset("rural", devices=10, channels=2, hopping=hopping)
    allocation = BRIEF_BASELINES[name](scenario, 0)
    check_allowed(scenario.settings, allocation, actions_of(scenario))
    share = evaluate(scenario, allocation).served_ee / upper_bound(scenario)
    assert (0.95 if name in ("search", "selfish") else 0) <= share <= 1


@pytest.mark.parametrize("setting", [{"fading": "weibull"}, {"link_loss": 0.1}, {"hopping": True}])
def test_the_papers_model_refuses_what_it_cannot_express(setting):
    with pytest.raises(InputError, match=f'{next(iter(setting))}.*model="joint"'):
        Scenario.preset("paper", **setting)


def test_drawn_links_are_saved(tmp_path):
    scenario = Scenario.preset("rural", 5)
    loaded = load_scenario(save_scenario(scenario, tmp_path / "new"))
    np.testing.assert_array_equal(loaded.links, scenario.links)
    assert loaded == scenario != load_scenario(tmp_path / "new/scenario.toml", seed=6)
