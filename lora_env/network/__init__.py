"""A network: its settings, its layout, and what its devices use."""

from lora_env.network.allocation import action_table, balanced_channels, check_allowed, from_actions
from lora_env.network.checked import explain
from lora_env.network.presets import PRESETS, preset_settings

__all__ = [
    "PRESETS",
    "action_table",
    "balanced_channels",
    "check_allowed",
    "explain",
    "from_actions",
    "preset_settings",
]
