"""The hyperparameters of MADDPG."""

from pydantic import Field

from agents.common.config import ReplayConfig


class Config(ReplayConfig):
    """The hyperparameters of MADDPG."""

    logit_penalty: float = Field(
        0.001, ge=0, description="Weight of the actors' squared logits, which keeps them exploring."
    )
