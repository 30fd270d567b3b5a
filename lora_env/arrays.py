"""Array types, and the conversion of what users pass into arrays that cannot change."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lora_env.errors import InputError

FloatArray = NDArray[np.float64]
Float32Array = NDArray[np.float32]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.setflags(write=False)
    return array


def finite_copy(name: str, values: ArrayLike) -> FloatArray:
    """A read-only copy as floats; text, gaps and infinities are refused."""
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    if not np.isfinite(array).all():
        wrong = "NaN" if np.isnan(array).any() else "an infinity"
        raise InputError(f"{name} holds {wrong}; values must be finite")
    return read_only(array)


def check_number(name: str, value: Any, least: float = -np.inf, most: float = np.inf) -> float:
    """Return one finite number within limits, as a float."""
    number = finite_copy(name, value)
    if number.ndim:
        raise InputError(f"{name} is {value!r:.60}; it must be one number")
    if not least <= number <= most:
        limit = f"at least {least:g}" if most == np.inf else f"from {least:g} to {most:g}"
        raise InputError(f"{name} is {value!r}; it must be {limit}")
    return float(number)


def whole_copy(name: str, values: ArrayLike) -> IntArray:
    """A read-only copy as integers; fractions are refused, not rounded."""
    array = finite_copy(name, values)
    wrong = (array != np.round(array)) | (np.abs(array) > 2**53)
    if wrong.any():
        raise InputError(f"{name} holds {array[wrong][0]}; values must be whole numbers")
    return read_only(array.astype(np.int64))


def rows_of(numbers: IntArray) -> IntArray | slice:
    """An index for those rows, which must rise. Without gaps it is a slice, and copies nothing."""
    first = numbers.item(0)
    last = numbers.item(-1)
    return slice(first, last + 1) if last - first < len(numbers) else numbers
