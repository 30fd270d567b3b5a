"""What the live game is played on."""

from dataclasses import dataclass
from typing import Any

from lora_env import InputError, Scenario, Settings, live_batch_env
from lora_env.envs import LiveBatchEnv, fleet_of, live_settings
from lora_env.files import build_scenario
from lora_env.network import without_cautions
from mmalora.system.progress import tell

TRAINING_PRESETS = ("rural", "town", "jam")


@dataclass(frozen=True)
class Task:
    """A preset's name, for a new network in each episode, or one network; and its settings."""

    source: Scenario | str
    settings: Settings

    @classmethod
    def of(cls, config: dict[str, Any]) -> "Task":
        """From the keys of a scenario file. The preset is `rural` unless they name another."""
        config = {"preset": TRAINING_PRESETS[0]} | config
        given = {k: v for k, v in config.items() if k in Settings.model_fields}
        if "gateways_file" in config:
            given.pop("model", None)  # saved scenarios name these, and packets need neither
            given.pop("hopping", None)
        settings = live_settings(config["preset"], **given)
        scenario = build_scenario(
            config | {"model": "joint", "hopping": True},
            tell if "gateways_file" in config else lambda text: None,
        )
        task = (
            cls(scenario.name, settings)
            if scenario.gateways_drawn
            else cls(scenario, scenario.settings)
        )
        fleet_of(task.settings, scenario)  # refuses traffic that the duty cycle cannot carry
        return task

    @property
    def example(self) -> Scenario:
        """The one network, or one of the preset's."""
        if isinstance(self.source, Scenario):
            return self.source
        return Scenario.drawn(self.settings, self.source, 0)

    @property
    def name(self) -> str:
        return self.source if isinstance(self.source, str) else "given"

    def batch(self, copies: int, reward: str = "selfish", **changes: Any) -> LiveBatchEnv:
        with without_cautions():
            return live_batch_env(
                self.source, copies, reward, **self.settings.model_dump() | changes
            )

    def copies_of(self, agents: int) -> int:
        """As many as hold that many agents, and at least one."""
        return max(agents // self.settings.devices, 1)


def training_tasks(config: dict[str, Any]) -> list[Task]:
    """The network that `config` names, or else the three training presets under its settings."""
    if config.keys() & {"preset", "gateways_file", "devices_file"}:
        return [Task.of(config)]
    tasks = [Task.of(config)]
    for preset in TRAINING_PRESETS[1:]:
        try:
            tasks.append(Task.of(config | {"preset": preset}))
        except InputError as error:
            tell(f"warning: training leaves out preset {preset}: {error}")
    return tasks
