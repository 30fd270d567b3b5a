"""What every environment makes of its arguments."""

import inspect
import os
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from lora_env.core import MAX_CYCLES, Core
from lora_env.errors import InputError, KeywordError, check_name, refuse_unknown
from lora_env.files.scenario_file import NETWORK_KEYS
from lora_env.network.scenario import Scenario
from lora_env.network.settings import Settings
from lora_env.user_code import function_name

Source = Scenario | str | os.PathLike[str]  # a network, a preset's name, or a scenario file
Reward = str | Callable[[Any], ArrayLike]  # a built-in name, "module:function", or a function
ENDLESS = 2**56
_WHY_NOT = {
    "num_envs": "this is one environment; batch_env, live_batch_env and make_vec give many",
    "reward": "one controller earns the game's score; the multi-agent forms offer rewards",
    "action_mask": "call action_masks(); the PettingZoo forms can put the mask in their infos",
    "render_mode": "a batch is not drawn; the other forms are",
}


def scenario_file(source: Source) -> Path | None:
    """The file, if that is what `source` names. A run's or a survey's folder has one."""
    if isinstance(source, str) and not (
        source.lower().endswith(".toml") or Path(source).name != source
    ):
        return None
    if not isinstance(source, str | os.PathLike):
        return None
    return Path(source, "scenario.toml") if Path(source).is_dir() else Path(source)


def refuse_keywords(options: Mapping[str, Any], *names: str) -> None:
    """Refuse these keywords, which only another form of the game takes."""
    if name := next(filter(options.__contains__, names), None):
        raise KeywordError(f"got an unexpected keyword argument {name!r}: {_WHY_NOT[name]}")


def check_keywords(core: type, source: Source, settings: Mapping[str, Any]) -> None:
    """Refuse the keywords that are neither settings nor arguments of that environment class."""
    refuse_keywords(settings, "render_mode", "action_mask")
    if live_only := sorted(settings.keys() & {"frames_per_step", "observation", "mechanisms"}):
        raise KeywordError(f"got the keyword {live_only[0]!r}, which only the live game has")
    taken = (
        (*NETWORK_KEYS, "trust_code") if scenario_file(source) else (*Settings.model_fields, "seed")
    )
    refuse_unknown(settings, [*taken, *inspect.signature(core).parameters])


def limit_episodes(core: Core, options: dict[str, Any], max_episode_steps: int | None) -> None:
    """Put a core that was made with `options` under Gymnasium's limit, in which -1 means none.

    The registered limit gives way to a `max_cycles` among the options.
    """
    if max_episode_steps is None or max_episode_steps == MAX_CYCLES:
        return
    if max_episode_steps == -1:
        core.max_cycles = options.get("max_cycles", ENDLESS)
    elif max_episode_steps % core.steps_per_cycle:
        raise InputError(
            f"max_episode_steps is {max_episode_steps}, which at this frames_per_step is no whole "
            "number of rounds; give max_cycles, in rounds"
        )
    else:
        core.max_cycles = max_episode_steps // core.steps_per_cycle


def reward_function(reward: Reward, built_in: Collection[str]) -> Callable[..., Any] | None:
    """Return the user's function that `reward` stands for, or None for a built-in reward."""
    if callable(reward) or ":" in str(reward):
        return function_name("reward", reward).function
    check_name("reward", reward, built_in)
    return None
