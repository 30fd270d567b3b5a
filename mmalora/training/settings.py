"""The settings of the two-stage pipeline, and whether they fit this machine."""

from typing import Any, Literal, TypeVar

import psutil
from pydantic import BaseModel, Field, ValidationError, field_validator

from agents.maac import Config
from lora_env import InputError, Settings
from lora_env.envs import REWARDS
from lora_env.errors import check_name
from lora_env.matching import RULES
from lora_env.network import action_table, explain
from mmalora.runs.folder import RECORD, Run

Model = TypeVar("Model", bound=BaseModel)

MAX_GROUP = 1000
_WORKER_BYTES = 500_000_000  # Python, torch and the compiled kernels

# The update as the paper writes it: the whole batch for the actors, and attention to every agent.
FULL_UPDATE = {"actor_rows": 10**9, "attended": MAX_GROUP}
# The paper's table, and its sampled gradient. It gives no length of run and no temperature.
HYPER: dict[str, dict[str, Any]] = {
    "tuned": {},
    "paper": {
        "buffer_size": 100_000,
        "batch_size": 1024,
        "learning_rate": 0.001,
        "discount": 0.99,
        "target_rate": 0.001,
        "heads": 2,
        "gradient": "sampled",
        "temperature_start": 0.1,
        "temperature_end": 0.002,
        **FULL_UPDATE,
    },
}


class Training(Config):
    """The learner's settings, and those of the game that it is given."""

    hyper: Literal["tuned", "paper"] = Field(
        "tuned", description="Defaults of the flags below: ours, or the paper's table."
    )
    reward: str = Field("paper", description=f"One of {', '.join(REWARDS)}.")
    matching: str = Field("paper", description=f"Rule of stage 1: {', '.join(RULES)}.")

    @field_validator("reward", "matching")
    @classmethod
    def _known(cls, value: str, about: Any) -> str:
        check_name(about.field_name, value, REWARDS if about.field_name == "reward" else RULES)
        return value


def training_settings(**values: Any) -> Training:
    try:
        return Training(**(HYPER.get(values.get("hyper", "tuned"), {}) | values))
    except ValidationError as error:
        raise explain(error, Training.model_fields) from None


def workers_that_fit(settings: Settings, training: Training, workers: int) -> int:
    """How many groups can train at once. Refuses a run of which not even one can."""
    group = -(-settings.devices // settings.groups)
    if group > MAX_GROUP:
        raise InputError(
            f"a channel group would have {group:,} agents, and MAAC's limit is {MAX_GROUP:,}; "
            f"{'' if settings.hopping else 'raise channels, '}lower devices, or use `mmalora plan`"
        )
    features = 2 + settings.gateways
    parts = training.memory_bytes(group, features, len(action_table(settings)[0]))
    parts["replay"] *= 3  # a checkpoint copies it
    parts["copies"] = training.env_copies * group * (16 * features + 1500)
    needed, free = _WORKER_BYTES + sum(parts.values()), psutil.virtual_memory().available
    if needed > free:
        helps = {
            "replay": "buffer_size",
            "networks": "batch_size or hidden",
            "copies": "env_copies",
        }
        raise InputError(
            f"training one group of {group} agents needs about {needed / 1e9:,.1f} GB of memory, "
            f"and {free / 1e9:.1f} GB is free; lower {helps[max(parts, key=parts.__getitem__)]}, "
            "or raise channels"
        )
    return int(min(workers, settings.groups, settings.devices, free // needed))


def saved_settings(run: Run, model: type[Model]) -> Model:
    """The settings that a run began with."""
    unsaid = FULL_UPDATE if model is Training else {}  # by runs that knew no other
    try:
        return model(**unsaid | (run.record.training or {}))
    except ValidationError as error:
        cause = explain(error, model.model_fields)
        raise InputError(f"{run.folder / RECORD} is damaged: {cause}") from None
