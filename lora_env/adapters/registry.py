"""The ids under which PettingZoo and Gymnasium know the games."""

from typing import Any

import gymnasium
import pettingzoo
from gymnasium.envs.registration import WrapperSpec

from lora_env.core import MAX_CYCLES
from lora_env.network.presets import LIVE_PRESETS, task_id

# For each game: its name in PettingZoo and in Gymnasium, and its parallel and turn-by-turn forms.
_GAMES = {
    "static": ("ChannelGroup", "Network", "parallel_env", "env"),
    "live": ("Live", "LiveNetwork", "live_env", "live_aec_env"),
}


class _OnlyForMake(tuple[WrapperSpec, ...]):
    """Wrappers that `gymnasium.make` applies, and that `make_vec` takes to be none.

    `make_vec` refuses the batched kernel to an id with wrappers, although ours wraps nothing.
    """

    def __len__(self) -> int:
        return 0


def own_time_limit(env: gymnasium.Env[Any, Any]) -> gymnasium.Env[Any, Any]:
    """Take the registered `TimeLimit` off again, and let the environment end its own episodes.

    The wrapper would cut a longer `max_cycles` short, and hide attributes such as `metrics`. A
    limit that the caller chose stays as Gymnasium made it.
    """
    inner: Any = env.unwrapped
    if env.spec is None or env.spec.max_episode_steps != MAX_CYCLES:
        return env
    inner.max_cycles = inner.spec.kwargs.setdefault("max_cycles", MAX_CYCLES)
    return env.unwrapped


def register() -> None:
    hook = WrapperSpec("own_time_limit", f"{__name__}:own_time_limit", {})
    # The environments check their own use, and a wrapper would hide their attributes.
    unwrapped: dict[str, Any] = {"order_enforce": False, "disable_env_checker": True}
    for game, (name, controller, parallel, turns) in _GAMES.items():
        tasks = {task_id(task): {"scenario": task} for task in LIVE_PRESETS if game == "live"}
        tasks[f"lora_env/{name}-v0"] = {}
        for key, keywords in tasks.items():
            pettingzoo.register("parallel", key, f"lora_env:{parallel}", kwargs=keywords)
            pettingzoo.register("aec", key, f"lora_env:{turns}", kwargs=keywords)
        module = f"lora_env.{game}.env"
        gymnasium.register(
            f"lora_env/{controller}-v0",
            entry_point=f"{module}:{controller}Env",
            vector_entry_point=f"{module}:{controller}VectorEnv",
            max_episode_steps=MAX_CYCLES,
            additional_wrappers=_OnlyForMake([hook]),
            **unwrapped,
        )
        gymnasium.register(f"lora_env/{name}Tuple-v0", f"{module}:tuple_env", **unwrapped)
