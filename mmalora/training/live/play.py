"""One episode of a policy on many networks, and its result."""

import time
from collections.abc import Callable

import numpy as np

from agents.policies import Act
from lora_env import InputError, live_features
from lora_env.envs import FRAMES, LiveBatchEnv
from mmalora.system.rows import Row

TEST_SEEDS = 1_000_000  # the benchmark's seed k resets with this + k; training stays below
NETWORKS = 32


def play(batch: LiveBatchEnv, reset_seed: int, make: Callable[[LiveBatchEnv], Act]) -> Row:
    """The scores, and a `trace` of one device. `make` is called after the reset."""
    began, observations = time.perf_counter(), batch.reset(reset_seed)
    # The traced device is weaker than three in four, so that there is something to see.
    device = int(np.argsort(live_features(observations[0])["snr_mean_db"])[batch.num_agents // 4])
    act, sums, truncated = make(batch), np.zeros(5), False
    trace: list[Row] = []
    if not callable(act):
        raise InputError(f"it returned {act!r:.60}, where a function of observations is needed")
    while not truncated:
        observations, _, truncated = batch.step(act(observations))
        last, seen = batch.last_round, live_features(observations[0, device])
        columns = last.score, last.served, last.arrived, last.energy_mj, last.commanded
        sums += [column.mean() for column in columns]
        action = last.action[0, device]
        trace.append(
            {
                "round": len(trace) + 1,
                "snr_db": float(seen["snr_mean_db"]) if last.arrived[0, device] else None,
                "sf": int(batch.actions.sf[action]),
                "tx_power_dbm": float(batch.actions.tx_power_dbm[action]),
                "repeats": int(batch.actions.repeats[action]),
                "served": bool(last.served[0, device]),
            }
        )
    score, served, arrived, energy_mj, commands = (sums / len(trace)).tolist()
    least_arrived = 1 / (len(trace) * last.score.size)  # one frame in all, so that a cost is finite
    return {
        "score": score,
        "served_share": served,
        "pdr": arrived / FRAMES,
        "energy_per_frame_mj": energy_mj / max(arrived, least_arrived),
        "commands": commands,
        "wall_s": time.perf_counter() - began,
        "trace": trace,
    }
