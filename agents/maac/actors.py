"""The actors: all that is needed to act."""

from collections.abc import Mapping

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from agents.maac.layers import AgentLinear, Standardiser, activate

_LEAST_PROB = 1e-13  # smaller probabilities turn into denormal numbers, which are very slow


class Actors(nn.Module):
    """A separate two-layer network for each agent, from its own observation to its action."""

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

    def forward(self, standardised: Tensor) -> Tensor:
        """Log-probabilities, [agent, batch, action]."""
        return torch.log_softmax(self.logits(standardised), dim=-1)

    def logits(self, standardised: Tensor) -> Tensor:
        logits: Tensor = self.head(activate(self.body(standardised)))
        return logits

    @torch.no_grad()
    def act(
        self, observations: NDArray[np.float32], generator: torch.Generator | None = None
    ) -> NDArray[np.int64]:
        """From [env, agent, feature] to [env, agent]: greedy, or sampled with a generator."""
        logits = self.logits(self.standardise(torch.tensor(observations).float().transpose(0, 1)))
        if generator is None:
            return np.array(logits.argmax(dim=-1).T.numpy(), order="C")
        return np.array(sample(probs_of(logits), generator).T.numpy(), order="C")


Policy = Actors  # its released name


def probs_of(logits: Tensor) -> Tensor:
    return logits.detach().softmax(dim=-1).clamp_(min=_LEAST_PROB)


def sample(probs: Tensor, generator: torch.Generator) -> Tensor:
    """One action for each row of probabilities; several times faster than `torch.multinomial`."""
    draws = torch.rand((*probs.shape[:-1], 1), generator=generator)
    return torch.searchsorted(probs.cumsum(dim=-1), draws)[..., 0].clamp(max=probs.shape[-1] - 1)
