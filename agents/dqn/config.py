"""The hyperparameters of DQN, VDN and QMIX."""

from typing import Literal

from pydantic import Field

from agents.common.config import Epsilon, EpsilonGreedy, ReplayConfig


class Config(EpsilonGreedy, ReplayConfig):
    """The hyperparameters of DQN, VDN and QMIX."""

    epsilon_start: Epsilon = 1.0
    mixer: Literal["none", "vdn", "qmix"] = Field(
        "none", description="How the agents' values are joined into one for the mean reward."
    )
