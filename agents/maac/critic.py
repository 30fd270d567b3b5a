"""The attention critic."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from agents.maac.config import Config
from agents.maac.layers import AgentLinear, activate, uniform_weights


class Encoded(NamedTuple):
    """What a critic makes of observations alone; all passes of an update share it."""

    observed: Tensor  # [agent, batch, hidden]
    query: Tensor  # the same
    body: Tensor  # the same: the body's sums so far
    for_others: Tensor  # [agent, hidden, hidden] the rest of the body's weights

    def first(self, count: int) -> "Encoded":
        """Of the first transitions of the batch."""
        observed, query, body = (part[:, :count].contiguous() for part in self[:3])
        return Encoded(observed, query, body, self.for_others)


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
        self.advantage = AgentLinear(agents, hidden, actions, None)
        self.register_load_state_dict_pre_hook(_rename_released_keys)  # type: ignore[no-untyped-call]
        self._first_row = torch.arange(agents)[:, None] * actions
        self._not_self = torch.zeros(agents, agents).fill_diagonal_(-torch.inf)

    def forward(
        self, standardised: Tensor, actions: Tensor, generator: torch.Generator | None = None
    ) -> Tensor:
        """From [agent, batch, feature] and [agent, batch] to values [agent, batch, action].

        With a generator, a large group attends to a sample of its agents.
        """
        hidden = self._hidden(self.see(standardised), actions, generator)
        values: Tensor = self.advantage(hidden).add_(self.level(hidden))
        return values

    def see(self, standardised: Tensor) -> Encoded:
        observed = self.observed(standardised)
        own = nn.functional.leaky_relu(observed)
        for_own, for_others = self.body.weight.chunk(2, dim=1)
        query = own @ self.query if self.learned else own
        return Encoded(observed, query, torch.baddbmm(self.body.bias, own, for_own), for_others)

    def of_taken(self, seen: Encoded, actions: Tensor, generator: torch.Generator) -> Tensor:
        """The values [agent, batch] of the `actions` alone."""
        hidden, rows = self._hidden(seen, actions, generator), (actions + self._first_row).flatten()
        weight = self.advantage.weight.mT.flatten(0, 1).index_select(0, rows).view_as(hidden)
        bias = (self.advantage.bias + self.level.bias)[:, 0].gather(1, actions)
        return (hidden * (weight + self.level.weight.mT)).sum(dim=-1) + bias

    def advantages(self, seen: Encoded, actions: Tensor, generator: torch.Generator) -> Tensor:
        """The values of all actions, less a part that they have in common."""
        advantages: Tensor = self.advantage(self._hidden(seen, actions, generator))
        return advantages

    def _hidden(self, seen: Encoded, actions: Tensor, generator: torch.Generator | None) -> Tensor:
        others = self._others(seen, actions + self._first_row, generator)
        return activate(torch.baddbmm(seen.body, others, seen.for_others))

    def _others(self, seen: Encoded, rows: Tensor, generator: torch.Generator | None) -> Tensor:
        """What each agent gathers from all but itself. The actions come as `rows` of `acted`."""
        observed, mask = seen.observed, self._not_self
        agents, batch, _ = observed.shape
        if agents == 1:
            return torch.zeros_like(observed)
        if self.learned and generator is not None and agents > self.attended:
            drawn = torch.randperm(agents, generator=generator)[: self.attended]
            observed, rows = observed.index_select(0, drawn), rows[drawn]
            mask = mask.index_select(1, drawn)
        encoded = activate(observed + self.acted.index_select(0, rows.flatten()).view_as(observed))
        values = activate(encoded @ self.value)
        if not self.learned:
            return (values.sum(dim=0) - values) / (agents - 1)
        # By hand, which at these sizes is faster than `scaled_dot_product_attention`.
        query, key, value = (  # [transition and head, agent, unit]
            part.view(len(part), batch * self.heads, -1).transpose(0, 1).contiguous()
            for part in (seen.query, encoded @ self.key, values)
        )
        scores = torch.baddbmm(mask, query, key.mT, alpha=query.shape[-1] ** -0.5)
        return (scores.softmax(dim=-1) @ value).transpose(0, 1).reshape(agents, batch, -1)


def _rename_released_keys(
    critic: nn.Module, state: dict[str, Tensor], prefix: str, *_: object
) -> None:
    """Older checkpoints call the advantage layer "lift"."""
    for part in ("weight", "bias"):
        if f"{prefix}lift.{part}" in state:
            state[f"{prefix}advantage.{part}"] = state.pop(f"{prefix}lift.{part}")
