"""The hyperparameters of PQN."""

from pydantic import Field

from agents.common.config import (
    Discount,
    EpsilonGreedy,
    Horizon,
    LearningRate,
    Minibatches,
    RolloutConfig,
)


class Config(EpsilonGreedy, RolloutConfig):
    """The hyperparameters of PQN. Each iteration plays one episode, and learns from it."""

    horizon: Horizon = 3
    minibatches: Minibatches = 4
    discount: Discount = 0.5
    learning_rate: LearningRate = 0.001
    q_lambda: float = Field(0.5, ge=0, le=1, description="Lambda of the Q(lambda) returns.")
