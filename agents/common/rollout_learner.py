"""The outer loop of the learners that keep no replay buffer: PPO and PQN."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from agents.common.checkpoint import arrays_of, load_optimiser, optimiser_state, part_of
from agents.common.errors import DivergedError
from agents.common.layout import RESET_SEEDS
from agents.common.learner import Arrays
from agents.common.rollouts import RolloutConfig
from agents.common.vector_env import ArrayEnv, LearnerEnv, VectorEnv


class RolloutLearner(ABC):
    """Plays an episode in rollouts, and learns from each before it plays the next.

    A subclass makes its networks, hands them to `_optimise`, and defines `_learn_from_rollout`.
    """

    config: RolloutConfig

    def __init__(self, envs: VectorEnv | ArrayEnv, seed: int) -> None:
        self.iterations = 0
        self._envs = LearnerEnv(envs)
        self._seed = seed
        self._cycle: int = getattr(envs, "steps_per_cycle", 1)

    def _optimise(self, networks: dict[str, nn.Module], device: torch.device) -> None:
        self._device = device
        self._networks = nn.ModuleDict(networks).to(device)
        self._parameters = [list(network.parameters()) for network in networks.values()]
        self._optimiser = torch.optim.Adam(self._networks.parameters(), eps=1e-5, fused=True)

    @property
    def progress(self) -> float:
        """The share of the iterations that have been made."""
        return self.iterations / self.config.iterations

    def step(self) -> dict[str, float]:
        """Make one iteration, and return metrics for logging."""
        config = self.config
        rng = np.random.default_rng([self._seed, self.iterations])
        self._begin_episode(self._envs.reset(int(rng.integers(RESET_SEEDS))))
        share_of_episode = (config.horizon or 0) / getattr(self._envs, "max_cycles", math.inf)
        metrics: list[dict[str, float]] = []
        while not self._ended:
            done = (self.iterations + len(metrics) * share_of_episode) / config.iterations
            left = max(1 - done, 0)
            self._optimiser.param_groups[0]["lr"] = config.learning_rate * min(2 * left, 1)
            metrics.append(self._learn_from_rollout(left, rng))
        self.iterations += 1
        return {name: float(np.mean([row[name] for row in metrics])) for name in metrics[0]}

    def _begin_episode(self, observations: NDArray[Any]) -> None:
        self._observations = observations
        self._ended = False

    @abstractmethod
    def _learn_from_rollout(self, left: float, rng: np.random.Generator) -> dict[str, float]:
        """Play on, and make the updates. `left` is the share of the training that remains."""

    def _rollout_goes_on(self, steps: int) -> bool:
        return not self._ended and steps < self._cycle * (self.config.horizon or math.inf)

    def _tensor(self, arrays: Any, dtype: torch.dtype = torch.float32) -> Tensor:
        return torch.tensor(np.array(arrays), dtype=dtype).to(self._device)

    def _minibatches(self, rows: int, rng: np.random.Generator) -> list[Tensor]:
        """Return the rows of each update, for all epochs."""
        count = min(self.config.minibatches, rows)
        orders = (rng.permutation(rows) for _ in range(self.config.epochs))
        return [
            part
            for order in orders
            for part in self._tensor(order, torch.int64).tensor_split(count)
        ]

    def _descend(self, loss: Tensor) -> None:
        """Take one gradient step."""
        if not math.isfinite(loss.item()):
            raise DivergedError(
                f"the loss became {loss.item()} (NaN or infinite) in iteration {self.iterations}; "
                "lower learning_rate, or check the rewards"
            )
        self._optimiser.zero_grad()
        torch.autograd.backward(loss)
        foreach = self._device.type == "cpu" or None  # faster, and a GPU does so unasked
        for parameters in self._parameters:
            nn.utils.clip_grad_norm_(parameters, self.config.max_grad_norm, foreach=foreach)
        self._optimiser.step()

    def state(self) -> Arrays:
        """Return all that is needed to go on as if never stopped."""
        tensors = self._networks.state_dict() | optimiser_state(self._optimiser, "adam.")
        return arrays_of(tensors) | {"iterations": np.array([self.iterations])}

    def load_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Go on from a `state`."""
        tensors = {name: torch.tensor(array) for name, array in state.items()}
        for name, network in self._networks.items():
            network.load_state_dict(part_of(tensors, name))
        load_optimiser(self._optimiser, tensors, "adam.")
        self.iterations = int(state["iterations"][0])
