"""Stage 2: MAAC on one channel group. It loads torch."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch

from agents.maac import Learner, Policy, Step, part_of
from lora_env import InputError, batch_env
from lora_env.arrays import Float32Array, IntArray
from lora_env.envs import BatchEnv, Core
from mmalora.runs.checkpoints import Checkpoint, read_checkpoint, write_checkpoint
from mmalora.runs.events import EventLog
from mmalora.system.rows import Row
from mmalora.training.group import Group, GroupResult, with_shares

SEEDS = 1_000_000  # those above are for tests
CURVE_POINTS = 20
CHECKPOINT_EVERY_S = 10.0


class BatchCopies:
    """The batched environment in the shape that the learner asks for."""

    def __init__(self, batch: Core) -> None:
        self._batch = batch
        self.agents, self.features = batch.num_agents, batch.single_observation_space.shape[0]
        self.actions = int(batch.single_action_space.n)

    def reset(self, seed: int) -> Float32Array:
        return self._batch.reset(seed % SEEDS)

    def step(self, actions: IntArray) -> Step:
        observations, rewards, truncated = self._batch.step(actions)
        never = np.zeros(rewards.shape, bool)
        return Step(observations, rewards, never, np.full(len(rewards), truncated))


def _environment(group: Group, copies: int) -> BatchEnv:
    return batch_env(
        group.scenario, group.channel, copies, group.training.reward, assignment=group.assignment
    )


def _play(policy: Policy, judge: BatchEnv) -> float:
    """One greedy episode; returns its mean reward, and leaves its last step in `judge`."""
    observations: Float32Array = judge.reset(0)
    earned, truncated = [], False
    while not truncated:
        observations, rewards, truncated = judge.step(policy.act(observations))
        earned.append(rewards.mean())
    return float(np.mean(earned))


def _curve_point(learner: Learner, judge: BatchEnv) -> Row:
    reward, metrics = _play(learner.policy, judge), judge.metrics()
    return {
        "update": learner.updates,
        "env_steps": learner.env_steps,
        "devices": judge.num_agents,
        "served": int(metrics.served.sum()),
        "served_ee": metrics.served_ee,
        "system_ee": metrics.system_ee,
        "upper_bound": judge.upper_bound,
        "greedy_reward": reward,
    }


def train_group(
    group: Group,
    checkpoint: Path | None = None,
    events: Path | None = None,
    progress: Callable[[int], None] = lambda updates: None,
) -> GroupResult:
    """Train to the end, from the checkpoint if there is one, and save to it on the way."""
    torch.set_num_threads(1)  # the result must not depend on the cores
    training, judge = group.training, _environment(group, 1)
    seed = int(np.random.SeedSequence([group.seed, group.channel]).generate_state(1)[0])
    learner = Learner(BatchCopies(_environment(group, training.env_copies)), training, seed)
    curve = [_curve_point(learner, judge) | {"seconds": 0.0}]
    if checkpoint and checkpoint.exists():
        saved = read_checkpoint(checkpoint)
        if saved.finished:
            progress(training.updates)
            return replay_group(group, checkpoint)
        learner.load_state_dict({k: torch.from_numpy(v) for k, v in saved.arrays.items()})
        curve = saved.curve
    log = EventLog(events, list(map(with_shares, curve))) if events else None
    marks = set(np.linspace(0, training.updates, CURVE_POINTS + 1).round())
    saved_at = time.monotonic()
    began = saved_at - curve[-1]["seconds"]
    while learner.updates < training.updates:
        figures = learner.step()
        progress(learner.updates)
        if learner.updates in marks:
            seconds = {"seconds": time.monotonic() - began}
            curve.append(_curve_point(learner, judge) | figures | seconds)
            if log:
                log.add(with_shares(curve[-1]))
        finished = learner.updates == training.updates
        if checkpoint and (finished or time.monotonic() - saved_at > CHECKPOINT_EVERY_S):
            arrays = {
                name: tensor.contiguous().numpy()
                for name, tensor in learner.state_dict().items()
                if not finished or name.startswith(("policy.", "critic."))
            }
            write_checkpoint(checkpoint, Checkpoint(arrays, curve, finished), training)
            saved_at = time.monotonic()
    _play(learner.policy, judge)
    return GroupResult(group.channel, judge.allocation(), curve)


def replay_group(group: Group, checkpoint: Path) -> GroupResult:
    """Load a policy and play it again."""
    torch.set_num_threads(1)
    saved, judge = read_checkpoint(checkpoint), _environment(group, 1)
    state = {name: torch.from_numpy(array) for name, array in saved.arrays.items()}
    try:
        _play(Policy.from_state(part_of(state, "policy")), judge)
    except (KeyError, RuntimeError, InputError):
        raise InputError(f"{checkpoint} holds no policy that fits this run's network") from None
    return GroupResult(group.channel, judge.allocation(), saved.curve)
