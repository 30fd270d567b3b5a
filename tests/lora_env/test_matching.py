import itertools

import numpy as np
import pytest

from lora_env import InputError, Scenario, evaluate, match_channels, matching
from lora_env.matching import stage_one_allocation
from tests.helpers.samples import random_network


def blocking_pairs(scenario, channel, rule, also=None):
    """By brute force: every swap is scored from scratch."""

    def ee_of(assignment):
        return evaluate(scenario, stage_one_allocation(scenario, assignment)).ee_bits_per_j

    def utilities(assignment, ee, i, j, rule):
        totals = [ee[assignment == channel[one]].sum() for one in (i, j)]
        return np.array([sum(totals)] if rule == "welfare" else [ee[i], ee[j], *totals])

    found, before = [], (channel, ee_of(channel))
    for i, j in itertools.combinations(range(len(channel)), 2):
        if channel[i] == channel[j]:
            continue
        swapped = channel.copy()
        swapped[[i, j]] = channel[[j, i]]
        both = before, (swapped, ee_of(swapped))
        pairs = ([utilities(*one, i, j, r) for one in both] for r in (rule, also) if r)
        if all(np.all(new >= old) and np.any(new > old * (1 + 1e-11)) for old, new in pairs):
            found.append((i, j))
    return found


@pytest.mark.parametrize("rule", ["paper", "welfare"])
@pytest.mark.parametrize("seed", range(12))
def test_no_swap_blocking_pair_is_left(seed, rule):
    scenario = random_network(seed, devices=20, channels=3)
    channel = match_channels(scenario, seed, rule).channel
    assert np.bincount(channel).tolist() == [7, 7, 6]
    assert blocking_pairs(scenario, channel, rule) == []


@pytest.mark.parametrize("rule", ["paper", "welfare"])
def test_a_start_with_blocking_pairs_is_mended(rule):
    # Two tight clusters: each device is better off sharing a channel with the other cluster.
    at = np.repeat([[100.0, 0], [29_900, 0]], 6, axis=0)
    scenario = Scenario.from_positions(at, [[0, 0], [30_000, 0]], channels=2, packet_rate_hz=0.05)
    starts = {seed: match_channels(scenario, seed, "random").channel for seed in range(8)}
    lopsided = [seed for seed, start in starts.items() if start[:6].sum() != 3]
    assert lopsided
    for seed in lopsided:
        assert blocking_pairs(scenario, starts[seed], rule)
        mended = match_channels(scenario, seed, rule)
        assert mended.swaps > 0
        assert mended.channel[:6].sum() == 3


@pytest.mark.parametrize("model", ["paper", "joint"])
def test_swaps_that_go_round_in_a_circle_come_to_an_end(model, monkeypatch):
    swap_pass, passes = matching.CompiledSwaps.swap_pass, []

    def counted(market, must_raise_total):
        passes.append(must_raise_total)
        assert len(passes) < 100
        return swap_pass(market, must_raise_total)

    monkeypatch.setattr(matching.CompiledSwaps, "swap_pass", counted)
    scenario = Scenario.preset("paper", seed=1, fading="none", model=model)
    channel = match_channels(scenario).channel
    assert len(passes) > 10
    assert blocking_pairs(scenario, channel, "paper", also="welfare") == []


def test_the_sf_follows_rings_of_two_kilometres():
    scenario = Scenario.from_positions([[x, 0] for x in (0, 2000, 2001, 10_001, 3e4)], [[0, 0]])
    assert stage_one_allocation(scenario, [0] * 5).sf.tolist() == [7, 7, 8, 12, 12]


def test_more_channels_than_devices_gives_each_its_own():
    assert sorted(match_channels(Scenario.preset("tiny", devices=3, channels=8)).channel) == [
        0,
        1,
        2,
    ]


def test_an_unknown_rule_is_refused():
    with pytest.raises(InputError, match="did you mean 'welfare'"):
        match_channels(Scenario.preset("tiny"), rule="wellfare")
