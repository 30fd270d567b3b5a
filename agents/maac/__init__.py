"""Multi-actor-attention-critic (Iqbal and Sha, 2019), for agents with equal discrete spaces.

It knows nothing of LoRa. Torch is loaded only when `Learner` or `Policy` is asked for.
"""

import importlib
from typing import TYPE_CHECKING, Any

from agents.errors import DivergedError
from agents.maac.config import Config
from agents.maac.copies import Copies, ParallelCopies, Step

if TYPE_CHECKING:
    from agents.maac.learner import Learner, part_of
    from agents.maac.policy import Policy

__all__ = [
    "Config",
    "Copies",
    "DivergedError",
    "Learner",
    "ParallelCopies",
    "Policy",
    "Step",
    "part_of",
]
_HOMES = {"Learner": "learner", "Policy": "policy", "part_of": "learner"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
