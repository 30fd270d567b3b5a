"""Makes tasks from the presets, files, networks and functions that a caller has named."""

import contextlib
import functools
import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from lora_env import InputError, Scenario, Settings
from lora_env.arguments import scenario_file
from lora_env.errors import blamed_on, check_name, check_whole
from lora_env.files.scenario_file import (
    FILE_KEYS,
    READING_KEYS,
    SAVED_KEYS,
    PathLike,
    Say,
    overridden,
    read_config,
)
from lora_env.live.mechanisms.host import mechanism_names
from lora_env.network.presets import PRESETS
from lora_env.user_code import FunctionName, function_name, listed
from mmalora.games.game import Game, Task, differences, setting_text, short_digest
from mmalora.games.live import LIVE, OPEN_TASKS
from mmalora.results.rows import RESERVED_COLUMNS, Row, column_key
from mmalora.results.tables import COLUMNS
from mmalora.runs.run import Run

NAMING_KEYS = {"preset", "gateways_file", "devices_file"}  # each names a network
MOST_EXPERIMENTS = 10**6
_POSITION_KEYS = {
    *("preset", "origin_deg", "devices", "gateways", *FILE_KEYS, *READING_KEYS),
    *("cell_radius_m", "area_side_m", "gateway_separation_m"),
}


def make_task(
    game: Game,
    keywords: Row,
    written: Row,
    file: PathLike | None = None,
    seeds: Sequence[int] = (),
    mechanisms: Any = None,
    say: Say = str,
) -> Task:
    """Make a task.

    Args:
        game: The game.
        keywords: The keys of a network. `preset` may also be a `Scenario`, or a function from a
            seed to one, whose own keywords may then stand here.
        written: The keys in a config `file`, which the keywords override.
        file: That file, after which the task is named.
        seeds: Those for which a function is called. Its networks are then data, as a file's are.
        mechanisms: The user's, in the live game.
        say: Is told what was read or invented.
    """
    config = overridden(written, keywords)
    source: Any = config.get("preset")
    if isinstance(source, Scenario) or is_function(source):
        changes = _changes_in(config, "preset")
        if is_function(source):
            task = _task_of_function(game, source, changes, seeds)
        else:
            task = task_of_network(game, source, changes)
    else:
        task = game.task(config, say)
        if file and "preset" not in keywords:
            values = vars(task.settings)
            changes = {
                key: values[key]
                for key in sorted(keywords)
                if key in values and written.get(key) != keywords[key]
            }
            task = replace(task, name=_name_of(Path(file)), changes=changes)
    return replace(task, mechanisms=mechanism_names(mechanisms))


def _changes_in(config: Row, *others: str) -> Row:
    """Return the keys that change a network, but for some `others`."""
    return {key: config[key] for key in config if key not in ("seed", *SAVED_KEYS, *others)}


def task_like(own: Task, run: Run, game: Game, config: Row) -> Task:
    """Return a run's `own` task in a game, with the seed and the settings in `config`."""
    changes = _changes_in(config)
    if isinstance(own.source, str) and run.game is game and not run.one_network:
        keys = dict(own.changes)
        if "region" in keys:  # the region determines the number of power levels
            keys.pop("power_levels", None)
        task = game.task(
            keys | {"preset": own.source, "seed": config.get("seed", run.seed)} | changes
        )
    elif placing := sorted(changes.keys() & _POSITION_KEYS):
        raise InputError(
            f"a run is scored on its own network; leave out {placing[0]}, or name the run among "
            "the --methods to evaluate it on another"
        )
    else:
        task = task_of_network(
            game, run.scenario, changes, "given" if run.game is LIVE else run.scenario.name
        )
    return replace(task, mechanisms=own.mechanisms)


def task_of_network(game: Game, scenario: Scenario, changes: Row, name: str = "given") -> Task:
    """Return the task on one network, with some settings changed."""
    if others := sorted(changes.keys() - Settings.model_fields.keys()):
        raise InputError(f"{others[0]} has no use when a network is given; leave it out")
    network = game.changed(replace(scenario, gateways_drawn=False), changes)
    changed = differences(network.settings, scenario.settings, changes)
    return Task(game, name, network, network.settings, changed)


def _task_of_function(game: Game, source: Any, changes: Row, seeds: Sequence[int]) -> Task:
    given = function_name("network", source)
    taken = {key: changes.pop(key) for key in _keywords_of(given, 1) if key in changes}

    @functools.cache
    def task_at(seed: int) -> Task:
        with blamed_on(f"network {given}"):
            if not isinstance(scenario := given.function(seed, **taken), Scenario):
                raise InputError(f"it returned {scenario!r:.60}, where a Scenario is needed")
        return task_of_network(game, scenario, changes, given.short)

    by_seed = {seed: task_at(seed).network(seed) for seed in seeds}
    task = task_at(min(seeds))
    labels = {key: getattr(task.settings, key) for key in sorted(changes)} | taken
    maker = f"{given.partition(':')[0]}:{given.short}"
    digest = short_digest(maker)
    with contextlib.suppress(InputError):  # this shows an edit even to a study with other seeds
        digest = task_at(0).digest()
    return replace(task, changes=labels, maker=maker, maker_digest=digest, by_seed=by_seed)


