"""An algorithm with its options: from names and flags, or from a run's record, to a method."""

import dataclasses
import inspect
import json
from collections.abc import Callable, Mapping
from typing import Any

from lora_env import InputError
from lora_env.errors import check_name, check_whole
from lora_env.source import FunctionName, check_trusted, function_name
from mmalora.algorithms import ALGORITHMS
from mmalora.algorithms.algorithm import LENGTH, Algorithm
from mmalora.algorithms.observing import observations_in
from mmalora.games.game import Game
from mmalora.games.tasks import Task
from mmalora.methods.method import Method
from mmalora.methods.names import Given, parse_method, with_options
from mmalora.runs.folder import RECORD, RunFolder
from mmalora.runs.label import Label, brief_name
from mmalora.system.rows import Row

# The options that bring other defaults with them.
_CHANGE_DEFAULTS = ("hyper", "resample", "reward")


def option_names(game: Game, algorithm: Algorithm) -> set[str]:
    """Return the options that flags can set. A user's own algorithm has the game's alone."""
    return {*algorithm.option_names(game.name), *game.job_options}


def find_algorithm(
    game: Game, given: Given, flags: Mapping[str, Any] | None = None, budget: int | None = None
) -> Method:
    """Return the algorithm that is given. Its own options override the `flags` that it has."""
    name, label, written = parse_method(given)
    algorithm = _algorithm(game, name)
    known = option_names(game, algorithm)
    fixed = algorithm.fixed
    for key in written if algorithm.built_in else ():
        check_name(f"option of {name}:", key, known)
        if key in fixed:
            raise InputError(f"{name} is the variant with {key}={fixed[key]}; leave {key} out")
    flagged = {key: value for key, value in (flags or {}).items() if key in known - set(fixed)}
    chosen = flagged | written
    if budget is not None and algorithm.built_in and LENGTH in chosen:
        raise InputError(f"{name} is given both {LENGTH} and a budget; each sets its length")
    options = _all_options(game, algorithm, chosen | fixed)

    # The label leaves out what changes nothing, and a length that a flag has set for all alike.
    unsaid = fixed | {key: flagged[key] for key in flagged.keys() & {LENGTH}}
    plain = _all_options(game, algorithm, unsaid)
    variant = {key: chosen[key] for key in chosen.keys() & _CHANGE_DEFAULTS}
    usual = _all_options(game, algorithm, unsaid | variant) | {k: plain.get(k) for k in variant}
    said = {
        key: value if callable(value) else options[key]
        for key, value in chosen.items()
        if options.get(key) != usual.get(key) or key in algorithm.task_options
    }
    method = _method(game, name, with_options(label, said), algorithm, options, budget)
    return dataclasses.replace(method, given=chosen | fixed)


def for_task(game: Game, method: Method, task: Task) -> Method:
    """Return a method as it trains on a task: with the task's defaults, and its reward if any."""
    if not (method.needs_training and method.algorithm):
        return method
    given = method.algorithm.task_defaults(task.settings) | method.given | method.tuned
    if task.reward:
        given["reward"] = task.reward
    options = _all_options(game, method.algorithm, given)
    changed = _method(game, method.name, method.label, method.algorithm, options, method.budget)
    return dataclasses.replace(
        changed, tuned=method.tuned, given=method.given, trust_code=method.trust_code
    )


def with_tuned_options(game: Game, method: Method, task: Task, tuned: Row) -> Method:
    """Return an algorithm with options that tuning chose or tries. Its label stays as it is."""
    algorithm = method.algorithm
    assert algorithm is not None
    known = option_names(game, algorithm) - algorithm.fixed.keys()
    for key in tuned if algorithm.built_in else ():
        check_name(f"option of {method.name}:", key, known)
    code = {key: tuned[key] for key in tuned.keys() & {"reward", "matching", "observation"}}
    check_trusted(code, "the tuning", method.trust_code)
    return for_task(game, dataclasses.replace(method, tuned=tuned), task)


