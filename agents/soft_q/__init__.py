"""Soft Q-learning with one network for all agents, however many. It knows nothing of LoRa.

Torch is loaded only when `Learner` is asked for; a trained `Network` plays with NumPy. Its
weights are whole numbers, up to `STEPS` on either side of 0.
"""

from typing import TYPE_CHECKING

from agents.common import DivergedError, lazy_names
from agents.common.layout import ActionHints, Layout, plain_layout
from agents.common.network import STEPS, Network
from agents.common.vector_env import ArrayEnv
from agents.soft_q.config import Config

if TYPE_CHECKING:
    from agents.soft_q.learner import Learner

__all__ = [
    "STEPS",
    "ActionHints",
    "ArrayEnv",
    "Config",
    "DivergedError",
    "Layout",
    "Learner",
    "Network",
    "plain_layout",
]


__getattr__ = lazy_names(__name__, Learner=".learner")
