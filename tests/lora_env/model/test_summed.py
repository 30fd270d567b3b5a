"""Summed interference: by packets, in closed form, and against ns-3."""

import itertools

import numpy as np
import pytest

from agents.baselines import distance, rcst
from lora_env import Allocation, InputError, Scenario, evaluate, match_channels, simulate
from lora_env.kernels import ledger, simulator
from tests.helpers.samples import NS3_RUNS, ns3_run

SF12_S = 1.318912
CLOSE = {"gateways": 3, "gateway_separation_m": 100, "area_side_m": 300}
BUSY = {"devices": 60, "channels": 1, "packet_rate_hz": 0.1, "duty_cycle": 0.1}


def by_hand(starts_s, power_dbm):
    """One SF12 packet from each device, all 10 m from a gateway. Capture takes 6 dB."""
    ones = np.ones(len(starts_s))
    scenario = Scenario.from_positions(
        [[10, 0]] * len(ones),
        [[0, 0]],
        "lorasim",
        interference="summed",
        coding_rate=5,
        model="joint",
    )
    allocation = Allocation(0 * ones, 12 * ones, power_dbm)
    air = simulator.open_air(scenario, allocation, 100, None)
    simulator.transmit(
        air, np.arange(len(ones)), np.array(starts_s, float), np.random.default_rng(0)
    )
    return simulator.close_air(scenario, allocation, air).received.tolist()


def test_two_weak_packets_together_destroy_what_neither_does_alone():
    assert by_hand([0, 0], [14, 7])[0] == 1
    assert by_hand([0, 0, 0], [14, 7, 7])[0] == 0


def test_an_overlap_counts_by_its_length():
    assert by_hand([0, 0.76 * SF12_S], [14, 14]) == [1, 1]  # 6 dB is a quarter
    assert by_hand([0, 0.74 * SF12_S], [14, 14]) == [0, 0]


@pytest.mark.parametrize("name", NS3_RUNS)
def test_it_agrees_with_ns3(name):
    scenario, allocation, counted = ns3_run(name)
    scenario = scenario.with_settings(interference="summed")
    assert np.abs(simulate(scenario, allocation, demodulators=8).pdr - counted).mean() < 0.013
    assert np.abs(evaluate(scenario, allocation).pdr - counted).mean() < 0.011


def twin(scenario, allocation, points=200):
    """The closed form on one channel, with its integral over the overlap in full."""
    s, sf = scenario.settings, allocation.sf - 7
    t = s.airtime_s[sf]
    rate = s.packet_rate_hz / (1 + s.packet_rate_hz * t / s.duty_cycle) * (1 - np.eye(len(t)))
    power = 10 ** (allocation.tx_power_dbm[:, None] / 10) * scenario.gain
    n = 10 ** (np.array(s.sensitivity_dbm)[sf, None] / 10) / power
    m = np.minimum.outer(t, t)
    x = (10 ** (np.array(s.capture_db) / 10))[sf][:, sf] * m / t[:, None]
    x = x[..., None] * power / power[:, None]
    parts = [((k + 0.5) / points, 2 * rate * m / points) for k in range(points)]
    parts.append((1, rate * np.abs(t - t[:, None])))
    heard = n <= 1 if s.fading == "none" else np.exp(-n)

    def survival(y):
        return y <= 1 if s.fading == "none" else 1 - np.exp(-n[:, None] / y) * y / (1 + y)

    pdr = 0
    for size in range(1, s.gateways + 1):
        for at in itertools.combinations(range(s.gateways), size):
            lost = sum(chance * (1 - survival(u * x)[..., at].prod(2)) for u, chance in parts)
            pdr = pdr + (-1) ** (size + 1) * heard[:, at].prod(1) * (1 - lost).prod(1)
    return pdr


@pytest.mark.parametrize("fading", ["rayleigh", "none"])
def test_the_closed_form_is_its_integral_also_where_gateways_stand_close(fading):
    scenario = Scenario.preset("dense", interference="summed", fading=fading, **CLOSE, **BUSY)
    allocation = rcst(scenario)
    np.testing.assert_allclose(
        evaluate(scenario, allocation).pdr, twin(scenario, allocation), atol=0.004
    )


@pytest.mark.parametrize(
    "settings",
    [{"fading": "weibull"}, {"fading": "rician"}, {"gateways": 7, "gateway_separation_m": 100}],
    ids=str,
)
def test_the_closed_form_follows_the_packets(settings):
    scenario = Scenario.preset("dense", interference="summed", **settings)
    allocation = rcst(scenario)
    assert (
        np.abs(evaluate(scenario, allocation).pdr - simulate(scenario, allocation).pdr).mean()
        < 0.011
    )


@pytest.mark.parametrize("fading", ["rayleigh", "none", "nakagami"])
def test_the_ledger_follows_changes(fading):
    scenario = Scenario.preset(
        "dense",
        devices=12,
        channels=1,
        interference="summed",
        fading=fading,
        **CLOSE | {"gateways": 6, "area_side_m": 900},
    )
    book = ledger.open_ledger(scenario, distance(scenario))
    draft, rng = ledger.new_draft(book), np.random.default_rng(0)
    for device in rng.integers(12, size=30):
        ledger.propose(book, draft, 0, book.place[device], device, rng.integers(60))
        ledger.commit(book, draft)
    expected = evaluate(scenario, ledger.allocation_of(scenario, book)).pdr
    np.testing.assert_allclose(book.pdr[0, book.place], expected, atol=1e-9)


def test_channels_are_matched_under_it():
    scenario = Scenario.preset("crowded", devices=24, interference="summed")
    assert match_channels(scenario, rule="welfare").swaps > 0


def test_the_papers_model_refuses_it():
    with pytest.raises(InputError, match='use model="joint"'):
        Scenario.preset("paper", interference="summed")
