import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agents.baselines import rcst
from lora_env import InputError, Scenario, Settings, evaluate, parallel_env, upper_bound


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pdr_flor": 0.5}, "did you mean 'pdr_floor'"),
        ({"pdr_floor": 70}, "pdr_floor is 70.*write 0.7"),
        ({"channel_quota": 39}, "channel_quota is 39.*at least 40"),
        ({"devices": 50_001}, "50000"),
        ({"gateways": 1001}, "1000"),
        ({"devices": 2.5}, "devices is 2.5"),
        ({"devices": True}, "true or false"),
        ({"packet_rate_hz": float("nan")}, "packet_rate_hz is nan"),
        ({"capture_db": [[float("nan")] * 6] * 6}, "capture_db"),
        ({"sensitivity_dbm": [-120] * 5}, "sensitivity_dbm"),
        ({"max_tx_power_dbm": 23}, "covers 2 to 20"),
        ({"min_tx_power_dbm": 16, "max_tx_power_dbm": 14}, "must not be above"),
        ({"region": "eu868", "channels": 9}, "has 8"),
        ({"region": "eu868", "duty_cycle": 0.1}, "allows 0.01"),
        ({"region": "us915", "payload_bytes": 255, "coding_rate": 8}, "on air"),
    ],
)
def test_a_wrong_setting_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        Scenario.preset("paper", **changes)


def test_a_region_sets_the_actions_and_the_duty_cycle():
    europe = Scenario.preset("crowded", region="eu868").settings
    assert europe.power_levels_dbm.tolist() == list(range(2, 17, 2))
    assert europe.duty_cycle == 0.01
    assert Settings(**europe.model_dump()) == europe
    assert europe.replace(max_tx_power_dbm=14).power_levels == 7
    assert parallel_env("tiny", region="eu868").action_space("node_0").n == 6 * 8
    assert parallel_env("tiny", region="us915").action_space("node_0").n == 4 * 10
    assert Settings(region="us915").duty_cycle == 1


def test_the_dwell_time_takes_sf10_from_long_packets():
    assert Settings(region="us915", payload_bytes=24).spreading_factors == (7, 8, 9, 10)
    assert Settings(region="us915", payload_bytes=25).spreading_factors == (7, 8, 9)


ANYTHING = st.one_of(
    st.integers(-2, 30),
    st.integers(),
    st.floats(),
    st.floats(0, 1),
    st.none(),
    st.booleans(),
    st.text(max_size=4),
    st.sampled_from(["joint", "none", "us915", "eu868", "radiated"]),
    st.lists(st.floats(-400, 10), min_size=5, max_size=7),
    st.floats().map(lambda level: [[level] * 6] * 6),
)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.dictionaries(st.sampled_from([*Settings.model_fields, "x"]), ANYTHING, max_size=3))
def test_any_settings_give_a_network_or_our_error(changes):
    with contextlib.suppress(InputError):
        scenario = Scenario.preset("tiny", **changes)
        if scenario.settings.devices < 500:
            metrics = evaluate(scenario, rcst(scenario))
            assert np.all((metrics.pdr >= 0) & (metrics.pdr <= 1))
            assert metrics.served_ee <= upper_bound(scenario) * (1 + 1e-9)
