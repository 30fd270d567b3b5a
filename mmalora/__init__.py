"""Train, evaluate and benchmark from Python. The names in `__all__` are the public interface."""

from typing import TYPE_CHECKING

from agents.common import lazy_names
from mmalora.api.benchmarking import benchmark, tune
from mmalora.api.evaluating import evaluate
from mmalora.api.training import load, train
from mmalora.results.results import CellsFailedError, Results
from mmalora.runs.run import Run
from mmalora.version import __version__ as __version__

if TYPE_CHECKING:
    from mmalora.field.survey import survey

__all__ = [
    "CellsFailedError",
    "Results",
    "Run",
    "benchmark",
    "evaluate",
    "load",
    "survey",
    "train",
    "tune",
]
__getattr__ = lazy_names(__name__, survey=".field.survey")  # which loads the readers of logs
