"""PPO (Schulman et al., 2017) with one network for any number of agents. It knows nothing of LoRa.

Its settings make it IPPO or MAPPO, with or without a GRU, or let the agents attend to one another.
Torch is loaded only when `Learner` or `Actor` is asked for.
"""

import importlib
from typing import TYPE_CHECKING, Any

from agents.ppo.config import Config

if TYPE_CHECKING:
    from agents.ppo.learner import Learner
    from agents.ppo.networks import Actor

__all__ = ["Actor", "Config", "Learner"]
_HOMES = {"Learner": "learner", "Actor": "networks"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
