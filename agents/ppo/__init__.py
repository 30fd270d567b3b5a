"""PPO (Schulman et al., 2017) with one network for any number of agents. It knows nothing of LoRa.

Its settings make it IPPO or MAPPO, with or without a GRU, or let the agents attend to one another.
Torch is loaded only when `Learner` or `Actor` is asked for.
"""

from typing import TYPE_CHECKING

from agents.common import lazy_names
from agents.ppo.config import Config

if TYPE_CHECKING:
    from agents.ppo.learner import Learner
    from agents.ppo.networks import Actor

__all__ = ["Actor", "Config", "Learner"]
__getattr__ = lazy_names(__name__, Actor=".networks", Learner=".learner")
