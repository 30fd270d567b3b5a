"""A cell is one method on one network with one seed: the unit that is run, saved and reused."""

import time
from dataclasses import dataclass
from typing import Protocol

from lora_env import Scenario, Settings, evaluate, upper_bound
from lora_env.model import alone
from lora_env.network import preset_settings
from mmalora.runs.scores import scores_of
from mmalora.system.rows import Row
from mmalora.training.methods import Method


class Cell(Protocol):
    @property
    def label(self) -> str: ...

    def identity(self) -> Row:
        """Everything on which the result depends, but for the project's code."""

    def run(self) -> Row: ...


@dataclass(frozen=True)
class MethodCell:
    method: Method
    preset: str
    settings: Settings
    seed: int

    @classmethod
    def of(cls, method: Method, preset: str, seed: int, **changes: object) -> "MethodCell":
        return cls(method, preset, preset_settings(preset, **changes), seed)

    @property
    def label(self) -> str:
        return f"{self.method.name} on {self.preset}, seed {self.seed}"

    def identity(self) -> Row:
        training = self.method.training
        return {
            "method": training.model_dump() if training else self.method.name,
            "source": self.method.source_digest,
            "settings": self.settings.model_dump(),
            "seed": self.seed,
        }

    def run(self) -> Row:
        scenario = Scenario.preset(self.preset, self.seed, **self.settings.model_dump())
        bound, began = upper_bound(scenario), time.perf_counter()
        solution = self.method.solve(scenario, self.seed)
        wall_s = time.perf_counter() - began
        return scores_of(scenario, evaluate(scenario, solution.allocation)) | {
            "upper_bound": bound,
            "reachable_share": float(alone(scenario).reachable.mean()),
            "env_steps": solution.curve[-1]["env_steps"] if solution.curve else 0,
            "wall_s": wall_s,
            "curve": solution.curve,
        }
