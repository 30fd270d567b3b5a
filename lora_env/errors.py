"""The error that wrong input raises, and the checks that several modules share."""

import difflib
import traceback
from collections.abc import Collection, Sequence
from numbers import Integral

from gymnasium.error import ResetNeeded


class InputError(ValueError):
    """Wrong input. The message names the value and what would be right."""


class KeywordError(InputError, TypeError):
    """An environment got a keyword that it does not take. Libraries expect a TypeError."""


class ResetNeededError(InputError, RuntimeError, ResetNeeded):
    """An environment was used outside an episode."""


def nearest_name(name: str, known: Collection[str]) -> str | None:
    """The known name that `name` most likely misspells or shortens, if it is like any."""
    close = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.7)
    longer = [other for other in known if len(name) > 2 and other.startswith(name.lower())]
    return next(iter(close or sorted(longer, key=len)), None)


def unknown_name(kind: str, name: object, known: Collection[str]) -> InputError:
    """The error for a name that is not in `known`; it offers the nearest."""
    nearest = nearest_name(str(name), known)
    hint = f"did you mean {nearest!r}?" if nearest else f"choose from {', '.join(known)}"
    return InputError(f"unknown {kind} {name!r}; {hint}")


def check_name(kind: str, name: object, known: Collection[str]) -> None:
    if not isinstance(name, str) or name not in known:
        raise unknown_name(kind, name, known)


def check_whole(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; it must be a whole number of at least {least}")
    return int(value)


def some_of(names: Sequence[object], most: int = 10) -> str:
    """A list for a message, cut short if it is long."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


def describe_error(error: BaseException) -> str:
    """An exception in one line, with the place where it was raised."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = "" if frame.filename.startswith("<") else f" ({frame.filename}, line {frame.lineno})"
    return f"{type(error).__name__}: {error}{place}"
