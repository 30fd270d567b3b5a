"""What the live game makes of its arguments, and which of them it refuses."""

from pathlib import Path
from typing import Any

import psutil

from lora_env.errors import InputError, check_whole, held_warnings
from lora_env.files.scenario_file import load_scenario, read_config
from lora_env.live.acks import MOST_CHOSEN_CHANNELS
from lora_env.live.actions import FRAMES
from lora_env.live.server import HISTORY
from lora_env.live.world import PACKETS
from lora_env.network.layout import check_law_reaches
from lora_env.network.presets import PRESETS, preset_name, preset_settings
from lora_env.network.scenario import Scenario
from lora_env.network.settings import Settings


def live_source(path: Path, changes: dict[str, Any]) -> tuple[Scenario | str, dict[str, Any]]:
    """Return what a scenario file stands for: its network, or the preset that draws them."""
    with held_warnings():  # they are given when it is loaded
        keys = read_config(path) | changes
    scenario = load_scenario(path, **as_played(keys) | changes)
    if "gateways_file" not in keys:
        return scenario.name, scenario.settings.model_dump()
    return scenario, {name: changes[name] for name in changes.keys() & {"model", "hopping"}}


def as_preset(settings: Settings, changes: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Return a preset and the keywords that make it these settings, with `changes`."""
    settings.refuse_custom_model("the live game")
    played = as_played(changes, settings)
    return "rural", settings.model_dump() | played | changes


def as_played(keys: dict[str, Any], base: Settings | None = None) -> dict[str, Any]:
    """Return the `model` and `hopping` of the live game, given `keys` that change a base.

    Devices hop, unless they decide and are told to choose. The base is the keys' preset.
    """
    base = base or PRESETS[preset_name(keys.get("preset", "paper"))]
    if keys.get("model", "joint") not in ("paper", "joint"):
        model = getattr(keys["model"], "__name__", keys["model"])
        raise InputError(f"the live game sends packets, and cannot follow model {model}")
    hopping = keys.get("hopping", base.hopping or base.decider == "server")
    return {
        "model": "joint",
        "hopping": hopping if keys.get("decider", base.decider) == "device" else True,
    }


def live_settings(scenario: Scenario | str, **changes: Any) -> Settings:
    """Return the settings of a preset or a network, with `changes`, as the live game plays them."""
    base = scenario.settings if isinstance(scenario, Scenario) else PRESETS[preset_name(scenario)]
    base.refuse_custom_model("the live game")
    played = as_played(changes, base)
    if not changes.get("hopping", True) and played["hopping"]:
        raise InputError(
            "hopping is False, but under a server devices always hop; they choose their channels "
            'with decider="device"'
        )
    if changes.get("model", "joint") != "joint":
        raise InputError("the live game sends packets, and has no model to choose; leave model out")
    if isinstance(scenario, Scenario):
        settings = scenario.with_settings(**changes | played).settings
    else:
        settings = preset_settings(scenario, **changes | played)
    if settings.decider == "device" and settings.commands_per_round is not None:
        raise InputError("commands_per_round is set, but where the devices decide none is sent")
    if not settings.hopping and settings.channels > MOST_CHOSEN_CHANNELS:
        raise InputError(
            f"channels is {settings.channels}; a device can choose among {MOST_CHOSEN_CHANNELS}"
        )
    return settings


def check_motion(scenario: Scenario) -> None:
    """Refuse motion in a network without positions, or past the end of its table of path loss."""
    if not scenario.settings.moving_share:
        return
    if not scenario.known.placed:
        raise InputError("devices can only move in a network that has positions")
    radius_m = scenario.distance_m.min(axis=1).max()  # of the waypoints around each gateway
    check_law_reaches(scenario.settings, scenario.gateway_xy_m, radius_m)


def checked_frames_per_step(frames: int | None, decider: str = "server") -> int:
    """Return the frames in a step. Unless given, a server has a round, and a device one frame."""
    if frames is None:
        return FRAMES if decider == "server" else 1
    if FRAMES % check_whole("frames_per_step", frames, 1):
        raise InputError(f"frames_per_step is {frames}; it must be 1, 2, 4, 5, 10 or 20")
    if decider == "device" and frames != 1:
        raise InputError(f"frames_per_step is {frames}, but devices decide at every frame")
    return int(frames)


def check_memory(settings: Settings, num_envs: int, with_effects: bool) -> None:
    """Refuse a batch that would not fit into the memory that is free."""
    offsets = 8 * settings.channels if settings.frequency_offset_db else 0
    motion = round(8 * FRAMES * (4 + 16 * settings.moving_share)) if settings.moving_share else 0
    by_gateway = 8 * PACKETS + 120 + offsets + 32 * FRAMES * with_effects + motion
    by_device = 32 * HISTORY + 12 * PACKETS + 800 + by_gateway * settings.gateways
    kept = num_envs * (4000 + settings.devices * by_device)
    working = settings.devices * PACKETS * (96 + 12 * settings.gateways)
    needed = kept + working
    free = psutil.virtual_memory().available
    if needed > free:
        raise InputError(
            f"{num_envs:,} environments of {settings.devices:,} devices and {settings.gateways:,} "
            f"gateways need about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:.1f} GB is "
            f"free; lower {'num_envs' if num_envs > 1 else 'devices or gateways'}"
        )
