"""The losses of Algorithm 2. `examples/maac.py` has the whole algorithm in one file."""

import math

import torch
from torch import Tensor

from agents.common.actors import Actors, AnyActors
from agents.common.layout import Layout, plain_layout
from agents.common.learner import SeededLayers
from agents.common.replay_learner import Batch, ReplayLearner, at, td_loss
from agents.common.term_head import draw
from agents.common.vector_env import ArrayEnv, VectorEnv
from agents.maac.config import Config, SharedConfig
from agents.maac.critic import AttentionCritic, Critic, Encoded
from agents.maac.shared import SharedActor, SharedCritic


class Learner(ReplayLearner):
    """Trains `Actors` by MAAC, from observations and rewards alone.

    Args:
        envs: The vector environment to learn from: one of either game, or any `VectorEnv`.
        config: The hyperparameters. With a `SharedConfig`, all agents have one actor and one
            critic.
        seed: Seeds the weights, the exploration and the environments' resets.
        layout: For shared networks, how the actions relate. By default they have nothing in common.
    """

    config: Config
    critic: AttentionCritic

    def __init__(
        self,
        envs: VectorEnv | ArrayEnv,
        config: Config | None = None,
        seed: int = 0,
        *,
        layout: Layout | None = None,
    ) -> None:
        super().__init__(envs, config or Config(), seed)
        config = self.config
        if isinstance(config, SharedConfig):
            layout = layout or plain_layout(*self._sizes[1:])
            with SeededLayers(seed):
                policy: AnyActors = SharedActor(layout, config)
                self.critic = SharedCritic(layout, config, self._generator)
        else:
            policy = Actors(*self._sizes, config.hidden, self._generator)
            self.critic = Critic(*self._sizes, config, self._generator)
        self._begin(policy, self.critic)

    def _losses(self, batch: Batch) -> dict[str, Tensor]:
        temperature = self.config.temperature(self.updates)
        seen = self.critic.see(batch["observations"])
        critic_loss = self._critic_loss(seen, batch, temperature)
        actor_loss, entropy = self._actor_loss(seen, batch, temperature)
        return {"losses/critic": critic_loss, "losses/actor": actor_loss, "charts/entropy": entropy}

    def _critic_loss(self, seen: Encoded, batch: Batch, temperature: float) -> Tensor:
        """Return the regression loss of the critics on soft targets (Eq. 28)."""
        targets = batch["rewards"]
        if self.config.discount:
            policy, critic = self._targets
            log_probs = policy(batch["next_obs"])
            probs = log_probs.exp()
            values = critic(batch["next_obs"], draw(probs, self._generator), self._generator)
            soft_value = (probs * (values - temperature * log_probs)).sum(dim=-1)
            soft_value = soft_value.masked_fill(batch["terminated"], 0)
            targets = targets + self.config.discount * soft_value
        values = self.critic.of_taken(seen, batch["actions"], self._generator)
        return td_loss(values, targets, batch["absent"])

    def _actor_loss(self, seen: Encoded, batch: Batch, temperature: float) -> tuple[Tensor, Tensor]:
        """Return the loss whose gradient is that of Eq. 29, and the policies' entropy."""
        rows = math.ceil(self.config.actor_rows / len(batch["actions"]))
        log_probs = self.policy(batch["observations"][:, :rows])
        with torch.no_grad():
            probs = log_probs.exp()
            actions = draw(probs, self._generator)
            values = self.critic.advantages(seen.first(rows), actions, self._generator)
            values.sub_(log_probs, alpha=temperature)
            # Eq. 30. The baseline averages out an agent's own action, and keeps the others'.
            advantages = values.sub_((probs * values).sum(dim=-1, keepdim=True))
        if self.config.gradient == "sampled":
            objective = at(log_probs, actions) * at(advantages, actions)
        else:  # the expectation of that over the agent's own action
            objective = (log_probs * advantages.mul_(probs)).sum(dim=-1)
        loss = -objective.masked_fill(batch["absent"][:, :rows], 0).mean()
        return loss, -at(log_probs.detach(), actions).mean()