def recorded_algorithm(game: Game, run: RunFolder, find: Callable[[str], str]) -> Method:
    """Return a run's algorithm. `find` gives a name in the record its function, if it has one."""
    record = run.record
    options = dict(record.training or {})
    for key in options.keys() & {"reward", "matching"}:
        options[key] = find(options[key]) if isinstance(options[key], str) else options[key]
    name = find(record.method)
    try:
        algorithm = _algorithm(game, name)
        if algorithm.built_in and options.get("observation"):
            options["observation"] = list(map(find, _texts(options["observation"])))
        options = algorithm.task_defaults(run.scenario.settings) | options
        options = _all_options(game, algorithm, options)
    except InputError as error:
        raise type(error)(f"{run.folder / RECORD} cannot be used: {error}") from None
    return _method(game, name, recorded_label(game, run), algorithm, options, record.budget)


def recorded_label(game: Game, run: RunFolder) -> Label:
    """Return the name of a run's algorithm, with the options that are not at their defaults."""
    record = run.record
    options = run.record.training or {}
    usual: Row = {key: values[0] for key, values in game.job_options.items()}
    if algorithm := ALGORITHMS.get(record.method):
        variant: Row = {"resample": True} if options.get("resample") else {}
        plain = _all_options(game, algorithm, algorithm.fixed)
        if options.get("reward") in game.job_options["reward"]:
            variant["reward"] = options["reward"]
        variant |= algorithm.task_defaults(run.scenario.settings)
        usual = _all_options(game, algorithm, algorithm.fixed | variant)
        usual |= {"resample": False, "reward": plain["reward"]}
    changed = {key: value for key, value in options.items() if value != usual.get(key)}
    return with_options(Label(record.name, brief_name=brief_name(record.name)), changed)


def _texts(names: object) -> list[str]:
    if not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
        raise InputError(f"observation is {names!r:.60}; it must be a list of names")
    return names


def _algorithm(game: Game, name: str) -> Algorithm:
    """Return a built-in algorithm, or a user's with the `load_policy` that lies beside it."""
    if isinstance(name, FunctionName):
        plain = inspect.unwrap(getattr(name.function, "func", name.function))
        beside = getattr(plain, "__globals__", {}).get("load_policy")
        return Algorithm(name.function, getattr(plain, "load_policy", beside))
    check_name("algorithm", name, ALGORITHMS)
    if game.name not in ALGORITHMS[name].options:
        problem = f"{name} is no algorithm of the {game.name} game"
        if name in game.policies:
            problem += "; there it needs no training, so name it among the methods"
        raise InputError(problem)
    return ALGORITHMS[name]


def _all_options(game: Game, algorithm: Algorithm, given: Row) -> Row:
    """Return the options of the job and of the algorithm, checked, with the defaults filled in."""
    preferred = algorithm.job_defaults | given
    of_job = {
        key: _job_option(key, preferred.get(key, values[0]), values)
        for key, values in game.job_options.items()
    }
    rest = {key: value for key, value in given.items() if key not in of_job}
    own = algorithm.checked(game.name, rest, of_job)
    if algorithm.built_in and own.pop("observation", None) is not None:
        of_job["observation"] = observations_in(given["observation"])  # these hold their functions
    try:
        return dict(json.loads(json.dumps(own))) | of_job
    except TypeError as error:
        raise InputError(f"options are kept in {RECORD}, so they must be plain: {error}") from None


def _job_option(key: str, value: Any, values: tuple[Any, ...]) -> Any:
    """Return one of the `values`, or the name of a user's function where one may stand."""
    if isinstance(values[0], bool):
        if not isinstance(value, bool):
            raise InputError(f"{key} is {value!r}; it must be true or false")
    elif key in ("reward", "matching") and (callable(value) or ":" in str(value)):
        return function_name(key, value)
    else:
        check_name(key, value, values)
    return value


def _method(
    game: Game, name: str, label: Label, algorithm: Algorithm, options: Row, budget: int | None
) -> Method:
    of_job = {key: options.pop(key) for key in game.job_options}
    if budget is not None:
        budget = check_whole("budget", budget, 1)
        if algorithm.built_in:
            options.pop(LENGTH, None)
    observed = options.get("observation", ()) if algorithm.built_in else ()
    own_code = tuple(n for n in (name, *of_job.values(), *observed) if isinstance(n, FunctionName))
    return Method(name, label, None, algorithm, options, of_job, budget, own_code=own_code)
