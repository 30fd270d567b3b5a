"""Our MAAC on someone else's environment. That has no bound, so the score is its return."""

import argparse

import numpy as np
import torch
from mpe2.simple_spread.simple_spread import parallel_env as simple_spread

from agents.maac import Config, Learner, ParallelVectorEnv

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--iterations", type=int, default=6000, help="updates")
updates = parser.parse_args().iterations
torch.set_num_threads(1)


def mean_return(act):
    """Per agent, over the same 50 episodes."""
    episodes, total, ended = ParallelVectorEnv(simple_spread, 50), 0.0, False
    observations = episodes.reset(seed=0)
    while not np.all(ended):
        observations, rewards, _, ended = episodes.step(act(observations))
        total += rewards.mean()
    return total


config = Config(
    updates=updates,
    num_envs=4,
    batch_size=128,
    buffer_size=50_000,
    hidden=64,
    learning_rate=0.002,
    discount=0.9,
    target_rate=0.02,
    temperature_start=0.05,
    temperature_end=0.02,
)
policy = Learner(ParallelVectorEnv(simple_spread, config.num_envs), config).train()

rng = np.random.default_rng(0)
print(f"return at random: {mean_return(lambda seen: rng.integers(5, size=seen.shape[:2])):.1f}")
print(f"return: {mean_return(policy.act):.1f}")
