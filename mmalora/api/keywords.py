"""The keywords that the calls share, and the config files that hold the same keys."""

import dataclasses
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, Field

from lora_env import InputError, Settings
from lora_env.errors import KeywordError, check_name, check_whole, some_of, unknown_name
from lora_env.files import FILE_KEYS, READING_KEYS, SAVED_KEYS, overridden, read_config
from lora_env.network import caution
from lora_env.source import check_trusted
from mmalora.algorithms import MAAC, MAAC_SHARED, PPO, PQN, SOFT_Q, UCB
from mmalora.api.own_tasks import is_own, own_task
from mmalora.games import GAMES
from mmalora.games.game import Game, Say
from mmalora.games.tasks import Task
from mmalora.runs.folder import RECORD
from mmalora.system.progress import tell
from mmalora.system.rows import Row

PathLike = str | os.PathLike[str]
NAMING_KEYS = {"preset", "gateways_file", "devices_file"}  # each names a network
PLAN_KEYS = ("moves", "adr_margin_db", "safety_db", "max_repeats", "battery_mah", "sleep_ua")


class _JobOptions(BaseModel):
    reward: str | None = Field(
        None,
        description="Static: paper (default), difference, selfish or team. Live: difference "
        "(default), selfish, team or priced, and ack where the devices decide. "
        "In both, your own module:function.",
    )
    matching: str | None = Field(
        None,
        description="Static game: the rule of stage 1; paper (default), welfare, random, or "
        "your own module:function.",
    )
    resample: bool | None = Field(
        None,
        description="Static game: learn one policy on drawn networks, and test it on others.",
    )


# The defaults that the help shows are those of each algorithm's home game.
OPTION_MODELS: dict[str, type[BaseModel]] = {
    "job": _JobOptions,
    "maac": MAAC.options["static"],
    "maac-shared": MAAC_SHARED.options["live"],
    "soft_q": SOFT_Q.options["live"],
    "ppo": PPO.options["live"],
    "pqn": PQN.options["live"],
    "ucb": UCB.options["static"],
}
LEARNING_KEYS = tuple(
    dict.fromkeys(
        key
        for model in OPTION_MODELS.values()
        for key in model.model_fields
        if key not in PPO.derived
    )
)
_OTHER_KEYS = (*PLAN_KEYS, *LEARNING_KEYS, "game", "algo", "budget", "mechanisms")
NETWORK_KEYS = ("preset", "seed", *FILE_KEYS[:2], *READING_KEYS, *Settings.model_fields)


def sorted_keywords(keywords: Mapping[str, Any], *groups: Collection[str]) -> list[Row]:
    """Return the keywords of each group, without those that are None. Refuse any other."""
    known = [name for group in groups for name in group]
    for name in keywords.keys() - set(known):
        raise KeywordError(
            f"got an unexpected keyword argument {name!r}: {unknown_name('keyword', name, known)}"
        )
    return [
        {key: value for key, value in keywords.items() if key in group and value is not None}
        for group in groups
    ]


def listed(given: Any) -> list[Any]:
    """Return the values of a keyword that takes several, of which one may stand alone."""
    pair = isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], Mapping)
    if isinstance(given, str) or pair or not isinstance(given, Iterable):
        return [] if given is None else [given]
    return list(given)


def chosen_game(*names: str | None) -> Game:
    """Return the first game that is named, or else the static one."""
    for name in filter(lambda name: name is not None, names):
        check_name("game", name, GAMES)
    return GAMES[next(filter(None, names), "static")]


def refuse_other_game(game: Game, given: Mapping[str, Any]) -> None:
    """Refuse the keywords that were given, and have no part in the chosen game."""
    for name in sorted(given.keys() & game.foreign_keywords):
        if given[name] is not None and (given[name] is not False or name in Settings.model_fields):
            other = "live" if game.name == "static" else "static"
            raise InputError(
                f"--{name.replace('_', '-')} belongs to the {other} game, and this is the "
                f"{game.name} one; leave it out"
            )


class Network(NamedTuple):
    """Which network a call means."""

    config: Row  # its keys: the keywords over those of the file
    keywords: Row
    file: Path | None
    others: Row  # the file's further keys that the call has a use for

    @classmethod
    def read(
        cls,
        file: PathLike | None,
        keywords: Row,
        wanted: Collection[str],
        options: Collection[str] = (),
        trust_code: bool = False,
    ) -> "Network":
        """Lay the keywords over a config file, and warn of its keys that are not `wanted`.

        A file in a saved folder is data. Unless it is trusted, it may name code only in keys that
        the caller's `keywords` and `options` override.
        """
        path = None if file is None else Path(file)
        config, others = config_file(path) if path else ({}, {})
        for key in others.keys() & PLAN_KEYS:
            if type(others[key]) not in (int, float):
                raise InputError(f"{path}: {key} is {others[key]!r:.80}; it must be a number")
        if idle := [key for key in others if key not in wanted]:
            caution(f"{path}: this command has no use for {some_of(idle)}")
        others = {key: value for key, value in others.items() if key in wanted}
        if path and _in_saved_folder(path):
            named = {"preset": config.get("preset")} | others
            used = [named[key] for key in named if key not in (*keywords, *options)]
            check_trusted(used, path, trust_code)
        return cls(overridden(config, keywords), keywords, path, others)

    def task(self, game: Game, say: Say = tell, mechanisms: Any = None) -> Task:
        """Return its task, named after the file and the keywords that change it."""
        if is_own(source := self.config.get("preset")):
            for key in self.config.keys() - {"preset", "seed", *SAVED_KEYS, *Settings.model_fields}:
                raise InputError(f"{key} has no use beside a network of your own; leave it out")
            seed = check_whole("seed", self.config.get("seed", 0), 0)
            changes = {
                key: self.config[key] for key in self.config.keys() & Settings.model_fields.keys()
            }
            return own_task(game, source, changes, [seed]).at(seed).with_mechanisms(mechanisms)
        changed = [key for key in self.keywords if key in (*Settings.model_fields, "preset")]
        return task_of(game, self.config, self.file, changed, say).with_mechanisms(mechanisms)


def _in_saved_folder(path: Path) -> bool:
    """Return whether a config file is a saved network's, or lies anywhere within a run folder."""
    parents = (*path.absolute().parents, *path.resolve().parents)
    return path.name.lower() == "scenario.toml" or any((p / RECORD).is_file() for p in parents)


def config_file(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a TOML file's keys of the network, and all its others."""
    config = read_config(path, _OTHER_KEYS)
    training = config.pop("training", {})
    if not isinstance(training, dict):
        raise InputError(f"{path}: training must be a table, under [training]")
    for key in training:
        check_name(f"setting in [training] of {path}:", key, _OTHER_KEYS)
    others = {key: config.pop(key) for key in _OTHER_KEYS if key in config}
    return config, others | training


def task_of(
    game: Game, config: dict[str, Any], file: Path | None, flagged: Sequence[str], say: Say
) -> Task:
    """Return the task of `config`, named after any `file` and the `flagged` changes."""
    if file is None or "preset" in flagged:
        return game.task(config, None, list(config), say)
    task = game.task(config, file, (), say)
    written = config_file(file)[0]
    changes = sorted(key for key in flagged if written.get(key) != config[key])
    return dataclasses.replace(task, changes=tuple(changes))
