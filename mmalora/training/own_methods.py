"""A user's own `module:function`, in either game."""

import contextlib
import hashlib
import importlib
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from lora_env import InputError


def import_method(name: str) -> tuple[Callable[..., Any], str]:
    """The function, and a digest of the files that name and define it."""
    module_name, _, function_name = name.partition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))
    try:
        module = importlib.import_module(module_name.removesuffix(".py"))
    except Exception as error:
        raise InputError(f"method {name} cannot be imported: {_describe(error)}") from error
    function = getattr(module, function_name, None)
    if not callable(function):
        raise InputError(f"method {name}: {module_name} has no function {function_name!r}")
    homes = {getattr(home, "__file__", None) for home in (module, inspect.getmodule(function))}
    source = b"".join(Path(home).read_bytes() for home in sorted(filter(None, homes)))
    return function, hashlib.sha256(source).hexdigest()


@contextlib.contextmanager
def blamed_on(name: str) -> Iterator[None]:
    """Whatever goes wrong meanwhile is reported as that method's fault."""
    try:
        yield
    except InputError as error:
        raise InputError(f"method {name} is refused: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"method {name} failed: {_describe(error)}") from error


def _describe(error: BaseException) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = "" if frame.filename.startswith("<") else f" ({frame.filename}, line {frame.lineno})"
    return f"{type(error).__name__}: {error}{place}"
