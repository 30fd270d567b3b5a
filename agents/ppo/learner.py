"""The training loop: play a rollout, estimate advantages, and take clipped gradient steps."""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from agents.common.checkpoint import arrays_of
from agents.common.hardware import denormals_flushed, torch_device
from agents.common.layout import Layout, plain_layout
from agents.common.learner import Arrays
from agents.common.rollout_learner import RolloutLearner
from agents.common.term_head import draw, places_among
from agents.common.vector_env import ArrayEnv, VectorEnv
from agents.ppo.config import Config
from agents.ppo.networks import Actor, Critic


class Rollout(NamedTuple):
    """Some cycles of every environment, as [time, env, agent, ...]."""

    observations: Tensor
    present: Tensor  # these two are the `ActionHints`
    mask: Tensor
    states: Tensor  # each agent's row; without columns unless the critic sees the state
    actions: Tensor
    log_probs: Tensor
    active: Tensor  # whether the agent took part in the step
    advantages: Tensor
    returns: Tensor


class Learner(RolloutLearner):
    """Trains one `Actor` for all agents, from observations and rewards.

    Args:
        envs: The vector environment. For `critic="state"` it also has `state()`, [env, feature].
            A state that divides evenly among the agents is taken to have a row for each. If it has
            `steps_per_cycle` and `max_cycles`, the discount applies from one cycle to the next.
        layout: How the actions relate; unless given, they have nothing in common.
        config: The settings; the defaults unless given.
        seed: Seeds the weights, the exploration and the environments' resets.
    """

    config: Config

    def __init__(
        self,
        envs: VectorEnv | ArrayEnv,
        layout: Layout | None = None,
        config: Config | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(envs, seed)
        self.config = config = config or Config()
        layout = layout or plain_layout(self._envs.features, self._envs.actions)
        state_features = self._states(envs.reset(0)).shape[-1]
        with torch.random.fork_rng([]):  # torch's layers draw from its global generator
            torch.manual_seed(seed % 2**63)
            self.actor = Actor(layout, config)
            self.critic = Critic(layout.features, state_features, config)
        networks = {"actor": self.actor, "critic": self.critic}
        self._optimise(networks, torch_device(config.torch_device))

    def train(self) -> Actor:
        """Make all the iterations that remain, and return the policy."""
        while self.progress < 1:
            self.step()
        return self.actor

    def _begin_episode(self, observations: NDArray[Any]) -> None:
        super()._begin_episode(observations)
        self._memory: Tensor | None = None  # the GRU's, [1, env and agent, unit]

    def _learn_from_rollout(self, left: float, rng: np.random.Generator) -> dict[str, float]:
        config = self.config
        first_memory = self._memory
        rollout, reward = self._play(rng)
        if config.memory == "none":  # then steps can be shuffled, as if each were an episode
            rollout = Rollout(*(part.flatten(0, 1)[None] for part in rollout))
        episodes = rollout.actions.shape[1]
        losses = []
        for rows in self._minibatches(episodes, rng):
            batch = Rollout(*(part.index_select(1, rows) for part in rollout))
            if not batch.active.any():
                continue
            memory = first_memory
            if memory is not None:
                memory = memory.view(episodes, -1)[rows].view(1, -1, config.hidden)
            with denormals_flushed():
                losses.append(self._update(batch, config.entropy * left / self._cycle, memory))
        names = "losses/policy", "losses/value", "charts/entropy", "charts/reward"
        return dict(zip(names, [*np.mean(losses, axis=0), reward], strict=True))

    @torch.no_grad()
    def _play(self, rng: np.random.Generator) -> tuple[Rollout, float]:
        """Play up to the horizon or the episode's end. Also returns the mean reward in a cycle."""
        actor = self.actor
        steps = []
        values = []
        rewards: list[NDArray[Any]] = []
        terminated = []
        while True:
            seen, present, mask = actor.inputs(self._observations)
            states = self._tensor(self._states(self._observations))
            hidden, memory = actor.torso(seen, self._memory)
            values.append(self.critic(hidden, seen, states))
            if not self._rollout_goes_on(len(rewards)):
                break
            self._memory = memory
            with denormals_flushed():
                logits, usable = actor.head.of_usable(hidden, present, mask)
                probs = logits.softmax(dim=-1)
                drawn = draw(probs, rng)
            actions = usable[drawn]
            log_probs = probs.gather(-1, drawn[..., None])[..., 0].clamp(min=1e-30).log()
            active = self._tensor(self._envs.active[None], torch.bool)
            steps.append((seen, present, mask, states, actions, log_probs, active))
            step = self._envs.step(
                actor.layout.played(self._observations, actions[0].cpu().numpy())
            )
            self._observations = step.observations
            self._ended = bool(step.ended.all())
            rewards.append(step.rewards)
            terminated.append(step.terminated)
        played = [torch.cat(part) for part in zip(*steps, strict=True)]
        all_values = torch.cat(values)
        active = played[-1]
        advantages = self._advantages(
            self._tensor(rewards), all_values, self._tensor(terminated, torch.bool), active
        )
        rollout = Rollout._make([*played, advantages, advantages + all_values[:-1]])
        return rollout, self._cycle * float(np.mean(rewards, where=active.cpu().numpy()))

    def _advantages(
        self, rewards: Tensor, values: Tensor, terminated: Tensor, active: Tensor
    ) -> Tensor:
        """Return generalised advantage estimates. Only a truncation bootstraps."""
        config = self.config
        advantages = torch.empty_like(rewards)
        onward = torch.zeros_like(rewards[0])
        within = 1.0, 1.0 if config.step_lambda is None else config.step_lambda
        for step in reversed(range(len(rewards))):
            discount, weight = (
                within if (step + 1) % self._cycle else (config.discount, config.gae_lambda)
            )
            next_value = values[step + 1].masked_fill(terminated[step], 0)
            td_error = rewards[step] + discount * next_value - values[step]
            onward = td_error + discount * weight * onward.masked_fill(terminated[step], 0)
            advantages[step] = onward = onward.masked_fill(~active[step], 0)
        return advantages

    def _states(self, observations: NDArray[Any]) -> NDArray[Any]:
        """[1, env, agent, feature] What the critic sees besides each agent's observation."""
        envs, agents = observations.shape[:2]
        if self.config.critic == "local":
            return np.zeros((1, envs, agents, 0))
        state = np.asarray(self._envs.state())  # type: ignore[attr-defined]
        if state.shape[1] % agents:
            return state[None, :, None].repeat(agents, axis=2)
        return state.reshape(1, envs, agents, -1)

    def _update(
        self, batch: Rollout, entropy_weight: float, memory: Tensor | None = None
    ) -> list[float]:
        """One gradient step. Returns the policy's loss, the value's loss and the entropy."""
        config = self.config
        active = ... if batch.active.all() else batch.active  # a mask would copy for nothing
        hidden, _ = self.actor.torso(batch.observations, memory)
        logits, usable = self.actor.head.of_usable(hidden, batch.present, batch.mask)
        log_probs = logits.log_softmax(dim=-1)
        taken = places_among(usable, len(self.actor.layout.terms))[batch.actions][..., None]
        ratio = (log_probs.gather(-1, taken)[..., 0] - batch.log_probs).exp()[active]
        advantages = batch.advantages[active] - batch.advantages[active].mean()
        advantages = advantages / (advantages.std(correction=0) + 1e-8)
        clipped = ratio.clamp(1 - config.clip, 1 + config.clip)
        policy_loss = -torch.minimum(ratio * advantages, clipped * advantages).mean()
        entropy = -(logits.softmax(dim=-1) * log_probs).sum(dim=-1)[active].mean()
        values = self.critic(hidden, batch.observations, batch.states)
        value_loss = nn.functional.mse_loss(values[active], batch.returns[active])
        self._descend(policy_loss - entropy_weight * entropy + value_loss / 2)
        return [policy_loss.item(), value_loss.item(), entropy.item()]

    def weights(self) -> Arrays:
        """Return the actor's network, under the part "actor"."""
        return arrays_of(self.actor.state_dict(prefix="actor."))
