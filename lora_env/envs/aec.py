"""The PettingZoo face in which agents take turns."""

from typing import Any

from pettingzoo import AECEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from lora_env.arrays import Float32Array
from lora_env.envs.parallel import ChannelGroupEnv

_SHARED = ("scenario", "device_indices", "upper_bound", "allocation", "metrics", "max_cycles")


class _TurnByTurn(parallel_to_aec_wrapper[str, Float32Array, Any]):
    """Refuses a wrong action on the agent's own turn, while it can still be given again."""

    env: ChannelGroupEnv

    def step(self, action: Any) -> None:
        if self.env.agents:
            action = self.env._as_int(self.agent_selection, action)
        super().step(action)

    def __getattr__(self, name: str) -> Any:
        if name in _SHARED:
            return getattr(self.env, name)
        raise AttributeError(name)


def env(*args: Any, **kwargs: Any) -> AECEnv[str, Float32Array, Any]:
    """The turn-by-turn (AEC) form of `parallel_env`, with the same arguments."""
    return OrderEnforcingWrapper(_TurnByTurn(ChannelGroupEnv(*args, **kwargs)))
