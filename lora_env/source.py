"""Source code: a digest of the project's own, for what is cached from it, and a user's by name."""

import functools
import hashlib
import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lora_env.errors import InputError, describe_error


@functools.cache
def source_digest(package: str) -> str:
    """Of every source and data file of an imported package, as they were when first asked for."""
    root, digest = Path(str(importlib.import_module(package).__file__)).parent, hashlib.sha256()
    for path in sorted(root.rglob("[!.]*")):
        if path.suffix in (".py", ".js", ".toml", ".safetensors"):
            digest.update(path.relative_to(root).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()


def import_function(name: str) -> Callable[..., Any]:
    """The function that `module:function` names. The module may lie in the current folder."""
    module_name, _, function_name = name.partition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))
    try:
        module = importlib.import_module(module_name.removesuffix(".py"))
    except Exception as error:
        raise InputError(f"{name} cannot be imported: {describe_error(error)}") from error
    function: Callable[..., Any] | None = getattr(module, function_name, None)
    if not callable(function):
        raise InputError(f"{name}: {module_name} has no function {function_name!r}")
    return function
