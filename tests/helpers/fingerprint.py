"""Weighted sums that change if anything in a preset's network or first episode does."""

import numpy as np

from lora_env import live_batch_env, parallel_env


def digest(values):
    flat = np.ravel(values).astype(float)
    return float(flat @ (2 + np.sin(np.arange(len(flat)))))


def fingerprint(preset):
    env = parallel_env(preset, max_cycles=2 if preset == "metro" else 30)
    count = env.action_space("node_0").n
    seen, earned = [list(env.reset(seed=0)[0].values())], []
    while env.agents:
        actions = {name: (7 * i + 11 * len(earned)) % count for i, name in enumerate(env.agents)}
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


def live_fingerprint(preset):
    batch = live_batch_env(preset, 2, "difference")
    seen, earned = [batch.reset(seed=0)], []
    agents = np.arange(2 * batch.num_agents).reshape(2, -1)
    for step in range(30 * batch.steps_per_cycle):
        observations, rewards, _ = batch.step(
            (7 * agents + 11 * step) % batch.single_action_space.n
        )
        seen.append(observations)
        earned.append(rewards)
    return {"observations": digest(seen), "rewards": digest(earned)}
