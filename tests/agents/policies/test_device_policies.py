"""The bandits, the rules for devices and batteries, and the planner where devices decide."""

import functools
import subprocess
import sys

import numpy as np
import pytest

from agents.policies import POLICIES, REFERENCES, Ucb, ack_rule, estimator, pacer
from lora_env import InputError, Scenario, device_features, live_batch_env
from tests.helpers.playing import play

BANDITS = ("ucb", "ucb-factored", "exp3", "thompson", "epsilon-greedy", "win-stay")


def score(policy, preset, networks=4, **settings):
    batch = live_batch_env(preset, networks, "selfish", **settings)
    return play(batch, 0, lambda _: policy(batch.settings, 1))["score"]


class OnlyChannel2:
    def before_round(self, world, rng):
        world.channel_loss[:] = [1, 1, 0, 1]


@pytest.mark.parametrize("name", [*BANDITS, "ack_rule"])
def test_each_finds_the_one_channel_that_works_and_keeps_to_the_duty_cycle(name):
    alone = Scenario.from_positions([[50, 0]], [[0, 0]], "noisy", foreign_loss=0, link_loss=0)
    batch = live_batch_env(alone, 8, mechanisms=[OnlyChannel2])
    observations, act, chosen = batch.reset(0), POLICIES[name](batch.settings, 0), []
    for _ in range(600):
        chosen.append(act(observations))
        observations = batch.step(chosen[-1])[0]
    assert np.mean(batch.actions.channel[chosen[-100:]] == 2) > 0.9
    assert batch.action_masks()[0, 0, chosen].all()


def test_win_stay_shifts_after_four_missing_acks_in_a_row_and_never_before():
    batch = live_batch_env("meters", 50, devices=1)
    observations = batch.reset(0)
    act = POLICIES["win-stay"](batch.settings, 0, thrift=0)
    chosen = [act(observations)]
    for acked in (0, 0, 0, 1, 0, 0, 0, 0):
        observations[..., 7] = acked
        assert (device_features(observations)["acked"][..., 0] == acked).all()
        chosen.append(act(observations))
    assert (np.array(chosen[:8]) == chosen[0]).all()
    assert np.mean(chosen[8] != chosen[0]) > 0.9


def test_the_planner_idles_once_a_devices_floor_is_met():
    far = Scenario.from_positions([[2500, 0]], [[0, 0]], "meters", shadowing_db=0, link_loss=0)
    batch = live_batch_env(far, 1)
    observations = batch.reset(0)
    act = REFERENCES["planner"](batch, 0)
    cost_mj = {True: set(), False: set()}
    for _ in range(200):
        met = device_features(observations)["acks"].item() >= 16
        action = act(observations)
        cost_mj[met].add(batch.actions.transmission_mj[action].item())
        observations = batch.step(action)[0]
    assert cost_mj[True] == {batch.actions.transmission_mj.min()}
    assert min(cost_mj[False]) > batch.actions.transmission_mj.min()


def test_ucb1_tries_every_arm_and_then_takes_the_highest_bound():
    bandit = Ucb(np.array([[True, True, False, True]]), 1.0, np.random.default_rng(0))
    worth, pulled = np.array([0.9, 0.5, 9, 0.1]), [bandit(None)]
    for _ in range(4):
        pulled.append(bandit((pulled[-1], worth[pulled[-1]])))
    assert sorted(np.ravel(pulled[:3])) == [0, 1, 3]
    # At step 5, 0.9 + sqrt(2 ln 5 / 2) = 2.17 is below 0.5 + sqrt(2 ln 5) = 2.29.
    assert np.ravel(pulled[3:]).tolist() == [0, 1]


def test_the_rule_takes_the_cheapest_setting_that_keeps_its_margin():
    """The link loses 130 dB, and SF7 needs -124.5 dBm, so a margin of 4 dB takes 10 dBm."""
    exact = {
        "fading": "none",
        "shadowing_db": 0,
        "drift_db": 0,
        "link_loss": 0,
        "decider": "device",
    }
    network = Scenario.from_positions([[1, 0]], [[0, 0]], "town", reference_loss_db=130, **exact)
    batch = live_batch_env(network, 1)
    observations = batch.reset(0)
    seen = device_features(batch.step(ack_rule(batch.settings, margin_db=4)(observations))[0])
    assert seen["sf"].item() == 7
    assert seen["tx_power_dbm"].item() == 10


@pytest.mark.parametrize(
    ("name", "least"),
    [("ack_rule", 0.55), ("ucb", 0.4), ("ucb-factored", 0.43), ("epsilon-greedy", 0.47)],
)
def test_a_rivals_score_stays_far_above_random_play(name, least):
    assert score(POLICIES[name], "noisy") > least > 2 * score(POLICIES["random"], "noisy")


def test_the_planner_parts_devices_that_share_a_clock():
    batch = live_batch_env("meters", 2, devices=4, window_s=0, jitter_s=0, max_cycles=2)
    assert play(batch, 0, lambda _: REFERENCES["planner"](batch, 0))["served_share"] > 0.9


@pytest.mark.parametrize(("battery_j", "repeats"), [(24, 3), (10, 1)])
def test_the_planner_repeats_frames_on_a_lossy_link_if_the_battery_lasts(battery_j, repeats):
    """On SF7 at 2 dBm, each transmission of a frame costs 6.1 J over the 30 rounds."""
    near = Scenario.from_positions([[10, 0]], [[0, 0]], "battery", battery_j=battery_j)
    batch = live_batch_env(near, 1)
    observations = batch.reset(0)
    action = REFERENCES["planner"](batch, 0)(observations)
    assert batch.actions.repeats[action].item() == repeats


def test_the_pacer_leads_the_estimator_on_a_battery():
    assert score(pacer, "battery", 8) > score(estimator, "battery", 8) + 0.03
    with pytest.raises(InputError, match="give battery_j"):
        score(pacer, "town")


@pytest.mark.parametrize("name", sorted(POLICIES.keys() - {"random", "constant"}))
def test_a_policy_refuses_the_other_deciders_game_by_name(name):
    preset = "town" if name in (*BANDITS, "ack_rule", "ack_rule-idle") else "meters"
    function = name.removesuffix("-idle").removesuffix("-memoryless").replace("-", "_")
    with pytest.raises(InputError, match=f"{function} is a policy for decider"):
        POLICIES[name](live_batch_env(preset, 1).settings, 0)


def test_a_wrong_option_is_refused():
    with pytest.raises(InputError, match="epsilon is 2; it must be from 0 to 1"):
        score(functools.partial(POLICIES["epsilon-greedy"], epsilon=2), "noisy")


def test_the_static_bandit_loads_no_torch(tmp_path):
    script = (
        "import sys, mmalora; run = mmalora.train(algo='ucb', preset='tiny', workers=1)\n"
        "print(run.scores['share_of_bound'] > 0.97, 'torch' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert printed.split() == ["True", "False"]
