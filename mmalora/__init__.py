"""Train, evaluate and benchmark from Python. The names in `__all__` are the public interface."""

from mmalora.api.benchmarking import benchmark, tune
from mmalora.api.evaluating import evaluate
from mmalora.api.training import load, train
from mmalora.field.survey import survey
from mmalora.results.results import CellsFailedError, Results
from mmalora.runs.run import Run
from mmalora.version import __version__ as __version__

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
