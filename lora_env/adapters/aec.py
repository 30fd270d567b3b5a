"""The PettingZoo adapter in which agents take turns."""

import copy
from typing import Any, Self, cast

from pettingzoo import AECEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from lora_env.adapters.parallel import ParallelAdapter
from lora_env.arrays import Float32Array


class _Limited:
    """A wrapper would keep what is written to it, and pass nothing on."""

    env: Any

    @property
    def max_cycles(self) -> int:
        return int(self.env.max_cycles)

    @max_cycles.setter
    def max_cycles(self, steps: int) -> None:
        self.env.max_cycles = steps


class _TurnByTurn(parallel_to_aec_wrapper[str, Float32Array, Any], _Limited):
    """Refuses a wrong action on the agent's own turn, while it can still be given again."""

    env: ParallelAdapter[Any]

    def step(self, action: Any) -> None:
        if self.env.agents:
            action = self.env.checked_action(self.agent_selection, action)
        super().step(action)

    def __getattr__(self, name: str) -> Any:
        if name != "env" and name in (*self.env.shared, "np_random", "action_masks"):
            return getattr(self.env, name)
        raise AttributeError(name)


class _InOrder(OrderEnforcingWrapper[str, Float32Array, Any], _Limited):
    def fork(self, seed: int | None = None) -> Self:
        """A copy in the same state whose future is drawn anew, for planning and search."""
        twin: Any = copy.deepcopy(self)
        twin.unwrapped.core.redraw_future(seed)
        return cast(Self, twin)


def turn_by_turn(env: ParallelAdapter[Any]) -> AECEnv[str, Float32Array, Any]:
    return _InOrder(_TurnByTurn(env))
