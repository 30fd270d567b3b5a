"""A gateway's duty cycle, what its downlinks disturb, and what an ACK costs."""

import json

import numpy as np
import pytest

from agents.policies import chirpstack
from lora_env import Scenario, live_batch_env
from tests.helpers.playing import play
from tests.helpers.samples import DATA

ACK_S = {7: 0.041216, 12: 0.991232}  # 12 bytes without a CRC
PLAIN = {"shadowing_db": 0, "link_loss": 0, "drift_db": 0, "fading": "none", "fading_spread": 0}
SF7_16_DBM, SF12_16_DBM = 7, 47


def deciding(device_xy_m, gateway_xy_m=((0, 0),), reward="selfish", **settings):
    settings = PLAIN | {"decider": "device", "downlinks": True} | settings
    batch = live_batch_env(
        Scenario.from_positions(device_xy_m, gateway_xy_m, "town", **settings), 8, reward
    )
    batch.reset(0)
    return batch


def rounds(batch, action, count):
    """Return `last_round` as [round, env, device], and the rewards and ACKs by frame."""
    played, rewards, acked = [], [], []
    for _ in range(count):
        for _ in range(20):
            seen, earned, _ = batch.step(np.broadcast_to(action, (8, batch.num_agents)))
            rewards.append(earned)
            acked.append(seen[..., 7])
        played.append(batch.last_round)
    return (
        type(played[0])(*map(np.array, zip(*played, strict=True))),
        np.array(rewards),
        np.array(acked),
    )


def ring(count, radius_m):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return radius_m * np.column_stack([np.cos(angles), np.sin(angles)])


def test_a_burst_that_needs_little_of_the_hour_is_answered_under_a_budget_alone():
    burst = {"window_s": 8, "packet_rate_hz": 1 / 600}
    shares = {}
    for rule in ("budget", "silence"):
        last = rounds(deciding(ring(10, 100), gateway_duty=rule, **burst), SF7_16_DBM, 3)[0]
        shares[rule] = last.downlinks.sum() / last.arrived.sum()
    assert shares["budget"] > 0.9
    assert shares["silence"] < 0.5


def test_a_budget_gives_no_free_hour():
    batch = deciding(ring(40, 100), packet_rate_hz=1 / 200, channels=3)
    sent = rounds(batch, SF12_16_DBM, 1)[0].downlinks.sum(axis=-1).mean()
    allowed = (0.01 + 0.1) * 20 * 200 / ACK_S[12]  # in RX1 and RX2
    assert 0.9 * allowed < sent < 1.02 * allowed


def test_an_ack_costs_its_reception_and_a_free_one_nothing():
    real, free = (
        rounds(deciding([[100, 0]], downlinks=on), SF7_16_DBM, 2)[0] for on in (True, False)
    )
    assert (real.downlinks[1] == 20).all()
    np.testing.assert_allclose((real.energy_mj - free.energy_mj)[1], 20 * 3 * 10.8 * ACK_S[7])


def test_the_ack_reward_is_for_frames_whose_ack_arrived():
    last, rewards, acked = rounds(
        deciding(ring(40, 100), reward="ack", gateway_duty="silence"), SF7_16_DBM, 1
    )
    assert 0 < acked.sum() < 0.8 * last.arrived.sum()
    np.testing.assert_array_equal(rewards > 0, acked > 0)


def test_rx2_goes_out_13_db_louder():
    """The device sends at 20 dBm, 2 dB above what SF12 needs. A downlink at 16 dBm falls short."""
    link = {"reference_loss_db": 155, "reference_distance_m": 100, "max_tx_power_dbm": 20}
    slow = {"packet_rate_hz": 1 / 2000, "power_levels": 10} | link
    assert not rounds(deciding([[100, 0]], **slow), 59, 1)[2].any()
    crowd = deciding(ring(20, 100), **slow | {"packet_rate_hz": 1 / 200, "channels": 3})
    last, _, acked = rounds(crowd, 59, 1)
    assert acked.sum() > 0.7 * last.downlinks.sum()  # RX1's budget is soon spent


@pytest.mark.parametrize(("channel", "disturbed"), [(0, True), (1, False)])
def test_a_downlink_disturbs_another_gateways_uplinks_on_its_channel(channel, disturbed):
    """Each gateway answers one device. The second starts just as the first one's ACK does."""
    settings = {"hopping": False, "channels": 2, "window_s": 1, "packet_rate_hz": 1 / 600}
    batch = deciding([[-1500, 0], [4800, 0]], [[0, 0], [1000, 0]], jitter_s=0, **settings)
    gains_db = batch.scenarios[0].links.gain_db[1]
    assert 16 + gains_db[0] < -124.5 < 16 + gains_db[1]
    batch._world.clock_s[:] = [0, 0.071936 + 1]
    arrived = rounds(batch, [SF7_16_DBM, 48 * channel + SF7_16_DBM], 2)[0].arrived[1]
    assert (arrived[:, 0] == 20).all()
    assert (arrived[:, 1] == (0 if disturbed else 20)).all()


def test_under_ns3s_rules_chirpstack_serves_as_many_on_jam_as_there():
    capture_db = json.loads((DATA / "ns3_gw1_none_light.json").read_bytes())["settings"][
        "capture_db"
    ]
    rules = {"interference": "summed", "capture_db": capture_db, "gateway_duty": "silence"}
    rules |= {"downlinks": True, "resend_channels": False}
    batch = live_batch_env("jam", 8, "selfish", frames_per_step=1, observation=["frames"], **rules)
    assert play(batch, 0, lambda b: chirpstack(b.settings))["served_share"] == pytest.approx(
        0.23, abs=0.05
    )


@pytest.mark.parametrize(("downlinks", "listening_mj"), [(False, 0), (True, 6.37)])
def test_a_device_that_misses_its_ack_pays_for_listening_in_rx2(downlinks, listening_mj):
    """Six symbols of SF12 last 196.6 ms, at 10.8 mA and 3 V. A silent device does not listen."""

    class SilenceTheSecond:
        def before_round(self, world, rng):
            world.sending[1] = False

    unheard = Scenario.from_positions([[1e6, 0], [0, 1e6]], [[0, 0]], "meters")
    batch = live_batch_env(unheard, 1, downlinks=downlinks, mechanisms=[SilenceTheSecond])
    batch.reset(0)
    for _ in range(20):
        batch.step([[0, 0]])
    frame_mj = batch.actions.transmission_mj[0] + listening_mj
    assert batch.last_round.energy_mj[0] / 20 == pytest.approx([frame_mj, 0], abs=0.005)
