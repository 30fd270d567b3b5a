"""Whether a policy fits a game: what it has declared, and what it was trained on."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from lora_env import InputError, Settings
from lora_env.arrays import Float32Array
from lora_env.live.actions import FRAMES
from lora_env.live.observation import FEATURES

DECIDERS = ("server", "device")


def declared(policy: object, key: str) -> Any:
    """Return what a policy, or a `functools.partial` of it, has given `declare`; else None."""
    while policy is not None and not hasattr(policy, key):
        policy = getattr(policy, "func", None)
    return getattr(policy, key, None)


def why_wrong_decider(name: str, decider: str) -> str:
    """Say why a policy for that decider cannot play the other decider's game."""
    other = "device" if decider == "server" else "server"
    return f'{name} is a policy for decider="{decider}", and this game has decider="{other}"'


def observation_record(further: Iterable[str]) -> dict[str, Any]:
    """Describe the live game's observation, as saved weights record it."""
    features = [[name, *scaling] for name, scaling in FEATURES.items()]
    return {"features": features, "further": list(further)}


def check_same_actions(trained_on: Settings, settings: Settings) -> None:
    """Refuse a network on which a trained policy's action numbers would mean something else."""
    if trained_on.decider != settings.decider:
        raise InputError(why_wrong_decider("it", trained_on.decider))
    ours = _actions_in_words(trained_on)
    theirs = _actions_in_words(settings)
    if ours != theirs:
        raise InputError(
            f"the policy chooses among {ours}, but this network has {theirs}; "
            "train one for it with `mmalora train --game live`"
        )


def _actions_in_words(settings: Settings) -> str:
    text = (
        f"SF7 to SF{settings.spreading_factors[-1]} and {settings.power_levels} power_levels from "
        f"{settings.power_levels_dbm[0]:g} to {settings.max_tx_power_dbm:g} dBm"
    )
    if settings.decider == "device" and not settings.hopping:
        text += f" on {settings.channels} channels"
    return text


def with_whole_floor(observations: Float32Array) -> Float32Array:
    """Raise the observed floor to a whole number of frames, which is what a round is held to.

    Args:
        observations: [..., feature] A server's.

    Returns:
        A copy with that floor.
    """
    rounded = np.array(observations, np.float32)
    (centre, scale) = FEATURES["pdr_floor"]
    column = rounded[..., list(FEATURES).index("pdr_floor")]
    frames = np.ceil((column.astype(np.float64) * scale + centre) * FRAMES - 1e-4)
    column[...] = (frames / FRAMES - centre) / scale
    return rounded
