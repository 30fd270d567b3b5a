"""What every environment makes of its arguments."""

import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lora_env.errors import KeywordError, unknown_name
from lora_env.files.scenario_file import NETWORK_KEYS
from lora_env.network.scenario import Scenario
from lora_env.network.settings import Settings

Source = Scenario | str | os.PathLike[str]  # a network, a preset's name, or a scenario file
ENDLESS = 2**62
_WHY_NOT = {
    "num_envs": "this is one copy; batch_env, live_batch_env and make_vec give many",
    "reward": "one controller earns the game's score; the multi-agent forms offer rewards",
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
    """Those that another form of the game takes."""
    for name in options.keys() & set(names):
        raise KeywordError(f"got an unexpected keyword argument {name!r}: {_WHY_NOT[name]}")


def check_keywords(core: type, source: Source, settings: Mapping[str, Any]) -> None:
    refuse_keywords(settings, "render_mode")
    taken = NETWORK_KEYS if scenario_file(source) else (*Settings.model_fields, "seed")
    for name in settings.keys() - set(taken):
        known = [*taken, *inspect.signature(core).parameters]
        raise KeywordError(
            f"got an unexpected keyword argument {name!r}: {unknown_name('setting', name, known)}"
        )


def episode_steps(options: dict[str, Any], max_episode_steps: int | None) -> dict[str, Any]:
    """`options` under Gymnasium's limit on an episode, in which -1 means none."""
    if max_episode_steps is None:
        return options
    return options | {"max_cycles": ENDLESS if max_episode_steps == -1 else max_episode_steps}


def limit_of_make() -> int | None:
    """The `max_episode_steps` of the `gymnasium.make` that is calling, if one is.

    It puts its own limit around an environment, but has no way to tell the environment, whose
    shorter one would then win. The usual cure is to register the limit and have none inside; but
    then `max_cycles` could not lengthen an episode.
    """
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("lora_env."):
        frame = frame.f_back
    if not frame or frame.f_globals.get("__name__") != "gymnasium.envs.registration":
        return None
    given, spec = frame.f_locals.get("max_episode_steps"), frame.f_locals.get("env_spec")
    return given or getattr(spec, "max_episode_steps", None)
