"""The live game under the PettingZoo and Gymnasium faces."""

from typing import Any

from pettingzoo import AECEnv

from lora_env.arrays import Float32Array
from lora_env.envs.aec import turn_by_turn
from lora_env.envs.arguments import Source, episode_steps, limit_of_make, refuse_keywords
from lora_env.envs.controller import ControllerFace, VectorFace
from lora_env.envs.live.batch import LiveBatchEnv
from lora_env.envs.parallel import ParallelFace, pettingzoo_metadata
from lora_env.model.metrics import Metrics
from lora_env.network.allocation import Allocation
from lora_env.network.scenario import Scenario
from lora_env.network.settings import Settings


class _FirstCopy:
    """What every face shows of the game."""

    core: LiveBatchEnv

    @property
    def settings(self) -> Settings:
        return self.core.settings

    @property
    def scenario(self) -> Scenario:
        """The network of this episode."""
        return self.core.scenarios[0]

    @property
    def allocation(self) -> Allocation:
        return self.core.allocation()

    @property
    def metrics(self) -> Metrics:
        return self.core.metrics()


class LiveEnv(ParallelFace[LiveBatchEnv], _FirstCopy):
    """A network server sets each device's SF, power and repeats, once in 20 uplinks.

    Observation: what the server knows of the device; `live_features` names it. Action:
    `((repeats - 1) * SFs + SF - 7) * power_levels + level`. A device that is served scores the
    energy of the cheapest setting that would have served it, over what it spent. An episode is
    truncated after `max_cycles` rounds and never terminates.

    Args:
        scenario: A preset's name, for a new network in each episode; a `Scenario`; or its file.
        reward: `difference`, `selfish` or `team`.
        max_cycles: Rounds in an episode.
        render_mode: `human`, `rgb_array` or None.
        **settings: Any setting, and a `seed` for a first `reset` that is given none.
    """

    metadata = pettingzoo_metadata("lora_live_v0")
    shared = ("settings", "scenario", "allocation", "metrics")

    def __init__(
        self,
        scenario: Source = "rural",
        reward: str = "difference",
        max_cycles: int = 30,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        refuse_keywords(settings, "num_envs")
        core = LiveBatchEnv(scenario, 1, reward, max_cycles=max_cycles, **settings)
        super().__init__(core, render_mode)


live_env = LiveEnv


def live_aec_env(*args: Any, **kwargs: Any) -> AECEnv[str, Float32Array, Any]:
    """The turn-by-turn (AEC) form of `live_env`, with the same arguments."""
    return turn_by_turn(LiveEnv(*args, **kwargs))


class LiveNetworkVectorEnv(VectorFace[LiveBatchEnv], _FirstCopy):
    """Copies of `LiveNetworkEnv`, each on a network of its own."""

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Source = "rural",
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        refuse_keywords(options, "reward")
        options = episode_steps(options, max_episode_steps)
        super().__init__(LiveBatchEnv(scenario, num_envs, "selfish", **options), render_mode)


class LiveNetworkEnv(ControllerFace[LiveBatchEnv], _FirstCopy):
    """One controller commands every device, and earns their mean score."""

    def __init__(
        self, scenario: Source = "rural", render_mode: str | None = None, **options: Any
    ) -> None:
        refuse_keywords(options, "num_envs")
        options = episode_steps({}, limit_of_make()) | options
        super().__init__(LiveNetworkVectorEnv(1, scenario, **options).core, render_mode)
