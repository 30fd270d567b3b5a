"""Masks, rewards of one's own, forks, clones and resets, on the adapters of both games."""

import copy
import multiprocessing
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, VectorEnv
from pettingzoo import ParallelEnv

from lora_env import InputError, batch_env, live_aec_env, live_batch_env, live_env, parallel_env

IDS = {"lora_env/Network-v0": {"scenario": "tiny"}, "lora_env/LiveNetwork-v0": {"devices": 4}}


def test_the_mask_leaves_exactly_the_actions_that_play_as_they_are():
    batch = live_batch_env("town", 144, devices=1, cell_radius_m=100)
    batch.reset(0)
    batch.step(np.arange(144)[:, None])
    mask = batch.action_masks()[0, 0]
    assert mask.sum() == 72
    np.testing.assert_array_equal(mask, batch.last_round.action[:, 0] == np.arange(144))


def test_the_mask_comes_in_each_librarys_form():
    env = live_env("town", devices=3, action_mask=True)
    mask = env.reset(seed=0)[1]["node_2"]["action_mask"]
    assert all(mask[env.action_space("node_2").sample(mask)] for _ in range(20))
    assert (env.step(dict.fromkeys(env.agents, 0))[4]["node_0"]["action_mask"] == mask).all()
    turns = live_aec_env("town", devices=3, action_mask=True)
    turns.reset()
    assert (turns.last()[4]["action_mask"] == mask).all()
    options = {"scenario": "town", "devices": 3}
    assert (
        gymnasium.make("lora_env/LiveNetwork-v0", **options).action_masks().tolist() == [*mask] * 3
    )
    assert gymnasium.make_vec("lora_env/LiveNetwork-v0", 2, **options).action_masks().shape == (
        2,
        432,
    )
    assert parallel_env("tiny").action_masks()["node_0"].all()


def served(figures):
    return figures.served * 2.0


