"""What the learners share. It knows nothing of LoRa, and importing it loads no torch."""

import importlib
from collections.abc import Callable
from typing import Any


class DivergedError(FloatingPointError):
    """A loss stopped being a finite number."""


def lazy_names(package: str, **modules: str) -> Callable[[str], Any]:
    """Return a package's `__getattr__`, which imports each name from its module when it is used.

    A learner's package uses it for the classes that need torch, so that its `Config` loads none.
    """

    def find(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(modules[name], package), name)

    return find
