"""The keywords that the calls share, and the config files that hold the same keys."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from lora_env import InputError, Settings
from lora_env.errors import check_name, check_whole, refuse_unknown, some_of, warn
from lora_env.files.scenario_file import FILE_KEYS, READING_KEYS, PathLike, is_saved, read_config
from lora_env.user_code import check_trusted, function_name, listed
from mmalora.algorithms.builtin import ALGORITHMS
from mmalora.experiments.methods import is_plugin
from mmalora.field.defaults import with_dwell_time
from mmalora.games import GAMES
from mmalora.games.game import NETWORKS, Game, Scoring
from mmalora.results.rows import RESERVED_COLUMNS, Row, column_key
from mmalora.results.tables import COLUMNS

PLAN_KEYS = ("moves", "adr_margin_db", "safety_db", "max_repeats", "battery_mah", "sleep_ua")
NETWORK_KEYWORDS = ("preset", "seed", *FILE_KEYS[:2], *READING_KEYS, *Settings.model_fields)
Functions = Iterable[Any] | Callable[..., Any] | None  # one or several, or each as module:name


class JobOptions(BaseModel):
    """The options that every algorithm has."""

    reward: str | None = Field(
        None,
        description="Static game: paper (default), difference, selfish or team. Live game: "
        "difference (default), selfish, team, priced or ack. Or your module:function.",
    )
    reward_weight: float | None = Field(
        None, description="Static game: the weight of the group's EE in the paper's reward."
    )
    matching: str | None = Field(
        None,
        description="Static game: how channels are assigned; paper (default), welfare, random, or "
        "your module:function.",
    )
    resample: bool | None = Field(
        None, description="Static game: learn one policy on sampled networks, and test on others."
    )
    init: str | None = Field(None, description="A finished run, from whose weights to start.")
    observation: str | None = Field(
        None,
        description="Live game: further observations, joined by +: timing, frames, or your "
        "module:function of the plain observations.",
    )


# Every option of a built-in algorithm, as the first one that has it declares it.
OPTION_FIELDS: dict[str, Any] = dict(JobOptions.model_fields)
for _algorithm in ALGORITHMS.values():
    for _config in _algorithm.configs.values():
        OPTION_FIELDS |= {
            key: about
            for key, about in _config.model_fields.items()
            if key not in (*OPTION_FIELDS, "iterations")
        }
_OTHER_KEYS = (*PLAN_KEYS, *OPTION_FIELDS, "game", "algo", "budget", "mechanisms")


def sorted_keywords(keywords: Row, *groups: Collection[str]) -> list[Row]:
    """Return the keywords of each group, without those that are None. Refuse any other."""
    refuse_unknown(keywords, [name for group in groups for name in group])
    return [
        {key: value for key, value in keywords.items() if key in group and value is not None}
        for group in groups
    ]


def chosen_game(name: str | None, given: Row) -> Game:
    """Return a game, and refuse those of the `given` keywords that have no part in it."""
    check_name("game", name := "static" if name is None else name, GAMES)
    for key in sorted(given.keys() & GAMES[name].foreign_keywords):
        if given[key] is not None and (given[key] is not False or key in Settings.model_fields):
            raise InputError(
                f"--{key.replace('_', '-')} belongs to the "
                f"{'live' if name == 'static' else 'static'} "
                f"game, and this is the {name} one; leave it out"
            )
    return GAMES[name]


def config_file(
    file: PathLike | None,
    wanted: Collection[str],
    given: Collection[str] = (),
    trust_code: bool = False,
) -> tuple[Row, Row]:
    """Return a TOML file's keys of the network, and those of its others that are `wanted`.

    A file in a saved folder is data. Unless it is trusted, it may name code only in keys that the
    caller has `given` too, and so overrides.
    """
    if file is None:
        return {}, {}
    config = read_config(path := Path(file), _OTHER_KEYS, trust_code)
    training = config.pop("training", {})
    if not isinstance(training, dict):
        raise InputError(f"{path}: training must be a table, under [training]")
    for key in training:
        check_name(f"setting in [training] of {path}:", key, _OTHER_KEYS)
    others = {key: config.pop(key) for key in _OTHER_KEYS if key in config} | training
    for key in others.keys() & PLAN_KEYS:
        if type(others[key]) not in (int, float):
            raise InputError(f"{path}: {key} is {others[key]!r:.80}; it must be a number")
    if idle := [key for key in others if key not in wanted]:
        warn(f"{path}: this command has no use for {some_of(idle)}")
    others = {key: others[key] for key in others if key in wanted}
    if is_saved(path):
        named = {key: config.get(key) for key in ("preset", "model")} | others
        check_trusted([named[key] for key in named if key not in given], path, trust_code)
    return config, others


def task_reader(
    game: Game, trust_code: bool, given: Collection[str], methods: Sequence[Any] = ()
) -> Callable[[Path], Row]:
    """Return the function that reads the file of a benchmark's task."""

    def read(path: Path) -> Row:
        config, others = config_file(path, ["game"], given, trust_code)
        if others.get("game", game.name) != game.name:
            raise InputError(f"{path} is a task of the other game; give --game accordingly")
        return config | plugin_defaults(config, methods)

    return read


def plugin_defaults(config: Row, methods: Sequence[Any]) -> Row:
    """Return further keys of a network. A plug-in's devices start with the dwell time on."""
    defaults = with_dwell_time(config) if any(map(is_plugin, methods)) else {}
    return {key: defaults[key] for key in defaults if key not in config}


def checked_seeds(seeds: Any) -> list[int]:
    return list(dict.fromkeys(check_whole("seed", seed, 0) for seed in listed(seeds)))


def scoring_of(validation: bool, networks: int | None, metrics: Any) -> Scoring:
    """Return how to evaluate. `metrics` are a dict, functions, or each `NAME=module:function`."""
    if isinstance(metrics, Mapping):
        pairs = list(metrics.items())
    else:
        pairs = []
        for entry in listed(metrics):
            named = isinstance(entry, str) and re.fullmatch(r"([^:]*)=(.*)", entry)
            short = named[1] if named else function_name("metric", entry).short
            pairs.append((short, named[2] if named else entry))
    taken = {*COLUMNS["static"], *COLUMNS["live"], *RESERVED_COLUMNS, *Settings.model_fields, ""}
    for name, _ in pairs:
        if (
            not isinstance(name, str)
            or (key := column_key(name)) in taken
            or key.startswith("simulated")
        ):
            raise InputError(f"a metric cannot be called {name!r}, which is another column's name")
        taken.add(key)
    count = NETWORKS if networks is None else check_whole("networks", networks, 1, 10**5)
    return Scoring(
        "validation" if validation else "test",
        count,
        {name: function_name("metric", given) for name, given in pairs},
    )
