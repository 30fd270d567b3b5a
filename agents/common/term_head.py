"""The last layer of a network that all agents share, and drawing from what it gives."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from agents.common.layout import Layout, Observations
from agents.common.network import Network

MASKED_LOGIT = -1e4
LEAST_LOG_PROB = -30.0  # smaller probabilities turn into denormal numbers, which are very slow


class TermHead(nn.Linear):
    """Gives each action the sum of its terms; see `Layout`. It starts at zero, as uniform play."""

    sums: Tensor  # [action, output]
    mask_logits: Tensor  # [mask, action]

    def __init__(self, hidden: int, layout: Layout) -> None:
        super().__init__(hidden, layout.outputs)
        nn.init.zeros_(self.weight)
        nn.init.zeros_(self.bias)
        self._masks = layout.masks
        self._usable: dict[tuple[int, ...], tuple[Tensor, bool]] = {}  # by rows of the masks
        mask_logits = torch.where(torch.from_numpy(layout.masks), 0.0, MASKED_LOGIT)
        self.register_buffer("sums", torch.from_numpy(layout.sums.T).float(), persistent=False)
        self.register_buffer("mask_logits", mask_logits, persistent=False)

    def usable(self, mask: Tensor) -> tuple[Tensor, bool]:
        """Return the actions that any of these rows of `Layout.masks` allows, and if all do."""
        rows = tuple(np.flatnonzero(np.bincount(mask.cpu().numpy().ravel())).tolist())
        if rows not in self._usable:
            allowed = self._masks[list(rows)]
            usable = np.flatnonzero(allowed.any(axis=0))
            self._usable[rows] = torch.from_numpy(usable), bool(allowed[:, usable].all())
        actions, for_all = self._usable[rows]
        return actions.to(mask.device), for_all

    def of_usable(self, hidden: Tensor, present: Tensor, mask: Tensor) -> tuple[Tensor, Tensor]:
        """Return the sums [..., usable action], masked, and the numbers of those actions.

        `present` and `mask` are the `ActionHints`. Most games bar many actions for all agents.
        """
        usable, for_all = self.usable(mask)
        sums = self.sums[usable]
        totals = nn.functional.linear(hidden.flatten(0, -2), sums @ self.weight, sums @ self.bias)
        place = places_among(usable, len(self.sums))[present]
        keeping = self._keeping(hidden) * (usable[place] == present)
        totals = totals.scatter_add_(1, place.view(-1, 1), keeping.view(-1, 1))
        totals = totals.view(*present.shape, -1)
        return (totals if for_all else totals + self.mask_logits[:, usable][mask]), usable

    def of_all(self, hidden: Tensor, present: Tensor) -> Tensor:
        """Return the sums [..., action] of all actions, unmasked."""
        totals = nn.functional.linear(hidden, self.sums @ self.weight, self.sums @ self.bias)
        return totals.scatter_add_(-1, present[..., None], self._keeping(hidden)[..., None])

    def of_taken(self, hidden: Tensor, present: Tensor, actions: Tensor) -> Tensor:
        """Return the sums [...] of the `actions` alone."""
        weight = nn.functional.embedding(actions, self.sums @ self.weight)
        total = (hidden * weight).sum(dim=-1) + (self.sums @ self.bias)[actions]
        return total + self._keeping(hidden) * (actions == present)

    def _keeping(self, hidden: Tensor) -> Tensor:
        return hidden @ self.weight[-1] + self.bias[-1]


def places_among(usable: Tensor, actions: int) -> Tensor:
    """Return each action's place among the `usable` ones, or 0 if it is none of them."""
    places = torch.arange(len(usable), device=usable.device)
    return usable.new_zeros(actions).scatter_(0, usable, places)


def inputs_of(
    layout: Layout, observations: Observations, device: torch.device
) -> tuple[Tensor, Tensor, Tensor]:
    """Return a network's inputs for a game's observations: those, and their two `ActionHints`."""
    observations = layout.cut(observations)
    arrays = np.array(observations, np.float32), *layout.action_hints(observations)
    seen, present, mask = (torch.from_numpy(array).to(device) for array in arrays)
    return seen, present, mask


def draw(probs: Tensor, rng: np.random.Generator | torch.Generator) -> Tensor:
    """Return one place on the last axis for each row of probabilities, which need not sum to 1."""
    below = probs.cumsum(dim=-1)
    shape = *below.shape[:-1], 1
    if isinstance(rng, torch.Generator):
        draws = torch.rand(shape, generator=rng)
    else:
        draws = torch.from_numpy(rng.random(shape, np.float32))
    places = torch.searchsorted(below, draws.to(below.device) * below[..., -1:], right=True)
    return places[..., 0].clamp(max=below.shape[-1] - 1)


def rounded_network(layers: Iterable[Any]) -> Network:
    """Return linear layers, with a ReLU between them, as a `Network`."""
    matrices = [torch.vstack([layer.weight.T, layer.bias]).detach().cpu() for layer in layers]
    return Network.rounded([matrix.numpy() for matrix in matrices])
