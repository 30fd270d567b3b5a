"""Finds the methods that a caller has named or given."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from lora_env import InputError
from lora_env.network import caution
from mmalora.api.run import Run
from mmalora.field.defaults import with_dwell_time
from mmalora.games import LIVE
from mmalora.games.game import Game
from mmalora.methods.finding import find_method, run_as_method
from mmalora.methods.method import Method
from mmalora.methods.names import Given, is_plugin, parse_method, with_options
from mmalora.methods.options import find_algorithm, option_names
from mmalora.system.rows import Row


def find_methods(
    game: Game,
    methods: Iterable[Given | Run],
    algos: Iterable[Given],
    options: Mapping[str, Any],
    budget: int | None,
    trust_code: bool,
) -> list[Method]:
    """Return them in order. Warn of the training `options` that none of them has a use for."""
    found = []
    for given in methods:
        if isinstance(given, Run):
            found.append(run_as_method(game, given.saved.trusting(trust_code), str(given.folder)))
        elif _is_plugin(given):
            found.append(_plugin(game, given))
        else:
            found.append(find_method(game, given, options, budget, trust_code))
    found += [find_algorithm(game, given, options, budget) for given in algos]
    learners = [m.algorithm for m in found if m.algorithm and m.needs_training]
    for key in options.keys() - {
        key for learner in learners for key in option_names(game, learner)
    }:
        advice = f"write your own algorithm's as NAME,{key}=VALUE" if learners else "such as maac"
        caution(f"{key} has no effect without a method that trains with it; {advice}")
    if budget is not None and not learners:
        caution("budget has no effect without a method that trains")
    return [dataclasses.replace(method, trust_code=trust_code) for method in found]


def _plugin(game: Game, given: Given) -> Method:
    from mmalora.field.bench.server import Plugin

    name, label, options = parse_method(given)
    if game is not LIVE:
        raise InputError(f"{name} is a plug-in, and needs a server; give --game live")
    plugin = Plugin.read(Path(name))
    return Method(name, with_options(label, options), plugin, options=options, own_code=(name,))


def _is_plugin(given: object) -> bool:
    text = given[0] if isinstance(given, tuple) and given else given
    return isinstance(text, str | os.PathLike) and is_plugin(os.fspath(text).partition(",")[0])


def for_methods(config: Row, methods: Iterable[object]) -> Row:
    """Return a task's keys. A plug-in meets real devices, which start with the dwell time on."""
    return with_dwell_time(config) if any(map(_is_plugin, methods)) else config
