"""The outer loop of the learners that replay joint transitions: MAAC, DQN and MADDPG."""

import copy
from abc import abstractmethod
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from agents.common.actors import Actors, AnyActors
from agents.common.checkpoint import Arrays
from agents.common.config import ReplayConfig
from agents.common.layout import Numbers, Observations
from agents.common.learner import BaseLearner, arrays_of, denormals_flushed, loaded
from agents.common.replay import ReplayBuffer
from agents.common.vector_env import ArrayEnv, LearnerEnv, Step, VectorEnv

Batch = dict[str, Tensor]  # each field is [agent, transition, ...]


class ReplayLearner(BaseLearner):
    """Makes one update from the replay buffer after each step of the environments.

    A subclass hands a `policy` and a `critic` to `_begin`, and defines `_losses`.
    """

    config: ReplayConfig
    policy: AnyActors
    _kept = ("policy", "critic")

    def __init__(self, envs: VectorEnv | ArrayEnv, config: ReplayConfig, seed: int) -> None:
        if num_envs := getattr(envs, "num_envs", None):  # the buffer must hold a step of them all
            sizes = {"num_envs": num_envs, "buffer_size": max(config.buffer_size, num_envs)}
            config = config.model_copy(update=sizes)
        self.config = config
        self.updates = 0
        self.env_steps = 0
        self._envs = LearnerEnv(envs)
        self._sizes = self._envs.sizes
        self._generator = torch.Generator().manual_seed(seed)
        self._replay = ReplayBuffer(config.replay_capacity)

    def _begin(self, policy: AnyActors, critic: nn.Module) -> None:
        self.policy = policy
        self._optimise({"policy": policy, "critic": critic}, self.config.torch_device)
        self._targets = copy.deepcopy(nn.ModuleList([policy, critic])).requires_grad_(False)
        self._standardised = not isinstance(policy, Actors)
        self._begin_episode()

    @property
    def progress(self) -> float:
        return self.updates / self.config.updates

    def step(self) -> dict[str, float]:
        """Step every environment and make one update. Return metrics for logging."""
        config = self.config
        for _ in range(config.steps_per_update):
            reward = self._collect()
        while len(self._replay) < config.batch_size:
            self._collect()
        with denormals_flushed():
            metrics = self._losses(self._sample())
            loss = torch.stack([value for key, value in metrics.items() if "losses/" in key]).sum()
            self._descend(loss, config.rate(self.updates))
            if config.discount:
                pairs = zip(self._targets.parameters(), self._networks.parameters(), strict=True)
                for target, online in pairs:
                    target.lerp_(online.detach(), config.target_rate)
        self.updates += 1
        return {key: value.item() for key, value in metrics.items()} | {"charts/reward": reward}

    @abstractmethod
    def _losses(self, batch: Batch) -> dict[str, Tensor]:
        """Return metrics of a batch. The sum of those under "losses/" is minimised.

        The batch has "observations", "actions", "rewards", and "absent" for the agents that took
        no part. With a discount it also has "next_obs" and "terminated".
        """

    def _explore(self, prepared: Observations) -> Numbers:
        """Return the actions to play while learning. By default the policy samples them."""
        return self.policy.act_prepared(prepared, self._generator)

    def _sample(self) -> Batch:
        size = (self.config.batch_size,)
        rows = torch.randint(len(self._replay), size, generator=self._generator)
        batch = {
            name: torch.from_numpy(values).transpose(0, 1).contiguous().to(self._device)
            for name, values in self._replay.take(rows.numpy()).items()
        }
        if not self._standardised:
            cast(Actors, self.policy).standardise.fit(batch["observations"])
            self._standardised = True
        for name in batch.keys() & {"observations", "next_obs"}:
            batch[name] = self.policy.inputs(batch[name])
        return batch

    def _collect(self) -> float:
        envs = self._envs
        if not envs.playing.any():
            self._begin_episode()
        playing = envs.playing
        fields: Arrays = {"observations": self._observations, "absent": ~envs.active}
        with denormals_flushed():
            fields["actions"] = self._explore(self._observations)
        step = self._play(fields["actions"])
        fields["rewards"] = step.rewards.astype(np.float32)
        if self.config.discount:
            fields |= {"next_obs": self._observations, "terminated": step.terminated}
        self._replay.add({name: rows[playing] for name, rows in fields.items()})
        self.env_steps += int(playing.sum())
        return float(step.rewards[playing].mean())

    def _begin_episode(self, seed: int | None = None) -> None:
        seed = int(torch.randint(2**30, (), generator=self._generator)) if seed is None else seed
        self._observations = self.policy.prepare(self._envs.reset(seed))
        self._episode_seed = seed
        self._episode_actions: list[Numbers] = []

    def _play(self, actions: Numbers) -> Step:
        step = self._envs.step(self.policy.played(self._observations, actions))
        self._observations = self.policy.prepare(step.observations)
        self._episode_actions.append(actions)
        return step

    def load_weights(self, weights: Arrays) -> None:
        super().load_weights(weights)
        for target, name in zip(self._targets, self._kept, strict=True):
            loaded(target, weights, name)
        self._standardised = True

    def state(self) -> Arrays:
        loop = {
            "loop.counts": np.array([self.updates, self.env_steps, self._episode_seed]),
            "loop.generator": self._generator.get_state().numpy(),
            "loop.actions": np.stack(self._episode_actions),
        }
        targets = arrays_of(self._targets.state_dict(prefix="target."))
        return super().state() | targets | self._replay.state() | loop

    def load_state(self, state: Arrays) -> None:
        super().load_state(state)
        loaded(self._targets, state, "target")
        self._standardised = True
        self._generator.set_state(torch.tensor(state["loop.generator"]))
        self.updates, self.env_steps, episode_seed = state["loop.counts"].tolist()
        self._replay.restore(state, self.env_steps)
        self._begin_episode(episode_seed)  # environments are not saved: play up to where we were
        for actions in state["loop.actions"]:
            self._play(actions.copy())


def td_loss(values: Tensor, targets: Tensor, absent: Tensor) -> Tensor:
    """Return the mean squared error of the values, in which absent agents have none."""
    return nn.functional.mse_loss(values, values.detach().where(absent, targets))


def at(per_action: Tensor, actions: Tensor) -> Tensor:
    """Return the entries [...] of the `actions` in a tensor [..., action]."""
    return per_action.gather(-1, actions[..., None])[..., 0]
