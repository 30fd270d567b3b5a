"""The games, each an array core, and the PettingZoo and Gymnasium faces that fit any core."""

from lora_env.envs.static.batch import BatchEnv
from lora_env.envs.static.rewards import REWARDS

__all__ = ["REWARDS", "BatchEnv"]
