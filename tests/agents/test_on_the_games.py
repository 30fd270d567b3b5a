"""The three learners take the games' own vector environments."""

import pytest

from agents import maac, ppo, soft_q
from agents.policies import layout_of
from lora_env import InputError, batch_env, live_batch_env


@pytest.mark.parametrize(
    "make", [lambda: batch_env("tiny"), lambda: live_batch_env("town", 2, devices=4)]
)
def test_each_learner_trains_on_a_batch_as_it_is(make):
    envs = make()
    actors = maac.Learner(envs=envs, config=maac.Config(updates=2)).train()
    assert actors.act(envs.reset(0)).shape == (envs.num_envs, 4)
    actor = ppo.Learner(envs=envs, config=ppo.Config(iterations=1)).train()
    assert actor.greedy()(envs.reset(0)).shape == (envs.num_envs, 4)
    learner = soft_q.Learner(envs=envs, config=soft_q.Config(updates=2))
    learner.train()
    assert learner.agent_steps == 30 * envs.num_envs * 4


def test_the_keywords_envs_and_index():
    envs = live_batch_env("town", 2, devices=4)
    assert soft_q.Learner(envs=lambda episode, rng: envs).updates == 0
    assert maac.Learner(envs=envs).updates == 0
    envs.step([[0] * 4, [7] * 4])
    assert envs.allocation(index=1) != envs.allocation()
    assert envs.metrics(index=1).pdr.tolist() != envs.metrics().pdr.tolist()
    with pytest.raises(InputError, match="2 environments"):
        envs.metrics(index=2)


def test_soft_q_takes_the_plain_layout_on_a_game_with_a_battery():
    envs = live_batch_env("battery", 2, devices=4)
    layout = layout_of(envs.settings)
    network = soft_q.Learner(envs, layout, soft_q.Config(updates=2)).train()
    assert network.greedy(layout)(envs.reset(0)).shape == (2, 4)
