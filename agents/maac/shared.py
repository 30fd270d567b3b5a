"""One actor and one critic for any number of agents. Tensors are [agent, batch, feature].

An action's logit and its value are sums of terms that it shares with others; see `Layout`. The
networks take an observation with its two `ActionHints` appended, as `prepare` gives it.
"""

import numpy as np
import torch
from torch import Tensor, nn

from agents.common.actors import AnyActors, activate
from agents.common.attention import Attention
from agents.common.layout import Layout, Numbers, Observations
from agents.common.network import Network
from agents.common.term_head import TermHead, rounded_network
from agents.maac.config import SharedConfig
from agents.maac.critic import AttentionCritic, Encoded


class SharedActor(AnyActors):
    """One policy for every agent. With attention, it also reads the others' observations.

    Args:
        layout: How the actions relate.
        config: The learner's settings.
    """

    def __init__(self, layout: Layout, config: SharedConfig) -> None:
        super().__init__()
        self.layout = layout
        hidden = config.hidden
        sizes = [layout.features] + [hidden] * (config.layers - 1)
        self.body = nn.ModuleList(nn.Linear(inputs, hidden) for inputs in sizes)
        self.gather = None
        if config.actor_attention != "none":
            learned = config.actor_attention == "learned"
            self.gather = Attention(hidden, config.heads, learned=learned)
        self.head = TermHead(hidden, layout)

    def prepare(self, observations: Observations) -> Observations:
        seen = self.layout.cut(observations)
        return np.concatenate(
            [seen, np.stack(self.layout.action_hints(seen), -1)], -1, dtype=np.float32
        )

    def played(self, prepared: Observations, chosen: Numbers) -> Numbers:
        return self.layout.played(prepared, chosen)

    def logits(self, standardised: Tensor) -> Tensor:
        seen = standardised[..., :-2]
        hints = standardised[..., -2:].long()
        hidden = self.body[0](seen).relu_()
        summed = self.body[1](hidden)
        if self.gather:
            position = seen[..., self.layout.position].T
            summed = summed + self.gather(hidden.transpose(0, 1), position).transpose(0, 1)
        for layer in list(self.body)[2:]:
            summed = layer(summed.relu_())
        logits = self.head.of_all(summed.relu_(), hints[..., 0])
        mask_logits = self.head.mask_logits[torch.unique(hints[..., 1])]
        return logits + self.head.mask_logits[hints[..., 1]] if mask_logits.any() else logits

    @torch.no_grad()
    def attention(self, observations: Observations) -> Observations:
        """Return the weights [env, head, agent, other] of its attention, which it must have."""
        assert self.gather is not None
        seen = torch.tensor(self.layout.cut(observations)).float()
        return self.gather.weights(
            self.body[0](seen).relu(), seen[..., self.layout.position]
        ).numpy()

    @torch.no_grad()
    def network(self) -> Network | None:
        """Return the same in NumPy, which can be exported; None if it has attention."""
        return None if self.gather else rounded_network([*self.body, self.head])


class SharedCritic(AttentionCritic):
    """An attention critic with one encoder and one head for all agents.

    Beside an actor that attends, it too heeds the agents that are near in position most.

    Args:
        layout: How the actions relate.
        config: The learner's settings.
        generator: Draws the first weights.
    """

    def __init__(self, layout: Layout, config: SharedConfig, generator: torch.Generator) -> None:
        super().__init__(config)
        hidden = config.hidden
        self.layout = layout
        self._near = config.actor_attention != "none"
        self.observed = nn.Linear(layout.features, hidden)
        self.acted = nn.Parameter(0.3 * torch.randn(layout.outputs, hidden))
        self.add_attention(hidden, generator)
        self.own = nn.Linear(hidden, hidden)
        self.others = nn.Linear(hidden, hidden, bias=False)
        self.last = nn.Linear(hidden, hidden) if config.layers > 2 else None
        self.head = TermHead(hidden, layout)

    def see(self, standardised: Tensor) -> Encoded:
        observed = self.observed(standardised[..., :-2])
        own = nn.functional.leaky_relu(observed)
        query = own @ self.query if self.learned else own
        position = standardised[..., self.layout.position - 2] if self._near else torch.zeros(0, 0)
        return Encoded(observed, query, self.own(own), standardised[..., -2].long(), position)

    def embedded(self, actions: Tensor, agents: Tensor) -> Tensor:
        return nn.functional.embedding(actions, self.head.sums @ self.acted)

    def of_taken(self, seen: Encoded, actions: Tensor, generator: torch.Generator) -> Tensor:
        return self.head.of_taken(self._hidden(seen, actions, generator), seen.present, actions)

    def advantages(
        self, seen: Encoded, actions: Tensor, generator: torch.Generator | None
    ) -> Tensor:
        return self.head.of_all(self._hidden(seen, actions, generator), seen.present)

    def forward(
        self, standardised: Tensor, actions: Tensor, generator: torch.Generator | None = None
    ) -> Tensor:
        return self.advantages(self.see(standardised), actions, generator)

    def _hidden(self, seen: Encoded, actions: Tensor, generator: torch.Generator | None) -> Tensor:
        hidden = activate(seen.body + self.others(self.gathered(seen, actions, generator)))
        return activate(self.last(hidden)) if self.last else hidden
