"""The live game's methods by name: policies, references, runs, MAAC, and a user's own."""

import dataclasses
import functools
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from agents.policies import POLICIES, REFERENCES, Act, Policy, Weights, estimator
from lora_env.envs import LiveBatchEnv, live_actions
from lora_env.errors import check_name
from mmalora.runs.folder import open_run
from mmalora.system.rows import Row
from mmalora.training.live.play import TEST_SEEDS, play
from mmalora.training.live.tasks import Task
from mmalora.training.own_methods import blamed_on, import_method
from mmalora.training.settings import FULL_UPDATE, Training, training_settings

MARGINS_DB = range(-8, 19)
_TUNING_SEED, _TUNING_AGENTS = 0, 1280
_POLICIES = POLICIES | {"estimator-memoryless": functools.partial(estimator, memory=False)}
_TUNED = ("constant", "chirpstack", "adr_plus")  # each also has a "-best"
NAMES = (*_POLICIES, *(f"{name}-best" for name in _TUNED), *REFERENCES, "maac")
DEFAULT_METHODS = (
    *("learned", "estimator", "chirpstack", "chirpstack-best", "adr_plus", "adr_plus-best"),
    *("constant-best", "random", *REFERENCES),
)
# Unlike the static game, this one has a future, and noisy rewards.
MAAC_SETTINGS = {
    "reward": "difference",
    "discount": 0.5,
    "updates": 3000,
    "env_copies": 16,
    "buffer_size": 10_000,
    "learning_rate": 0.003,
    "temperature_start": 0.05,
    "temperature_end": 0.003,
    **FULL_UPDATE,
}


@dataclass(frozen=True)
class Player:
    """At most one of `function`, `weights` and `maac` is set; with none, the name says all."""

    name: str
    function: Policy | None = None
    weights: Weights | None = None
    maac: Training | None = None
    source_digest: str = ""
    options: dict[str, Any] = field(default_factory=dict)  # what preparation has found

    @property
    def needs(self) -> str | None:
        """What to `prepare`. An ADR rule's margins are tried for the report, in any case."""
        if self.function or self.weights or self.name == "constant":
            return None
        family = self.name.removesuffix("-best")
        return family if family in (*_TUNED, "maac") else None

    @property
    def needs_first(self) -> bool:
        """Whether it cannot play unprepared."""
        return self.needs is not None and (self.maac is not None or self.name.endswith("-best"))

    def identity(self) -> Row:
        options = hashlib.sha256(repr(sorted(self.options.items())).encode()).hexdigest()
        about = self.maac.model_dump() if self.maac else self.name
        return {"method": about, "source": self.source_digest, "options": options}

    def prepare(self, task: Task) -> Row:
        """Train or tune, on training seeds. Gives the best `options`, and what was `tried`."""
        if self.maac:
            from mmalora.training.live.maac import train_maac

            return {"options": {"actors": train_maac(task, self.maac)}, "tried": []}
        name, agents = str(self.needs), _TUNING_AGENTS
        choices: list[Row] = [{"margin_db": margin_db} for margin_db in MARGINS_DB]
        if name == "constant":
            choices = [
                {"action": action} for action in live_actions(task.settings).by_cost.tolist()
            ]
            agents //= 2
        batch = task.batch(task.copies_of(agents))
        tried = [play(batch, _TUNING_SEED, Player(name, options=one).make) for one in choices]
        best = max(range(len(tried)), key=lambda index: tried[index]["score"])
        rows = [one | found | {"trace": None} for one, found in zip(choices, tried, strict=True)]
        return {"options": choices[best], "tried": rows * (name != "constant")}

    def prepared(self, preparation: Row | None) -> "Player":
        if preparation is None or not self.needs_first:
            return self
        return dataclasses.replace(self, options=preparation["options"])

    def make(self, batch: LiveBatchEnv, seed: int = 0) -> Act:
        if self.function:
            return self.function(batch.settings, seed)
        if self.weights:
            return self.weights.act(batch.settings)
        if self.maac:
            from mmalora.training.live.maac import maac_act

            return maac_act(self.options["actors"])
        if self.name in REFERENCES:
            return REFERENCES[self.name](batch, seed)
        policy = _POLICIES[self.name.removesuffix("-best")]
        return policy(batch.settings, seed, **self.options)

    def score(self, task: Task, seed: int, networks: int) -> Row:
        """On the benchmark's networks of that seed."""
        batch = task.batch(networks)
        with blamed_on(self.name):
            result = play(batch, TEST_SEEDS + seed, functools.partial(self.make, seed=seed))
        return result | {key: value for key, value in self.options.items() if key != "actors"}


def find_player(name: str, training: Mapping[str, Any] | None = None) -> Player:
    """`training` holds settings for `maac`."""
    if name not in NAMES and Path(name).is_dir():
        return player_of_run(Path(name), name)
    if ":" in name:
        function, digest = import_method(name)
        return Player(name, function=function, source_digest=digest)
    check_name("method or run folder", name, NAMES)
    if name == "maac":
        return Player(name, maac=training_settings(**MAAC_SETTINGS | dict(training or {})))
    return Player(name)


def player_of_run(folder: Path, name: str) -> Player:
    path = open_run(folder).finished_policy()
    weights = Weights.read(path)
    return Player(
        name, weights=weights, source_digest=hashlib.sha256(path.read_bytes()).hexdigest()
    )
