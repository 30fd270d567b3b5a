"""The training loop: play a rollout epsilon-greedily, fix its Q(lambda) returns, and fit them."""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from agents.common.checkpoint import arrays_of
from agents.common.hardware import torch_device
from agents.common.layout import Layout, plain_layout
from agents.common.learner import Arrays
from agents.common.rollout_learner import RolloutLearner
from agents.common.vector_env import ArrayEnv, VectorEnv
from agents.pqn.config import Config
from agents.pqn.q_network import QNetwork


class Rollout(NamedTuple):
    """Some cycles of every environment, with a row for each step of each agent."""

    observations: Tensor
    present: Tensor  # the action that would have changed nothing
    actions: Tensor
    returns: Tensor


class Learner(RolloutLearner):
    """Trains one `QNetwork` for all agents, from observations and rewards.

    Args:
        envs: The vector environment. If it has `steps_per_cycle` and `max_cycles`, the discount
            applies from one cycle to the next.
        layout: How the actions relate; unless given, they have nothing in common.
        config: The settings; the defaults unless given.
        seed: Seeds the weights, the exploration and the environments' resets.
    """

    config: Config

    def __init__(
        self,
        envs: VectorEnv | ArrayEnv,
        layout: Layout | None = None,
        config: Config | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(envs, seed)
        self.config = config = config or Config()
        layout = layout or plain_layout(self._envs.features, self._envs.actions)
        with torch.random.fork_rng([]):  # torch's layers draw from its global generator
            torch.manual_seed(seed % 2**63)
            self.q_network = QNetwork(layout, config)
        self._optimise({"q_network": self.q_network}, torch_device(config.torch_device))

    def train(self) -> QNetwork:
        """Make all the iterations that remain, and return the network."""
        while self.progress < 1:
            self.step()
        return self.q_network

    def _learn_from_rollout(self, left: float, rng: np.random.Generator) -> dict[str, float]:
        epsilon = self.config.epsilon(1 - left)
        rollout, reward = self._play(epsilon, rng)
        losses = []
        for rows in self._minibatches(len(rollout.actions), rng):
            batch = Rollout(*(part.index_select(0, rows) for part in rollout))
            hidden = self.q_network.torso(batch.observations)
            values = self.q_network.head.of_taken(hidden, batch.present, batch.actions)
            loss = nn.functional.mse_loss(values, batch.returns) / 2
            self._descend(loss)
            losses.append(loss.item())
        loss_value = float(np.mean(losses))
        return {"losses/value": loss_value, "charts/epsilon": epsilon, "charts/reward": reward}

    @torch.no_grad()
    def _play(self, epsilon: float, rng: np.random.Generator) -> tuple[Rollout, float]:
        """Play up to the horizon or the episode's end. Also returns the mean reward in a cycle."""
        layout = self.q_network.layout
        steps = []
        best_values = []
        rewards: list[NDArray[Any]] = []
        terminated = []
        acting = []
        while True:
            seen, present, mask = self.q_network.inputs(self._observations)
            values, usable = self.q_network(seen, present, mask)
            best_value, best = values.max(dim=-1)
            best_values.append(best_value)
            if not self._rollout_goes_on(len(rewards)):
                break
            actions = usable[best].cpu().numpy()
            exploring = rng.random(actions.shape) < epsilon
            allowed = layout.masks[mask.cpu().numpy()[exploring]]
            actions[exploring] = (allowed * rng.random(allowed.shape, np.float32)).argmax(axis=-1)
            steps.append((seen, present, self._tensor(actions, torch.int64)))
            acting.append(self._envs.active)
            step = self._envs.step(layout.played(self._observations, actions))
            self._observations = step.observations
            self._ended = bool(step.ended.all())
            rewards.append(step.rewards)
            terminated.append(step.terminated)
        active = self._tensor(acting, torch.bool)
        returns = self._returns(
            self._tensor(rewards),
            torch.stack(best_values),
            self._tensor(terminated, torch.bool),
            active,
        )
        played = [torch.stack(part) for part in zip(*steps, strict=True)]
        rollout = Rollout(*(part[active] for part in (*played, returns)))
        return rollout, self._cycle * float(np.mean(rewards, where=acting))

    def _returns(
        self, rewards: Tensor, best_values: Tensor, terminated: Tensor, active: Tensor
    ) -> Tensor:
        """Return Peng's Q(lambda) returns. Only a truncation bootstraps."""
        config = self.config
        returns = torch.empty_like(rewards)
        onward = best_values[-1]
        within = 1.0, 1.0 if config.step_lambda is None else config.step_lambda
        for step in reversed(range(len(rewards))):
            discount, weight = (
                within if (step + 1) % self._cycle else (config.discount, config.q_lambda)
            )
            future = best_values[step + 1].lerp(onward, weight).masked_fill(terminated[step], 0)
            returns[step] = rewards[step] + discount * future
            onward = returns[step].where(active[step], best_values[step])
        return returns

    def weights(self) -> Arrays:
        """Return the network, under the part "q_network"."""
        return arrays_of(self.q_network.state_dict(prefix="q_network."))
