"""The exported policy, in ChirpStack's engine."""

import functools
import itertools
import math
from collections import Counter
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agents.policies import Weights
from lora_env import InputError
from lora_env.live.actions import live_actions
from mmalora.field.export import Fleet
from mmalora.field.export.policy_plugin import policy_plugin
from tests.helpers.commands import mmalora
from tests.helpers.engine import handle, handler, load, request_of, setting_of
from tests.helpers.live_twin import observation_of
from tests.helpers.samples import DATA
from tests.helpers.session import default_rule, delivered, invented, play, recording, reported_db

pytestmark = pytest.mark.usefixtures("blank_pictures")

STRONG = [8.0] * 20  # at SF12, which no policy would keep
ACTIONS = live_actions(Weights.read().settings)
NORMAL = NormalDist()
TOLD = Fleet(app_payload_bytes=20, period_s=600)


@functools.cache
def shipped(region=None):
    return policy_plugin(Weights.read(), region, fleet=TOLD)


def at_every_turn(source):
    """The same plug-in, for a device whose turn has always come."""
    assert source.count("whole.turn = round >") == 1
    return source.replace("whole.turn = round >", "whole.turn = true || round >")


def check_choices(source, weights, count, region, sf7_rate, top_index):
    """Among all allowed settings, so without the guard."""
    unguarded = """choose = (device, link) =>
      pick(device, link, optionsOf(device, link), device.floor); fails = () => false;"""
    rng, actions, chosen = np.random.default_rng(0), live_actions(weights.settings), set()
    act, levels = weights.act(weights.settings), weights.settings.power_levels
    call = handler(f"{source}\n{unguarded}")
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
            maxDr=sf7_rate,
            maxTxPowerIndex=top_index + levels - 1,
            deviceVariables={"pdr_floor": str(floor), "max_sf": str(max_sf)},
        )
        for frame in request["uplinkHistory"]:
            frame["gatewayCount"] = int(rng.integers(1, 4))
        keys = "fCnt", "maxSnr", "maxRssi", "gatewayCount"
        history = [[frame[key] for key in keys] for frame in request["uplinkHistory"]]
        setting = {"tx_power_dbm": actions.tx_power_dbm[now], "repeats": actions.repeats[now]}
        best = int(act(observation_of(history, sf=sf, max_sf=max_sf, pdr_floor=floor, **setting)))
        assert call(request) == {
            "dr": sf7_rate + 7 - actions.sf[best],
            "txPowerIndex": top_index + levels - 1 - actions.level[best],
            "nbTrans": actions.repeats[best],
        }
        chosen.add(best)
    return chosen


def test_its_network_chooses_as_the_python_policy_does():
    assert len(check_choices(shipped(), Weights.read(), 1000, "EU868", 5, 0)) > 30


def true_pdr(level_db, dr, txPowerIndex, nbTrans):
    """Under a normal fading of 2 dB."""
    return 1 - NORMAL.cdf((-20 + 2.5 * dr + 2 * txPowerIndex - level_db) / 2) ** nbTrans


@functools.cache
def energy_mj(dr, txPowerIndex, nbTrans):
    return nbTrans * ACTIONS.transmission_mj[ACTIONS.number(12 - dr, 7 - txPowerIndex, 1)]


def typical_history(level_db, present):
    """The SNRs and counters of 20 frames that have just the link's distribution, in no order."""
    missed = 1 - true_pdr(level_db, **present | {"nbTrans": 1})
    shares = missed + (1 - missed) * (7 * np.arange(20) % 20 + 0.5) / 20
    snrs_db = [level_db - 2 * present["txPowerIndex"] + 2 * NORMAL.inv_cdf(q) for q in shares]
    counters = np.rint(1000 + np.arange(20) / true_pdr(level_db, **present)).astype(int)
    return reported_db(np.array(snrs_db)).tolist(), counters.tolist()


