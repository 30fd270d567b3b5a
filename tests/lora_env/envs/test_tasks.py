"""The live tasks by their ids, and what a researcher meets first."""

import gymnasium
import numpy as np
import pettingzoo
import pytest
from matplotlib.figure import Figure

from lora_env import InputError, device_features, live_batch_env, live_env, live_features
from lora_env.network.presets import LIVE_PRESETS


@pytest.mark.skipif(not hasattr(pettingzoo, "make"), reason="PettingZoo 1.26 has no registry")
@pytest.mark.parametrize("task", LIVE_PRESETS)
@pytest.mark.parametrize("form", ["parallel", "aec"])
def test_each_task_has_an_id(task, form):
    assert pettingzoo.make(form, f"lora_env/{task}-v0").unwrapped.settings == LIVE_PRESETS[task]


def test_the_ladder_keeps_the_load_of_a_channel():
    for name, devices in (("swarm200", 200), ("swarm1000", 1000)):
        step = LIVE_PRESETS[name]
        assert step.devices == devices == 40 * step.channels
        assert step.replace(devices=40, channels=1) == LIVE_PRESETS["swarm"]


@pytest.mark.parametrize("task", ["town", "meters", "battery", "field"])
def test_settings_make_the_same_game_as_their_preset(task):
    by_name = live_batch_env(task, 2, devices=5)
    by_settings = live_batch_env(by_name.settings, 2)
    assert by_settings.settings == by_name.settings
    np.testing.assert_array_equal(by_settings.reset(3), by_name.reset(3))
    assert live_env(by_name.settings, devices=6).max_num_agents == 6


@pytest.mark.parametrize("keywords", [{}, {"hopping": True}, {"channels": 80}], ids=str)
def test_a_devices_observations_are_not_read_as_a_servers(keywords):
    with pytest.raises(InputError, match="use device_features"):
        live_features(live_batch_env("meters", 1, **keywords).reset(0))


def test_a_servers_observations_are_not_read_as_a_devices():
    with pytest.raises(InputError, match="use live_features"):
        device_features(live_batch_env("battery", 1).reset(0))


def test_priced_charges_for_each_command():
    plain, priced = (live_batch_env("ration", 2, reward) for reward in ("difference", "priced"))
    actions = np.full(plain.reset(0).shape[:2], 7)
    priced.reset(0)
    charged = plain.step(actions)[1] - priced.step(actions)[1]
    np.testing.assert_allclose(charged, 0.5 * plain.last_round.commands, atol=1e-12)
    assert charged.sum() == pytest.approx(2 * 2 * 0.5)


def test_the_tuple_adapter_takes_a_seed_and_gives_masks_as_epymarl_asks():
    env = gymnasium.make("lora_env/LiveTuple-v0", scenario="town", devices=3).unwrapped
    expected = env.reset(seed=5)[0]
    env.seed(5)
    np.testing.assert_array_equal(env.reset()[0], expected)
    assert not np.array_equal(env.reset()[0], expected)
    assert sum(env.get_avail_agent_actions(2)) == 72


def test_the_picture_shows_when_and_on_which_channel_each_device_sends():
    batch = live_batch_env("meters", 1, devices=6)
    batch.reset(0)
    channels = np.arange(6) % 4
    batch.step(channels[None] * batch.actions.pairs)  # SF7
    batch.draw(figure := Figure())
    bars = np.array(figure.axes[-1].collections[0].get_segments())
    late_s = bars[:, 0, 0] - batch.true_clocks_s()[0]
    assert (late_s >= 0).all()
    assert (late_s <= batch.settings.jitter_s).all()
    np.testing.assert_allclose(bars[:, 1, 0] - bars[:, 0, 0], batch.settings.airtime_s[0])
    np.testing.assert_array_equal(bars[:, 0, 1].round(), channels)
