"""PQN (Gallici et al., 2025) with one network for any number of agents. It knows nothing of LoRa.

It is Q-learning without a replay buffer or a target network: parallel environments, layer
normalisation and Q(lambda) returns keep it stable. Each agent learns from its own reward.
Torch is loaded only when `Learner` or `QNetwork` is asked for.
"""

from typing import TYPE_CHECKING

from agents.common import lazy_names
from agents.pqn.config import Config

if TYPE_CHECKING:
    from agents.pqn.learner import Learner
    from agents.pqn.q_network import QNetwork

__all__ = ["Config", "Learner", "QNetwork"]
__getattr__ = lazy_names(__name__, Learner=".learner", QNetwork=".q_network")