PRESENT = [
    {"dr": dr, "txPowerIndex": index, "nbTrans": repeats}
    for dr, index, repeats in itertools.product(range(6), range(8), (1, 2, 3))
]


@pytest.mark.parametrize("weights", ["shipped", "released", "untrained"])
def test_whatever_the_network_says_the_floor_is_kept_and_a_lower_one_costs_no_more(weights):
    """Every present setting at every SNR; the variables' values take turns."""
    paths = {
        "released": "format_2/released.safetensors",
        "untrained": "format_2/live/policy.safetensors",
    }
    source = (
        shipped()
        if weights == "shipped"
        else policy_plugin(Weights.read(DATA / paths[weights]), fleet=TOLD)
    )
    call, checked = handler(at_every_turn(source)), 0
    limits = itertools.cycle(itertools.product(range(7, 13), (1, 2, 3), (0, 0, 3)))
    cases = list(itertools.product(np.arange(-20, 16, 2.5), PRESENT))
    for level_db, present in cases[:: 1 if weights == "shipped" else 7]:
        if true_pdr(level_db, **present) < 0.1:
            continue  # the server would hardly hear it
        (max_sf, max_repeats, margin_db), history = next(limits), typical_history(level_db, present)
        most = max(
            true_pdr(level_db, 12 - sf, 0, repeats)
            for sf, repeats in itertools.product(range(7, max_sf + 1), range(1, max_repeats + 1))
            if max_sf == 12 or repeats * 2**sf <= 2**max_sf
        )
        spent_mj = []
        for floor in (0.5, 0.7, 0.9, 1):
            variables = {"pdr_floor": floor, "max_sf": max_sf, "max_repeats": max_repeats}
            variables = {key: str(v) for key, v in (variables | {"margin_db": margin_db}).items()}
            answer = call(request_of(*history, **present, deviceVariables=variables))
            case = level_db, present, variables, answer
            assert true_pdr(level_db, **answer) >= min(floor, most) - 0.1, case
            assert answer["nbTrans"] <= max_repeats, case
            assert 12 - answer["dr"] <= max_sf or answer["dr"] == present["dr"], case
            spent_mj.append(energy_mj(**answer))
            assert max(spent_mj) <= 1.25 * spent_mj[-1], (case, spent_mj)
        checked += 1
    assert checked > 200


def test_the_recorded_faults_are_gone():
    def played(name, **variables):
        return play(
            handler(shipped()), recording(f"{name}_policy.csv.gz")[1], deviceVariables=variables
        )

    assert delivered(played("max_sf", max_sf="9")) > 0.85
    assert played("low_floor", pdr_floor="0.5")[-1].dr >= played("low_floor")[-1].dr >= 2
    assert delivered(played("lossy")[40:]) > 0.93
    assert delivered(played("fall")[-100:]) > 0.95


@pytest.mark.parametrize("loss", [0.1, 0.15, 0.2])
def test_a_strong_link_that_loses_frames_gets_repeats_unless_they_are_barred(loss):
    def played(seed, **fields):
        snr_db = invented([10] * 400, seed, loss=loss)
        return play(handler(shipped()), snr_db, devEui=f"{seed:016x}", **fields)[100:]

    halfway = 1 - (loss + loss**2) / 2  # between one transmission and two
    assert np.mean([delivered(played(seed)) for seed in range(4)]) > max(halfway, 0.9)
    for barred in ({"skipFCntCheck": True}, {"deviceVariables": {"max_repeats": "1"}}):
        assert {frame.nb_trans for frame in played(0, **barred)} == {1}
    assert handle(shipped(), request_of([0], nbTrans=3, skipFCntCheck=True))["nbTrans"] == 1


def test_more_margin_gives_stronger_settings():
    def reach_db(margin_db):
        frames = play(
            handler(shipped()), invented([0] * 200), deviceVariables={"margin_db": margin_db}
        )
        return np.mean([-2.5 * frame.dr - 2 * frame.tx_power_index for frame in frames[100:]])

    assert reach_db("6") - reach_db("0") == pytest.approx(6, abs=2.5)


