"""A learner's state as one flat dict, whose keys are "part.name"."""

import hashlib
from collections.abc import Mapping
from typing import Any, TypeVar

from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]
Value = TypeVar("Value")


def part_of(state: Mapping[str, Value], part: str) -> dict[str, Value]:
    """Pick one part out of a checkpoint.

    Args:
        state: The checkpoint's entries, by name.
        part: The prefix of those to pick, such as "policy".

    Returns:
        Those entries, without the prefix.
    """
    prefix = f"{part}."
    return {name.removeprefix(prefix): state[name] for name in state if name.startswith(prefix)}


def checksum(arrays: Mapping[str, NDArray[Any]]) -> str:
    """Return a digest of the arrays' contents, by which a reader notices damage."""
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()
