"""Torch's fused Adam, without `torch.optim.Adam`, which takes seconds to import a compiler."""

from collections.abc import Iterable, Mapping

import torch
from torch import Tensor
from torch.optim.adam import adam

_STATE = ("exp_avg", "exp_avg_sq", "step")


class Adam:
    def __init__(self, parameters: Iterable[Tensor], learning_rate: float) -> None:
        self._parameters, self._learning_rate = list(parameters), learning_rate
        self.state = [
            dict(
                zip(
                    _STATE, (torch.zeros_like(p), torch.zeros_like(p), torch.zeros(())), strict=True
                )
            )
            for p in self._parameters
        ]

    def restore(self, index: int, saved: Mapping[str, Tensor]) -> None:
        """One parameter's `state`. A parameter that never had a gradient may have saved none."""
        for name, held in self.state[index].items():
            held.copy_(saved[name] if saved else torch.zeros(()))

    @torch.no_grad()
    def step(self) -> None:
        """Follow the gradients, and clear them."""
        used = [
            (p, held)
            for p, held in zip(self._parameters, self.state, strict=True)
            if p.grad is not None
        ]
        means, squares, steps = ([held[name] for _, held in used] for name in _STATE)
        adam(
            [p for p, _ in used],
            [p.grad for p in self._parameters if p.grad is not None],
            means,
            squares,
            [],
            steps,
            fused=True,
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=self._learning_rate,
            weight_decay=0.0,
            eps=1e-8,
            maximize=False,
        )
        for parameter, _ in used:
            parameter.grad = None