@pytest.mark.parametrize("fall_db", [10, 14, 18])
def test_it_recovers_from_a_fall_and_the_rule_does_not(fall_db):
    def after(one, seed):
        snr_db = invented([4] * 150 + [4 - fall_db] * 500, seed)
        return delivered(play(one, snr_db, devEui=f"{seed:016x}")[-100:])

    assert np.median([after(handler(shipped()), seed) for seed in range(5)]) > 0.9
    assert fall_db < 14 or np.median([after(default_rule, seed) for seed in range(5)]) < 0.7


def test_a_lost_command_is_repeated_at_once_where_much_is_at_stake():
    frames = play(handler(shipped()), invented([5] * 60))
    first = [frame.downlink for frame in frames].index("command")
    frames = play(handler(shipped()), invented([5] * 60), lost=range(first, first + 3))
    assert [frame.dr > 2 for frame in frames[first + 3 : first + 5]] == [False, True]


def test_a_fleet_that_starts_together_is_not_commanded_together():
    call, euis = handler(shipped()), [f"00aa{number:012x}" for number in range(200)]

    def first_command(eui, counters, **present):
        for end in counters:
            window = range(max(end - 19, 1), end + 1)
            request = request_of(STRONG[: len(window)], window, devEui=eui, **present)
            if call(request) != setting_of(request):
                return end
        raise AssertionError("it was never commanded")

    joining = Counter(first_command(eui, range(1, 41)) for eui in euis)
    settled = Counter(first_command(eui, range(100, 120), dr=5) for eui in euis)
    assert max(*joining.values(), *settled.values()) < 25


def test_where_little_is_at_stake_it_acts_once_in_twenty_frames_even_if_the_due_one_is_lost():
    def acting(counters):
        requests = (
            request_of(STRONG, counters[k - 20 : k], dr=5) for k in range(20, len(counters))
        )
        return [
            r["uplinkHistory"][-1]["fCnt"]
            for r in requests
            if handle(shipped(), r) != setting_of(r)
        ]

    first, second, third = acting(list(range(5, 85)))[:3]
    assert (second, third) == (first + 20, first + 40)
    assert acting([c for c in range(5, 87) if c != second])[:3] == [first, second + 1, third]


def test_no_rate_is_commanded_that_a_dwell_time_would_refuse():
    def rates(dr, **variables):
        snr_db = invented([-15] * 150 + [8] * 100)
        frames = play(
            handler(shipped("as923")), snr_db, region="as923-1", dr=dr, deviceVariables=variables
        )
        return frames[-1].dr

    assert rates(2) == 5
    assert rates(2, dwell_time="0") == 2  # this device does refuse, and so has lost its ADR
    weak = request_of(*typical_history(-17, PRESENT[24]), regionCommonName="AS923", dr=1)
    assert handle(at_every_turn(shipped("as923")), weak)["dr"] == 1


@pytest.mark.parametrize(
    "request_",
    [
        request_of(STRONG, adr=False),
        request_of([]),
        request_of(STRONG[:1]),
        request_of(STRONG[:5]),
        request_of(STRONG, [*range(500, 517), 1, 2, 3]),
        request_of(STRONG, regionCommonName="US915"),
        request_of(STRONG, dr=7, maxDr=7),
        request_of([*STRONG[1:], math.nan]),
        request_of([*STRONG[1:], None]),
        request_of(STRONG) | {"txPowerIndex": 1},
        request_of([-18.0] * 20, deviceVariables={"max_sf": "7"}),
    ],
)
def test_it_leaves_the_setting_alone(request_):
    assert handle(shipped(), request_) == setting_of(request_)


def test_it_works_before_chirpstack_4_5():
    old = request_of(STRONG, maxRr=3)
    del old["maxDr"], old["deviceVariables"]
    assert handle(shipped(), old)["dr"] == 3


