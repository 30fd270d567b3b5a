import json

import numpy as np
import pytest

from lora_env import InputError, Scenario, batch_env, evaluate, match_channels, upper_bound
from lora_env.network.presets import PRESETS, TASK_REWARDS
from lora_env.static.rewards import REWARDS
from tests.helpers import twin
from tests.helpers.fingerprint import fingerprint
from tests.helpers.samples import DATA, random_network, worked_example


def step(batch, actions):
    batch.reset(seed=0)
    observations, rewards, _ = batch.step([actions])
    return observations[0], rewards[0]


@pytest.mark.parametrize(
    ("model", "reward", "expected"),
    [
        ("paper", "paper", [10700.737, 4493.027, 4542.380]),
        ("paper", "difference", [18944.551, 321.421, 469.481]),
        ("joint", "paper", [10700.852, 4492.871, 4542.085]),
        ("joint", "difference", [18945.065, 321.121, 468.764]),
    ],
)
def test_the_rewards_of_the_worked_example(model, reward, expected):
    scenario, actions = worked_example(model), [6, 59, 57]
    raw = step(batch_env(scenario, 0, 1, reward, normalize_reward=False), actions)[1]
    assert raw == pytest.approx(expected, abs=1e-3)
    assert step(batch_env(scenario, 0, 1, reward), actions)[1] == pytest.approx(raw * 3 / 31783.505)


def test_the_observation_of_the_worked_example():
    observations, _ = step(batch_env(worked_example("paper"), num_envs=1), [6, 59, 57])
    best_ee = 160 / (0.072 * 0.056576)
    assert observations[0] == pytest.approx([0.884242, 18944.569 / best_ee, 0.125, 0.875], 1e-5)


def test_a_reward_weight_of_one_pays_the_groups_ee():
    batch = batch_env(worked_example("paper"), 0, 1, normalize_reward=False, reward_weight=1)
    assert step(batch, [6, 59, 57])[1] == pytest.approx([19736.49] * 3, abs=0.01)


@pytest.mark.parametrize("reward", REWARDS)
@pytest.mark.parametrize("seed", range(20))
def test_rewards_equal_those_found_by_taking_devices_away(seed, reward):
    scenario = random_network(seed, channels=2)
    batch = batch_env(scenario, None, 1, reward, normalize_reward=False)
    _, earned = step(batch, np.random.default_rng(seed).integers(60, size=batch.num_agents))
    chosen, scale = batch.allocation(), batch.metrics().system_ee + 1e3
    np.testing.assert_allclose(batch.metrics().pdr, evaluate(scenario, chosen).pdr, atol=1e-12)
    for channel in np.unique(chosen.channel):
        group = np.flatnonzero(chosen.channel == channel)
        expected = twin.rewards(
            scenario, group, chosen.sf[group], chosen.tx_power_dbm[group], reward
        )
        np.testing.assert_allclose(earned[group], expected, atol=1e-9 * scale)


def test_the_groups_make_up_the_whole_network():
    scenario = Scenario.preset("dense", devices=21)
    actions = np.random.default_rng(0).integers(60, size=21)
    whole = step(batch_env(scenario, None, 1), actions)
    groups = [batch_env(scenario, channel, 1) for channel in range(4)]
    for channel, group in enumerate(groups):
        members = group.device_indices
        assert np.array_equal(members, np.flatnonzero(match_channels(scenario).channel == channel))
        for part, full in zip(step(group, actions[members]), whole, strict=True):
            np.testing.assert_array_equal(part, full[members])
    assert sum(group.upper_bound for group in groups) == pytest.approx(upper_bound(scenario))


def test_copies_are_independent_and_episodes_follow_each_other():
    batch, actions = batch_env("tiny", num_envs=3, max_cycles=2), np.arange(12).reshape(3, 4) * 5
    batch.reset()
    steps = [batch.step(actions) for _ in range(4)]
    assert [truncated for *_, truncated in steps] == [False, True, False, True]
    np.testing.assert_array_equal(steps[0][1][2], step(batch_env("tiny", 0, 1), actions[2])[1])


def test_a_group_that_nobody_hears_earns_zeros():
    scenario = Scenario.from_positions([[1e6, 0], [0, 1e6]], [[0, 0]], channels=1)
    for reward in REWARDS:
        assert step(batch_env(scenario, 0, 1, reward), [59, 0])[1].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("actions", "message"),
    [([[0, 0, 60, 0]], "node_2"), ([[0, 0.5, 0, 0]], "node_1"), ([0] * 4, "shape")],
)
def test_wrong_batched_actions_are_refused(actions, message):
    batch = batch_env("tiny", num_envs=1)
    batch.reset()
    with pytest.raises(InputError, match=message):
        batch.step(actions)


LIVE_ALONE = {"sync", "ration", "field", "battery", "trackers", "meters", "noisy", *TASK_REWARDS}


def test_an_empty_channel_is_refused():
    with pytest.raises(InputError, match="in use are 0, 1"):
        batch_env("tiny", channel=2)


@pytest.mark.parametrize("preset", sorted(PRESETS.keys() - LIVE_ALONE))
def test_a_preset_names_one_network_and_one_game_for_good(preset):
    expected = json.loads((DATA / "fingerprints.json").read_text())[preset]
    found = fingerprint(preset)
    for name, value in expected.items():
        assert found[name] == pytest.approx(value, rel=1e-7), name


@pytest.mark.parametrize("weight", ["", [], "0.5", 1.5])
def test_a_reward_weight_must_be_a_number_from_0_to_1(weight):
    with pytest.raises(InputError, match="reward_weight is"):
        batch_env("tiny", reward_weight=weight)
