"""DQN, VDN, QMIX and MADDPG, each against the equations of its paper."""

import numpy as np
import pytest
import torch

from agents import dqn, maddpg
from agents.common.replay_learner import at
from agents.dqn.learner import Mixer
from agents.maac import ParallelVectorEnv
from lora_env import batch_env
from tests.agents.maac.test_learner import Toy
from tests.agents.maac.test_update import scrambled, seeded

AGENTS, BATCH = 4, 6


def batch_of(features, actions):
    generator = seeded(3)
    observations, next_obs = torch.randn(2, AGENTS, BATCH, features, generator=generator)
    nobody = torch.zeros(AGENTS, BATCH).bool()
    return {
        "observations": observations,
        "next_obs": next_obs,
        "actions": torch.randint(actions, (AGENTS, BATCH), generator=generator),
        "rewards": torch.rand(AGENTS, BATCH, generator=generator),
        "terminated": nobody | (torch.arange(BATCH) == 0),
        "absent": nobody,
    }


@pytest.mark.parametrize("mixer", ["none", "vdn"])
def test_the_loss_is_that_of_double_q_learning(mixer):
    learner = dqn.Learner(batch_env("tiny", num_envs=2), dqn.Config(discount=0.5, mixer=mixer))
    online, target = scrambled(learner.policy), learner._targets[0]
    target.head.weight.normal_(generator=seeded(5))
    batch = batch_of(4, 60)
    chosen = online.logits(batch["next_obs"]).argmax(dim=-1)
    assert (chosen != target.logits(batch["next_obs"]).argmax(dim=-1)).any()
    onward = at(target.logits(batch["next_obs"]), chosen) * ~batch["terminated"]
    values, rewards = at(online.logits(batch["observations"]), batch["actions"]), batch["rewards"]
    if mixer == "vdn":
        values, rewards, onward = values.sum(0), rewards.mean(0), onward.sum(0)
    expected = (rewards + 0.5 * onward - values).square().mean()
    torch.testing.assert_close(learner._losses(batch)["losses/value"], expected)


def test_qmix_rises_with_every_agents_value_and_depends_on_the_state():
    mixer, batch = scrambled(Mixer(AGENTS, 4, dqn.Config(mixer="qmix"))), batch_of(4, 60)
    values = batch["rewards"].requires_grad_()
    mixed = mixer(values, batch["observations"])
    assert (torch.autograd.grad(mixed.sum(), values)[0] > 0).all()
    assert not torch.allclose(mixed, mixer(values, batch["next_obs"]))


def test_maddpgs_actor_sees_the_critic_with_only_its_own_action_replaced():
    critic, batch = scrambled(maddpg.Learner(batch_env("tiny", num_envs=2)).critic), batch_of(4, 60)
    observations, old = batch["observations"], batch["actions"]
    new = (old + 7) % 60
    one_hot = torch.nn.functional.one_hot(new, 60).float()
    found = critic.with_own_action(critic.summed(observations, old), old, one_hot)
    for agent in range(AGENTS):
        joint = old.clone()
        joint[agent] = new[agent]
        torch.testing.assert_close(
            found[agent], critic(critic.summed(observations, joint))[agent], atol=1e-4, rtol=1e-4
        )


@pytest.mark.parametrize(
    ("package", "options"),
    [(dqn, {}), (dqn, {"mixer": "vdn"}), (dqn, {"mixer": "qmix"}), (maddpg, {})],
    ids=["dqn", "vdn", "qmix", "maddpg"],
)
def test_each_learns_to_follow_a_coin(package, options):
    envs = ParallelVectorEnv(lambda: Toy(lambda coin, actions: np.mean(np.equal(actions, coin))), 8)
    actors = package.Learner(envs, package.Config(updates=250, **options)).train()
    observations = envs.reset(5)
    assert envs.step(actors.act(observations)).rewards.mean() == 1
