import itertools

import numpy as np
import pytest

from agents.adr_rule import apply_steps, count_steps
from agents.baselines import adr, adr_at_margins, distance, ef_lora, search, selfish
from agents.baselines.adr import back_off
from lora_env import Scenario, batch_env, evaluate, upper_bound
from lora_env.custom_model import actions_of
from lora_env.network.allocation import Actions, check_allowed
from tests.helpers.samples import BRIEF_BASELINES, reference

ODD_SETTINGS = [
    {"devices": 1},
    {"devices": 3, "channels": 8},
    {"devices": 11, "channels": 3, "channel_quota": 9},
    {"region": "us915", "payload_bytes": 60},
    {"power_levels": 4, "min_tx_power_dbm": 3, "max_tx_power_dbm": 14},
    {"power_levels": 1, "pdr_floor": 0},
    {"path_loss_exponent": 6},
    {"fading": "none", "pdr_floor": 1, "packet_rate_hz": 100, "duty_cycle": 1, "model": "joint"},
]


@pytest.mark.parametrize("settings", ODD_SETTINGS, ids=str)
@pytest.mark.parametrize("name", BRIEF_BASELINES)
def test_a_baseline_keeps_the_rules_and_repeats(name, settings):
    scenario = Scenario.preset("tiny", **settings)
    allocation = BRIEF_BASELINES[name](scenario, 3)
    check_allowed(scenario.settings, allocation, actions_of(scenario))
    assert allocation == BRIEF_BASELINES[name](scenario, 3)


# Left out: repetitions, which are not modelled, and a device that has ADR switched off.
CASES = [r for r in reference("adr_cases.csv") if r["kind"] != "nb_trans" and r["adr"] != "0"]


@pytest.mark.parametrize("row", CASES)
def test_adr_decides_as_chirpstack_does(row):
    case = {k: np.array(float(v)) for k, v in row.items() if v and k not in ("kind", "source")}
    steps = case.get("n_step")
    if steps is None:
        spare_db = case["max_snr_db"] - case["required_snr_db"] - case["installation_margin_db"]
        steps = count_steps(spare_db, case["history_len"])
    limits = case["max_dr"], case["max_tx_power_index"]
    decided = apply_steps(steps, case["dr"], case["tx_power_index"], *limits)
    assert decided == (case["expected_dr"], case["expected_tx_power_index"])


def test_adr_raises_power_only_on_a_full_history():
    spare_db = np.array([-7.0, -7.0, -2.9, 8.9])
    assert count_steps(spare_db, np.array([19, 20, 20, 1])).tolist() == [0, -2, 0, 2]


def test_an_unheard_device_backs_off_power_first():
    rate, index, seen = np.array(5), np.array(3), {}
    for unheard in range(1, 161):
        rate, index = back_off(np.array(unheard), rate, index)
        seen[unheard] = int(rate), int(index)
    assert [seen[count] for count in (95, 96, 128, 160)] == [(5, 3), (5, 0), (4, 0), (3, 0)]


def test_adr_takes_a_near_device_to_sf7_and_leaves_a_far_one_on_sf12():
    # 20 dBm less 152 dB is -132 dBm, 15 dB under the noise.
    far_m = 299_792_458 / (4 * np.pi * 868e6) * 10 ** (152 / 27)
    allocation = adr(Scenario.from_positions([[10, 0], [far_m, 0]], [[0, 0]], fading="none"))
    assert (allocation.sf.tolist(), allocation.tx_power_dbm.tolist()) == ([7, 12], [2, 20])


def test_adr_settles_at_several_margins_together_as_at_each_alone():
    scenario = Scenario.preset("field")
    together = adr_at_margins(scenario, 2, margins_db=[15, -5, 4])
    alone = {margin_db: adr(scenario, 2, margin_db=margin_db) for margin_db in (-5, 4, 9.5, 15)}
    assert len(set(alone.values())) == 4
    assert alone == {margin_db: together(margin_db) for margin_db in alone}


def test_adr_takes_a_margin_for_each_device():
    scenario, wary = Scenario.preset("field", devices=40), np.arange(40) % 2 == 0
    low, high, mixed = (adr(scenario, margin_db=db) for db in (0, 15, np.where(wary, 15, 0)))
    assert low != mixed != high
    assert mixed.sf.tolist() == np.where(wary, high.sf, low.sf).tolist()


