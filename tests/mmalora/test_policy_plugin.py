"""The exported policy, in ChirpStack's engine."""

import functools
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agents.policies import Weights
from lora_env.envs.live.actions import live_actions
from mmalora.field.policy_plugin import policy_plugin
from tests.commands import mmalora
from tests.engine import handle, load, request_of, setting_of
from tests.live_twin import observation_of

STRONG = [8.0] * 20  # at SF12, which no policy would keep


@functools.cache
def shipped():
    return policy_plugin(Weights.read())


def check_choices(source, weights, count, region, sf7_rate, top_index):
    rng, actions, chosen = np.random.default_rng(0), live_actions(weights.settings), set()
    act, levels = weights.act(weights.settings), weights.settings.power_levels
    for _ in range(count):
        max_sf = int(rng.choice([actions.sf[-1], rng.integers(7, actions.sf[-1] + 1)]))
        now = rng.choice(np.flatnonzero(actions.sf <= max_sf))
        sf, floor, frames = int(actions.sf[now]), round(rng.uniform(0.5, 1), 2), rng.integers(3, 21)
        span = max(frames, 15) + rng.geometric(0.4)
        inner = rng.choice(np.arange(1, span - 1), frames - 2, replace=False)
        counters = (101 - span + np.sort([0, *inner, span - 1])).tolist()
        snrs_db = rng.normal(rng.uniform(-2.5 * sf + 10, 9), rng.uniform(0.5, 4), frames).round(1)
        request = request_of(
            snrs_db.tolist(),
            counters,
            regionCommonName=region,
            dr=sf7_rate + 7 - sf,
            txPowerIndex=int(top_index + levels - 1 - actions.level[now]),
            nbTrans=int(actions.repeats[now]),
            minDr=sf7_rate + 7 - max_sf,
            maxDr=sf7_rate,
            maxTxPowerIndex=top_index + levels - 1,
            deviceVariables={"pdr_floor": str(floor)},
        )
        for frame in request["uplinkHistory"]:
            frame["gatewayCount"] = int(rng.integers(1, 4))
        keys = "fCnt", "maxSnr", "maxRssi", "gatewayCount"
        history = [[frame[key] for key in keys] for frame in request["uplinkHistory"]]
        setting = {"tx_power_dbm": actions.tx_power_dbm[now], "repeats": actions.repeats[now]}
        best = int(act(observation_of(history, sf=sf, max_sf=max_sf, pdr_floor=floor, **setting)))
        assert handle(source, request) == {
            "dr": sf7_rate + 7 - actions.sf[best],
            "txPowerIndex": top_index + levels - 1 - actions.level[best],
            "nbTrans": actions.repeats[best],
        }
        chosen.add(best)
    return chosen


def test_it_chooses_as_the_python_policy_does():
    assert len(check_choices(shipped(), Weights.read(), 1000, "EU868", 5, 0)) > 30


def test_it_acts_once_in_twenty_frames_even_if_the_due_one_is_lost():
    def acting(counters):
        requests = (request_of(STRONG, counters[k - 20 : k]) for k in range(20, len(counters)))
        return [
            r["uplinkHistory"][-1]["fCnt"]
            for r in requests
            if handle(shipped(), r) != setting_of(r)
        ]

    assert acting(list(range(5, 90))) == [40, 60, 80]
    assert acting([c for c in range(5, 90) if c not in (40, 41)]) == [42, 60, 80]


@pytest.mark.parametrize(
    "request_",
    [
        request_of(STRONG, adr=False),
        request_of([]),
        request_of(STRONG[:1]),
        request_of(STRONG[:10]),
        request_of(STRONG, [*range(500, 510), *range(11, 21)]),
        request_of(STRONG, regionCommonName="US915"),
        request_of(STRONG, dr=6, maxDr=7),
        request_of([*STRONG[1:], math.nan]),
        request_of([*STRONG[1:], None]),
        request_of(STRONG) | {"txPowerIndex": 1},
    ],
)
def test_it_leaves_the_setting_alone(request_):
    assert handle(shipped(), request_) == setting_of(request_)


def test_variables_set_the_floor_and_the_sf_and_malformed_ones_give_the_default():
    def answers(variables):
        histories = (np.linspace(mean - 6, mean + 4, 20).tolist() for mean in range(-14, 5, 3))
        return [handle(shipped(), request_of(one, deviceVariables=variables)) for one in histories]

    default = answers({})
    assert answers({"pdr_floor": " 0.9 "}) == default != answers({"pdr_floor": "0.6"})
    for wrong in ("", "high", "90", "-1", "0", "0.6x", "NaN", "0x1"):
        assert answers({"pdr_floor": wrong, "max_sf": wrong}) == default
    assert answers(None) == default
    assert min(a["dr"] for a in default) < 4 <= min(a["dr"] for a in answers({"max_sf": "8"}))


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    snrs_db=st.lists(st.floats(-1e3, 1e3), min_size=14, max_size=20),
    rates=st.lists(st.integers(0, 7), min_size=2, max_size=2).map(sorted),
    present=st.tuples(st.integers(0, 5), st.integers(0, 15), st.integers(0, 15)),
    max_index=st.integers(0, 15),
    floor=st.one_of(st.text(), st.floats(0, 1).map(str)),
)
def test_the_answer_is_within_the_requests_limits(snrs_db, rates, present, max_index, floor):
    request = dict(zip(("dr", "txPowerIndex", "nbTrans"), present, strict=True))
    request |= {"minDr": rates[0], "maxDr": rates[1], "maxTxPowerIndex": max_index}
    answer = handle(shipped(), request_of(snrs_db, deviceVariables={"pdr_floor": floor}, **request))
    assert all(type(value) is int for value in answer.values())
    assert rates[0] <= answer["dr"] <= rates[1]
    assert 0 <= answer["txPowerIndex"] <= max_index
    assert 1 <= answer["nbTrans"] <= 15


def test_export_writes_the_shipped_policy_and_overwrites_nothing_else():
    for _ in range(2):
        assert mmalora("export", "--to", "chirpstack", "--out", "p.js").code == 0
    assert load(Path("p.js").read_text())("id") == "mmalora_eu868"
    Path("mine.js").write_text("precious")
    assert "is no export" in mmalora("export", "--to", "chirpstack", "--out", "mine.js").err
    wrong = mmalora("export", "--to", "chirpstack", "--out", "u.js", "--region", "us915")
    assert "does not fit region us915" in wrong.err


def test_a_policy_for_us915_speaks_that_regions_numbers():
    flags = "--region", "us915", "--max-tx-power-dbm", 20, "--preset", "town", "--updates", 100
    assert mmalora("train", "--game", "live", *flags, "--hidden", 16, "--out", "us").code == 0
    assert mmalora("export", "us", "--to", "chirpstack", "--out", "us.js").code == 0
    weights = Weights.read("us/policy.safetensors")
    assert check_choices(Path("us.js").read_text(), weights, 50, "US915", 3, 5)
