"""The game under the PettingZoo and Gymnasium faces."""

from typing import Any

from pettingzoo import AECEnv

from lora_env.arrays import Float32Array, IntArray
from lora_env.envs.aec import turn_by_turn
from lora_env.envs.arguments import Source, episode_steps, limit_of_make, refuse_keywords
from lora_env.envs.controller import ControllerFace, VectorFace
from lora_env.envs.parallel import ParallelFace, pettingzoo_metadata
from lora_env.envs.static.batch import BatchEnv
from lora_env.model.metrics import Metrics
from lora_env.network.allocation import Allocation
from lora_env.network.cautions import caution
from lora_env.network.scenario import Scenario


class _FirstCopy:
    """What every face shows of the game."""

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
        """Of these agents alone: `metrics.served_ee / upper_bound` is their share of bound."""
        return self.core.upper_bound

    @property
    def allocation(self) -> Allocation:
        """Of these agents, after the latest step."""
        return self.core.allocation()

    @property
    def metrics(self) -> Metrics:
        """Of these agents, after the latest step."""
        return self.core.metrics()


class ChannelGroupEnv(ParallelFace[BatchEnv], _FirstCopy):
    """The devices of one channel each choose a spreading factor and a transmit power.

    Observation: `[PDR, EE / best possible EE, distance to each gateway / cell radius]`, from the
    previous step. Action: `(SF - 7) * power_levels + level`. An episode is truncated after
    `max_cycles` steps and never terminates.

    Args:
        scenario: A `Scenario`, a preset's name or a scenario file; `seed` and settings may follow.
        channel: The group to play, or None for the whole network, still rewarded by group.
        reward: `paper`, `difference`, `selfish` or `team`.
        normalize_reward: Divide by the group's upper bound per device; otherwise bits per joule.
        max_cycles: Steps in an episode.
        render_mode: `human`, `rgb_array` or None.
        **options: `resample=True` draws a new network at each reset; `assignment` gives each
            device's channel in place of the matching; `reward_weight` replaces the paper's 1 / n.
    """

    metadata = pettingzoo_metadata("lora_channel_group_v0")
    shared = ("scenario", "device_indices", "upper_bound", "allocation", "metrics")

    def __init__(
        self,
        scenario: Source = "paper",
        channel: int | None = 0,
        reward: str = "paper",
        normalize_reward: bool = True,
        max_cycles: int = 30,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        refuse_keywords(options, "num_envs")
        options |= {"normalize_reward": normalize_reward, "max_cycles": max_cycles}
        super().__init__(BatchEnv(scenario, channel, 1, reward, **options), render_mode)


parallel_env = ChannelGroupEnv


def env(*args: Any, **kwargs: Any) -> AECEnv[str, Float32Array, Any]:
    """The turn-by-turn (AEC) form of `parallel_env`, with the same arguments."""
    return turn_by_turn(ChannelGroupEnv(*args, **kwargs))


class NetworkVectorEnv(VectorFace[BatchEnv], _FirstCopy):
    """Copies of `NetworkEnv` on the batched kernel. With `resample`, they share each network."""

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Source = "paper",
        channel: int | None = None,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        refuse_keywords(options, "reward")
        for name in options.keys() & {"normalize_reward", "reward_weight"}:
            caution(f"{name} has no effect, since one controller earns the share of bound")
        options = episode_steps(options, max_episode_steps)
        super().__init__(BatchEnv(scenario, channel, num_envs, "selfish", **options), render_mode)


class NetworkEnv(ControllerFace[BatchEnv], _FirstCopy):
    """One controller chooses every device's SF and power; channels come from the matching.

    Observation: the devices' observations end to end. Action: `MultiDiscrete`, an entry a device.
    Reward: the share of bound. The arguments are those of `parallel_env`, less the reward's.
    """

    def __init__(
        self, scenario: Source = "paper", render_mode: str | None = None, **options: Any
    ) -> None:
        refuse_keywords(options, "num_envs")
        options = episode_steps({}, limit_of_make()) | options
        super().__init__(NetworkVectorEnv(1, scenario, **options).core, render_mode)
