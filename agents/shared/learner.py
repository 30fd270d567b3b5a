"""The training loop: play an episode, fix targets for some batches, and fit them."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from agents.errors import DivergedError
from agents.shared.config import Config
from agents.shared.game import Game, Layout
from agents.shared.network import Network
from agents.shared.values import Values

SEEDS = 1_000_000  # games are reset with seeds below this
_WARM_UP = 200  # updates
Arrays = dict[str, NDArray[Any]]


class Learner:
    """Learns from observations and rewards alone. `games` gives the game for each episode.

    It is called with the episode's number and a generator, and the games may differ in size.
    """

    def __init__(
        self,
        games: Callable[[int, np.random.Generator], Game],
        layout: Layout,
        config: Config,
        seed: int = 0,
    ) -> None:
        self.config, self.updates, self.episodes, self.agent_steps = config, 0, 0, 0
        self._games, self._layout, self._seed = games, layout, seed
        self._values = Values(layout, config, torch.Generator().manual_seed(seed % 2**63))
        self._optimiser = torch.optim.Adam(self._values.parameters(), fused=True)
        self._replay: Arrays = {}  # a ring, filled by `agent_steps`

    @property
    def network(self) -> Network:
        return self._values.network()

    def train(self) -> Network:
        """Make all the updates that remain."""
        while self.updates < self.config.updates:
            self.step()
        return self.network

    def step(self) -> dict[str, float]:
        """One episode and its updates. Returns figures for logging."""
        config, rng = self.config, np.random.default_rng([self._seed, self.episodes])
        temperature = config.temperature(self.updates)
        reward = self._play(self._games(self.episodes, rng), temperature, rng)
        count = min(config.updates_per_episode, config.updates - self.updates)
        losses = [self._fit(*batch) for batch in self._batches(count, temperature, rng)]
        loss = float(np.mean(losses))
        if not math.isfinite(loss):
            raise DivergedError(
                f"the loss became {loss} (NaN or infinite) by update {self.updates}; "
                "lower learning_rate, or check the rewards"
            )
        self.episodes += 1
        return {"losses/value": loss, "charts/reward": reward, "charts/temperature": temperature}

    def _play(self, game: Game, temperature: float, rng: np.random.Generator) -> float:
        judge, earned, truncated = self._values.soft(temperature), [], False
        observations = game.reset(int(rng.integers(SEEDS)))
        shape, seen = observations.shape[:-1], self._seen(observations)
        while not truncated:
            chances = judge(*map(torch.from_numpy, seen))[1].nan_to_num_(1.0).cumsum(dim=1)
            draws = torch.from_numpy(rng.random((len(chances), 1), np.float32)) * chances[:, -1:]
            actions = torch.searchsorted(chances, draws)[:, 0].numpy()
            observations, rewards, truncated = game.step(actions.reshape(shape))
            following = self._seen(observations)
            self._remember(
                observations=seen[0],
                actions=actions.astype(np.int32),
                kept=actions == seen[1],
                rewards=np.ravel(rewards).astype(np.float32),
                following=following[0],
                present=following[1].astype(np.int32),
                mask=following[2].astype(np.int32),
            )
            seen = following
            earned.append(np.mean(rewards))
        return float(np.mean(earned))

    def _seen(self, observations: NDArray[Any]) -> tuple[NDArray[Any], ...]:
        rows = np.array(observations, np.float32).reshape(-1, self._layout.features)
        return rows, *self._layout.sight(rows)

    def _remember(self, **fields: NDArray[Any]) -> None:
        count, capacity = len(fields["actions"]), self.config.buffer_size
        rows = np.arange(self.agent_steps, self.agent_steps + count) % capacity
        for name, values in fields.items():
            if name not in self._replay:
                self._replay[name] = np.zeros((capacity, *values.shape[1:]), values.dtype)
            self._replay[name][rows] = values
        self.agent_steps += count

    def _batches(
        self, count: int, temperature: float, rng: np.random.Generator
    ) -> list[tuple[Tensor, Tensor, Tensor, Tensor]]:
        """Observations, actions, whether they were kept, and targets by the present network."""
        config, judge, batches = self.config, self._values.soft(temperature), []
        held = min(self.agent_steps, config.buffer_size)
        for rows in rng.integers(held, size=(count, config.batch_size)):
            drawn = {k: torch.from_numpy(v.take(rows, axis=0)) for k, v in self._replay.items()}
            values, chances = judge(drawn["following"], drawn["present"].long(), drawn["mask"])
            onward = values.mul_(chances).sum(dim=1) / chances.sum(dim=1)
            targets = drawn["rewards"] + config.discount * onward
            batches.append((drawn["observations"], drawn["actions"].long(), drawn["kept"], targets))
        return batches

    def _fit(self, observations: Tensor, actions: Tensor, kept: Tensor, targets: Tensor) -> float:
        pace = min((self.updates + 1) / _WARM_UP, 1) * (1 - self.updates / self.config.updates)
        self._optimiser.param_groups[0]["lr"] = self.config.learning_rate * pace
        loss = torch.nn.functional.mse_loss(self._values(observations, actions, kept), targets)
        self._optimiser.zero_grad()
        torch.autograd.backward([loss])
        self._optimiser.step()
        self.updates += 1
        return loss.item()

    def state(self) -> Arrays:
        """All that is needed to go on exactly as if never stopped. Call it after a `step`."""
        tensors = {f"values.{name}": held for name, held in self._values.state_dict().items()}
        for index, moments in self._optimiser.state_dict()["state"].items():
            tensors |= {f"adam.{index}.{name}": held for name, held in moments.items()}
        return (
            {name: held.numpy().copy() for name, held in tensors.items()}
            | {f"replay.{name}": held[: self.agent_steps] for name, held in self._replay.items()}
            | {"counts": np.array([self.updates, self.episodes, self.agent_steps])}
        )

    def load_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        def part(prefix: str) -> Arrays:
            return {k.removeprefix(prefix): v for k, v in state.items() if k.startswith(prefix)}

        def tensors(prefix: str) -> dict[str, Tensor]:
            return {name: torch.tensor(held) for name, held in part(prefix).items()}

        self._values.load_state_dict(tensors("values."))
        adam: dict[str, Any] = self._optimiser.state_dict()
        adam["state"] = {i: tensors(f"adam.{i}.") for i in adam["param_groups"][0]["params"]}
        self._optimiser.load_state_dict(adam)
        self._replay, self.agent_steps = {}, 0
        self._remember(**part("replay."))
        self.updates, self.episodes, self.agent_steps = state["counts"].tolist()
