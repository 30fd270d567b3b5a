"""DQN from Tianshou on the live game: one network, with each agent as a copy.

Tianshou pins versions of its own, so it takes its own environment: `make test-tianshou` builds one.
"""

import numpy as np
from scoring import make_batch, parse, report
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Batch, VectorReplayBuffer
from tianshou.utils.net.common import Net
from tianshou.utils.torch_utils import policy_within_training_step

flags = parse(__doc__, {"live": 300})
batch = make_batch(flags.live, num_envs=4)
np.random.seed(0)  # noqa: NPY002 - Tianshou explores with the global generator
space, features = batch.single_action_space, batch.single_observation_space.shape[0]
agents = batch.num_envs * batch.num_agents
network = Net(state_shape=features, action_shape=int(space.n), hidden_sizes=[128, 128])
policy = DiscreteQLearningPolicy(model=network, action_space=space)
learner = DQN(policy=policy, optim=AdamOptimizerFactory(lr=1e-3), gamma=0.5, target_update_freq=200)
buffer = VectorReplayBuffer(2000 * agents, agents)

with policy_within_training_step(policy):
    for episode in range(flags.iterations):
        policy.set_eps_training(max(1 - 3 * episode / flags.iterations, 0.15))
        seen, truncated = batch.reset(seed=episode).reshape(agents, -1), False
        while not truncated:
            step = Batch(obs=seen, info={}, terminated=np.zeros(agents, bool))
            step.act = policy.add_exploration_noise(policy(step).act, step)
            next_obs, rewards, truncated = batch.step(step.act.reshape(batch.num_envs, -1))
            seen = next_obs.reshape(agents, -1)
            step.update(rew=rewards.ravel(), obs_next=seen, truncated=np.full(agents, truncated))
            buffer.add(step)
            learner.update(buffer, 512)

report(True, lambda seen: network(seen.flatten(0, 1))[0].argmax(dim=-1).reshape(seen.shape[:2]))
