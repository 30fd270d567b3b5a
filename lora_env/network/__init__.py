"""A network: its settings, its layout, and what its devices use."""

from lora_env.network.allocation import action_table, balanced_channels, check_allowed, from_actions
from lora_env.network.checked import explain
from lora_env.network.links import LinkTable, draw_links, law_gain_db
from lora_env.network.presets import LIVE_PRESETS, PRESETS, preset_settings

__all__ = [
    "LIVE_PRESETS",
    "PRESETS",
    "LinkTable",
    "action_table",
    "balanced_channels",
    "check_allowed",
    "draw_links",
    "explain",
    "from_actions",
    "law_gain_db",
    "preset_settings",
]
