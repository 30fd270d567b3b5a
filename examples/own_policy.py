"""Train a policy of your own on the live game, and put it on the leaderboard.

    python examples/own_policy.py
    mmalora benchmark --game live --methods examples.own_policy:policy learned chirpstack

One network serves every device. It learns what each action earns in the next round, and no more.
"""

import sys
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import load_file, save_file
from torch import nn

from lora_env import live_batch_env

WEIGHTS = Path("runs/own_policy.safetensors")
FEATURES, ACTIONS = 14, 144


def new_network():
    layers = nn.Linear(FEATURES, 128), nn.ReLU(), nn.Linear(128, 128), nn.ReLU()
    return nn.Sequential(*layers, nn.Linear(128, ACTIONS))


def train(episodes):
    torch.manual_seed(0)
    network = new_network()
    optimiser = torch.optim.Adam(network.parameters(), 0.003)
    batches = [live_batch_env(name, num_envs=8) for name in ("rural", "town", "jam")]
    memory = []
    for episode in range(episodes):
        batch, left = batches[episode % len(batches)], 1 - episode / episodes
        observations, truncated = batch.reset(seed=episode), False  # test seeds start at 1,000,000
        while not truncated:
            seen = torch.from_numpy(observations)
            with torch.no_grad():  # explore among the good actions, less and less
                logits = network(seen) / (0.02 + 0.15 * left**2)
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
    return network


def policy(settings, seed):
    """What the benchmark calls for each episode. `act` gets [copy, device, feature]."""
    network = new_network().requires_grad_(False)
    network.load_state_dict(load_file(WEIGHTS))
    return lambda observations: np.asarray(network(torch.from_numpy(observations)).argmax(dim=-1))


if __name__ == "__main__":
    torch.set_num_threads(1)
    WEIGHTS.parent.mkdir(exist_ok=True)
    save_file(train(int(sys.argv[1]) if sys.argv[1:] else 450).state_dict(), WEIGHTS)
    print(f"saved: {WEIGHTS}")