def is_function(source: object) -> bool:
    """Return whether a task is given as a function, or as `module:function`."""
    if isinstance(source, str):
        return ":" in source and source.partition(",")[0].rpartition(":")[2].isidentifier()
    return callable(source)


def _name_of(file: Path) -> str:
    """Return the name of a file's task. It is never that of a preset, which it may differ from."""
    if file.stem == "scenario":
        file = file.resolve().parent
        return f"{file.name}/scenario.toml" if file.name in PRESETS else file.name
    return file.name if file.stem.lower() in PRESETS else file.stem


def _keywords_of(name: FunctionName, arguments: int) -> list[str]:
    """Return the parameters of a user's function or class, after those that we give it."""
    with contextlib.suppress(ValueError):
        return list(inspect.signature(name.function).parameters)[arguments:]
    return []


def make_tasks(
    game: Game,
    sources: Sequence[Any],
    seeds: Sequence[int],
    settings: Row,
    mechanisms: Any = None,
    sweep: Mapping[str, Any] | None = None,
    read: Callable[[Path], Row] = read_config,
) -> list[Task]:
    """Return a benchmark's tasks: each source once for every combination of the swept values.

    `read` gives the network's keys in a TOML file.
    """
    if "open" in sources and game is not LIVE:
        raise InputError("open is a suite of the live game; give --game live")
    sources = [task for name in sources for task in (OPEN_TASKS if name == "open" else [name])]
    values = {}
    for name, given in (sweep or {}).items():
        if name in settings:
            raise InputError(f"{name} is both set and swept; leave one out")
        if isinstance(given, str) or not isinstance(given, Iterable) or not (own := listed(given)):
            raise InputError(f"the sweep of {name} is {given!r:.60}; it must be a list of values")
        values[name] = own
    check_whole(
        "the number of tasks", len(sources) * math.prod(map(len, values.values())), 0, 10**4
    )
    networks = [source for source in sources if isinstance(source, Scenario)]
    tasks: dict[str, Task] = {}
    for source, point in itertools.product(sources, itertools.product(*values.values())):
        swept = dict(zip(values, point, strict=True))
        task = _swept_task(game, source, seeds, settings, mechanisms, swept, read)
        if isinstance(source, Scenario) and len(networks) > 1:
            task = replace(task, name=f"given {networks.index(source) + 1}")
        if tasks.setdefault(task.label, task).digest() != task.digest():
            raise InputError(f"two tasks are called {task.label}; rename one of their files")
    return list(tasks.values())


def _swept_task(
    game: Game,
    source: Any,
    seeds: Sequence[int],
    settings: Row,
    mechanisms: Any,
    swept: Row,
    read: Callable[[Path], Row],
) -> Task:
    """Return one task. A swept value goes to a setting, and to any code that has such a keyword."""
    file = None if is_function(source) else scenario_file(source)
    if not (file or is_function(source) or isinstance(source, str | Scenario)):
        raise InputError(
            f"{source!r:.80} is no task; give a preset's name, a TOML file or a Scenario"
        )
    written = read(file) if file else {}
    keywords = ({} if file else {"preset": source}) | settings
    if "gateways_file" not in written:
        keywords["seed"] = seeds[0]
    known = list(Settings.model_fields)
    if is_function(source):
        known += _keywords_of(function_name("network", source), 1)
    keywords |= {key: swept[key] for key in swept if key in known}

    def with_swept(name: FunctionName, arguments: int) -> FunctionName:
        known.extend(own := _keywords_of(name, arguments))
        taken = {key: swept[key] for key in own if key in swept}
        return function_name("code", functools.partial(name.function, **taken)) if taken else name

    mechanisms = [with_swept(name, 2) for name in mechanism_names(mechanisms)]
    model = (written | keywords).get(
        "model", source.settings.model if isinstance(source, Scenario) else ""
    )
    if is_function(model) and (bound := with_swept(function_name("model", model), 1)) != model:
        keywords["model"] = bound
    for key in swept:
        check_name("setting to sweep:", key, known)
    task = make_task(game, keywords, written, file, seeds, mechanisms)
    columns = {}
    for key, given in swept.items():
        value = given if known.count(key) > 1 else getattr(task.settings, key, given)
        taken = column_key(key) in {*RESERVED_COLUMNS, *COLUMNS[game.name]}
        columns[f"{key}_setting" if taken else key] = (
            value if type(value) in (int, float) else setting_text(value)
        )
    return replace(task, swept=columns)
