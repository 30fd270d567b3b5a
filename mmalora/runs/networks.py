"""The network that a command of the static game is given."""

from collections.abc import Callable
from typing import Any

from lora_env import Scenario
from lora_env.files import build_scenario
from lora_env.network import PRESETS, caution
from mmalora.system.progress import tell


def static_network(config: dict[str, Any], say: Callable[[str], None] = tell) -> Scenario:
    """Make a network from a scenario file's keys, and say what was read or invented.

    A saved network stands for itself, even if a preset once drew it.
    """
    about: list[str] = []
    scenario = build_scenario(config | {"gateways_drawn": False}, about.append)
    scenario.settings.refuse_live_only()
    for line in about:
        say(line)
    warn_of_drift(scenario)
    return scenario


def warn_of_drift(scenario: Scenario) -> None:
    for name in ("drift_db", "drift_correlation"):
        if getattr(scenario.settings, name) != getattr(PRESETS[scenario.name], name):
            caution(f"{name} has no effect outside the live game")
