"""The game under the PettingZoo and Gymnasium adapters."""

from typing import Any

import gymnasium
from gymnasium.vector import VectorEnv
from pettingzoo import AECEnv, ParallelEnv

from lora_env.adapters.aec import turn_by_turn
from lora_env.adapters.controller import ControllerAdapter, VectorAdapter
from lora_env.adapters.parallel import ParallelAdapter, pettingzoo_metadata
from lora_env.adapters.tuples import TupleEnv
from lora_env.arguments import Reward, Source, refuse_keywords
from lora_env.arrays import Float32Array, IntArray
from lora_env.core import MAX_CYCLES
from lora_env.errors import warn
from lora_env.metrics import Metrics
from lora_env.network.allocation import Allocation
from lora_env.network.scenario import Scenario
from lora_env.static.batch import BatchEnv


class _FirstEnv:
    """What every adapter shows of the game."""

    core: BatchEnv

    @property
    def scenario(self) -> Scenario:
        return self.core.scenario

    @property
    def device_indices(self) -> IntArray:
        """Each agent's place among the scenario's devices."""
        return self.core.device_indices

    @property
    def upper_bound(self) -> float:
        """These agents' own bound, over which `metrics.served_ee` is their share of bound."""
        return self.core.upper_bound

    @property
    def allocation(self) -> Allocation:
        """What these agents chose in the latest step."""
        return self.core.allocation()

    @property
    def metrics(self) -> Metrics:
        """How these agents did in the latest step."""
        return self.core.metrics()


# The libraries' own classes are named as bases again, since skrl looks at direct bases alone.
class ChannelGroupEnv(ParallelAdapter[BatchEnv], _FirstEnv, ParallelEnv[str, Float32Array, Any]):
    """The devices of one channel each choose a spreading factor and a transmit power.

    Observation: `[PDR, EE / best possible EE, distance to each gateway / cell radius]`, from the
    previous step. Action: `(SF - 7) * power_levels + level`. An episode is truncated after
    `max_cycles` steps and never terminates.

    Args:
        scenario: A `Scenario`, a preset's name or a scenario file; `seed` and settings may follow.
        channel: The group to play, or None for the whole network, still rewarded by group.
        reward: `paper`, `difference`, `selfish`, `team`, or a function of the latest
            `StepMetrics` that gives [env, agent] rewards; it may be named as "module:function".
        normalize_reward: Divide by the group's upper bound per device; otherwise bits per joule.
            With "device", each agent's reward is divided by its own part of the bound.
        max_cycles: Steps in an episode.
        render_mode: `human`, `rgb_array` or None.
        action_mask: Whether each agent's info holds an "action_mask".
        **options: `resample=True` draws a new network at each reset; `assignment` gives each
            device's channel in place of the matching; `reward_weight` replaces the paper's 1 / n.
    """

    metadata = pettingzoo_metadata("lora_channel_group_v0")
    shared = ("scenario", "device_indices", "upper_bound", "allocation", "metrics")

    def __init__(
        self,
        scenario: Source = "paper",
        channel: int | None = 0,
        reward: Reward = "paper",
        normalize_reward: bool | str = True,
        max_cycles: int = MAX_CYCLES,
        render_mode: str | None = None,
        *,
        action_mask: bool = False,
        **options: Any,
    ) -> None:
        refuse_keywords(options, "num_envs")
        options |= {"normalize_reward": normalize_reward, "max_cycles": max_cycles}
        super().__init__(
            BatchEnv(scenario, channel, 1, reward, **options), render_mode, action_mask
        )


parallel_env = ChannelGroupEnv


def env(*args: Any, **kwargs: Any) -> AECEnv[str, Float32Array, Any]:
    """Make the static game in PettingZoo's turn-by-turn (AEC) form.

    Args:
        *args: The arguments of `parallel_env`.
        **kwargs: Its keywords.

    Returns:
        The environment.
    """
    return turn_by_turn(ChannelGroupEnv(*args, **kwargs))


def tuple_env(*args: Any, **kwargs: Any) -> TupleEnv:
    """`parallel_env` with `Tuple` spaces and a list of rewards."""
    return TupleEnv(ChannelGroupEnv(*args, **kwargs))


def _controlled(scenario: Source = "paper", channel: int | None = None, **options: Any) -> BatchEnv:
    for name in options.keys() & {"normalize_reward", "reward_weight"}:
        warn(f"{name} has no effect, since one controller earns the share of bound")
    return BatchEnv(scenario, channel, reward="selfish", **options)


class NetworkEnv(ControllerAdapter[BatchEnv], _FirstEnv, gymnasium.Env[Any, Any]):
    """One controller chooses every device's SF and power; channels come from the matching.

    Observation: the devices' observations end to end. Action: `MultiDiscrete`, an entry a device.
    Reward: the share of bound. The arguments are those of `parallel_env`, less the reward's.
    """

    make_core = staticmethod(_controlled)


class NetworkVectorEnv(VectorAdapter[BatchEnv], _FirstEnv, VectorEnv[Any, Any, Any]):
    """Many of `NetworkEnv` on the batched kernel. With `resample`, they share each network."""

    make_core = staticmethod(_controlled)
