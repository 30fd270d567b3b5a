"""Whether PPO grows worse with longer training where the devices decide, why, and if it idles.

    python benchmarks/longer_training.py [PRESET]

Each policy plays the same test networks. Then a tenth of the devices play one policy among devices
that play another. If the longer training earns more in either crowd while its own crowd does worse,
it has not failed to optimise: it has found a costlier equilibrium.
"""

import sys
import tempfile

import numpy as np

import mmalora
from lora_env import device_features, live_batch_env
from lora_env.live.actions import frames_needed

BUDGETS = (380_000, 3_000_000, 12_000_000)  # the first is one episode
NETWORKS, FEW = 32, 4


def played(preset, reward, crowd, few=None):
    """Return the figures of the first few devices, which may play a policy of their own."""
    batch = live_batch_env(preset, NETWORKS, reward)
    observations, acts = (
        batch.reset(1_000_000),
        [one(batch.settings, 1) for one in (crowd, few or crowd)],
    )
    own, needed = slice(FEW if few else None), frames_needed(batch.settings.pdr_floor)
    rounds, done, spent_mj = [], [], []
    for step in range(1, 601):
        actions = acts[0](observations)
        actions[:, own] = acts[1](observations)[:, own]
        done.append(device_features(observations)["acks"] >= needed)
        spent_mj.append(batch.actions.transmission_mj[actions])
        observations, rewards, _ = batch.step(actions)
        if step % 20 == 0:
            last = batch.last_round
            columns = rewards, last.score, last.served, last.arrived / 20, last.energy_mj / 20
            rounds.append([column[:, own].mean() for column in columns])
    # Each device's frames after it has had its floor's ACKs, against its own earlier ones.
    done, spent_mj = (np.reshape(one, (30, 20, -1)) for one in (done, spent_mj))
    before_mj = (spent_mj * ~done).sum(axis=1, keepdims=True) / (~done).sum(axis=1, keepdims=True)
    idle = (spent_mj * done).sum() / (before_mj * done).sum()
    return dict(
        zip(("reward", "score", "served", "PDR", "mJ"), np.mean(rounds, 0), strict=True)
    ) | {"energy after the floor": idle}


def text(figures):
    return ", ".join(f"{name} {value:.3f}" for name, value in figures.items())


if __name__ == "__main__":
    preset = sys.argv[1] if sys.argv[1:] else "meters"
    for reward in ("selfish", "difference"):
        policies = []
        for budget in BUDGETS:
            with tempfile.TemporaryDirectory() as folder:
                keywords = {"preset": preset, "reward": reward, "budget": budget, "out": folder}
                policies.append(mmalora.train(game="live", algo="ippo", **keywords).policy)
            print(f"{reward}, {budget:,}: {text(played(preset, reward, policies[-1]))}", flush=True)
        for name, crowd in (("shortest", policies[0]), ("longest", policies[-1])):
            short, long = (played(preset, reward, crowd, policies[k])["reward"] for k in (0, -1))
            print(f"  among the {name}, the shortest earns {short:.3f} and the longest {long:.3f}")
