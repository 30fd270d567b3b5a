"""The training loop: play an episode, fix targets for some batches, and fit them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from agents.common.checkpoint import Arrays
from agents.common.layout import RESET_SEEDS, Layout, plain_layout
from agents.common.learner import BaseLearner, loaded
from agents.common.network import Network
from agents.common.replay import ReplayBuffer
from agents.common.term_head import draw
from agents.common.vector_env import ArrayEnv, LearnerEnv, VectorEnv
from agents.soft_q.config import Config
from agents.soft_q.q_network import QNetwork

_WARM_UP = 200  # updates
EnvOfEpisode = Callable[[int, np.random.Generator], VectorEnv | ArrayEnv]


class Learner(BaseLearner):
    """Trains one `Network` for all agents, from observations and rewards alone.

    Args:
        envs: The vector environment; or a function that gives one for each episode, from the
            episode's number and a generator. Those may differ in size.
        layout: How the actions relate; unless given, they have nothing in common.
        config: The settings; the defaults unless given.
        seed: Seeds the weights, the exploration and the environments' resets.
    """

    def __init__(
        self,
        envs: VectorEnv | ArrayEnv | EnvOfEpisode,
        layout: Layout | None = None,
        config: Config | None = None,
        seed: int = 0,
    ) -> None:
        self._env_of: EnvOfEpisode = envs if callable(envs) else lambda episode, rng: envs
        if layout is None:
            first = LearnerEnv(self._env_of(0, np.random.default_rng(seed)))
            layout = plain_layout(*first.sizes[1:])
        config = config or Config()
        self.config = config
        self.updates = 0
        self.episodes = 0
        self._layout = layout
        self._seed = seed
        self._q_network = QNetwork(layout, config, torch.Generator().manual_seed(seed % 2**63))
        self._optimise({"values": self._q_network}, config.torch_device)
        self._replay = ReplayBuffer(config.buffer_size)

    @property
    def network(self) -> Network:
        """The present policy, in NumPy."""
        return self._q_network.network()

    policy = network

    @property
    def agent_steps(self) -> int:
        """The transitions that it has played."""
        return self._replay.added

    @property
    def progress(self) -> float:
        """The share of the updates that have been made."""
        return self.updates / self.config.updates

    def step(self) -> dict[str, float]:
        """One episode and its updates. Returns metrics for logging."""
        config = self.config
        rng = np.random.default_rng([self._seed, self.episodes])
        temperature = config.temperature(self.updates)
        reward = self._play(LearnerEnv(self._env_of(self.episodes, rng)), temperature, rng)
        count = min(config.updates_per_episode, config.updates - self.updates)
        losses = [self._fit(*batch) for batch in self._batches(count, temperature, rng)]
        loss = float(np.mean(losses))
        self.episodes += 1
        return {"losses/value": loss, "charts/reward": reward, "charts/temperature": temperature}

    def _play(self, envs: LearnerEnv, temperature: float, rng: np.random.Generator) -> float:
        soft_values = self._q_network.soft(temperature)
        earned = []
        observations = envs.reset(int(rng.integers(RESET_SEEDS)))
        shape = observations.shape[:-1]
        seen = self._seen(observations)
        while envs.playing.any():
            probs = soft_values(*map(self._tensor, seen))[1].nan_to_num_(1.0)
            actions = draw(probs, rng).cpu().numpy()
            played = self._layout.played(observations, actions.reshape(shape))
            active = envs.active.ravel()
            step = envs.step(played)
            observations = step.observations
            rewards = step.rewards
            next_obs = self._seen(observations)
            transitions = {
                "observations": seen[0],
                "actions": actions.astype(np.int32),
                "kept": actions == seen[1],
                "rewards": np.ravel(rewards).astype(np.float32),
                "terminated": step.terminated.ravel(),
                "next_obs": next_obs[0],
                "present": next_obs[1].astype(np.int32),
                "mask": next_obs[2].astype(np.int32),
            }
            self._replay.add({name: rows[active] for name, rows in transitions.items()})
            seen = next_obs
            earned.append(np.mean(np.ravel(rewards)[active]))
        return float(np.mean(earned))

    def _tensor(self, array: NDArray[Any]) -> Tensor:
        return torch.from_numpy(array).to(self._device)

    def _seen(self, observations: NDArray[Any]) -> tuple[NDArray[Any], ...]:
        rows = np.array(self._layout.cut(observations), np.float32).reshape(
            -1, self._layout.features
        )
        return rows, *self._layout.action_hints(rows)

    def _batches(
        self, count: int, temperature: float, rng: np.random.Generator
    ) -> list[tuple[Tensor, Tensor, Tensor, Tensor]]:
        """Observations, actions, whether they were kept, and targets by the present network."""
        config = self.config
        soft_values = self._q_network.soft(temperature)
        batches = []
        for rows in rng.integers(len(self._replay), size=(count, config.batch_size)):
            drawn = {name: self._tensor(held) for name, held in self._replay.take(rows).items()}
            values, probs = soft_values(drawn["next_obs"], drawn["present"].long(), drawn["mask"])
            onward = values.mul_(probs).sum(dim=1) / probs.sum(dim=1)
            onward = onward.masked_fill(drawn["terminated"], 0)
            targets = drawn["rewards"] + config.discount * onward
            batches.append((drawn["observations"], drawn["actions"].long(), drawn["kept"], targets))
        return batches

    def _fit(self, observations: Tensor, actions: Tensor, kept: Tensor, targets: Tensor) -> float:
        pace = min((self.updates + 1) / _WARM_UP, 1) * (1 - self.updates / self.config.updates)
        loss = torch.nn.functional.mse_loss(self._q_network(observations, actions, kept), targets)
        self._descend(loss, self.config.learning_rate * pace)
        self.updates += 1
        return loss.item()

    def weights(self) -> Arrays:
        """Return the arrays of the `network`."""
        return self.network.arrays()

    def load_weights(self, weights: Arrays) -> None:
        network = Network.from_arrays(weights)
        *body, head = map(np.multiply, network.layers, network.scales)
        arrays = {"values.head": head.T}
        for k, layer in enumerate(body):
            arrays |= {f"values.weights.{k}": layer[:-1], f"values.biases.{k}": layer[-1]}
        loaded(self._q_network, arrays, "values")

    def state(self) -> Arrays:
        counts = {"counts": np.array([self.updates, self.episodes, self._replay.added])}
        return super().state() | self._replay.state() | counts

    def load_state(self, state: Arrays) -> None:
        super().load_state(state)
        self.updates, self.episodes, added = state["counts"].tolist()
        self._replay.restore(state, added)
