"""A user's functions by name. A name in a file is never imported unless the user says so."""

import contextlib
import importlib
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from lora_env.errors import InputError, blamed, describe_error, some_of

_NAMED: dict[str, Callable[..., Any]] = {}  # all that the user has named or given in this process


class UntrustedCodeError(InputError):
    """A file names code that the user has not."""


def name_of(function: Callable[..., Any]) -> str:
    """Return a `module:function`. It has angle brackets if no other process could import it."""
    plain = getattr(function, "func", function)  # of a functools.partial
    named = plain if hasattr(plain, "__qualname__") else type(plain)
    # A function that was sent to a worker by value may have no module there.
    home = sys.modules.get(named.__module__)
    found = named if home is None else getattr(home, named.__qualname__, None)
    if found is function and "<" not in named.__qualname__:
        return f"{named.__module__}:{named.__qualname__}"
    return f"{named.__module__}:<{getattr(named, '__name__', 'function').strip('<>')}>"


class FunctionName(str):
    """A `module:function` that holds its function, and so takes it along to another process."""

    __slots__ = ("__dict__",)
    function: Callable[..., Any]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        _NAMED[_plain(self)] = self.function

    @property
    def short(self) -> str:
        """The function's own name, with the keywords of a `functools.partial`."""
        keywords = getattr(self.function, "keywords", {})
        given = ", ".join(f"{key}={keywords[key]}" for key in sorted(keywords))
        name = self.partition(":")[2].strip("<>")
        return f"{name}({given})" if given else name


def function_name(kind: str, given: object) -> FunctionName:
    """Return the name of a user's function or class, given as itself or as `module:function`."""
    if isinstance(given, FunctionName):
        return given
    if not (callable(given) or (isinstance(given, str) and ":" in given)):
        raise InputError(f"{kind} {given!r:.60} is no class or function, nor a module:name of one")
    name = FunctionName(name_of(given) if callable(given) else given)
    name.function = _NAMED[_plain(name)] = given if callable(given) else _imported(given)
    return name


def is_named(name: str) -> bool:
    """Return whether the user has named or given that `module:function` in this process."""
    return _plain(name) in _NAMED


def check_trusted(values: object, file: object, trust_code: bool) -> None:
    """Check that a file's values name no code that the user has not named in this process.

    Every name that comes from a saved folder must pass this check before it is imported.

    Args:
        values: Strings, or lists and dicts of them. One with a colon counts as a `module:function`.
        file: Where they come from, for the message.
        trust_code: Whether the user trusts all the code that the file names.

    Raises:
        UntrustedCodeError: If there is such code, and the user does not trust the file.
    """
    if not trust_code and (unnamed := [name for name in code_in(values) if not is_named(name)]):
        raise untrusted(unnamed, file)


def code_in(values: object) -> list[str]:
    """Return each string with a colon in a value, at any depth."""
    if isinstance(values, dict | list | tuple):
        parts = values.values() if isinstance(values, dict) else values
        return [name for part in parts for name in code_in(part)]
    return [values] if isinstance(values, str) and ":" in values else []


def function_in_file(name: str, file: object, trust_code: bool) -> str:
    """Return a name that a file holds, with its function if it names one. See `check_trusted`."""
    check_trusted(name, file, trust_code)
    if ":" not in name:
        return name
    found = FunctionName(name)
    found.function = _NAMED.get(_plain(name)) or function_name("function", name).function
    return found


def untrusted(names: Sequence[str], file: object) -> UntrustedCodeError:
    """Return the refusal to run the code that a file or a folder names."""
    return UntrustedCodeError(
        f"{file} needs code that you have not named: {some_of(names, 50)}. If you trust it, give "
        "--trust-code (trust_code=True)"
    )


def _plain(name: str) -> str:
    return name.replace(".py:", ":")


def _imported(name: str) -> Callable[..., Any]:
    """Import the function that `module:function` names; the current folder is searched too."""
    if "<" in name and is_named(name):
        return _NAMED[name]
    module_name, _, own_name = name.partition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))
    try:
        with contextlib.chdir(Path.cwd()):  # whatever the module does, we stay where we are
            module = importlib.import_module(module_name.removesuffix(".py"))
    except (Exception, SystemExit) as error:
        raise blamed(f"{name} cannot be imported: {describe_error(error)}", error) from error
    function: Callable[..., Any] | None = getattr(module, own_name, None)
    if not callable(function):
        importable = module_name != "__main__" and "<" not in name
        advice = "" if importable else "; give the function itself, from Python"
        raise InputError(f"{name}: {module_name} has no function {own_name!r}{advice}")
    return function
