"""Either game as one TorchRL environment of many, at the speed of the batch.

It needs `torchrl`, which this project does not install.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from tensordict import TensorDict, TensorDictBase
from torchrl.data import Bounded, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase

from lora_env.arrays import Float32Array
from lora_env.core import Core

GROUP = "node"
_ENDS = ("done", "terminated", "truncated")


class BatchedEnv(EnvBase):  # type: ignore[misc]
    """Either game's vector environment as a TorchRL environment.

    Observations, actions and rewards lie under "node", as in `PettingZooWrapper`, with a leading
    dimension for the batch.

    Args:
        batch: What `batch_env` or `live_batch_env` gives.
        return_state: Whether "state" is there, for a centralised critic.
        seed: Seeds the first reset.
        use_mask: Whether ("node", "action_mask") is there, which is false for aliases.
    """

    def __init__(
        self,
        batch: Core,
        *,
        return_state: bool = False,
        seed: int | None = None,
        use_mask: bool = False,
    ) -> None:
        envs = (batch.num_envs,)
        agents = (batch.num_envs, batch.num_agents)
        super().__init__(device="cpu", batch_size=envs)
        self.batch = batch
        self._return_state = return_state
        self._next_seed = seed
        self.group_map = {GROUP: [f"node_{index}" for index in range(batch.num_agents)]}

        def by_agent(**specs: object) -> Composite:
            return Composite({GROUP: Composite(specs, shape=agents)}, shape=envs)

        seen = batch.single_observation_space
        whole = batch.single_state_space
        observed = by_agent(observation=_bounded(seen.low, seen.high, agents))
        if return_state:
            observed["state"] = _bounded(whole.low, whole.high, envs)
        self._use_mask = use_mask
        actions = int(batch.single_action_space.n)
        if use_mask:
            observed[GROUP, "action_mask"] = Categorical(2, (*agents, actions), dtype=torch.bool)
        self.observation_spec = observed
        self.action_spec = by_agent(action=Categorical(actions, agents))
        self.reward_spec = by_agent(reward=Unbounded((*agents, 1)))
        flags = {name: Categorical(2, (*envs, 1), dtype=torch.bool) for name in _ENDS}
        self.done_spec = Composite(flags, shape=envs)

    def _set_seed(self, seed: int | None) -> None:
        self._next_seed = seed

    def _reset(self, tensordict: TensorDictBase | None = None, **options: object) -> TensorDict:
        mask = None if tensordict is None else tensordict.get("_reset", None)
        observations = self.batch.reset(
            self._next_seed, None if mask is None else mask.numpy().ravel()
        )
        self._next_seed = None
        return self._output({"observation": observations})

    def _step(self, tensordict: TensorDictBase) -> TensorDict:
        observations, rewards, _ = self.batch.step(tensordict[GROUP, "action"].numpy())
        return self._output(
            {"observation": observations, "reward": rewards[..., None].astype(np.float32)}
        )

    def _output(self, by_agent: dict[str, Float32Array]) -> TensorDict:
        ended = torch.from_numpy(self.batch.ended[:, None])
        tensors = {name: torch.from_numpy(values) for name, values in by_agent.items()}
        if self._use_mask:
            tensors["action_mask"] = torch.from_numpy(self.batch.action_masks())
        terminated = ended & self.batch.terminates
        output = dict(zip(_ENDS, (ended, terminated, ended & ~terminated), strict=True))
        output[GROUP] = TensorDict(tensors, (self.batch.num_envs, self.batch.num_agents))
        if self._return_state:
            output["state"] = torch.from_numpy(self.batch.state())
        return TensorDict(output, self.batch_size)


def _bounded(low: NDArray[Any], high: NDArray[Any], leading: tuple[int, ...]) -> Bounded:
    shape = (*leading, len(low))
    return Bounded(torch.tensor(low).expand(shape), torch.tensor(high).expand(shape), shape)
