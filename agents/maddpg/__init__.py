"""MADDPG with discrete actions (Lowe et al., 2017). It knows nothing of LoRa.

Each agent has an actor, and a critic that sees all observations and actions. As in the paper, the
Gumbel-softmax carries the gradient through a discrete action. Ours has no policy ensembles, and
updates actors and critics in one step. Torch is loaded only when `Learner` is used.
"""

from typing import TYPE_CHECKING

from agents.common import lazy_names
from agents.maddpg.config import Config

if TYPE_CHECKING:
    from agents.maddpg.learner import Learner

__all__ = ["Config", "Learner"]
__getattr__ = lazy_names(__name__, Learner=".learner")
