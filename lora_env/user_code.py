"""A user's functions and classes by name, and the one check on names that come from a file.

A name is `module:function`. The keywords of a `functools.partial` follow after commas, as in
`mine:Capped,cap=3`. A function that no other process could import has its name in angle brackets.
"""

import contextlib
import functools
import importlib
import json
import re
import sys
import tomllib
from collections.abc import Callable, Iterable, Mapping, Sized
from pathlib import Path
from typing import Any

import numpy as np

from lora_env.errors import InputError, blamed_on, check_whole, some_of

_NAMED: dict[str, Callable[..., Any]] = {}  # all that the user has named or given in this process


class UntrustedCodeError(InputError):
    """A file names code that the user has not."""


class FunctionName(str):
    """A name that carries its function, also to another process.

    A name that was read from a file gets its function only once the user has named that too.
    """

    @functools.cached_property
    def function(self) -> Callable[..., Any]:
        """The function or class, with any keywords bound."""
        name, keywords = split_options(self)
        check_trusted(name, "a saved file", False)
        plain = _NAMED[_key(name)]
        return functools.partial(plain, **keywords) if keywords and "<" not in name else plain

    def __getstate__(self) -> dict[str, Any]:
        with contextlib.suppress(InputError):
            return {"function": self.function}
        return {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if state:
            _register(self, self.function)

    @property
    def short(self) -> str:
        """The function's own name with its keywords, as in `Capped(cap=3)`."""
        name, keywords = split_options(self)
        given = ", ".join(f"{key}={keywords[key]}" for key in sorted(keywords))
        name = name.rpartition(":")[2].strip("<>")
        return f"{name}({given})" if given else name


def function_name(kind: str, given: object) -> FunctionName:
    """Return the name of a function or class that the user has given, as itself or by name."""
    if isinstance(given, FunctionName):
        return given
    if callable(given):
        name = FunctionName(_name_of(given))
        name.function = given
        _register(name, given)
        return name
    if not (isinstance(given, str) and ":" in given):
        raise InputError(f"{kind} {given!r:.60} must be a class or function, or its module:name")
    plain, keywords = split_options(given)
    if "<" not in plain:
        _register(plain, _imported(plain))
    name = FunctionName(with_options(plain, keywords))
    _register(name, name.function)
    return name


def name_in_file(name: str, trust_code: bool) -> str:
    """Return a name that a file holds. If it names code, that is imported only when trusted."""
    if ":" not in name:
        return name
    return function_name("code", name) if trust_code and "<" not in name else FunctionName(name)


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
    unnamed = [name for name in code_in(values) if _key(name) not in _NAMED]
    if local := [name for name in unnamed if "<" in name]:
        raise InputError(f"{local[0]} cannot be imported; give the function itself, from Python")
    if unnamed and not trust_code:
        raise UntrustedCodeError(
            f"{file} needs code that you have not named: {some_of(unnamed, 50)}. If you trust it, "
            "give --trust-code (trust_code=True)"
        )


def code_in(values: object) -> list[str]:
    """Return each string with a colon in a value, at any depth."""
    if isinstance(values, dict | list | tuple):
        parts = values.values() if isinstance(values, dict) else values
        return [name for part in parts for name in code_in(part)]
    return [values] if isinstance(values, str) and ":" in values else []


def listed(given: Any) -> list[Any]:
    """Return the values of a keyword that takes several, of which one may stand alone."""
    with_a_dict = isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], Mapping)
    if isinstance(given, str) or with_a_dict or not isinstance(given, Iterable):
        return [] if given is None else [plain_value(given)]
    check_whole("the length of a list", len(given) if isinstance(given, Sized) else 0, 0, 10**6)
    return list(map(plain_value, given))


def split_options(text: str) -> tuple[str, dict[str, Any]]:
    """Return the name and the options in a string such as `ippo,learning_rate=0.003,hidden=32`."""
    name, *pairs = re.split(r",\s*(?=[\w-]+\s*=)", text.strip())
    if "," in name or "=" in name:
        raise InputError(f"{text!r} is not a name; write options as NAME,OPTION=VALUE,OPTION=VALUE")
    options = {}
    for pair in pairs:
        key, _, value = map(str.strip, pair.partition("="))
        if (key := key.replace("-", "_")) in options:
            raise InputError(f"{text!r} gives {key} twice; repeat the name for each value")
        options[key] = parse_value(value)
    return name, options


def with_options(name: str, options: Mapping[str, Any]) -> str:
    """Return the string that `split_options` reads, with the options sorted by name."""
    return ",".join([name, *(f"{key}={_value_text(options[key])}" for key in sorted(options))])


def parse_value(text: str) -> Any:
    """Return the number, boolean, None or list that a string spells, or else the string itself."""
    constants = {"true": True, "false": False, "null": None}
    if text == "None" or text.lower() in constants:
        return constants.get(text.lower())
    try:
        value = tomllib.loads(f"v = {text}")["v"]
        json.dumps(value)  # a date stays a string
    except (tomllib.TOMLDecodeError, TypeError):
        return float(text) if re.fullmatch(r"-?(\.\d+|\d+\.)", text) else text
    return value


def plain_value(value: Any) -> Any:
    """Return NumPy numbers and arrays as Python's, and anything else as it is."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _value_text(value: Any) -> str:
    if callable(value):
        return _name_of(value).partition(":")[2].replace("<", "").replace(">", "")
    if isinstance(value, tuple) and all(isinstance(name, str) for name in value):  # observations
        return "+".join(str(getattr(name, "short", name)) for name in value) or "[]"
    return str(value) if isinstance(value, str) else json.dumps(plain_value(value), default=str)


def _name_of(function: Callable[..., Any]) -> str:
    plain = getattr(function, "func", function)  # of a functools.partial
    keywords = getattr(function, "keywords", {})
    named = plain if hasattr(plain, "__qualname__") else type(plain)
    # A function that was sent to a worker by value may have no module there.
    home = sys.modules.get(named.__module__)
    found = named if home is None else getattr(home, named.__qualname__, None)
    importable = found is plain and "<" not in named.__qualname__
    if not importable or getattr(function, "args", None) or not _read_back(keywords):
        return with_options(f"{named.__module__}:<{named.__name__.strip('<>')}>", keywords)
    return with_options(f"{named.__module__}:{named.__qualname__}", keywords)


def _read_back(keywords: Mapping[str, Any]) -> bool:
    """Return whether the keywords can be read back from a name."""
    return all(
        isinstance(value, str | int | float | np.number | None)
        and parse_value(_value_text(value)) == value
        for value in keywords.values()
    )


def _key(name: str) -> str:
    return name.partition(",")[0].replace(".py:", ":")


def _register(name: str, function: Callable[..., Any]) -> None:
    bound = "," in name and "<" not in name
    _NAMED[_key(name)] = getattr(function, "func", function) if bound else function


def _imported(name: str) -> Callable[..., Any]:
    """Import the function that `module:function` names; the current folder is searched too."""
    module_name, _, attribute = name.partition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))
    with blamed_on(f"importing {name}"), contextlib.chdir(Path.cwd()):  # it may change the folder
        try:
            module = importlib.import_module(module_name.removesuffix(".py"))
        except ModuleNotFoundError as error:
            raise InputError(f"it cannot be imported: {error}") from None
    function: Callable[..., Any] | None = getattr(module, attribute, None)
    if not callable(function):
        advice = "; give the function itself, from Python" if module_name == "__main__" else ""
        raise InputError(f"{name}: {module_name} has no function {attribute!r}{advice}")
    return function
