"""Agents that leave a PettingZoo environment early teach the learners nothing afterwards."""

import numpy as np
import pytest
import torch
from gymnasium import spaces
from pettingzoo import ParallelEnv

from agents import maac, ppo, pqn, soft_q
from agents.common.vector_env import ParallelVectorEnv


class Leaving(ParallelEnv):
    """Every step earns 1. "early" leaves after 2 steps, and "late" after 4 or 5, by the seed."""

    possible_agents = ("early", "late")

    def __init__(self, terminates):
        self.terminates = terminates

    def observation_space(self, agent):
        return spaces.Box(0, 1, (1,))

    def action_space(self, agent):
        return spaces.Discrete(2)

    def reset(self, seed=None, options=None):
        self.agents = list(self.possible_agents)
        self.left = {"early": 2, "late": 4 + seed % 2}
        return dict.fromkeys(self.agents, np.ones(1, np.float32)), {}

    def step(self, actions):
        self.left = {name: self.left[name] - 1 for name in actions}
        self.agents = [name for name in actions if self.left[name]]
        ends = {name: not self.left[name] for name in actions}
        never = dict.fromkeys(actions, False)
        flags = (ends, never) if self.terminates else (never, ends)
        seen = dict.fromkeys(actions, np.ones(1, np.float32))
        return seen, dict.fromkeys(actions, 1.0), *flags, {}


def envs(terminates=True):
    return ParallelVectorEnv(lambda: Leaving(terminates), 2)


def rollout_of(learner, *arguments):
    learner._observations, learner._memory = learner._envs.reset(0), None
    learner._rate = learner.config.learning_rate
    return learner._play(*arguments, np.random.default_rng(0))[0]


@pytest.mark.parametrize(("terminates", "last"), [(True, 1), (False, 1 + 0.5 * 7)])
def test_ppos_returns_end_where_the_agent_leaves(terminates, last):
    learner = ppo.Learner(envs(terminates), config=ppo.Config(discount=0.5, gae_lambda=1))
    learner.critic.forward = lambda hidden, seen, states: torch.full(seen.shape[:-1], 7.0)
    rollout = rollout_of(learner)
    assert rollout.active.sum(dim=0).tolist() == [[2, 4], [2, 5]]
    assert rollout.returns[:2, 0, 0].tolist() == [1 + 0.5 * last, last]


def test_ppos_update_ignores_the_steps_of_absent_agents():
    weights = []
    for spoiled in (0, 100):
        learner = ppo.Learner(envs())
        rollout = rollout_of(learner)
        for part in (rollout.advantages, rollout.returns, rollout.observations):
            part[~rollout.active] = spoiled
        learner._update(rollout, entropy_weight=0.1)
        weights.append(learner.state())
    np.testing.assert_equal(*weights)


def test_pqn_fits_only_the_steps_that_were_played():
    config = pqn.Config(discount=0.5, q_lambda=1, horizon=None)
    rollout = rollout_of(pqn.Learner(envs(), config=config), 0.0)
    assert rollout[0].tolist() == [[1]] * (2 + 4 + 2 + 5)
    assert rollout[3][0] == 1.5


def test_soft_q_stores_only_the_steps_that_were_played():
    learner = soft_q.Learner(envs(), config=soft_q.Config(updates=1))
    learner.train()
    assert learner.agent_steps == 2 + 4 + 2 + 5


def test_maac_learns_nothing_from_the_rewards_of_absent_agents():
    class Spoiled(ParallelVectorEnv):
        def step(self, actions):
            absent = ~self.active
            step = super().step(actions)
            return step._replace(rewards=step.rewards + 100 * absent)

    config = maac.Config(updates=5, batch_size=16, num_envs=2)
    learners = [
        maac.Learner(kind(lambda: Leaving(True), 2), config)
        for kind in (ParallelVectorEnv, Spoiled)
    ]
    for learner in learners:
        learner.train()
    np.testing.assert_equal(*(learner.weights() for learner in learners))
