"""The learner's settings."""

from typing import Literal

from pydantic import Field

from agents.common.config import RolloutConfig


class Config(RolloutConfig):
    """The settings of PPO. Each iteration plays one episode, and learns from it."""

    gae_lambda: float = Field(
        0.7, ge=0, le=1, description="Lambda of generalised advantage estimation."
    )
    keep_logit: float | None = Field(
        None, description="The head start, as a logit, of the action that changes nothing."
    )
    clip: float = Field(0.2, gt=0, description="How far a probability's ratio may move.")
    entropy: float = Field(0.03, ge=0, description="Weight of a cycle's entropy; it falls to 0.")
    separate_critic: bool = Field(
        False, description="Whether the critic has layers of its own. With the state it always has."
    )
    critic: Literal["local", "state"] = Field(
        "local", description="What the critic sees: the agent's observation, or the state too."
    )
    memory: Literal["none", "gru"] = Field("none", description="Whether the networks have a GRU.")
    heads: int = Field(0, ge=0, description="Attention heads over the other agents; 0 for none.")
