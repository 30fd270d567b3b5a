"""The losses of DQN, VDN and QMIX."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from agents.common.actors import Actors
from agents.common.layout import Numbers, Observations
from agents.common.learner import SeededLayers
from agents.common.replay_learner import Batch, ReplayLearner, at, td_loss
from agents.common.vector_env import ArrayEnv, VectorEnv
from agents.dqn.config import Config


class Mixer(nn.Module):
    """Joins the agents' values [agent, batch] into the team's [1, batch], or leaves them apart."""

    def __init__(self, agents: int, features: int, config: Config) -> None:
        super().__init__()
        self._kind = config.mixer
        if self._kind == "qmix":
            state, hidden = agents * features, config.hidden
            self.first_weights = nn.Linear(state, agents * hidden)
            self.first_bias = nn.Linear(state, hidden)
            self.second_weights = nn.Linear(state, hidden)
            self.second_bias = nn.Sequential(
                nn.Linear(state, hidden), nn.ReLU(), nn.Linear(hidden, 1)
            )

    def forward(self, values: Tensor, observations: Tensor) -> Tensor:
        if self._kind != "qmix":
            return values.sum(dim=0, keepdim=True) if self._kind == "vdn" else values
        state = observations.transpose(0, 1).flatten(1)
        # No weight is negative, so each agent's best action is the team's best.
        weights = self.first_weights(state).abs().unflatten(1, (len(values), -1))
        hidden = nn.functional.elu((values.T[..., None] * weights).sum(1) + self.first_bias(state))
        bias: Tensor = self.second_bias(state).T
        return bias + (hidden * self.second_weights.forward(state).abs()).sum(1)


class Learner(ReplayLearner):
    """Trains a Q-network for each agent. They are `Actors`, whose logits are the action values.

    Args:
        envs: The vector environment to learn from: one of either game, or any `VectorEnv`.
        config: The hyperparameters.
        seed: Seeds the weights, the exploration and the environments' resets.
    """

    config: Config

    def __init__(self, envs: VectorEnv | ArrayEnv, config: Config | None = None, seed: int = 0):
        super().__init__(envs, config or Config(), seed)
        with SeededLayers(seed):
            self.mixer = Mixer(*self._sizes[:2], self.config)
        self._begin(Actors(*self._sizes, self.config.hidden, self._generator), self.mixer)

    def _explore(self, prepared: Observations) -> Numbers:
        greedy = self.policy.act_prepared(prepared, None)
        chance, share = torch.rand((2, *greedy.shape), generator=self._generator).numpy()
        random = (share * self._sizes[2]).astype(np.int64)
        return np.where(chance < self.config.epsilon(self.progress), random, greedy)

    def _losses(self, batch: Batch) -> dict[str, Tensor]:
        observations, targets, absent = batch["observations"], batch["rewards"], batch["absent"]
        values = at(self.policy.logits(observations), batch["actions"]).masked_fill(absent, 0)
        if team := self.config.mixer != "none":
            targets = targets.masked_fill(absent, 0).sum(0, True) / (~absent).sum(0).clamp(min=1)
        if self.config.discount:
            networks: Any = self._targets
            next_obs, terminated = batch["next_obs"], batch["terminated"]
            # Double Q-learning: the online network chooses, and the target network evaluates.
            best = self.policy.logits(next_obs).argmax(dim=-1)
            onward = at(networks[0].logits(next_obs), best).masked_fill(terminated, 0)
            over = terminated.all(0, True) if team else terminated
            onward = networks[1](onward, next_obs).masked_fill(over, 0)
            targets = targets + self.config.discount * onward
        absent = absent.all(0, True) if team else absent
        return {"losses/value": td_loss(self.mixer(values, observations), targets, absent)}
