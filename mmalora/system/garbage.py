"""Python's garbage collector, in a process that loads torch or Numba."""

import atexit
import gc

_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def collect_seldom() -> None:
    """Searching those libraries' many objects slows both their import and the exit.

    Only for a process of our own: a cycle that is left at the exit is never finalised.
    """
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