@pytest.mark.parametrize("make", [batch_env, live_batch_env])
def test_a_reward_of_ones_own_is_given_the_figures(make, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / f"{tmp_path.name}.py").write_text("def go(figures): return figures.served * 2.0")
    for reward in (served, f"{tmp_path.name}:go"):
        batch = make("tiny", num_envs=2, reward=reward)
        batch.reset(0)
        rewards = batch.step(np.tile([0, 59], (2, batch.num_agents // 2)))[1]
        assert rewards[0].tolist() == (2.0 * batch.metrics().served).tolist()
        assert 0 < rewards.mean() < 2
    for wrong, message in [
        (lambda f: f.served[0], "has shape"),
        (lambda f: f.served * np.nan, "finite"),
    ]:
        batch = make("tiny", num_envs=2, reward=wrong)
        batch.reset(0)
        with pytest.raises(InputError, match=message):
            batch.step(np.zeros((2, batch.num_agents), int))


@pytest.mark.parametrize("options", [{}, {"frames_per_step": 10}, {"downlinks": True}])
def test_a_fork_shares_the_present_and_not_the_future(options):
    batch, actions = live_batch_env("town", 2, **options), np.full((2, 40), 15)
    batch.reset(0)
    batch.step(actions)
    twins = [copy.deepcopy(batch), batch.fork(1), batch.fork(1), batch.fork(2), batch.fork()]
    np.testing.assert_equal([twin.state() for twin in twins], [batch.state()] * 5)
    future, *others = (env.step(actions)[0].tobytes() for env in (batch, *twins))
    assert (others[0], others[1]) == (future, others[2])
    assert len({future, *others}) == 4


def test_an_adapter_forks_too():
    env = live_env("town", devices=4)
    env.reset(seed=0)
    seen = [one.step(dict.fromkeys(env.agents, 7))[0]["node_0"] for one in (env.fork(), env)]
    assert not np.array_equal(*seen)
    turns = live_aec_env("town", devices=4)
    turns.reset(seed=0)
    assert turns.fork().scenario == turns.scenario


@pytest.mark.parametrize(
    "make", [lambda: live_env("town", seed=0), lambda: parallel_env("tiny", seed=1, resample=True)]
)
def test_clones_of_a_seeded_environment_differ_and_repeat(make):
    def networks(env):
        clones = [pickle.loads(pickle.dumps(env)) for _ in range(4)]
        for one in (env, *clones):
            one.reset()
        return [one.scenario for one in (env, *clones)]

    first = networks(make())
    assert (first, first[0], len(set(first))) == (networks(make()), first[1], 4)


def test_a_resampling_batch_draws_a_network_at_an_automatic_restart():
    batch, networks = batch_env("tiny", num_envs=2, resample=True, max_cycles=2), []
    batch.reset(0)
    for _ in range(6):
        batch.step(np.zeros((2, 4), int))
        networks.append(batch.scenario)
    assert (networks[::2], len(set(networks))) == (networks[1::2], 3)


@pytest.mark.parametrize("name", IDS)
def test_same_step_autoreset_is_gymnasiums_own(name):
    mode = {"autoreset_mode": AutoresetMode.SAME_STEP}
    ours = gymnasium.make_vec(name, 2, max_cycles=3, **mode, **IDS[name])
    theirs = gymnasium.make_vec(name, 2, "sync", mode, max_cycles=3, **IDS[name])
    assert ours.metadata["autoreset_mode"] == AutoresetMode.SAME_STEP
    np.testing.assert_array_equal(ours.reset(seed=[5, 9])[0], theirs.reset(seed=[5, 9])[0])
    for step in range(1, 8):
        actions = ours.action_space.sample()
        (*mine, info), (*expected, their_info) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(mine, expected)
        assert ("final_obs" in info) == (step % 3 == 0)
        if step % 3 == 0:
            np.testing.assert_equal(list(info["final_obs"]), list(their_info["final_obs"]))
            np.testing.assert_equal(info["final_info"], their_info["final_info"])


@pytest.mark.parametrize("make", [batch_env, live_batch_env])
def test_after_a_masked_reset_the_batch_says_which_ended(make):
    batch = make("tiny", num_envs=2, max_cycles=3)
    actions = np.zeros((2, batch.num_agents), int)
    batch.reset(0)
    batch.step(actions)
    batch.reset(mask=np.array([False, True]))
    ends = [(batch.step(actions)[2], batch.ended.tolist()) for _ in range(3)]
    assert ends == [(False, [False, False]), (True, [True, False]), (True, [False, True])]


@pytest.mark.parametrize(
    ("name", "options"),
    [("lora_env/LiveTuple-v0", {"devices": 4}), ("lora_env/ChannelGroupTuple-v0", {})],
)
def test_the_tuple_ids_have_tuple_spaces_and_a_list_of_rewards(name, options):
    env = gymnasium.make(name, scenario="tiny", max_cycles=1, **options)
    assert env.reset(seed=0)[0] in env.observation_space
    observations, rewards, terminated, truncated, _ = env.step(env.action_space.sample())
    assert (type(rewards), len(rewards), env.n_agents, len(observations)) == (list, 4, 4, 4)
    assert (terminated, truncated, type(env.action_space)) == (False, True, gymnasium.spaces.Tuple)


def test_each_adapter_has_its_librarys_class_as_a_direct_base():
    assert all(ParallelEnv in make.__bases__ for make in (live_env, parallel_env))
    for name, options in IDS.items():
        assert gymnasium.Env in type(gymnasium.make(name, **options)).__bases__
        assert VectorEnv in type(gymnasium.make_vec(name, 2, **options)).__bases__


@pytest.mark.parametrize("name", IDS)
def test_a_subclass_under_its_own_id_has_its_own_limit(name):
    class Mine(type(gymnasium.make(name, **IDS[name]))):
        def __init__(self, **options):
            super().__init__(**options)

    env = gymnasium.make(gymnasium.envs.registration.EnvSpec("Mine-v0", Mine), 45, **IDS[name])
    env.reset(seed=0)
    assert [env.step(env.action_space.sample())[3] for _ in range(45)] == [False] * 44 + [True]


def test_the_static_batch_gives_the_same_in_threads():
    actions, found = np.random.default_rng(0).integers(60, size=(7, 40)), []
    for threads in (1, 3):
        batch = batch_env("crowded", 0, 7, "difference", threads=threads)
        batch.reset()
        found.append(batch.step(actions))
    np.testing.assert_equal(*found)


def test_a_threaded_batch_goes_on_in_a_spawned_process():
    batch, actions = live_batch_env("town", 4, threads=2), np.zeros((4, 40), int)
    batch.reset(0)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        np.testing.assert_equal(pool.apply(batch.step, (actions,)), batch.step(actions))
