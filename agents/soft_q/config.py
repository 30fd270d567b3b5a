"""The learner's settings."""

from pydantic import Field

from agents.common.config import (
    BatchSize,
    BufferSize,
    Discount,
    Hidden,
    LearnerConfig,
    LearningRate,
    Temperature,
    Updates,
    geometric,
)


class Config(LearnerConfig):
    """The hyperparameters of soft Q-learning. A transition is that of a single agent."""

    updates: Updates = 20_000
    updates_per_episode: int = Field(
        45, ge=1, le=10**4, description="Updates after each episode, towards fixed targets."
    )
    batch_size: BatchSize = 512
    buffer_size: BufferSize = 300_000
    learning_rate: LearningRate = 0.003
    discount: Discount = 0.6
    hidden: Hidden = 128
    layers: int = Field(2, ge=1, le=8, description="Number of hidden layers.")
    temperature_start: Temperature = 0.05
    temperature_end: Temperature = 0.01

    def temperature(self, update: int) -> float:
        """The weight of entropy after so many updates."""
        return geometric(self.temperature_start, self.temperature_end, update / self.updates)
