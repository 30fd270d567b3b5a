"""This checkout against another, in turns on an idle machine. Name parts to run only those.

git worktree add ../old 44f05e0 && python benchmarks/release.py ../old
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).parents[1]
FIRST_STEP = (
    "import lora_env; e = lora_env.parallel_env(); e.reset(); e.step(dict.fromkeys(e.agents, 0))"
)
MATCHING = """
import time
from lora_env import Scenario, match_channels
match_channels(Scenario.preset("tiny"))
began, city = time.perf_counter(), match_channels(Scenario.preset("city"))
print(time.perf_counter() - began, city.swaps, city.channel @ range(2000))
"""
PPO = """
import mmalora
print(mmalora.train(game="live", algo="ippo", preset="swarm", seed=100).curve[-1]["seconds"])
"""
STEPS = """
import time, numpy as np
from lora_env import batch_env, live_batch_env
envs = {make}
actions = np.random.default_rng(0).integers(48, size=envs.reset(0).shape[:2])
def episode():
    began = time.perf_counter()
    envs.reset(0)
    for _ in range(30):
        envs.step(actions)
    return time.perf_counter() - began
print(100 * min(episode() for _ in range(15)))
"""
QUICK = "benchmark --methods rcst distance adr selfish"
NO_FIGURES = " --figures false"  # which earlier releases lack
SUBCLASS = "examples.models:Reflector"
CITY = "--preset city --reward difference --updates 100"


def timed(checkout, *arguments, fresh_cache=False):
    with tempfile.TemporaryDirectory() as scratch:
        more = {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""}
        more |= {"NUMBA_CACHE_DIR": scratch} if fresh_cache else {}
        began = time.perf_counter()
        command = [sys.executable, *arguments]
        done = subprocess.run(
            command, cwd=scratch, env=os.environ | more, capture_output=True, text=True, check=True
        )
        return time.perf_counter() - began, done.stdout


def command(checkout, words):
    return timed(checkout, "-m", "mmalora", *words.split())[0]


def matching(checkout):
    seconds, *result = timed(checkout, "-c", MATCHING)[1].split()
    print(f"  swaps and a checksum: {result}")
    return float(seconds)


def ppo(checkout):
    """The seconds of the training itself, by its learning curve."""
    return float(timed(checkout, "-c", PPO)[1])


def steps(make):
    """Return the measure of 100 episodes of a vector environment."""
    return lambda checkout: float(timed(checkout, "-c", STEPS.format(make=make))[1])


PARTS = {  # each with its number of turns
    "compile": (lambda checkout: timed(checkout, "-c", FIRST_STEP, fresh_cache=True)[0], 2),
    "matching": (matching, 2),
    "paper": (steps('batch_env("paper", num_envs=64)'), 4),
    "joint": (steps('batch_env("dense", num_envs=64)'), 4),
    "live": (steps('live_batch_env("swarm", 16, "team")'), 4),
    "train": (lambda checkout: command(checkout, "train"), 4),
    "tiny": (lambda checkout: command(checkout, "train --preset tiny"), 4),
    "update": (
        lambda checkout: command(checkout, "train --channels 1 --devices 40 --updates 900"),
        2,
    ),
    "quick": (lambda checkout: command(checkout, QUICK), 4),
    "tables": (lambda checkout: command(checkout, QUICK + NO_FIGURES * (checkout == HERE)), 2),
    "ppo": (ppo, 2),
    "city": (lambda checkout: command(checkout, f"train {CITY}"), 1),
}

if __name__ == "__main__":
    other, names = Path(sys.argv[1]).resolve(), sys.argv[2:] or [*PARTS, "subclass", "evaluate"]
    for checkout in (other, HERE):  # compiles
        command(checkout, "train --preset tiny --updates 1")
        command(checkout, "evaluate --preset tiny")
        command(checkout, "evaluate --game live --preset swarm --methods random")
    for name in filter(PARTS.get, names):
        measure, turns = PARTS[name]
        theirs, ours = map(
            min, zip(*([measure(other), measure(HERE)] for _ in range(turns)), strict=True)
        )
        print(
            f"{name}: {theirs:.1f} s there, {ours:.1f} s here: {ours / theirs:.2f} of the time",
            flush=True,
        )
    if "subclass" in names:
        built_in_s, custom_s = (
            command(HERE, f"train --model {model}") for model in ("paper", SUBCLASS)
        )
        print(f"subclass: {custom_s:.1f} s, {custom_s / built_in_s:.2f} times the built-in time")
    if "evaluate" in names:
        command(HERE, "plan --preset tiny")
        for network in ("--preset city --devices 10000", "--devices 10000 --channels 8"):
            plan_s, evaluate_s = (command(HERE, f"{job} {network}") for job in ("plan", "evaluate"))
            print(
                f"{network}: plan {plan_s:.0f} s, evaluate {evaluate_s / plan_s:.1f} times that",
                flush=True,
            )
