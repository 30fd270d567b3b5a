"""The live episodes that soft Q learns from: varied networks, and rewards shaped for operators."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from agents.compatibility import with_whole_floor
from agents.soft_q import Config
from lora_env import InputError
from lora_env.arrays import Float32Array, FloatArray, IntArray
from lora_env.live.actions import live_actions
from lora_env.live.batch import LiveBatchEnv
from lora_env.network.presets import PRESETS
from mmalora.games.game import Task

_TYPICAL_SCORE = 0.75  # of a device that is served
_OF_THE_FIELD = (
    *("downlinks", "lossy_links", "frequency_offset_db", "step_chance", "step_db", "fading_drift"),
)


class CurriculumOptions(Config):
    """The learner's settings, and those of its episodes."""

    vary: float = Field(
        0.5, ge=0, le=1, description="Share of episodes with another floor, channel and traffic."
    )
    rough: float = Field(
        0.5,
        ge=0,
        le=1,
        description="Share of the varied episodes with a rough channel and downlinks.",
    )
    served_bonus: float = Field(
        0.2, ge=0, description="Added to a served device's score while learning, at a floor of 0.9."
    )
    command_cost: float = Field(
        0.02, ge=0, description="Taken from the score for each command while learning: a downlink."
    )


@dataclass(frozen=True)
class ShapedEnv:
    """A batch in which being served is worth a bonus, to a device and to those that it harms."""

    batch: LiveBatchEnv
    bonus: float
    command_cost: float

    @property
    def terminates(self) -> bool:
        return self.batch.terminates

    def reset(self, seed: int) -> Float32Array:
        return with_whole_floor(self.batch.reset(seed))

    def step(self, actions: IntArray) -> tuple[Float32Array, FloatArray, bool]:
        observations, rewards, truncated = self.batch.step(actions)
        last = self.batch.last_round
        served = 1.0 * last.served
        if self.batch.reward == "team":
            served = served.mean(axis=1, keepdims=True)
        elif self.batch.reward != "selfish":
            served -= last.harm / _TYPICAL_SCORE
        rewards = (
            rewards / self.batch.reward_unit
            + self.bonus * served
            - self.command_cost * last.commands
        ) / (1 + self.bonus)
        return with_whole_floor(observations), rewards, truncated


def shaped_env(
    make_env: Callable[..., LiveBatchEnv],
    task: Task,
    options: CurriculumOptions,
    rng: np.random.Generator,
) -> ShapedEnv:
    """One episode's environments. `make_env` takes changes to the task's settings."""
    changes = variation(task, rng) if rng.random() < options.vary else {}
    if changes and options.rough and rng.random() < options.rough:
        changes |= {key: getattr(PRESETS["field"], key) for key in _OF_THE_FIELD}
        changes["lossy_links"] *= rng.uniform(0, 4)
    batch = make_env(**changes)
    # A high floor asks for reliability. A low one is what a jammed network can afford.
    weight = max(batch.settings.pdr_floor - 0.6, 0) / 0.3
    return ShapedEnv(batch, weight * options.served_bonus, options.command_cost)


def variation(task: Task, rng: np.random.Generator) -> dict[str, Any]:
    """A floor, channel and traffic around the task's own; other gateways, if it draws them."""
    settings = task.settings

    def factor(least: float, most: float) -> float:
        return math.exp(rng.uniform(math.log(least), math.log(most)))

    floor = settings.pdr_floor + rng.choice(
        [-0.2, -0.15, -0.1, -0.05, 0, 0, 0, 0.05, 0.05, 0.1, 0.15]
    )
    changes: dict[str, Any] = {
        "pdr_floor": round(float(np.clip(floor, 0.05, 1)), 6),
        "fading_db": float(np.clip(settings.fading_db * factor(0.7, 2), 0.1, 15)),
        "drift_db": min(settings.drift_db * factor(0.6, 2.4), 30),
        "link_loss": min(settings.link_loss * rng.uniform(0, 2), 1),
    }
    with contextlib.suppress(InputError):  # not even SF7 might fit the duty cycle
        traffic = {"packet_rate_hz": settings.packet_rate_hz * factor(0.4, 2)}
        live_actions(settings.replace(**traffic))
        changes |= traffic
    if isinstance(task.source, str):
        changes["gateways"] = int(rng.choice([1, 1, 2, 3, 4, 6, 8]))
        changes["gateway_separation_m"] = 0
        changes["cell_radius_m"] = min(settings.cell_radius_m * factor(0.7, 1.5), 10**6)
    return changes
