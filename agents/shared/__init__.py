"""Soft Q-learning with one network for all agents, however many. It knows nothing of LoRa.

Torch is loaded only when `Learner` is asked for; a trained `Network` plays with NumPy.
"""

from typing import TYPE_CHECKING, Any

from agents.errors import DivergedError
from agents.shared.config import Config
from agents.shared.game import Game, Layout, Sight, plain_layout
from agents.shared.network import STEPS, Network

if TYPE_CHECKING:
    from agents.shared.learner import Learner

__all__ = [
    "STEPS",
    "Config",
    "DivergedError",
    "Game",
    "Layout",
    "Learner",
    "Network",
    "Sight",
    "plain_layout",
]


def __getattr__(name: str) -> Any:
    if name != "Learner":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from agents.shared.learner import Learner

    return Learner
