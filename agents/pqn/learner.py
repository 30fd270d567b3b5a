"""The training loop: play a rollout epsilon-greedily, fix its Q(lambda) returns, and fit them."""

import numpy as np
import torch
from torch import Tensor, nn

from agents.common.layout import Layout
from agents.common.learner import SeededLayers
from agents.common.rollout_learner import RolloutLearner
from agents.common.vector_env import ArrayEnv, VectorEnv
from agents.pqn.config import Config
from agents.pqn.q_network import QNetwork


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
    _kept = ("q_network",)

    def __init__(
        self,
        envs: VectorEnv | ArrayEnv,
        layout: Layout | None = None,
        config: Config | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(envs, layout, seed)
        self.config = config = config or Config()
        with SeededLayers(seed):
            self.policy = self.q_network = QNetwork(self._layout, config)
        self._optimise({"q_network": self.q_network}, config.torch_device, eps=1e-5)

    def _learn_from_rollout(self, left: float, rng: np.random.Generator) -> dict[str, float]:
        epsilon = self.config.epsilon(1 - left)
        rollout, reward = self._play(epsilon, rng)
        losses = []
        for rows in self._minibatches(len(rollout[0]), rng):
            seen, present, actions, returns = (part.index_select(0, rows) for part in rollout)
            values = self.q_network.head.of_taken(self.q_network.torso(seen), present, actions)
            loss = nn.functional.mse_loss(values, returns) / 2
            self._descend(loss, self._rate, self.config.max_grad_norm)
            losses.append(loss.item())
        loss_value = float(np.mean(losses))
        return {"losses/value": loss_value, "charts/epsilon": epsilon, "charts/reward": reward}

    @torch.no_grad()
    def _play(self, epsilon: float, rng: np.random.Generator) -> tuple[list[Tensor], float]:
        """Play up to the horizon or the episode's end.

        Returns:
            The observations, present actions, chosen actions and returns, with a row for each step
            of each agent; and the mean reward in a cycle.
        """
        steps: list[tuple[Tensor, ...]] = []
        best_values = []
        while True:
            seen, present, mask = self.q_network.inputs(self._observations)
            values, usable = self.q_network(seen, present, mask)
            best_value, best = values.max(dim=-1)
            best_values.append(best_value)
            if not self._rollout_goes_on(len(steps)):
                break
            actions = usable[best].cpu().numpy()
            exploring = rng.random(actions.shape) < epsilon
            allowed = self._layout.masks[mask.cpu().numpy()[exploring]]
            actions[exploring] = (allowed * rng.random(allowed.shape, np.float32)).argmax(axis=-1)
            chosen = self._tensor(actions, torch.int64)
            steps.append((seen, present, chosen, *self._play_step(chosen)))
        *played, active, rewards, terminated = map(torch.stack, zip(*steps, strict=True))
        returns = self._returns(rewards, torch.stack(best_values), terminated, active)
        rollout = [part[active] for part in (*played, returns)]
        return rollout, self._cycle * rewards[active].mean().item()

    def _returns(
        self, rewards: Tensor, best_values: Tensor, terminated: Tensor, active: Tensor
    ) -> Tensor:
        """Return Peng's Q(lambda) returns. Only a truncation bootstraps."""
        returns = torch.empty_like(rewards)
        onward = best_values[-1]
        for step, discount, weight in self._discounts(len(rewards), self.config.q_lambda):
            future = best_values[step + 1].lerp(onward, weight).masked_fill(terminated[step], 0)
            returns[step] = rewards[step] + discount * future
            onward = returns[step].where(active[step], best_values[step])
        return returns
