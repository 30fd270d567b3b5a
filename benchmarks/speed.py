"""The environment's speed, as ratios within one run on one core."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc

import numpy as np
from mpe2.simple_spread.simple_spread import parallel_env as simple_spread
from pettingzoo import ParallelEnv

from lora_env import PaperModel, batch_env, parallel_env

AGENTS, NUM_ENVS, ENDLESS = 40, 256, 10**9
rng = np.random.default_rng(0)


class Empty(ParallelEnv):
    """The least that a ParallelEnv can do: build its five dicts."""

    def __init__(self):
        self.agents = [f"node_{index}" for index in range(AGENTS)]
        self.seen, self.figures = np.zeros((AGENTS, 5), np.float32), rng.random(AGENTS)

    def step(self, actions):
        names, figures = self.agents, self.figures.tolist()
        return (
            dict(zip(names, self.seen.copy(), strict=True)),
            dict(zip(names, figures, strict=True)),
            dict.fromkeys(names, False),
            dict.fromkeys(names, False),
            {n: {"pdr": f, "ee_bits_per_j": f} for n, f in zip(names, figures, strict=True)},
        )


def stepper(env, choices=60):
    draws = rng.integers(choices, size=(16, len(env.agents)))
    actions = itertools.cycle([dict(zip(env.agents, row, strict=True)) for row in draws])
    return lambda: env.step(next(actions))


def started(env):
    env.reset(seed=0)
    return env


def batch_stepper(num_envs=NUM_ENVS, **settings):
    batch = started(batch_env("paper", num_envs=num_envs, **settings))
    actions = rng.integers(60, size=(num_envs, batch.num_agents))
    return lambda: batch.step(actions)


def seconds_each(calls):
    """The best of several turns, taken in rotation so that all meet the same machine."""
    best = dict.fromkeys(calls, np.inf)
    for _ in range(12):
        for name, call in calls.items():
            began, count = time.perf_counter(), 0
            while (spent := time.perf_counter() - began) < 0.03:
                call()
                count += 1
            best[name] = min(best[name], spent / count)
    return best


def start_up_s(cache):
    script = (
        "import lora_env; e = lora_env.parallel_env(); e.reset(); e.step({a: 0 for a in e.agents})"
    )
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True
    )
    return time.perf_counter() - began


def main():
    spread = started(simple_spread(N=AGENTS, max_cycles=ENDLESS))
    calls = {
        "empty floor": stepper(Empty()),
        "step": stepper(started(parallel_env(max_cycles=ENDLESS))),
        "step, joint model": stepper(started(parallel_env(max_cycles=ENDLESS, model="joint"))),
        "step, 400 agents": stepper(started(parallel_env(max_cycles=ENDLESS, devices=1600))),
        "simple_spread": stepper(spread, 5),
        "batch, PaperModel": batch_stepper(model=PaperModel),
        "batch": batch_stepper(),
        "batch, joint model": batch_stepper(model="joint"),
        "batch, 400 agents": batch_stepper(devices=1600),
    }
    took = {
        name: s / (NUM_ENVS if "batch" in name else 1) for name, s in seconds_each(calls).items()
    }
    for name, seconds in took.items():
        print(f"{name:24}{1e6 * seconds:12,.1f} us a step")
    for slow, fast, target in (
        ("step", "empty floor", "at most 2"),
        ("simple_spread", "step", "at least 500"),
        ("batch, PaperModel", "batch", "at least 15"),
        ("step, joint model", "step", "at most 4"),
        ("batch, joint model", "batch", "at most 4"),
        ("step, 400 agents", "step", "at most 110"),
        ("batch, 400 agents", "batch", "at most 110"),
    ):
        print(f"{slow} / {fast}: {took[slow] / took[fast]:,.1f} ({target})")
    print(f"batch: {AGENTS / took['batch'] / 1e6:.1f} million agent-steps a second")
    for name in ("step", "step, 400 agents"):
        tracemalloc.start()
        calls[name]()
        print(f"{name}: {tracemalloc.get_traced_memory()[1] / 1e3:,.0f} kB at the peak")
        tracemalloc.stop()
    with tempfile.TemporaryDirectory() as cache:
        first_s, later_s = start_up_s(cache), start_up_s(cache)
    print(f"import, build, step: {first_s:.1f} s at first, then {later_s:.1f} s")


if __name__ == "__main__":
    main()
