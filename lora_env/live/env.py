"""The live game under the PettingZoo and Gymnasium adapters."""

from typing import Any

import gymnasium
from gymnasium.vector import VectorEnv
from pettingzoo import AECEnv, ParallelEnv

from lora_env.adapters.aec import turn_by_turn
from lora_env.adapters.controller import ControllerAdapter, VectorAdapter
from lora_env.adapters.parallel import ParallelAdapter, pettingzoo_metadata
from lora_env.adapters.tuples import TupleEnv
from lora_env.arguments import Reward, Source, refuse_keywords
from lora_env.arrays import Float32Array
from lora_env.core import MAX_CYCLES
from lora_env.live.batch import LiveBatchEnv
from lora_env.metrics import Metrics
from lora_env.network.allocation import Allocation
from lora_env.network.scenario import Scenario
from lora_env.network.settings import Settings


class _FirstEnv:
    """What every adapter shows of the game."""

    core: LiveBatchEnv

    @property
    def settings(self) -> Settings:
        return self.core.settings

    @property
    def scenario(self) -> Scenario:
        """The network of this episode."""
        return self.core.scenario_of(0)

    @property
    def allocation(self) -> Allocation:
        return self.core.allocation()

    @property
    def metrics(self) -> Metrics:
        return self.core.metrics()


# The libraries' own classes are named as bases again, since skrl looks at direct bases alone.
class LiveEnv(ParallelAdapter[LiveBatchEnv], _FirstEnv, ParallelEnv[str, Float32Array, Any]):
    """A network server sets each device's SF, power and repeats, once in 20 uplinks.

    Repeats are LoRaWAN's NbTrans: how often each frame is sent.

    - Observation: `Box(-8, 8, (14,))`, what the server knows of the device: its setting, and
      statistics of the last 20 frames that arrived. `live_features` names each number.
    - Action: `((repeats - 1) * SFs + SF - 7) * power_levels + level`.
    - Score: a device that is served in a round of 20 frames scores the energy of the cheapest
      setting that would have served it, over what it spent. Any other scores 0.
    - Ending: an episode is truncated after `max_cycles` rounds, or terminates then if there
      is a battery. Dead devices stay among the agents.

    With `decider="device"` there is no server. A step is one frame, and each device chooses its SF
    and power, and with `hopping=False` its channel: `(channel * SFs + SF - 7) * power_levels +
    level`. It observes its own frames and their ACKs, which `device_features` names.

    Args:
        scenario: A preset's name or a `Settings`, for a new network in each episode; a `Scenario`;
            or its file.
        reward: `difference`, `selfish`, `team`, `priced`, or a function of the latest `Round` that
            gives [env, agent] rewards. A function may be named as "module:function". Devices that
            decide also have `ack`, which is paid at every frame. The default is `difference`,
            unless the task defines another reward, as `team40` does.
        max_cycles: Rounds in an episode.
        render_mode: `human`, `rgb_array` or None.
        action_mask: Whether each agent's info holds an "action_mask" without the aliases.
        **settings: Any setting; a `seed` for a first `reset` that is given none;
            `frames_per_step`, 20 or a divisor of it; `observation`, a list of "frames", "timing"
            and functions of the plain observations, which are appended; and `mechanisms`, a list
            of classes that change the world from round to round.
    """

    metadata = pettingzoo_metadata("lora_live_v0")
    shared = ("settings", "scenario", "allocation", "metrics")

    def __init__(
        self,
        scenario: Source | Settings = "rural",
        reward: Reward | None = None,
        max_cycles: int = MAX_CYCLES,
        render_mode: str | None = None,
        *,
        action_mask: bool = False,
        **settings: Any,
    ) -> None:
        refuse_keywords(settings, "num_envs")
        core = LiveBatchEnv(scenario, 1, reward, max_cycles=max_cycles, **settings)
        super().__init__(core, render_mode, action_mask)


live_env = LiveEnv


def live_aec_env(*args: Any, **kwargs: Any) -> AECEnv[str, Float32Array, Any]:
    """Make the live game in PettingZoo's turn-by-turn (AEC) form.

    Args:
        *args: The arguments of `live_env`.
        **kwargs: Its keywords.

    Returns:
        The environment.
    """
    return turn_by_turn(LiveEnv(*args, **kwargs))


def tuple_env(*args: Any, **kwargs: Any) -> TupleEnv:
    """`live_env` with `Tuple` spaces and a list of rewards."""
    return TupleEnv(LiveEnv(*args, **kwargs))


def _controlled(scenario: Source = "rural", **options: Any) -> LiveBatchEnv:
    return LiveBatchEnv(scenario, reward="selfish", **options)


class LiveNetworkEnv(ControllerAdapter[LiveBatchEnv], _FirstEnv, gymnasium.Env[Any, Any]):
    """One controller commands every device, and earns their mean score."""

    make_core = staticmethod(_controlled)


class LiveNetworkVectorEnv(VectorAdapter[LiveBatchEnv], _FirstEnv, VectorEnv[Any, Any, Any]):
    """Many of `LiveNetworkEnv`, each on a network of its own."""

    make_core = staticmethod(_controlled)
