"""A task: the networks that a game is played on, and the name under which results show it."""

import dataclasses
import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lora_env import Scenario, Settings
from lora_env.envs import mechanism_names
from lora_env.network import PRESETS
from lora_env.source import FunctionName

# By decider. It rises when the rules of downlinks change, so that unlike results are not merged.
_DOWNLINKS_VERSION = {"server": 2, "device": 3}


@dataclass(frozen=True)
class Task:
    """`source` is one network, or the name of the preset that draws a network for each seed.

    `name` is the preset's or the file's. `changes` are the settings in which the task differs from
    what that name stands for. `mechanisms` are the user's own. `reward`, if it is set, is the one
    that every algorithm must learn from here. If a user's function, its `maker`, gave its
    networks, they are `by_seed`, and `source` is one of them.
    """

    name: str
    source: Scenario | str
    settings: Settings
    changes: tuple[str, ...] = ()
    mechanisms: tuple[FunctionName, ...] = ()
    reward: str | None = None
    maker: str = ""
    maker_keywords: tuple[str, ...] = ()  # each as "name=value"
    by_seed: Mapping[int, Scenario] = field(default_factory=dict)

    @classmethod
    def of(
        cls, scenario: Scenario, file: Path | None, given: Iterable[str], base: Settings
    ) -> "Task":
        """Make the task of which `scenario` is a network. `given` are the changes to `base`."""
        source = scenario.name if scenario.gateways_drawn else scenario
        name = _name_of(file) if file else scenario.name if scenario.gateways_drawn else "given"
        settings = scenario.settings
        given = set(given)
        changes = [
            key for key in given & vars(base).keys() if vars(base)[key] != vars(settings)[key]
        ]
        return cls(name, source, settings, tuple(sorted(changes)))

    @property
    def label(self) -> str:
        """Such as "town (devices=12, pdr_floor=0.6)"."""
        changes = [f"{key}={setting_text(getattr(self.settings, key))}" for key in self.changes]
        changes += self.maker_keywords
        if self.reward:
            changes.append(f"reward={self.reward}")
        if self.mechanisms:
            changes.append(f"mechanisms={mechanisms_text(self.mechanisms)}")
        return f"{self.name} ({', '.join(changes)})" if changes else self.name

    @property
    def preset(self) -> str:
        """The key of its scores in a run's record."""
        return self.source if isinstance(self.source, str) else "given"

    def with_mechanisms(self, mechanisms: Any) -> "Task":
        """Return the task with a user's mechanisms, in any form that the live game takes."""
        return dataclasses.replace(self, mechanisms=mechanism_names(mechanisms))

    def at(self, seed: int) -> "Task":
        """Return the task as one seed plays it, without the other seeds' networks."""
        if not self.by_seed:
            return self
        network = self.by_seed[seed]
        return dataclasses.replace(self, source=network, settings=network.settings, by_seed={})

    def network(self, seed: int) -> Scenario:
        """The one network, or the preset's for that seed."""
        if isinstance(self.source, Scenario):
            return self.source
        return Scenario.drawn(self.settings, self.source, seed)

    def shared_digest(self) -> str:
        """Return what stands for it on all seeds. A function's networks are known by its name."""
        if not self.maker:
            return self.digest()
        return hashlib.sha256(f"{self.maker} {self.label}".encode()).hexdigest()[:16]

    def digest(self) -> str:
        """Return a digest of all that sets this task apart from any other, but for its name."""
        network = self.source.identity() if isinstance(self.source, Scenario) else {}
        mechanisms = [name.partition(":")[0] + name.short for name in self.mechanisms]
        values: list[object] = [self.settings.identity(), network, *mechanisms]
        if self.settings.downlinks:
            values.append(_DOWNLINKS_VERSION[self.settings.decider])
        text = json.dumps(values, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def _name_of(file: Path) -> str:
    """A file never goes by the name of a preset, which it may differ from."""
    if file.stem == "scenario":
        file = file.resolve().parent
        return f"{file.name}/scenario.toml" if file.name in PRESETS else file.name
    return file.name if file.stem.lower() in PRESETS else file.stem


def setting_text(value: object) -> str:
    """Return a setting's value as a task's label shows it."""
    if isinstance(value, tuple):  # a table is too long to show, and must still tell tasks apart
        return "#" + hashlib.sha256(repr(value).encode()).hexdigest()[:6]
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def mechanisms_text(names: Iterable[FunctionName]) -> str:
    """Return a user's mechanisms as labels and results show them."""
    return "+".join(name.short for name in names) or "none"
