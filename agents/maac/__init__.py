"""Multi-actor-attention-critic (Iqbal and Sha, 2019), for agents with equal discrete spaces.

It knows nothing of LoRa. Torch is loaded only when `Learner` or `Actors` is asked for.

It differs from Iqbal and Sha's own code in five ways. They standardise the rewards of each batch,
clip gradients, decay the critic's weights, and penalise large logits. We do none of that, and leave
the scale of rewards to the environment. They keep separate encoders for an observation and for an
observation with its action, where we add the action's row to one encoder.
"""

from typing import TYPE_CHECKING

from agents.common import DivergedError, lazy_names
from agents.common.checkpoint import part_of
from agents.common.vector_env import ParallelVectorEnv, Step, VectorEnv
from agents.maac.config import Config, SharedConfig

if TYPE_CHECKING:
    from agents.common.actors import Actors
    from agents.maac.critic import Critic
    from agents.maac.learner import Learner
    from agents.maac.shared import SharedActor, SharedCritic

__all__ = [
    "Actors",
    "Config",
    "Critic",
    "DivergedError",
    "Learner",
    "ParallelVectorEnv",
    "SharedActor",
    "SharedConfig",
    "SharedCritic",
    "Step",
    "VectorEnv",
    "part_of",
]
__getattr__ = lazy_names(
    __name__,
    Actors="agents.common.actors",
    Critic=".critic",
    Learner=".learner",
    SharedActor=".shared",
    SharedCritic=".shared",
)
