"""Weighted sums that change if anything in a preset's network or first episode does."""

import numpy as np

from lora_env import parallel_env


def digest(values):
    flat = np.ravel(values).astype(float)
    return float(flat @ (2 + np.sin(np.arange(len(flat)))))


def fingerprint(preset):
    env = parallel_env(preset)
    seen, earned = [list(env.reset(seed=0)[0].values())], []
    while env.agents:
        actions = {name: (7 * i + 11 * len(earned)) % 60 for i, name in enumerate(env.agents)}
        observations, rewards, *_ = env.step(actions)
        seen.append(list(observations.values()))
        earned.append(list(rewards.values()))
    return {
        "devices": digest(env.scenario.device_xy_m),
        "gateways": digest(env.scenario.gateway_xy_m),
        "group": digest(env.device_indices),
        "upper_bound": env.upper_bound,
        "observations": digest(seen),
        "rewards": digest(earned),
    }
