"""The attention critic (Eq. 25 to Eq. 27)."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor, nn

from agents.common.actors import AgentLinear, activate, uniform_weights
from agents.common.attention import first_reach
from agents.maac.config import Config


class Encoded(NamedTuple):
    """What a critic makes of observations alone; all passes of an update share it."""

    observed: Tensor  # [agent, batch, hidden]
    query: Tensor  # the same
    body: Tensor  # the same: the body's sums so far
    present: Tensor  # [agent, batch] the action that changes nothing; it may be empty
    position: Tensor  # [agent, batch]; empty unless the critic heeds the agents that are near

    def first(self, count: int) -> "Encoded":
        """Return the part of the first transitions of the batch."""
        return Encoded(*(part[:, :count].contiguous() for part in self))


class AttentionCritic(nn.Module, ABC):
    """Each agent's value of each of its actions, given what the others do (Eq. 25).

    An agent's query and its input to its head come from its observation alone, so one pass values
    all of its actions. With a generator, a large group attends to a sample of its agents.
    """

    def __init__(self, config: Config) -> None:
        super().__init__()
        self.heads = config.heads
        self.attended = config.attended
        self.learned = config.attention == "learned"

    def add_attention(self, hidden: int, generator: torch.Generator) -> None:
        self.query = uniform_weights(generator, hidden, hidden, hidden)
        self.key = uniform_weights(generator, hidden, hidden, hidden)
        self.value = uniform_weights(generator, hidden, hidden, hidden)

    @abstractmethod
    def see(self, standardised: Tensor) -> Encoded:
        """Encode observations [agent, batch, feature]."""

    @abstractmethod
    def embedded(self, actions: Tensor, agents: Tensor) -> Tensor:
        """Return what the `actions` [agent, batch] of those `agents` add to their encodings."""

    @abstractmethod
    def of_taken(self, seen: Encoded, actions: Tensor, generator: torch.Generator) -> Tensor:
        """Return the values [agent, batch] of the `actions` alone."""

    @abstractmethod
    def advantages(self, seen: Encoded, actions: Tensor, generator: torch.Generator) -> Tensor:
        """Return the values of all actions, but perhaps for a part that they have in common."""

    def gathered(self, seen: Encoded, actions: Tensor, generator: torch.Generator | None) -> Tensor:
        """Return what each agent gathers from all but itself, [agent, batch, hidden] (Eq. 26)."""
        observed = seen.observed
        (agents, batch, _) = seen.observed.shape
        if agents == 1:
            return torch.zeros_like(observed)
        drawn = torch.arange(agents, device=actions.device)
        if self.learned and generator is not None and agents > self.attended:
            drawn = torch.randperm(agents, generator=generator)[: self.attended].to(drawn)
            observed = observed.index_select(0, drawn)
            actions = actions[drawn]
        encoded = activate(observed + self.embedded(actions, drawn))
        values = activate(encoded @ self.value)
        if not self.learned:
            return (values.sum(dim=0) - values) / (agents - 1)
        mixed = self._weights(seen, encoded, drawn) @ self._by_head(values)
        return mixed.transpose(0, 1).reshape(agents, batch, -1)

    @torch.no_grad()
    def attention(self, standardised: Tensor, actions: Tensor) -> Tensor:
        """Return the weights [batch, head, agent, other] with which each agent gathers."""
        seen = self.see(standardised)
        everyone = torch.arange(len(actions))
        shape = actions.shape[1], self.heads, len(actions), len(actions)
        if len(actions) == 1 or not self.learned:
            return ((everyone[:, None] != everyone) / max(len(actions) - 1, 1)).expand(shape)
        encoded = activate(seen.observed + self.embedded(actions, everyone))
        return self._weights(seen, encoded, everyone).reshape(shape)

    def _weights(self, seen: Encoded, encoded: Tensor, drawn: Tensor) -> Tensor:
        """Return the weights (Eq. 27). At these sizes this beats `scaled_dot_product_attention`."""
        everyone = torch.arange(len(seen.query), device=drawn.device)
        prior = torch.where(everyone[:, None] == drawn, -torch.inf, 0.0)
        query = self._by_head(seen.query)
        key = self._by_head(encoded @ self.key)
        if near := len(seen.position):  # the far count for less, and a last entry is nobody
            reach = first_reach(self.heads).to(drawn.device)
            place = (seen.position.T[:, None, :, None] / reach).flatten(0, 1)
            prior = prior - (place - place[:, drawn].mT).square_().clamp_(max=30)
            prior = nn.functional.pad(prior, (0, 1))
            key = nn.functional.pad(key, (0, 0, 0, 1))
        weights = torch.baddbmm(prior, query, key.mT, alpha=query.shape[-1] ** -0.5).softmax(dim=-1)
        return weights[..., :-1] if near else weights

    def _by_head(self, part: Tensor) -> Tensor:
        """Return [transition and head, agent, unit]."""
        return part.view(len(part), part.shape[1] * self.heads, -1).transpose(0, 1).contiguous()


class Critic(AttentionCritic):
    """The paper's critic: each agent has its own encoder and head, and all share the attention.

    Args:
        agents: The number of agents.
        features: The width of an observation.
        actions: The number of actions.
        config: The learner's settings.
        generator: Draws the first weights.
    """

    first_row: Tensor  # [agent, 1] of each agent's actions among those of all

    def __init__(
        self, agents: int, features: int, actions: int, config: Config, generator: torch.Generator
    ) -> None:
        super().__init__(config)
        hidden = config.hidden
        self.observed = AgentLinear(agents, features, hidden, generator)
        self.acted = uniform_weights(generator, 1, agents * actions, hidden)
        self.add_attention(hidden, generator)
        self.body = AgentLinear(agents, 2 * hidden, hidden, generator)
        self.level = AgentLinear(agents, hidden, 1, None)  # the part common to all actions
        self.advantage = AgentLinear(agents, hidden, actions, None)
        self.register_buffer("first_row", torch.arange(agents)[:, None] * actions, persistent=False)

    def forward(
        self, standardised: Tensor, actions: Tensor, generator: torch.Generator | None = None
    ) -> Tensor:
        """Return the values [agent, batch, action], given the others' `actions` [agent, batch]."""
        hidden = self._hidden(self.see(standardised), actions, generator)
        values: Tensor = self.advantage(hidden).add_(self.level(hidden))
        return values

    def see(self, standardised: Tensor) -> Encoded:
        observed = self.observed(standardised)
        own = nn.functional.leaky_relu(observed)
        query = own @ self.query if self.learned else own
        body = torch.baddbmm(self.body.bias, own, self.body.weight.chunk(2, dim=1)[0])
        return Encoded(observed, query, body, torch.zeros(0, 0), torch.zeros(0, 0))

    def embedded(self, actions: Tensor, agents: Tensor) -> Tensor:
        rows = (actions + self.first_row[agents]).flatten()
        return self.acted.index_select(0, rows).view(*actions.shape, -1)

    def of_taken(self, seen: Encoded, actions: Tensor, generator: torch.Generator) -> Tensor:
        hidden = self._hidden(seen, actions, generator)
        rows = (actions + self.first_row).flatten()
        weight = self.advantage.weight.mT.flatten(0, 1).index_select(0, rows).view_as(hidden)
        bias = (self.advantage.bias + self.level.bias)[:, 0].gather(1, actions)
        return (hidden * (weight + self.level.weight.mT)).sum(dim=-1) + bias

    def advantages(self, seen: Encoded, actions: Tensor, generator: torch.Generator) -> Tensor:
        advantages: Tensor = self.advantage(self._hidden(seen, actions, generator))
        return advantages

    def _hidden(self, seen: Encoded, actions: Tensor, generator: torch.Generator | None) -> Tensor:
        others = self.gathered(seen, actions, generator)
        for_others = self.body.weight.chunk(2, 1)[1]
        return activate(torch.baddbmm(seen.body, others, for_others))
