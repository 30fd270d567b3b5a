"""Layers that hold separate weights for every agent. Tensors are [agent, batch, feature]."""

import torch
from torch import Tensor, nn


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
