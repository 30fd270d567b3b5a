"""Our best optimiser for the paper's problem P1: channel, SF and power together.

It reads the model directly. From each device's best setting alone, it descends to a local optimum,
then anneals from the best allocation so far, round after round. Serving a device earns a *bonus*.
The descent's bonus outweighs any EE; the annealing's starts small, so that it can pass through
allocations that drop a device for a while. With few devices, good allocations lie on islands that
no such path joins, so half of the moves go to short restarts.
"""

from agents.baselines.search.deployment import adjust_for_deployment
from agents.baselines.search.rounds import search

__all__ = ["adjust_for_deployment", "search"]
