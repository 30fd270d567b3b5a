"""Calls that work on other environments, on every adapter of both games."""

import gymnasium
import numpy as np
import pettingzoo
import pytest

import lora_env
from lora_env import InputError, Scenario, save_scenario

IDS = {"lora_env/Network-v0": {"scenario": "tiny"}, "lora_env/LiveNetwork-v0": {"devices": 4}}
MULTI = [lora_env.parallel_env, lora_env.env, lora_env.live_env, lora_env.live_aec_env]
BATCHES = [lora_env.batch_env, lora_env.live_batch_env]
each_id = pytest.mark.parametrize("name", IDS)


def length(env):
    env.reset(seed=0)
    return next(k for k in range(1, 200) if np.all(env.step(env.action_space.sample())[3]))


@each_id
@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({}, 30),
        ({"max_episode_steps": 45}, 45),
        ({"max_episode_steps": 3}, 3),
        ({"max_cycles": 45}, 45),
    ],
)
def test_an_episode_is_as_long_as_asked(name, options, steps):
    env = gymnasium.make(name, **IDS[name], **options)
    assert length(env) == length(gymnasium.make(env.spec)) == steps
    for mode in ("vector_entry_point", "sync"):
        assert length(gymnasium.make_vec(name, 2, mode, **IDS[name], **options)) == steps


@each_id
def test_max_cycles_can_be_written_on_the_gymnasium_adapters(name):
    for env in (gymnasium.make(name, **IDS[name]), gymnasium.make_vec(name, 2, **IDS[name])):
        env.max_cycles = 37
        assert length(env) == 37
        assert len(env.allocation) == len(env.metrics.pdr) == env.scenario.settings.devices


@pytest.mark.parametrize("make", [lora_env.env, lora_env.live_aec_env])
def test_max_cycles_can_be_written_on_the_turn_by_turn_adapters(make):
    env = make("tiny")
    env.max_cycles = 3
    env.reset()
    turns = 0
    while not env.last()[3]:
        env.step(0)
        turns += 1
    assert turns == 3 * len(env.possible_agents)


@each_id
def test_a_reset_mask_leaves_the_other_copies_alone(name):
    ours, theirs = (
        gymnasium.make_vec(name, 2, mode, max_cycles=4, **IDS[name])
        for mode in ("vector_entry_point", "sync")
    )
    ours.action_space.seed(0)
    np.testing.assert_array_equal(ours.reset(seed=[5, 9])[0], theirs.reset(seed=[5, 9])[0])
    for step in range(14):
        if step == 2:
            seen = [
                env.reset(options={"reset_mask": np.array([False, True])})[0]
                for env in (ours, theirs)
            ]
            np.testing.assert_array_equal(*seen)
        actions = ours.action_space.sample()
        for mine, expected in zip(ours.step(actions)[:4], theirs.step(actions)[:4], strict=True):
            np.testing.assert_array_equal(mine, expected)


@each_id
def test_a_vector_renders_each_copy(name):
    env = gymnasium.make_vec(name, 2, render_mode="rgb_array", **IDS[name])
    env.reset(seed=0)
    env.step(np.arange(2)[:, None] * np.full(env.action_space.shape, 40))
    first, second = env.render()
    assert (first != second).any()


@pytest.mark.parametrize(
    "make", [*MULTI, *BATCHES, *(lambda name=name, **k: gymnasium.make(name, **k) for name in IDS)]
)
def test_an_unknown_keyword_is_pythons_error_and_ours(make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'from_pixels'") as error:
        make(from_pixels=False)
    assert isinstance(error.value, InputError)


@each_id
def test_a_controller_says_why_it_takes_no_reward(name):
    for make in (gymnasium.make, gymnasium.make_vec):
        with pytest.raises(InputError, match="one controller"):
            make(name, reward="team")


@pytest.mark.parametrize("make", MULTI)
def test_a_adapter_takes_a_file_and_no_seed_and_has_a_generator(make, tmp_path):
    scenario = Scenario.preset("town", 3, devices=5)
    path = save_scenario(scenario, tmp_path)
    for source in (path, str(path), tmp_path, scenario):
        env = make(source, seed=None)
        env.reset(seed=1)
        assert env.scenario == scenario
        assert env.np_random.random() == np.random.default_rng(1).random()


def test_the_tuple_form_tells_epymarl_that_time_ran_out():
    env = gymnasium.make("lora_env/ChannelGroupTuple-v0", scenario="tiny", max_cycles=2)
    env.reset(seed=0)
    assert [env.step([0] * 4)[4].get("episode_limit") for _ in range(2)] == [None, True]


def test_the_tuple_forms_info_has_the_score_and_team40_pays_it_to_all():
    env = gymnasium.make("lora_env/LiveTuple-v0", scenario="team40")
    env.reset(seed=0)
    _, rewards, _, _, info = env.step([30] * 40)
    last = env.unwrapped.core.last_round
    assert info == {"score": last.score.mean(), "served_share": last.served.mean()}
    assert info["score"] > 0
    assert rewards == [info["score"]] * 40


def test_the_team_tasks_have_their_reward_under_their_ids():
    for task, reward in (("team200", "team"), ("swarm200", "difference")):
        assert pettingzoo.make("parallel", f"lora_env/{task}-v0").unwrapped.core.reward == reward
