"""The outer loop of the learners that keep no replay buffer: PPO and PQN."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from agents.common.checkpoint import Arrays
from agents.common.config import RolloutConfig
from agents.common.layout import RESET_SEEDS, Layout, plain_layout
from agents.common.learner import BaseLearner
from agents.common.vector_env import ArrayEnv, LearnerEnv, VectorEnv


class RolloutLearner(BaseLearner):
    """Plays an episode in rollouts, and learns from each before it plays the next.

    The learning rate falls to 0 over the second half. A subclass defines `_learn_from_rollout`.
    """

    config: RolloutConfig

    def __init__(self, envs: VectorEnv | ArrayEnv, layout: Layout | None, seed: int) -> None:
        self.iterations = 0
        self._envs = LearnerEnv(envs)
        self._layout = layout or plain_layout(*self._envs.sizes[1:])
        self._seed = seed
        self._cycle: int = getattr(envs, "steps_per_cycle", 1)

    @property
    def progress(self) -> float:
        """The share of the iterations that have been made."""
        return self.iterations / self.config.iterations

    def step(self) -> dict[str, float]:
        """Make one iteration, and return metrics for logging."""
        config = self.config
        rng = np.random.default_rng([self._seed, self.iterations])
        self._observations = self._envs.reset(int(rng.integers(RESET_SEEDS)))
        self._memory: Tensor | None = None  # a GRU's, [1, env and agent, unit]
        share_of_episode = (config.horizon or 0) / getattr(self._envs, "max_cycles", math.inf)
        metrics: list[dict[str, float]] = []
        while self._envs.playing.any():
            done = (self.iterations + len(metrics) * share_of_episode) / config.iterations
            left = max(1 - done, 0)
            self._rate = config.learning_rate * min(2 * left, 1)
            metrics.append(self._learn_from_rollout(left, rng))
        self.iterations += 1
        return {name: float(np.mean([row[name] for row in metrics])) for name in metrics[0]}

    @abstractmethod
    def _learn_from_rollout(self, left: float, rng: np.random.Generator) -> dict[str, float]:
        """Play on, and make the updates. `left` is the share of the training that remains."""

    def _rollout_goes_on(self, steps: int) -> bool:
        most_steps = self._cycle * (self.config.horizon or math.inf)
        return bool(self._envs.playing.any()) and steps < most_steps

    def _play_step(self, actions: Tensor) -> tuple[Tensor, ...]:
        """Step the environments. Return who acted, the rewards, and who terminated."""
        active = self._envs.active
        step = self._envs.step(self._layout.played(self._observations, actions.cpu().numpy()))
        self._observations = step.observations
        masks = self._tensor([active, step.terminated], torch.bool)
        return masks[0], self._tensor(step.rewards), masks[1]

    def _discounts(self, steps: int, weight: float) -> Iterator[tuple[int, float, float]]:
        """Yield each step, from the last, with its discount and its lambda.

        The discount and that `weight` apply only from one cycle to the next.
        """
        config = self.config
        within = 1.0, 1.0 if config.step_lambda is None else config.step_lambda
        for step in reversed(range(steps)):
            yield step, *(within if (step + 1) % self._cycle else (config.discount, weight))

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

    def state(self) -> Arrays:
        return super().state() | {"iterations": np.array([self.iterations])}

    def load_state(self, state: Arrays) -> None:
        super().load_state(state)
        self.iterations = int(state["iterations"][0])
