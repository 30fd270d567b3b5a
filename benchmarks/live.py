"""What the live game and the plug-in cost, as ratios within one run.

python benchmarks/live.py
"""

import itertools
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np

from agents.baselines import rcst
from agents.policies import Weights, learned
from lora_env import Scenario, live_batch_env, simulate
from mmalora.field.policy_plugin import policy_plugin

sys.path.append(str(Path(__file__).parents[1]))
from tests.engine import handle, request_of

EMPTY_PLUGIN = """
export function id() { return "empty"; }
export function name() { return "empty"; }
export function handle(r) { return { dr: r.dr, txPowerIndex: r.txPowerIndex, nbTrans: r.nbTrans }; }
"""


def least_s(work, times=5):
    work()
    spans = []
    for _ in range(times):
        began = time.perf_counter()
        work()
        spans.append(time.perf_counter() - began)
    return min(spans)


def settled(preset, copies, **settings):
    """A round under the settings that the learned policy has reached."""
    batch = live_batch_env(preset, copies, max_cycles=1000, **settings)
    observations, act = batch.reset(0), learned(batch.settings)
    for _ in range(3):
        observations = batch.step(act(observations))[0]
    actions = act(observations)
    return lambda: batch.step(actions)


def against_the_simulator():
    scenario, uplinks = Scenario.preset("rural"), 32 * 40 * 20
    allocation = rcst(scenario)
    sent = simulate(scenario, allocation, 20_000).sent.sum()
    simulated_s = least_s(lambda: simulate(scenario, allocation, 20_000)) * uplinks / sent
    round_s = least_s(settled("rural", 32), 20)
    print(f"32 of rural: {1000 * round_s:.1f} ms a round, {round_s / simulated_s:.2f} x simulate")


def by_size():
    first = None
    for devices in (200, 2000, 20_000):
        tracemalloc.start()
        step = settled("metro", 1, devices=devices, channels=devices // 200)
        tracemalloc.reset_peak()
        step()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        cost = np.array([least_s(step), peak])
        first = cost if first is None else first
        print(
            f"{devices:>6,} devices: {1000 * cost[0]:.1f} ms and {peak / 1e6:.1f} MB a round; "
            "{:.1f} and {:.1f} x those of 200".format(*cost / first)
        )


def plugin_calls():
    snrs_db = np.random.default_rng(0).normal(0, 3, 20).tolist()
    requests = [request_of(snrs_db, range(first, first + 20)) for first in range(100)]
    ours, empty = (
        least_s(lambda source=source: list(map(handle, itertools.repeat(source), requests)))
        for source in (policy_plugin(Weights.read()), EMPTY_PLUGIN)
    )
    print(
        f"a call of the plug-in: {10 * ours:.2f} ms on average, {ours / empty:.2f} x an empty one"
    )


if __name__ == "__main__":
    against_the_simulator()
    by_size()
    plugin_calls()