def test_malformed_variables_give_the_default():
    call = handler(at_every_turn(shipped()))

    def answers(variables):
        histories = (np.linspace(mean - 6, mean + 4, 20).tolist() for mean in range(-14, 5, 3))
        return [call(request_of(one, deviceVariables=variables)) for one in histories]

    default = answers({})
    assert answers({"pdr_floor": " 0.9 "}) == default != answers({"pdr_floor": "0.6"})
    for wrong in ("", "high", "90", "-1", "0", "0.6x", "NaN", "0x1"):
        assert (
            answers(dict.fromkeys(("pdr_floor", "max_sf", "max_repeats", "margin_db"), wrong))
            == default
        )
    assert answers(None) == default


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    snrs_db=st.lists(st.floats(-1e3, 1e3), min_size=14, max_size=20),
    rates=st.lists(st.integers(0, 7), min_size=2, max_size=2).map(sorted),
    present=st.tuples(st.integers(0, 6), st.integers(0, 15), st.integers(0, 15)),
    max_index=st.integers(0, 15),
    floor=st.one_of(st.text(), st.floats(0, 1).map(str)),
)
def test_the_answer_is_within_the_requests_limits(snrs_db, rates, present, max_index, floor):
    request = dict(zip(("dr", "txPowerIndex", "nbTrans"), present, strict=True))
    request |= {"minDr": rates[0], "maxDr": rates[1], "maxTxPowerIndex": max_index}
    source = at_every_turn(shipped())
    answer = handle(source, request_of(snrs_db, deviceVariables={"pdr_floor": floor}, **request))
    assert all(type(value) is int for value in answer.values())
    assert rates[0] <= answer["dr"] <= rates[1]
    assert 0 <= answer["txPowerIndex"] <= max_index
    assert 1 <= answer["nbTrans"] <= 15


def test_export_gives_each_file_its_own_id_and_overwrites_nothing_else():
    def exported_id(*flags):
        result = mmalora("export", *flags, "--to", "chirpstack", "--out", "p.js")
        assert "UPLINK_F_CNT_RETRANSMISSION" in result.err
        return load(Path("p.js").read_text())("id")

    assert exported_id() == exported_id() != exported_id(DATA / "format_2/live")
    assert exported_id("--id", "farm") == "farm"
    assert "letters" in mmalora("export", "--to", "chirpstack", "--out", "q", "--id", "a b").err
    Path("mine.js").write_text("precious")
    assert "is no export" in mmalora("export", "--to", "chirpstack", "--out", "mine.js").err
    wrong = mmalora("export", "--to", "chirpstack", "--out", "u.js", "--region", "us915")
    assert "does not fit region us915" in wrong.err


def test_a_policy_for_us915_speaks_that_regions_numbers_and_brings_every_rate_into_range():
    flags = "--region", "us915", "--max-tx-power-dbm", 20, "--preset", "town", "--updates", 100
    assert mmalora("train", "--game", "live", *flags, "--hidden", 16, "--out", "us").code == 0
    told = "--app-payload-bytes", 11, "--period-s", 600, "--max-tx-power-dbm", 20
    assert mmalora("export", "us", "--to", "chirpstack", "--out", "us.js", *told).code == 0
    source = Path("us.js").read_text()
    assert check_choices(source, Weights.read("us/policy.safetensors"), 50, "US915", 3, 5)
    for joined in (0, 4):
        request = request_of(
            STRONG, regionCommonName="US915", dr=joined, maxDr=4, maxTxPowerIndex=14
        )
        assert handle(source, request)["dr"] in (1, 2, 3)


@pytest.mark.parametrize("size", ["20", 243])
def test_a_fleets_payload_must_be_a_number_that_fits_a_frame(size):
    with pytest.raises(InputError, match="app_payload_bytes is"):
        Fleet(size)
