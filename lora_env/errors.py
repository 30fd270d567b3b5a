"""The errors and warnings that wrong input gives, and the checks that several modules share."""

import contextlib
import difflib
import errno
import math
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextvars import ContextVar
from numbers import Real
from typing import Any

from gymnasium.error import ResetNeeded
from pydantic import ValidationError

_HELD: ContextVar[list[Warning] | None] = ContextVar("held_warnings", default=None)
DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class InputError(ValueError):
    """Wrong input. The message names the value and what would be right."""


class KeywordError(InputError, TypeError):
    """An environment got a keyword that it does not take. Libraries expect a TypeError."""


class SettingsWarning(UserWarning):
    """A setting has no effect, or another effect than it seems to have."""


class ModelRangeWarning(UserWarning):
    """The paper's model is being used on a network where it is known to be wrong."""


class SiteFileWarning(UserWarning):
    """A file was read, but something in it had to be assumed."""


class ResetNeededError(InputError, RuntimeError, ResetNeeded):
    """An environment was used outside an episode."""


def warn(text: str, category: type[Warning] = SettingsWarning) -> None:
    """Issue a warning, always from this line, so that Python shows each text once."""
    if (held := _HELD.get()) is None:
        warnings.warn(text, category, stacklevel=1)
    else:
        held.append(category(text))


@contextlib.contextmanager
def held_warnings() -> Iterator[list[Warning]]:
    """Collect this thread's calls of `warn` in a list, and show none of them."""
    held: list[Warning] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def explain(error: ValidationError, known: Collection[str]) -> InputError:
    """Turn pydantic's first finding into a plain message. Misspelt names come first."""
    finding = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    reason = finding["msg"].removeprefix("Value error, ")
    if not finding["loc"]:
        return InputError(reason)
    name = str(finding["loc"][0])
    value = finding["input"]
    if finding["type"] == "extra_forbidden":
        return unknown_name("setting", name, known)
    reason = reason.replace("Input should", "it must", 1)
    is_share = finding.get("ctx", {}).get("le") == 1
    if is_share and isinstance(value, int | float) and value <= 100:
        reason += f" (for {value:g}%, write {value / 100:g})"
    return InputError(f"{name} is {value!r:.80}; {reason}")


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


def refuse_unknown(keywords: Collection[str], known: Collection[str]) -> None:
    """Raise a `KeywordError` for the first of the `keywords` that is not `known`."""
    if unknown := [name for name in keywords if name not in known]:
        advice = unknown_name("setting", unknown[0], known)
        raise KeywordError(f"got an unexpected keyword argument {unknown[0]!r}: {advice}")


def check_name(kind: str, name: object, known: Collection[str]) -> None:
    if not isinstance(name, str) or name not in known:
        raise unknown_name(kind, name, known)


def check_whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """Return a whole number within limits. It may be given as a NumPy number, or as 1e5."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and least <= value < math.inf and value % 1 == 0):
        raise InputError(f"{name} is {value!r}; it must be a whole number of at least {least}")
    if value > most:
        raise InputError(f"{name} is {int(value):,}; the limit is {most:,}")
    return int(value)


def some_of(names: Sequence[object], most: int = 10) -> str:
    """A list for a message, cut short if it is long."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


@contextlib.contextmanager
def blamed_on(part: str) -> Iterator[None]:
    """Report an error in the block as the fault of that `part`, such as "metric mine:fairness".

    The original error becomes the cause, so its traceback is shown. A full disk, a lack of memory
    and a diverged training are not the part's fault, and pass unchanged.
    """
    try:
        yield
    except InputError as error:
        raise InputError(f"{part}: {error}") from error.__cause__
    except (MemoryError, FloatingPointError):
        raise
    except (Exception, SystemExit) as error:
        if getattr(error, "errno", None) in DISK_FULL:
            raise
        raise InputError(f"{part} failed: {type(error).__name__}: {error}") from error
