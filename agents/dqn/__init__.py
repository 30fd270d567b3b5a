"""Double DQN with a network for each agent: independent, or joined by the mixer of VDN or QMIX.

It knows nothing of LoRa. Torch is loaded only when `Learner` is used.

The papers are van Hasselt et al. (2016), Sunehag et al. (2018) and Rashid et al. (2018). Ours
differs in three ways: the networks have no memory, the target networks follow softly, and the
mixer's state is all observations end to end.
"""

from typing import TYPE_CHECKING

from agents.common import lazy_names
from agents.dqn.config import Config

if TYPE_CHECKING:
    from agents.dqn.learner import Learner

__all__ = ["Config", "Learner"]
__getattr__ = lazy_names(__name__, Learner=".learner")
