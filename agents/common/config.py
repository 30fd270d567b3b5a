"""The hyperparameters that several learners have, each with its limits and its description."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Updates = Annotated[int, Field(ge=1, le=10**9, description="Number of gradient updates.")]
NumEnvs = Annotated[int, Field(ge=1, le=10**5, description="Number of parallel environments.")]
BatchSize = Annotated[int, Field(ge=1, le=10**6, description="Transitions in each update.")]
BufferSize = Annotated[int, Field(ge=1, le=10**8, description="Transitions in the replay buffer.")]
LearningRate = Annotated[float, Field(gt=0, description="Adam's learning rate, before any decay.")]
Discount = Annotated[float, Field(ge=0, le=1, description="Discount factor.")]
TargetRate = Annotated[float, Field(gt=0, le=1, description="Step of the target networks.")]
Hidden = Annotated[int, Field(ge=1, le=4096, description="Units in each hidden layer.")]
Temperature = Annotated[
    float, Field(gt=0, description="Weight of the entropy; it falls geometrically in between.")
]
Epsilon = Annotated[
    float, Field(ge=0, le=1, description="Chance of a random action; it falls linearly in between.")
]
Horizon = Annotated[
    int | None, Field(ge=1, description="Cycles in each rollout; by default a whole episode.")
]
Minibatches = Annotated[int, Field(ge=1, description="Updates in each pass over a rollout.")]
_AGENTS_AT_ONCE = 640


class LearnerConfig(BaseModel):
    """The hyperparameters of every learner with a neural network."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    torch_device: str = Field(
        "cpu", description="Where the networks train, such as cuda. The game stays on the CPU."
    )


class EpsilonGreedy(BaseModel):
    """The exploration of Q-learning."""

    epsilon_start: Epsilon = 0.3
    epsilon_end: Epsilon = 0.03
    exploration_share: float = Field(
        0.3, gt=0, le=1, description="The share of the training over which epsilon falls."
    )

    def epsilon(self, done: float) -> float:
        """Return the chance of a random action, when that share of the training is over."""
        fallen = min(done / self.exploration_share, 1)
        return self.epsilon_start + fallen * (self.epsilon_end - self.epsilon_start)


class ReplayConfig(LearnerConfig):
    """The hyperparameters of the learners that replay joint transitions.

    The defaults suit games in which a reward depends on the current joint action alone. Give any
    other game a discount.
    """

    updates: Updates = 600
    num_envs: NumEnvs = 32
    batch_size: BatchSize = 64
    buffer_size: BufferSize = 2000
    learning_rate: LearningRate = 0.01
    discount: Discount = 0.0
    target_rate: TargetRate = 0.01
    hidden: Hidden = 32
    steps_per_update: int = Field(1, ge=1, description="Steps of the environments for each update.")

    @model_validator(mode="after")
    def _buffer_holds_a_batch(self) -> Self:
        if self.buffer_size < (least := max(self.batch_size, self.num_envs)):
            raise ValueError(
                f"buffer_size is {self.buffer_size}; it must hold a batch and a step of all "
                f"environments, so at least {least}"
            )
        return self

    def rate(self, update: int) -> float:
        """Return the learning rate after so many updates."""
        return self.learning_rate

    @property
    def replay_capacity(self) -> int:
        """The buffer, or all that the run will ever put in it."""
        steps = (self.updates + 1) * self.steps_per_update * self.num_envs
        return min(self.buffer_size, steps + self.batch_size)


class RolloutConfig(LearnerConfig):
    """The hyperparameters of PPO and PQN. Each iteration plays one episode of all environments."""

    iterations: int = Field(156, ge=1, description="Episodes of the environments.")
    num_envs: NumEnvs | None = Field(
        None,
        description="Number of parallel environments; by default 16, or as many as hold 640 agents "
        "if those are fewer.",
    )
    horizon: Horizon = None
    epochs: int = Field(1, ge=1, description="Passes over each rollout.")
    minibatches: Minibatches = 16
    learning_rate: LearningRate = 0.008
    discount: Discount = 0.7
    step_lambda: float | None = Field(
        None, ge=0, le=1, description="Lambda between the steps within one cycle; by default 1."
    )
    max_grad_norm: float = Field(0.5, gt=0, description="Gradients are clipped to this norm.")
    hidden: Hidden = 64

    def envs_for(self, agents: int) -> int:
        """Return how many environments of that many agents it steps together."""
        return self.num_envs or min(max(_AGENTS_AT_ONCE // agents, 1), 16)


def geometric(start: float, end: float, done: float) -> float:
    """Go from `start` to `end` by a constant factor, as `done` goes from 0 to 1."""
    return float(start * (end / start) ** min(done, 1))
