"""The vector environment that all learners play, and how others are turned into one."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from agents.common.layout import Flags, Numbers, Observations


class Step(NamedTuple):
    """What `VectorEnv.step` returns.

    Attributes:
        observations: [env, agent, feature] The next observations.
        rewards: [env, agent] The step's rewards.
        terminated: [env, agent] Whether each has terminated, which a truncation is not.
        ended: [env] Whether each has ended, and so ignores actions until the next reset.
    """

    observations: Observations
    rewards: NDArray[Any]
    terminated: Flags
    ended: Flags


class VectorEnv(Protocol):
    """Environments of one game, as arrays. The same seed and actions must repeat an episode.

    An agent takes no further part once it has terminated. If agents also come and go in other ways,
    an attribute `active` [env, agent] says which of them act in the coming step.
    """

    agents: int
    features: int
    actions: int

    def reset(self, seed: int) -> Observations: ...

    def step(self, actions: Numbers) -> Step: ...


class ArrayEnv(Protocol):
    """A vector environment as the games have it, whose environments all end together.

    Its episodes are truncated, unless it has an attribute `terminates` that is true.
    """

    def reset(self, seed: int) -> Observations: ...

    def step(self, actions: Numbers) -> tuple[Observations, NDArray[Any], bool]: ...


class LearnerEnv:
    """A `VectorEnv` or an `ArrayEnv` as the learners use it. It passes on attributes like `state`.

    The rewards are divided by the environment's `reward_unit`, if it has one.

    Attributes:
        active: [env, agent] Which agents act in the coming step. The others' steps teach nothing.
        playing: [env] Which environments have not ended.
    """

    def __init__(self, envs: VectorEnv | ArrayEnv) -> None:
        self._envs: Any = envs
        self._plain = not all(hasattr(envs, size) for size in ("agents", "features", "actions"))

    def __getattr__(self, name: str) -> Any:
        return getattr(super().__getattribute__("_envs"), name)

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of agents, of features in an observation, and of actions."""
        envs = self._envs
        if not self._plain:
            return envs.agents, envs.features, envs.actions
        features = envs.single_observation_space.shape[0]
        return envs.num_agents, features, int(envs.single_action_space.n)

    def reset(self, seed: int) -> Observations:
        observations = np.asarray(self._envs.reset(seed))
        self.active = self._active(np.ones(observations.shape[:2], bool))
        self.playing = np.ones(len(observations), bool)
        return observations

    def step(self, actions: Numbers) -> Step:
        step = self._envs.step(actions)
        if self._plain:
            observations, rewards, ended = step
            terminated = ended and getattr(self._envs, "terminates", False)
            shape = np.shape(rewards)
            step = Step(observations, rewards, np.full(shape, terminated), np.full(shape[0], ended))
        self.active = self._active(self.active & ~step.terminated & ~step.ended[:, None])
        self.playing = ~step.ended
        return Step(*step)._replace(rewards=step.rewards / getattr(self._envs, "reward_unit", 1))

    def _active(self, default: Flags) -> Flags:
        return default if self._plain else np.array(getattr(self._envs, "active", default))


class ParallelVectorEnv:
    """Several PettingZoo environments as one `VectorEnv`.

    An agent that is absent sees and earns zeros, and the learners ignore its steps.

    Args:
        make_env: Makes one `ParallelEnv`, whose agents have equal spaces and discrete actions.
        count: How many to make.
    """

    def __init__(self, make_env: Callable[[], ParallelEnv[Any, Any, Any]], count: int) -> None:
        self._envs = [make_env() for _ in range(count)]
        first = self._envs[0]
        self.names = list(first.possible_agents)
        seen = first.observation_space(self.names[0])
        chosen = first.action_space(self.names[0])
        if not isinstance(chosen, spaces.Discrete):
            raise ValueError(f"the action space is {chosen}; the learners need a Discrete one")
        self._space = seen
        self._first_action = int(chosen.start)
        self.agents = len(self.names)
        self.actions = int(chosen.n)
        self.features = spaces.flatdim(seen)
        for name in self.names:
            other = spaces.flatdim(first.observation_space(name)), first.action_space(name)
            if other != (self.features, chosen):
                raise ValueError(f"{name} and {self.names[0]} differ in spaces; they must be equal")

    @property
    def active(self) -> Flags:
        """[env, agent] Which agents act in the coming step."""
        return np.array([[name in env.agents for name in self.names] for env in self._envs])

    def reset(self, seed: int) -> Observations:
        return np.stack(
            [self._stacked(env.reset(seed=seed + index)[0]) for index, env in enumerate(self._envs)]
        )

    def step(self, actions: Numbers) -> Step:
        observations = np.zeros((*actions.shape, self.features), np.float32)
        rewards = np.zeros(actions.shape)
        terminated = np.ones(actions.shape, bool)
        for index, env in enumerate(self._envs):
            if env.agents:
                chosen = dict(zip(self.names, actions[index] + self._first_action, strict=True))
                seen, earned, over, _, _ = env.step({name: chosen[name] for name in env.agents})
                observations[index] = self._stacked(seen)
                rewards[index] = [earned.get(name, 0.0) for name in self.names]
                terminated[index] = [over.get(name, True) for name in self.names]
        ended = np.array([not env.agents for env in self._envs])
        return Step(observations, rewards, terminated, ended)

    def _stacked(self, seen: dict[Any, Any]) -> Observations:
        rows = np.zeros((self.agents, self.features), np.float32)
        for row, name in enumerate(self.names):
            if name in seen:
                rows[row] = np.asarray(spaces.flatten(self._space, seen[name]))
        return rows
