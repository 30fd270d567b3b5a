"""PPO from Stable-Baselines3 on one channel group: SuperSuit shows it each agent as a copy."""

import argparse

import numpy as np
import supersuit
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecEnvWrapper

from lora_env import parallel_env


class Truncating(VecEnvWrapper):
    """Our episodes only ever truncate. SuperSuit does not say so, and SB3 would not bootstrap."""

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        observations, rewards, dones, infos = self.venv.step_wait()
        for done, info in zip(dones, infos, strict=True):
            info["TimeLimit.truncated"] = bool(done)
        return observations, rewards, dones, infos


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--iterations", type=int, default=100, help="rounds of 120 steps")
iterations = parser.parse_args().iterations
set_random_seed(0)  # PPO(seed=...) raises, since SuperSuit's vector has no seed()
torch.set_num_threads(1)

env = parallel_env("paper", channel=0, reward="selfish")
vector = supersuit.pettingzoo_env_to_vec_env_v1(env)
vector = Truncating(supersuit.concat_vec_envs_v1(vector, 1, base_class="stable_baselines3"))
model = PPO(
    "MlpPolicy", vector, 3e-3, n_steps=120, batch_size=1200, n_epochs=4, gamma=0.1, ent_coef=0.01
)
model.learn(iterations * 120 * vector.num_envs)

observations, _ = env.reset(seed=0)
while env.agents:
    actions, _ = model.predict(np.stack(list(observations.values())), deterministic=True)
    observations, *_ = env.step(dict(zip(env.agents, actions, strict=True)))
print(f"served: {env.metrics.served_share:.1%}")
print(f"share of bound: {env.metrics.served_ee / env.upper_bound:.3f}")