def test_ef_lora_raises_the_lowest_ee():
    scenario = Scenario.preset("paper", devices=40)
    start, end = (evaluate(scenario, f(scenario)).ee_bits_per_j.min() for f in (distance, ef_lora))
    assert end > 1.2 * start


@pytest.mark.parametrize("seed", range(3))
def test_ef_lora_goes_on_to_the_next_lowest_and_sacrifices_nobody(seed):
    scenario = Scenario.preset("paper", seed)
    start = evaluate(scenario, distance(scenario, seed))
    end = evaluate(scenario, ef_lora(scenario, seed, lexicographic=True))
    assert (np.sort(end.ee_bits_per_j) > np.sort(start.ee_bits_per_j)).all()
    assert end.pdr.min() > 0.1
    plain = evaluate(scenario, ef_lora(scenario, seed))
    assert plain.ee_bits_per_j.min() == pytest.approx(end.ee_bits_per_j.min(), rel=0.02)
    assert plain.system_ee < 0.7 * end.system_ee


def test_no_selfish_device_can_gain_alone():
    scenario = Scenario.preset("crowded", devices=20, channels=1)
    actions = Actions.of(scenario.settings).nearest(selfish(scenario))
    batch = batch_env(scenario, 0, 60, "selfish")
    batch.reset()
    for device, action in enumerate(actions):
        trials = np.tile(actions, (60, 1))
        trials[:, device] = range(60)
        earned = batch.step(trials)[1][:, device]
        assert earned.max() <= earned[action] * (1 + 1e-8)


def best_by_enumeration(scenario):
    """Served devices, then served EE. Every subset is solved as a channel; then they are paired."""
    settings, best = scenario.settings, {(): (0, 0.0)}
    everyone = tuple(range(settings.devices))
    for size in range(1, min(settings.quota, settings.devices) + 1):
        for group in itertools.combinations(everyone, size):
            alone = settings.model_dump(exclude={"devices", "channel_quota"}) | {"channels": 1}
            part = Scenario.from_positions(
                scenario.device_xy_m[list(group)], scenario.gateway_xy_m, **alone
            )
            joint = list(itertools.product(range(6 * settings.power_levels), repeat=size))
            batch = batch_env(part, 0, len(joint), "selfish", normalize_reward=False)
            batch.reset()
            earned = batch.step(joint)[1]
            best[group] = max(zip((earned > 0).sum(axis=1), earned.sum(axis=1), strict=True))
    if settings.channels == 1:
        return best[everyone]
    halves = ((group, tuple(sorted(set(everyone) - set(group)))) for group in best)
    return max(tuple(np.add(best[a], best[b])) for a, b in halves if b in best)


@pytest.mark.parametrize("seed", range(40))
def test_search_finds_the_optimum_of_small_networks(seed):
    rng = np.random.default_rng(seed)
    devices, channels, levels = [(3, 1, 10), (4, 1, 3), (5, 2, 3), (6, 2, 3), (5, 1, 2)][seed % 5]
    scenario = Scenario.preset(
        ["crowded", "dense", "paper"][seed % 3],
        seed,
        devices=devices,
        channels=channels,
        channel_quota=4 if channels == 2 and seed % 4 == 0 else None,
        power_levels=levels,
        duty_cycle=1,
        packet_rate_hz=10 ** rng.uniform(-1.5, 1),
        pdr_floor=rng.uniform(0.4, 0.95),
        model=["joint", "paper"][seed % 2],
        fading="rayleigh" if seed % 7 else "none",
    )
    found, (served, served_ee) = evaluate(scenario, search(scenario)), best_by_enumeration(scenario)
    assert found.served.sum() == served
    assert found.served_ee == pytest.approx(served_ee, rel=1e-9)


def test_search_comes_close_to_the_bound_on_the_papers_network():
    scenario = Scenario.preset("paper")
    metrics = evaluate(scenario, search(scenario))
    assert metrics.served.all()
    assert metrics.served_ee >= 0.995 * upper_bound(scenario)


def test_cooperation_pays_on_the_crowded_network():
    scenario = Scenario.preset("crowded")
    together = evaluate(scenario, search(scenario, moves=1_000_000))
    assert together.served.all()
    assert together.served_ee >= 1.07 * evaluate(scenario, selfish(scenario)).served_ee


def test_a_device_at_full_power_keeps_its_rate_for_128_unheard_uplinks():
    rates = [
        int(back_off(np.array(count), np.array(5), np.array(0))[0]) for count in (96, 127, 128)
    ]
    assert rates == [5, 5, 4]
