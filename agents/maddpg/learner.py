"""The losses of MADDPG."""

from typing import Any

import torch
from torch import Tensor, nn

from agents.common.actors import Actors, AgentLinear
from agents.common.replay_learner import Batch, ReplayLearner, td_loss
from agents.common.term_head import draw
from agents.common.vector_env import ArrayEnv, VectorEnv
from agents.maddpg.config import Config


class Critics(nn.Module):
    """Each agent's value of all agents' observations and one-hot actions."""

    def __init__(
        self, agents: int, features: int, actions: int, hidden: int, generator: torch.Generator
    ):
        super().__init__()
        self._actions = actions
        self.body = AgentLinear(agents, agents * (features + actions), hidden, generator)
        self.head = AgentLinear(agents, hidden, 1, generator)

    def summed(self, observations: Tensor, actions: Tensor) -> Tensor:
        """Return the first layer's sums [agent, batch, hidden]."""
        one_hot = nn.functional.one_hot(actions, self._actions)
        joint = torch.cat([observations, one_hot], dim=-1).transpose(0, 1).flatten(1)
        return self.body.forward(joint.expand(len(actions), -1, -1))

    def forward(self, summed: Tensor) -> Tensor:
        """Return the values [agent, batch]."""
        return self.head.forward(nn.functional.leaky_relu(summed))[..., 0]

    def with_own_action(self, summed: Tensor, old: Tensor, new: Tensor) -> Tensor:
        """Return the values with each agent's `old` action replaced by a `new` one-hot action.

        The gradient reaches only the new action.
        """
        blocks = torch.unflatten(self.body.weight.detach(), 1, (len(old), -1))
        own_weights = blocks.diagonal().permute(2, 0, 1)[:, -self._actions :]
        change = (new - nn.functional.one_hot(old, self._actions)) @ own_weights
        hidden = nn.functional.leaky_relu(summed.detach() + change)
        return (hidden @ self.head.weight.detach() + self.head.bias.detach())[..., 0]


class Learner(ReplayLearner):
    """Trains `Actors` by MADDPG.

    Args:
        envs: The vector environment to learn from: one of either game, or any `VectorEnv`.
        config: The hyperparameters.
        seed: Seeds the weights, the exploration and the environments' resets.
    """

    config: Config

    def __init__(self, envs: VectorEnv | ArrayEnv, config: Config | None = None, seed: int = 0):
        super().__init__(envs, config or Config(), seed)
        self.critic = Critics(*self._sizes, self.config.hidden, self._generator)
        self._begin(Actors(*self._sizes, self.config.hidden, self._generator), self.critic)

    def _losses(self, batch: Batch) -> dict[str, Tensor]:
        targets = batch["rewards"]
        if self.config.discount:
            networks: Any = self._targets
            next_actions = draw(networks[0](batch["next_obs"]).exp(), self._generator)
            onward = networks[1](networks[1].summed(batch["next_obs"], next_actions))
            targets = targets + self.config.discount * onward.masked_fill(batch["terminated"], 0)
        summed = self.critic.summed(batch["observations"], batch["actions"])

        # A straight-through Gumbel-softmax sample: one-hot, with the gradient of the softmax.
        logits = self.policy.logits(batch["observations"])
        gumbel = -torch.empty(logits.shape).exponential_(generator=self._generator).log()
        soft = (logits + gumbel.to(logits.device)).softmax(dim=-1)
        sample = nn.functional.one_hot(soft.argmax(dim=-1), soft.shape[-1]) + soft - soft.detach()
        values = self.critic.with_own_action(summed, batch["actions"], sample)
        objective = values - self.config.logit_penalty * logits.square().mean(dim=-1)
        return {
            "losses/critic": td_loss(self.critic(summed), targets, batch["absent"]),
            "losses/actor": -objective.masked_fill(batch["absent"], 0).mean(),
        }
