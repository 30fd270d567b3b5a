"""The training loop: play a rollout, estimate advantages, and take clipped gradient steps."""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from agents.common.layout import Layout
from agents.common.learner import SeededLayers, denormals_flushed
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
    _kept = ("actor",)

    def __init__(
        self,
        envs: VectorEnv | ArrayEnv,
        layout: Layout | None = None,
        config: Config | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(envs, layout, seed)
        self.config = config = config or Config()
        state_features = self._states(envs.reset(0)).shape[-1]
        with SeededLayers(seed):
            self.policy = self.actor = Actor(self._layout, config)
            self.critic = Critic(self._layout.features, state_features, config)
        self._optimise({"actor": self.actor, "critic": self.critic}, config.torch_device, eps=1e-5)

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
        steps: list[tuple[Tensor, ...]] = []
        values = []
        outcomes: list[tuple[Tensor, ...]] = []
        while True:
            seen, present, mask = actor.inputs(self._observations)
            states = self._tensor(self._states(self._observations))
            hidden, memory = actor.torso(seen, self._memory)
            values.append(self.critic(hidden, seen, states))
            if not self._rollout_goes_on(len(steps)):
                break
            self._memory = memory
            with denormals_flushed():
                logits, usable = actor.head.of_usable(hidden, present, mask)
                probs = logits.softmax(dim=-1)
                drawn = draw(probs, rng)
            actions = usable[drawn]
            log_probs = probs.gather(-1, drawn[..., None])[..., 0].clamp(min=1e-30).log()
            steps.append((seen, present, mask, states, actions, log_probs))
            outcomes.append(self._play_step(actions[0]))
        played = map(torch.cat, zip(*steps, strict=True))
        active, rewards, terminated = map(torch.stack, zip(*outcomes, strict=True))
        all_values = torch.cat(values)
        advantages = self._advantages(rewards, all_values, terminated, active)
        rollout = Rollout._make([*played, active, advantages, advantages + all_values[:-1]])
        return rollout, self._cycle * rewards[active].mean().item()

    def _advantages(
        self, rewards: Tensor, values: Tensor, terminated: Tensor, active: Tensor
    ) -> Tensor:
        """Return generalised advantage estimates. Only a truncation bootstraps."""
        advantages = torch.empty_like(rewards)
        onward = torch.zeros_like(rewards[0])
        for step, discount, weight in self._discounts(len(rewards), self.config.gae_lambda):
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
        state = np.asarray(self._envs.state())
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
        loss = policy_loss - entropy_weight * entropy + value_loss / 2
        self._descend(loss, self._rate, config.max_grad_norm)
        return [policy_loss.item(), value_loss.item(), entropy.item()]
