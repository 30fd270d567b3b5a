"""The attention critic."""

import torch
from torch import Tensor, nn

from agents.maac.config import Config
from agents.maac.layers import AgentLinear, activate, uniform_weights


class Critic(nn.Module):
    """Each agent's value of each of its actions, given what the others observe and do.

    The encoders and heads are each agent's own; the attention's matrices are shared. An agent's
    query and its input to its head come from its observation alone, so one pass values all of its
    actions.
    """

    def __init__(
        self, agents: int, features: int, actions: int, config: Config, generator: torch.Generator
    ) -> None:
        super().__init__()
        hidden, self.heads = config.hidden, config.heads
        self.attended = config.attended
        self.learned = config.attention == "learned"
        self.observed = AgentLinear(agents, features, hidden, generator)
        self.acted = uniform_weights(generator, 1, agents * actions, hidden)
        self.query = uniform_weights(generator, hidden, hidden, hidden)
        self.key = uniform_weights(generator, hidden, hidden, hidden)
        self.value = uniform_weights(generator, hidden, hidden, hidden)
        self.body = AgentLinear(agents, 2 * hidden, hidden, generator)
        self.level = AgentLinear(agents, hidden, 1, None)  # the part common to all actions
        self.lift = AgentLinear(agents, hidden, actions, None)
        self._first_row = torch.arange(agents)[:, None] * actions
        self._not_self = torch.zeros(agents, agents).fill_diagonal_(-torch.inf)

    def forward(
        self, standardised: Tensor, actions: Tensor, generator: torch.Generator | None = None
    ) -> Tensor:
        """From [agent, batch, feature] and [agent, batch] to values [agent, batch, action].

        With a generator, a large group attends to a sample of its agents.
        """
        observed = self.observed(standardised)
        acted = self.acted.index_select(0, (actions + self._first_row).flatten())
        encoded = activate(observed + acted.view_as(observed))
        own = nn.functional.leaky_relu(observed)
        hidden = activate(
            self.body(torch.cat([own, self._others(own, encoded, generator)], dim=-1))
        )
        values: Tensor = self.lift(hidden).add_(self.level(hidden))
        return values

    def _others(self, own: Tensor, encoded: Tensor, generator: torch.Generator | None) -> Tensor:
        """What each agent gathers from all but itself."""
        agents, batch, _ = own.shape
        if agents == 1:
            return torch.zeros_like(own)
        if not self.learned:
            values = activate(encoded @ self.value)
            return (values.sum(dim=0) - values) / (agents - 1)
        mask = self._not_self
        if generator is not None and agents > self.attended:
            drawn = torch.randperm(agents, generator=generator)[: self.attended]
            encoded, mask = encoded.index_select(0, drawn), mask.index_select(1, drawn)
        values = activate(encoded @ self.value)
        query, key, value = (
            part.view(len(part), batch, self.heads, -1).permute(1, 2, 0, 3)
            for part in (own @ self.query, encoded @ self.key, values)
        )
        gathered = nn.functional.scaled_dot_product_attention(query, key, value, mask)
        return gathered.permute(2, 0, 1, 3).reshape(agents, batch, -1)
