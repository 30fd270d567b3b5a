"""The games, each an array core, and the PettingZoo and Gymnasium faces that fit any core."""

from lora_env.envs.core import Core
from lora_env.envs.live.actions import FRAMES, MOST_REPEATS, fleet_of, frames_needed, live_actions
from lora_env.envs.live.batch import LiveBatchEnv, live_settings
from lora_env.envs.live.history import FEATURES, LIMIT
from lora_env.envs.live.world import SNR_CAP_DB
from lora_env.envs.static.batch import BatchEnv
from lora_env.envs.static.rewards import REWARDS

__all__ = [
    "FEATURES",
    "FRAMES",
    "LIMIT",
    "MOST_REPEATS",
    "REWARDS",
    "SNR_CAP_DB",
    "BatchEnv",
    "Core",
    "LiveBatchEnv",
    "fleet_of",
    "frames_needed",
    "live_actions",
    "live_settings",
]
