"""Soft Q-learning with one network for all agents, however many. It knows nothing of LoRa.

Torch is loaded only when `Learner` is asked for; a trained `Network` plays with NumPy.
"""

from typing import TYPE_CHECKING, Any

from agents.action_layout import ActionHints, ArrayEnv, Layout, plain_layout
from agents.errors import DivergedError
from agents.network import STEPS, Network
from agents.soft_q.config import Config

if TYPE_CHECKING:
    from agents.soft_q.learner import Learner

__all__ = [
    "STEPS",
    "ActionHints",
    "ArrayEnv",
    "Config",
    "DivergedError",
    "Game",
    "Layout",
    "Learner",
    "Network",
    "Sight",
    "plain_layout",
]
Game, Sight = ArrayEnv, ActionHints  # their released names


def __getattr__(name: str) -> Any:
    if name != "Learner":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from agents.soft_q.learner import Learner

    return Learner
