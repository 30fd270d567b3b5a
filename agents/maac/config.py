"""The hyperparameters of MAAC."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from agents.common.config import (
    BatchSize,
    BufferSize,
    Discount,
    Hidden,
    LearningRate,
    NumEnvs,
    ReplayConfig,
    TargetRate,
    Temperature,
    Updates,
    geometric,
)

Heads = Annotated[int, Field(ge=1, description="Attention heads; they must divide `hidden`.")]
ActorRows = Annotated[
    int,
    Field(ge=1, description="Number of samples (agents × transitions) used in each actor update."),
]


class Config(ReplayConfig):
    """The hyperparameters of MAAC.

    The defaults suit games in which a reward depends on the current joint action alone. Give any
    other game a discount.
    """

    attention: Literal["learned", "uniform"] = Field(
        "learned", description="Uniform weighs all other agents alike: the paper's MMALoRa-U."
    )
    heads: Heads = 2
    attended: int = Field(
        40, ge=2, description="In a larger group, each update attends to a sample of this size."
    )
    actor_rows: ActorRows = 1280
    gradient: Literal["exact", "sampled"] = Field(
        "exact", description="The actor's gradient: summed over its actions, or from one sample."
    )
    temperature_start: Temperature = 0.15
    temperature_end: Temperature = 0.006

    @model_validator(mode="after")
    def _heads_divide_hidden(self) -> Self:
        if self.hidden % self.heads:
            raise ValueError(f"heads is {self.heads}; it must divide hidden ({self.hidden})")
        return self

    def temperature(self, update: int) -> float:
        """Return the weight of the entropy after so many updates."""
        return geometric(self.temperature_start, self.temperature_end, update / self.updates)


class SharedConfig(Config):
    """The hyperparameters of MAAC with one actor and one critic for all agents.

    The learning rate falls to 0 over the second half of the training.
    """

    updates: Updates = 4688
    num_envs: NumEnvs = 16
    batch_size: BatchSize = 32
    buffer_size: BufferSize = 10_000
    learning_rate: LearningRate = 0.005
    discount: Discount = 0.5
    target_rate: TargetRate = 0.02
    hidden: Hidden = 64
    heads: Heads = 4
    actor_rows: ActorRows = 640
    temperature_start: Temperature = 0.05
    temperature_end: Temperature = 0.003
    layers: int = Field(2, ge=2, le=8, description="Number of hidden layers in the actor.")
    actor_attention: Literal["none", "learned", "uniform"] = Field(
        "none", description="Whether the shared actor attends to the other agents too."
    )

    def rate(self, update: int) -> float:
        return self.learning_rate * min(2 * (1 - update / self.updates), 1)
