"""Networks with separate weights for every agent. Tensors are [agent, batch, feature]."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, nn

from agents.common.layout import Numbers, Observations
from agents.common.term_head import draw


def uniform_weights(generator: torch.Generator, fan_in: int, *shape: int) -> nn.Parameter:
    return nn.Parameter((2 * torch.rand(shape, generator=generator) - 1) / fan_in**0.5)


def activate(x: Tensor) -> Tensor:
    return nn.functional.leaky_relu(x, inplace=True)


class AgentLinear(nn.Module):
    """Every agent's own linear layer, as one batched matrix product."""

    def __init__(
        self, agents: int, inputs: int, outputs: int, generator: torch.Generator | None
    ) -> None:
        """Without a generator the layer starts at zero."""
        super().__init__()
        self.weight = nn.Parameter(torch.zeros(agents, inputs, outputs))
        self.bias = nn.Parameter(torch.zeros(agents, 1, outputs))
        if generator is not None:
            self.weight = uniform_weights(generator, inputs, agents, inputs, outputs)
            self.bias = uniform_weights(generator, inputs, agents, 1, outputs)

    def forward(self, x: Tensor) -> Tensor:
        return torch.baddbmm(self.bias, x, self.weight)


class Standardiser(nn.Module):
    """Centres each agent's observations, and shrinks those that vary by more than 1.

    A number that never changes becomes 0, so it adds no noise however many there are.
    """

    mean: Tensor
    scale: Tensor

    def __init__(self, agents: int, features: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(agents, 1, features))
        self.register_buffer("scale", torch.ones(agents, 1, features))

    def fit(self, observations: Tensor) -> None:
        self.mean = observations.mean(dim=1, keepdim=True)
        self.scale = observations.std(dim=1, keepdim=True, correction=0).clamp(min=1)

    def forward(self, observations: Tensor) -> Tensor:
        return (observations - self.mean) / self.scale


class AnyActors(nn.Module, ABC):
    """The policies of all agents, each from the agent's observation to its action."""

    @abstractmethod
    def logits(self, standardised: Tensor) -> Tensor:
        """Return the logits [agent, batch, action] of what `inputs` gives."""

    def forward(self, standardised: Tensor) -> Tensor:
        """Return the log-probabilities [agent, batch, action]."""
        return torch.log_softmax(self.logits(standardised), dim=-1)

    def prepare(self, observations: Observations) -> Observations:
        """Return the environment's observations as the replay buffer keeps them."""
        return observations

    def played(self, prepared: Observations, chosen: Numbers) -> Numbers:
        """Return the environment's actions for those that the networks have chosen."""
        return chosen

    def inputs(self, prepared: Tensor) -> Tensor:
        """Return the networks' inputs, from prepared observations [agent, batch, feature]."""
        return prepared

    def act(self, observations: Observations, generator: torch.Generator | None = None) -> Numbers:
        """Choose the actions.

        Args:
            observations: [env, agent, feature] From the environment.
            generator: If given, the actions are drawn with it. Otherwise the likeliest are taken.

        Returns:
            The actions [env, agent].
        """
        prepared = self.prepare(observations)
        return self.played(prepared, self.act_prepared(prepared, generator))

    @torch.no_grad()
    def act_prepared(self, prepared: Observations, generator: torch.Generator | None) -> Numbers:
        """Return the networks' choices, from what `prepare` has given."""
        seen = torch.tensor(prepared).float().to(next(self.parameters()).device)
        logits = self.logits(self.inputs(seen.transpose(0, 1)))
        chosen = (
            logits.argmax(dim=-1) if generator is None else draw(logits.softmax(dim=-1), generator)
        )
        return np.array(chosen.T.cpu().numpy(), order="C")


class Actors(AnyActors):
    """A separate two-layer network for each agent, from its own observation to its action.

    Args:
        agents: The number of agents.
        features: The width of an observation.
        actions: The number of actions.
        hidden: The units of the hidden layer.
        generator: Draws the first weights.
    """

    def __init__(
        self, agents: int, features: int, actions: int, hidden: int, generator: torch.Generator
    ) -> None:
        super().__init__()
        self.standardise = Standardiser(agents, features)
        self.body = AgentLinear(agents, features, hidden, generator)
        self.head = AgentLinear(agents, hidden, actions, None)  # so that play starts uniform

    @classmethod
    def from_state(cls, state: Mapping[str, Tensor]) -> "Actors":
        """Rebuild a policy from its `state_dict()`."""
        agents, features, hidden = state["body.weight"].shape
        policy = cls(agents, features, state["head.weight"].shape[2], hidden, torch.Generator())
        policy.load_state_dict(state)
        return policy

    def inputs(self, prepared: Tensor) -> Tensor:
        return self.standardise.forward(prepared)

    def logits(self, standardised: Tensor) -> Tensor:
        logits: Tensor = self.head(activate(self.body(standardised)))
        return logits
