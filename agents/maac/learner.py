"""The training loop."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from agents.common.checkpoint import arrays_of, load_optimiser, optimiser_state, part_of
from agents.common.errors import DivergedError
from agents.common.hardware import denormals_flushed, torch_device
from agents.common.layout import Layout, plain_layout
from agents.common.learner import Arrays
from agents.common.replay import ReplayBuffer
from agents.common.vector_env import ArrayEnv, LearnerEnv, Step, VectorEnv
from agents.maac.actors import Actors, AnyActors, probs_of, sample
from agents.maac.config import Config, SharedConfig
from agents.maac.critic import AttentionCritic, Critic, Encoded
from agents.maac.shared import SharedActor, SharedCritic


class Learner:
    """Trains `Actors` from observations and rewards alone.

    Args:
        envs: The vector environment to learn from: one of either game, or any `VectorEnv`.
        config: The settings; the defaults unless given. With a `SharedConfig`, all agents have one
            actor and one critic.
        seed: Seeds the weights, the exploration and the environments' resets.
        layout: For shared networks, how the actions relate; unless given, in no way.
    """

    def __init__(
        self,
        envs: VectorEnv | ArrayEnv,
        config: Config | None = None,
        seed: int = 0,
        *,
        layout: Layout | None = None,
    ) -> None:
        config = config or Config()
        if num_envs := getattr(envs, "num_envs", None):  # the buffer must hold a step of them all
            sizes = {"num_envs": num_envs, "buffer_size": max(config.buffer_size, num_envs)}
            config = config.model_copy(update=sizes)
        self.config = config
        self.updates = 0
        self.env_steps = 0
        self._envs = LearnerEnv(envs)
        self._generator = generator = torch.Generator().manual_seed(seed)
        self.policy, self.critic = _networks(self._envs, config, layout, generator)
        self._device = torch_device(config.torch_device)
        self._online = nn.ModuleList([self.policy, self.critic]).to(self._device)
        self._target = copy.deepcopy(self._online).requires_grad_(False)
        self._optimiser = torch.optim.Adam(
            self._online.parameters(), config.learning_rate, fused=True
        )
        self._replay = ReplayBuffer(config.replay_capacity)
        self._begin_episode()

    @property
    def progress(self) -> float:
        """The share of the updates that have been made."""
        return self.updates / self.config.updates

    def train(self) -> AnyActors:
        """Make all the updates that remain."""
        while self.updates < self.config.updates:
            self.step()
        return self.policy

    def step(self) -> dict[str, float]:
        """Play one step in every environment and make one update. Returns metrics for logging."""
        for _ in range(self.config.steps_between_updates):
            reward = self._collect()
        self._optimiser.param_groups[0]["lr"] = self.config.rate(self.updates)
        while len(self._replay) < self.config.batch_size:
            self._collect()
        with denormals_flushed():
            loss, metrics = self._loss()
            torch.autograd.backward(loss)
            self._optimiser.step()
            self._optimiser.zero_grad()
            if self.config.discount:
                self._soft_update()
        self.updates += 1
        return metrics | {"charts/reward": reward}

    def _loss(self) -> tuple[Tensor, dict[str, float]]:
        """Return the critics' and the actors' loss on a batch from the replay, with its metrics."""
        rows = torch.randint(
            len(self._replay), (self.config.batch_size,), generator=self._generator
        )
        batch = {  # each [agent, transition, ...]
            name: torch.from_numpy(values).transpose(0, 1).contiguous().to(self._device)
            for name, values in self._replay.take(rows.numpy()).items()
        }
        if self.updates == 0 and isinstance(self.policy, Actors):
            self.policy.standardise.fit(batch["observations"])
        temperature = self.config.temperature(self.updates)
        observations = self.policy.inputs(batch["observations"])

        for_actors = math.ceil(self.config.actor_rows / len(observations))
        seen = self.critic.see(observations)
        critic_loss = self._critic_loss(seen, batch, temperature)
        logits = self.policy.logits(observations[:, :for_actors])
        gradient, actor_loss, entropy = self._actor_gradient(logits, seen, temperature)
        gradient.masked_fill_(batch["absent"][:, :for_actors, None], 0)
        losses = {"losses/critic": critic_loss.item(), "losses/actor": actor_loss}
        for name, loss in losses.items():
            if not math.isfinite(loss):
                raise DivergedError(
                    f"{name} became {loss} (NaN or infinite) at update {self.updates}; "
                    "lower learning_rate, or check the rewards"
                )
        # As one number: handing the gradient to `backward` has torch import SymPy, which is slow.
        total = critic_loss + torch.dot(logits.flatten(), gradient.flatten())
        return total, losses | {"charts/entropy": entropy}

    def _critic_loss(self, seen: Encoded, batch: dict[str, Tensor], temperature: float) -> Tensor:
        target = batch["rewards"]
        if self.config.discount:
            next_obs = self.policy.inputs(batch["next_obs"])
            onward = self.config.discount * self._soft_value(next_obs, temperature)
            target = target + onward.masked_fill(batch["terminated"], 0)
        values = self.critic.of_taken(seen, batch["actions"], self._generator)
        return nn.functional.mse_loss(values, values.detach().where(batch["absent"], target))

    @torch.no_grad()
    def _soft_value(self, observations: Tensor, temperature: float) -> Tensor:
        policy, critic = self._target.children()
        log_probs: Tensor = policy(observations)
        probs = probs_of(log_probs)
        values: Tensor = critic(observations, sample(probs, self._generator), self._generator)
        return (probs * (values - temperature * log_probs)).sum(dim=-1)

    @torch.no_grad()
    def _actor_gradient(
        self, logits: Tensor, seen: Encoded, temperature: float
    ) -> tuple[Tensor, float, float]:
        """The gradient of the actors' loss by each logit, that loss, and the entropy."""
        probs = probs_of(logits)
        actions = sample(probs, self._generator)
        values = self.critic.advantages(seen.first(logits.shape[1]), actions, self._generator)
        values.sub_(logits, alpha=temperature)
        # The counterfactual baseline: our own action averaged out, the others' kept. It takes away
        # whatever the actions have in common, so advantages serve as values, and logits as
        # log-probabilities.
        advantages = values.sub_((probs * values).sum(dim=-1, keepdim=True))
        neg_log_prob = -_at(probs, actions).log()
        if self.config.gradient == "sampled":
            weights = _at(advantages, actions)[..., None] / actions.numel()
            gradient = probs.mul_(weights).scatter_add_(-1, actions[..., None], -weights)
            loss = torch.dot(neg_log_prob.flatten(), weights.flatten())
        else:
            gradient = advantages.mul_(probs).mul_(-1 / actions.numel())
            loss = torch.dot(logits.flatten(), gradient.flatten())
        return gradient, loss.item(), neg_log_prob.mean().item()

    @torch.no_grad()
    def _soft_update(self) -> None:
        for target, online in zip(
            self._target.parameters(), self._online.parameters(), strict=True
        ):
            target.lerp_(online, self.config.target_rate)

    def _collect(self) -> float:
        if not self._playing.any():
            self._begin_episode()
        observations = self._observations
        playing = self._playing
        absent = ~self._envs.active
        with denormals_flushed():
            actions = self.policy.act_prepared(observations, self._generator)
        step = self._play(actions)
        fields: dict[str, NDArray[Any]] = {
            "observations": observations,
            "actions": actions,
            "rewards": step.rewards.astype(np.float32),
            "absent": absent,
        }
        if self.config.discount:
            fields |= {"next_obs": self._observations, "terminated": step.terminated}
        self._replay.add({name: rows[playing] for name, rows in fields.items()})
        self.env_steps += int(playing.sum())
        return float(step.rewards[playing].mean())

    def _begin_episode(self, seed: int | None = None) -> None:
        drawn = int(torch.randint(2**30, (), generator=self._generator)) if seed is None else seed
        self._observations = self.policy.prepare(self._envs.reset(drawn))
        self._playing = np.ones(len(self._observations), bool)
        self._episode_seed = drawn
        self._episode_actions: list[NDArray[np.int64]] = []

    def _play(self, actions: NDArray[np.int64]) -> Step:
        step = self._envs.step(self.policy.played(self._observations, actions))
        self._observations = self.policy.prepare(step.observations)
        self._playing = ~step.ended
        self._episode_actions.append(actions)
        return step

    def weights(self) -> Arrays:
        """Return the networks, under the parts "policy" and "critic"."""
        networks = nn.ModuleDict({"policy": self.policy, "critic": self.critic})
        return arrays_of(networks.state_dict())

    def state(self) -> Arrays:
        """Return all that is needed to go on as if never stopped. Call it after a `step`."""
        parts: dict[str, Mapping[str, Tensor]] = {
            "policy": self.policy.state_dict(),
            "critic": self.critic.state_dict(),
            "target": self._target.state_dict(),
            "replay": {name: torch.from_numpy(rows) for name, rows in self._replay.held().items()}
            | {"added": torch.tensor(self._replay.added)},
            "loop": {
                "counts": torch.tensor([self.updates, self.env_steps, self._episode_seed]),
                "generator": self._generator.get_state(),
                "actions": torch.from_numpy(np.stack(self._episode_actions)),
            },
        }
        flat = {f"{part}.{name}": held[name] for part, held in parts.items() for name in held}
        flat |= optimiser_state(self._optimiser, "adam")
        return arrays_of(flat)

    def load_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Go on from a `state`."""
        tensors = {name: torch.tensor(array) for name, array in state.items()}
        self.policy.load_state_dict(part_of(tensors, "policy"))
        self.critic.load_state_dict(part_of(tensors, "critic"))
        self._target.load_state_dict(part_of(tensors, "target"))
        held = {name: rows.numpy() for name, rows in part_of(tensors, "replay").items()}
        added = int(held.pop("added"))
        self._replay.restore(held, added)
        load_optimiser(self._optimiser, tensors, "adam")
        self._generator.set_state(tensors["loop.generator"])
        self.updates, self.env_steps, episode_seed = tensors["loop.counts"].tolist()
        self._begin_episode(episode_seed)  # environments are not saved: play up to where we were
        for actions in tensors["loop.actions"].numpy():
            self._play(actions.copy())


def _networks(
    envs: LearnerEnv, config: Config, layout: Layout | None, generator: torch.Generator
) -> tuple[AnyActors, AttentionCritic]:
    if not isinstance(config, SharedConfig):
        sizes = envs.agents, envs.features, envs.actions
        return Actors(*sizes, config.hidden, generator), Critic(*sizes, config, generator)
    layout = layout or plain_layout(envs.features, envs.actions)
    with torch.random.fork_rng([]):  # torch's layers draw from its global generator
        torch.manual_seed(generator.initial_seed())
        return SharedActor(layout, config), SharedCritic(layout, config, generator)


def _at(per_action: Tensor, actions: Tensor) -> Tensor:
    return per_action.gather(-1, actions[..., None])[..., 0]
