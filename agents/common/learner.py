"""The base class of all learners, and how they use torch."""

import contextlib
import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import torch
from torch import Tensor, nn
from torch.optim.adam import adam
from torch.overrides import TorchFunctionMode

from agents.common import DivergedError
from agents.common.checkpoint import Arrays, part_of

_MOMENTS = ("exp_avg", "exp_avg_sq", "step")
_ADAM: dict[str, Any] = {"beta1": 0.9, "beta2": 0.999, "weight_decay": 0, "fused": True}
_ADAM |= {"amsgrad": False, "maximize": False}


class BaseLearner(ABC):
    """A learner that trains step by step, and can be stopped between any two steps.

    A subclass sets `policy` and hands its networks to `_optimise`.
    """

    policy: Any
    _kept: tuple[str, ...]  # the networks among the `weights`

    @property
    @abstractmethod
    def progress(self) -> float:
        """The share of the training that is done, from 0 to 1."""

    @abstractmethod
    def step(self) -> dict[str, float]:
        """Play and learn a little, and return metrics for logging."""

    def train(self) -> Any:
        """Train to the end, and return the policy."""
        while self.progress < 1:
            self.step()
        return self.policy

    def weights(self) -> Arrays:
        """Return the networks from which the present policy can be made, as "network.name"."""
        arrays = arrays_of(self._networks.state_dict())
        return {name: arrays[name] for name in arrays if name.partition(".")[0] in self._kept}

    def load_weights(self, weights: Arrays) -> None:
        """Start from the `weights` of another training."""
        for name in self._kept:
            loaded(self._networks.get_submodule(name), weights, name)

    def state(self) -> Arrays:
        """Return all that is needed to go on as if never stopped. Call it after a `step`."""
        moments = {
            f"adam.{index}.{name}": tensor
            for index, held in self._moments.items()
            for name, tensor in held.items()
        }
        return arrays_of(self._networks.state_dict() | moments)

    def load_state(self, state: Arrays) -> None:
        """Go on from a `state`."""
        for name, network in self._networks.named_children():
            loaded(network, state, name)
        for index in range(len(self._parameters)):
            if held := tensors_of(state, f"adam.{index}"):
                self._moments[index] = {name: held[name].to(self._device) for name in _MOMENTS}

    def _optimise(self, networks: dict[str, nn.Module], device: str, eps: float = 1e-8) -> None:
        self._device = torch_device(device)
        self._networks = nn.Module()
        for name, network in networks.items():
            self._networks.add_module(name, network.to(self._device))
        self._parameters = list(self._networks.parameters())
        self._moments: dict[int, dict[str, Tensor]] = {}  # of each parameter that has learned
        self._eps = eps

    def _descend(self, loss: Tensor, learning_rate: float, max_grad_norm: float = 0) -> None:
        """Take one gradient step. Any clipping is of each network's gradient alone."""
        if not math.isfinite(value := loss.item()):
            raise DivergedError(
                f"the loss became {value} (NaN or infinite) at {self.progress:.0%} of the "
                "training; lower learning_rate, or check the rewards"
            )
        self._networks.zero_grad()
        torch.autograd.backward(loss)
        foreach = self._device.type == "cpu" or None  # faster, and a GPU does so unasked
        for network in self._networks.children() if max_grad_norm else ():
            nn.utils.clip_grad_norm_(network.parameters(), max_grad_norm, foreach=foreach)
        self._adam_step(learning_rate)

    @torch.no_grad()
    def _adam_step(self, learning_rate: float) -> None:
        """Call Adam's functional form, since its class takes two seconds to import a compiler."""
        rows = []
        for index, parameter in enumerate(self._parameters):
            if parameter.grad is not None:
                if index not in self._moments:
                    zeros = map(torch.zeros_like, (parameter, parameter, parameter.sum()))
                    self._moments[index] = dict(zip(_MOMENTS, zeros, strict=True))
                rows.append((parameter, parameter.grad, *self._moments[index].values()))
        weights, gradients, means, squares, steps = map(list, zip(*rows, strict=True))
        options: dict[str, Any] = _ADAM | {"lr": learning_rate, "eps": self._eps}
        adam(weights, gradients, means, squares, [], steps, **options)


Module = TypeVar("Module", bound=nn.Module)


def arrays_of(tensors: Mapping[str, Tensor]) -> Arrays:
    """Return copies of the tensors in NumPy, from whichever device they are on."""
    return {name: tensor.detach().cpu().numpy().copy() for name, tensor in tensors.items()}


def tensors_of(arrays: Arrays, part: str) -> dict[str, Tensor]:
    """Return one part of a checkpoint, such as "policy", as tensors."""
    return {name: torch.tensor(array) for name, array in part_of(arrays, part).items()}


def loaded(network: Module, arrays: Arrays, part: str) -> Module:
    """Return the network, with the weights in that part of a checkpoint."""
    network.load_state_dict(tensors_of(arrays, part))
    return network


def torch_device(name: str) -> torch.device:
    """Return the device of that name, or raise a `ValueError` if torch cannot use it here."""
    try:
        torch.zeros(1).to(name).cpu()
    except (AssertionError, ImportError, RuntimeError) as error:  # as its backends differ
        why = str(error).partition("\n")[0]
        raise ValueError(f"torch_device is {name!r}, which torch cannot use here: {why}") from None
    return torch.device(name)


class SeededLayers(TorchFunctionMode):
    """Layers made in this context take their first weights from a seed.

    They would otherwise use torch's global generator, which is the user's, and which threads share.
    """

    def __init__(self, seed: int = 0) -> None:
        self._generator = torch.Generator().manual_seed(seed % 2**63)

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        keywords = dict(kwargs or {})
        if func in (nn.init.uniform_, nn.init.kaiming_uniform_, torch.randn):
            keywords["generator"] = self._generator
        return func(*args, **keywords)


@contextlib.contextmanager
def denormals_flushed() -> Iterator[None]:
    """Round numbers below 1e-38 to zero, which makes a sharp softmax three times faster.

    The setting holds for all arithmetic in this thread, so the environment must run outside it.
    """
    flushing = sys.float_info.min / 2 == 0
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(flushing)
