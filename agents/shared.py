"""The released name of `agents.soft_q`."""

from typing import Any

from agents import soft_q

__all__ = soft_q.__all__


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(soft_q, name)
