"""The actor and the critic. Observations are [time, env, agent, feature] throughout."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from agents.common.attention import Attention
from agents.common.layout import Layout, Numbers, Observations
from agents.common.network import Network
from agents.common.term_head import TermHead, draw, inputs_of, rounded_network
from agents.ppo.config import Config


class Torso(nn.Module):
    """Two layers, with attention between them and a GRU after them where the settings say so."""

    def __init__(self, features: int, config: Config, position: int = -1) -> None:
        super().__init__()
        self._position = position
        self.first = nn.Linear(features, config.hidden)
        self.second = nn.Linear(config.hidden, config.hidden)
        self.attention = Attention(config.hidden, config.heads) if config.heads else None
        self.gru = nn.GRU(config.hidden, config.hidden) if config.memory == "gru" else None

    def forward(self, inputs: Tensor, memory: Tensor | None) -> tuple[Tensor, Tensor | None]:
        """The hidden units, and the `memory` for the next step. An episode begins with None."""
        hidden = self.first(inputs).relu()
        summed = self.second(hidden)
        if self.attention:
            summed = summed + self.attention(hidden, inputs[..., self._position])
        hidden = summed.relu()
        if self.gru:
            remembered, memory = self.gru(hidden.flatten(1, 2), memory)
            hidden = hidden + remembered.view_as(hidden)
        return hidden, memory


class Actor(nn.Module):
    """PPO's policy, which all agents share.

    Args:
        layout: How the actions relate. An action's logit is the sum of its terms.
        config: The learner's settings.
    """

    def __init__(self, layout: Layout, config: Config) -> None:
        super().__init__()
        self.layout = layout
        self.torso = Torso(layout.features, config, layout.position)
        self.head = TermHead(config.hidden, layout)
        nn.init.constant_(self.head.bias[-1], config.keep_logit or 0)

    def inputs(self, observations: Observations) -> tuple[Tensor, Tensor, Tensor]:
        """One step's observations [env, agent, feature] and their hints, with an axis for time."""
        return inputs_of(self.layout, np.asarray(observations)[None], self.head.weight.device)

    def greedy(self) -> Callable[[Observations], Numbers]:
        """Return the function from observations to the likeliest actions, for one episode."""
        return self.play(None)

    def play(self, rng: np.random.Generator | None) -> Callable[[Observations], Numbers]:
        """Return `greedy`'s function; with a generator, one that draws the actions."""
        memory = None

        @torch.no_grad()
        def act(observations: Observations) -> Numbers:
            nonlocal memory
            seen, present, mask = self.inputs(observations)
            hidden, memory = self.torso(seen, memory)
            logits, usable = self.head.of_usable(hidden, present, mask)
            chosen = logits.argmax(dim=-1) if rng is None else draw(logits.softmax(dim=-1), rng)
            return self.layout.played(observations, usable[chosen[0]].cpu().numpy())

        return act

    @torch.no_grad()
    def attention(self, observations: Observations) -> Observations:
        """Return the weights [env, head, agent, other] of its attention, which it must have."""
        assert self.torso.attention is not None
        seen = self.inputs(observations)[0][0]
        hidden = self.torso.first(seen).relu()
        position = seen[..., self.layout.position]
        return self.torso.attention.weights(hidden, position).cpu().numpy()

    @torch.no_grad()
    def network(self) -> Network | None:
        """Return the actor in NumPy, which can be exported; None if it has memory or attention."""
        if self.torso.gru or self.torso.attention:
            return None
        return rounded_network([self.torso.first, self.torso.second, self.head])


class Critic(nn.Module):
    """Each agent's value. It is one more output of the actor's torso, unless it is separate.

    Of a state, it sees the agent's own row, and all rows pooled. What the torso remembers or
    attends to reaches a separate critic too, but no gradient goes back.
    """

    def __init__(self, features: int, state_features: int, config: Config) -> None:
        super().__init__()
        hidden = config.hidden
        self._from_torso = hidden if config.heads or config.memory != "none" else 0
        self.separate = config.separate_critic or state_features > 0
        if self.separate:
            self.own = nn.Linear(self._from_torso + features + state_features, hidden)
            self.second = nn.Linear(hidden, hidden)
        if state_features:
            self.each = nn.Linear(state_features, hidden)
            self.everyone = nn.Linear(hidden, hidden, bias=False)
        self.value = nn.Linear(hidden, 1)

    def forward(self, hidden: Tensor, observations: Tensor, states: Tensor) -> Tensor:
        """Return the values [time, env, agent]. `states` has a row for each agent."""
        if self.separate:
            of_torso = hidden.detach()[..., : self._from_torso]
            summed = self.own(torch.cat([of_torso, observations, states], dim=-1))
            if states.shape[-1]:
                summed = summed + self.everyone(self.each(states).relu().mean(-2, keepdim=True))
            hidden = self.second(summed.relu()).relu()
        values: Tensor = self.value(hidden)[..., 0]
        return values
