"""The application. Its interface is the `mmalora` command, and `survey`; the rest is internal."""

import importlib
from typing import Any

__version__ = "0.3.0"


def __getattr__(name: str) -> Any:
    if name == "survey":  # loaded when asked for, so that the command starts quickly
        return importlib.import_module("mmalora.field.survey").survey
    raise AttributeError(f"module 'mmalora' has no attribute {name!r}")
