"""An algorithm of your own on the live game. One network serves every device.

    mmalora benchmark --game live --algos examples.own_policy:train --presets town

Or train one policy on three presets, save it, and enter that:

    python examples/own_policy.py
    mmalora benchmark --game live --methods examples.own_policy:policy learned chirpstack
"""

import sys
from pathlib import Path

import torch
from safetensors.torch import load_file, save_file
from torch import nn

from lora_env import live_batch_env

WEIGHTS = Path("runs/own_policy.safetensors")


def new_network():
    layers = nn.Linear(14, 128), nn.ReLU(), nn.Linear(128, 128), nn.ReLU()
    return nn.Sequential(*layers, nn.Linear(128, 144))


def greedy(network):
    """A policy: it gives the function from observations [env, device, feature] to actions."""
    return lambda settings, seed: lambda seen: network(torch.from_numpy(seen)).argmax(-1).numpy()


def learn(batches, episodes, seed, report=lambda policy: None):
    """Learns what each action earns in the next round, and no more."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    network, memory = new_network(), []
    optimiser = torch.optim.Adam(network.parameters(), 0.003)
    for episode in range(episodes):
        batch, left = batches[episode % len(batches)], 1 - episode / episodes
        observations, truncated = batch.reset(seed=1000 * seed + episode), False
        while not truncated:
            seen = torch.from_numpy(observations)
            logits = network(seen).detach() / (0.02 + 0.15 * left**2)  # explore less and less
            actions = torch.distributions.Categorical(logits=logits).sample()
            observations, rewards, truncated = batch.step(actions.numpy())
            memory = [*memory[-3000:], (seen, actions, torch.from_numpy(rewards).float())]
            drawn = [memory[k] for k in torch.randint(len(memory), (6,))]
            seen, actions, rewards = map(torch.cat, zip(*drawn, strict=True))
            values = network(seen).gather(-1, actions[..., None])[..., 0]
            optimiser.zero_grad()
            nn.functional.mse_loss(values, rewards).backward()
            optimiser.step()
        optimiser.param_groups[0]["lr"] = 0.003 * left
        report(greedy(network))
    return network


def train(job):
    envs = job.make_env(num_envs=8)
    episodes = -(-job.budget // (30 * envs.num_envs * envs.num_agents))
    return greedy(learn([envs], episodes, job.seed, job.report))


def policy(settings, seed):
    network = new_network()
    network.load_state_dict(load_file(WEIGHTS))
    return greedy(network)(settings, seed)


if __name__ == "__main__":
    batches = [live_batch_env(name, num_envs=8) for name in ("rural", "town", "jam")]
    WEIGHTS.parent.mkdir(exist_ok=True)
    save_file(learn(batches, int(sys.argv[1]) if sys.argv[1:] else 450, 0).state_dict(), WEIGHTS)
    print(f"saved: {WEIGHTS}")
