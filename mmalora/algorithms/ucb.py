"""A UCB1 bandit for each device of the static game. It needs no torch."""

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from agents.common.checkpoint import Arrays
from agents.policies import Act, Policy, Ucb, declare
from lora_env import InputError, Settings
from lora_env.arrays import Float32Array, IntArray
from mmalora.algorithms.job import Job


class Options(BaseModel):
    """The bandits' settings."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    updates: int = Field(120, ge=1, le=10**9, description="Steps of the one environment.")
    exploration: float = Field(
        0.03, ge=0, description="Factor on UCB1's bound, for rewards over a device's highest."
    )


def train(job: Job) -> Policy:
    """Train one UCB1 bandit per device.

    A near device earns a hundred times what a far one does, so each has its own unit of reward.
    """
    envs = job.make_env(1)
    steps = job.options.get("updates") or -(-job.budget // envs.num_agents)
    envs.reset(0)
    bandit = Ucb(
        envs.action_masks()[0], job.options["exploration"], np.random.default_rng(job.seed)
    )
    tally = bandit.tally
    unit = np.full(envs.num_agents, 1e-12 * envs.reward_unit)
    pulled = bandit(None)

    def weights() -> Arrays:
        return {"actions": tally.best(np.where(tally.pulls > 0, tally.means, -10.0))}

    for step in range(steps):
        job.report(load_policy(job, weights()), {"update": step}, step / steps)
        if job.stopped:
            break
        rewards = envs.step(pulled[None])[1][0]
        larger = np.maximum(unit, abs(rewards))
        tally.means *= (unit / larger)[:, None]
        unit = larger
        pulled = bandit((pulled, rewards / larger))
    return load_policy(job, job.keep(weights()))


def load_policy(job: Job, weights: Arrays) -> Policy:
    actions = weights["actions"]

    def act(observations: Float32Array) -> IntArray:
        if observations.shape[1] != len(actions):
            raise InputError(f"ucb has a bandit for each of {len(actions)} devices, and no others")
        return np.tile(actions, (len(observations), 1))

    @declare(central=False)
    def policy(settings: Settings, seed: int) -> Act:
        return act

    return policy
