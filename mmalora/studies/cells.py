"""A cell is one method on one task with one seed: the unit that is run, saved and reused."""

import time
from dataclasses import dataclass
from typing import Protocol

from mmalora.games import GAMES
from mmalora.games.base import Scoring
from mmalora.games.tasks import Task
from mmalora.system.rows import Row
from mmalora.training.methods import Method


class Cell(Protocol):
    @property
    def label(self) -> str: ...

    @property
    def reusable(self) -> bool:
        """Whether `identity` holds all that a saved result could depend on."""

    def identity(self) -> Row:
        """Everything on which the result depends, but for the project's code."""

    def run(self) -> Row: ...


@dataclass(frozen=True)
class MethodCell:
    game: str
    method: Method
    task: Task
    seed: int
    scoring: Scoring = Scoring()  # noqa: RUF009

    @property
    def label(self) -> str:
        return f"{self.method.label} on {self.task.label}, seed {self.seed}"

    @property
    def reusable(self) -> bool:
        return self.method.reusable

    def identity(self) -> Row:
        return self.method.identity() | {
            "game": self.game,
            "task": self.task.digest(),
            "seed": self.seed,
            "networks": self.scoring.networks,
            "transfer": [[task.label, task.digest()] for task in self.scoring.transfer],
        }

    def run(self) -> Row:
        """The scores, with the "curve" of a training, and the scores after each "transfer"."""
        game, began = GAMES[self.game], time.perf_counter()
        evaluation = self.method.score(game, self.task, self.seed, self.scoring)
        last = evaluation.curve[-1] if evaluation.curve else {}
        effort = {key: last.get(key, 0) for key in ("env_steps", "agent_steps")}
        effort["wall_s"] = time.perf_counter() - began
        own, *transfer = (row | effort for row in evaluation.rows)
        more = game.benchmark_row(self.task, self.seed)
        return own | more | {"curve": evaluation.curve, "transfer": transfer}


@dataclass(frozen=True)
class TuningCell:
    """The search for a policy's best options, on training networks."""

    game: str
    family: str
    task: Task
    reusable = True

    @property
    def label(self) -> str:
        return f"tuning {self.family} on {self.task.label}"

    def identity(self) -> Row:
        return {"game": self.game, "tuning": self.family, "task": self.task.digest()}

    def run(self) -> Row:
        return GAMES[self.game].tune(self.family, self.task)
