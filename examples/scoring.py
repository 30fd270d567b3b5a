"""What the libraries' examples share: their flags, their two tasks, and the final score."""

import argparse

import numpy as np
import torch

from lora_env import batch_env, live_batch_env


def parse(about, iterations, algorithms=()):
    """`iterations` has the default for each game."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument(
        "--game",
        choices=list(iterations),
        default=next(iter(iterations)),
        help="static: a channel group of paper; live: town",
    )
    parser.add_argument("--iterations", type=int, help="rounds of collecting and learning")
    if algorithms:
        parser.add_argument(
            "--algorithm", choices=algorithms, default=algorithms[0], help="learner"
        )
    flags = parser.parse_args()
    flags.iterations = flags.iterations or iterations[flags.game]
    flags.live = flags.game == "live"
    torch.manual_seed(0)
    torch.set_num_threads(1)
    return flags


def make_batch(live, num_envs, reward="difference"):
    if live:
        return live_batch_env("town", num_envs, reward)
    return batch_env("paper", 0, num_envs, reward)


@torch.no_grad()
def report(live, act):
    """`act` maps observations [env, agent, feature] to actions [env, agent].

    The live game is played on the benchmark's networks, so the score is the leaderboard's.
    """
    batch, figures = make_batch(live, 32 if live else 1, "selfish"), []
    for seed in range(5 if live else 1):
        observations, truncated = batch.reset(seed=1_000_000 + seed), False
        while not truncated:
            observations, _, truncated = batch.step(np.asarray(act(torch.tensor(observations))))
            figures.append(batch.team_scores())
    score, served = np.mean(figures if live else figures[-1:], axis=(0, 2))
    print(f"served: {served:.1%}")
    print(f"{'score' if live else 'share of bound'}: {score:.3f}")
