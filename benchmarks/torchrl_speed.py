"""Steps a second in TorchRL: the batched environment against its PettingZoo wrapper."""

import time

import torch
from torchrl.envs import PettingZooWrapper

from agents.torchrl import BatchedEnv
from lora_env import batch_env, live_batch_env, live_env, parallel_env


def steps_per_s(env):
    best = 0.0
    for _ in range(4):
        began = time.perf_counter()
        best = max(
            best, env.rollout(60, break_when_any_done=False).numel() / (time.perf_counter() - began)
        )
    return best


torch.set_num_threads(1)
for name, single, many in (("paper", parallel_env, batch_env), ("town", live_env, live_batch_env)):
    wrapped = steps_per_s(PettingZooWrapper(single(name), categorical_actions=True))
    gains = {
        n: round(steps_per_s(BatchedEnv(many(name, num_envs=n))) / wrapped) for n in (1, 8, 64)
    }
    print(f"{name}: the wrapper makes {wrapped:.0f} steps/s; times that, by num_envs: {gains}")
