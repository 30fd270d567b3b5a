"""Methods, which are the rows of a leaderboard, and how a name leads to one."""

import contextlib
import inspect
import itertools
import json
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from agents.compatibility import declared, why_wrong_decider
from lora_env import InputError, Scenario
from lora_env.errors import blamed_on, check_name, check_whole, warn
from lora_env.live.observation import FURTHER_OBSERVATIONS
from lora_env.user_code import FunctionName, function_name, plain_value, split_options, with_options
from mmalora.algorithms.algorithm import Algorithm, folder_text, observations_in
from mmalora.algorithms.builtin import ALGORITHMS, algorithm_named
from mmalora.games.game import Game, Task
from mmalora.games.live import LIVE, as_fixed_policy
from mmalora.results.rows import Row, group_by
from mmalora.runs.run import Run, located

# A string such as `ippo,hidden=32`, a function, or either of those with a dict of options.
Given = str | os.PathLike[str] | Callable[..., Any] | tuple[Any, Mapping[str, Any]]


@dataclass(frozen=True)
class Method:
    """A policy, which is evaluated as it is, or an algorithm, which is trained first.

    Attributes:
        name: A built-in name, a `module:function`, or the path of a plug-in or a run.
        label: Its name in tables.
        options: Those that were given.
        policy: What plays the game. A run that kept no weights has none.
        run: The finished run that the policy comes from.
        algorithm: What learns a policy.
        budget: The agent-steps for each of the algorithm's jobs, if they were given.
        tuned: The options that tuning chose or tries.
    """

    name: str
    label: str
    options: Row = field(default_factory=dict)
    policy: Callable[..., Any] | None = None
    run: Run | None = None
    algorithm: Algorithm | None = None
    budget: int | None = None
    tuned: Row = field(default_factory=dict)

    def options_on(self, task: Task) -> Row:
        """Return its options on a task. Those that were given override the tuned ones."""
        options = self.tuned | self.options
        return self.algorithm.resolved(task, options, self.budget) if self.algorithm else options

    def why_incompatible(self, task: Task) -> str | None:
        """Return why it cannot be evaluated on a task, or None if it can."""
        name = self.label
        options = self.options_on(task) if self.algorithm else {}
        observed = set(options.get("observation", ()) if self.name in ALGORITHMS else ())
        decider = declared(self.policy, "decider")
        if self.run:
            decider = self.run.scenario.settings.decider if self.run.game is LIVE else None
        elif options.get("reward") == "ack":
            name, decider = f"{name}, with the reward ack,", "device"
        elif observed & FURTHER_OBSERVATIONS.keys():
            decider = "server"
        elif self.name == "pacer" and task.settings.battery_j is None:
            return "pacer spends a battery, and this game has none; give battery_j"
        elif self.name == "search" and task.settings.has_custom_model:
            return f"search has its own equations, and cannot follow model {task.settings.model}"
        fits = decider in (None, task.settings.decider)
        return None if fits else why_wrong_decider(name, decider)


def parse_method(given: Given) -> Method:
    """Return the name, the label and the options of a method in any of its forms."""
    if isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], Mapping):
        method = parse_method(given[0])
        return replace(
            method, options=method.options | {k: plain_value(v) for k, v in given[1].items()}
        )
    if callable(given):
        function = function_name("method", given)
        return Method(function, re.sub("[<>]", "", function.partition(":")[2]))
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{given!r:.80} is no method; give a name, a function or a run")
    name, options = split_options(os.fspath(given))
    is_function = ":" in name and not is_plugin(name)
    return Method(function_name("method", name) if is_function else name, name, options)


def is_plugin(given: object) -> bool:
    """Return whether a method is given as the file of a ChirpStack plug-in."""
    text = given[0] if isinstance(given, tuple) and given else given
    name = str(text).partition(",")[0] if isinstance(text, str | os.PathLike) else ""
    return name.lower().endswith((".js", ".mjs"))


def find_algorithm(game: Game, given: Given, flags: Row, budget: int | None) -> Method:
    """Return an algorithm. The options after its name override the `flags` that it has."""
    method = parse_method(given)
    name = method.name
    algorithm = algorithm_named(name, game)
    known = algorithm.option_names(game)
    for key in method.options if algorithm.family else ():
        check_name(f"option of {name}:", key, known)
        if key in algorithm.fixed:
            raise InputError(
                f"{name} is the variant with {key}={algorithm.fixed[key]}; leave {key} out"
            )
    free = known - algorithm.fixed.keys()
    options = {key: flags[key] for key in flags if key in free} | method.options
    if budget is not None:
        budget = check_whole("budget", budget, 1, 10**15)
        if algorithm.family and "updates" in options:
            raise InputError(f"{name} is given both updates and a budget; each sets its length")
    if algorithm.family and "observation" in options:
        options["observation"] = observations_in(options["observation"])
    if isinstance(options.get("init"), Run | os.PathLike):
        options["init"] = folder_text(options["init"])
    # A length that a flag sets for all algorithms alike is no part of their names.
    shown = {key: options[key] for key in options if key != "updates" or key in method.options}
    return Method(
        name, with_options(method.label, shown), options, algorithm=algorithm, budget=budget
    )


def run_as_method(game: Game, run: Run, label: str) -> Method:
    """Return a finished run as a method. A static one can be evaluated in either game."""
    if run.game is LIVE and game is not LIVE:
        raise InputError(f"{run.folder} is a run of the live game; give --game live")
    with blamed_on(f"method {label}"):
        policy = run.finished().learned(label)
    if policy and run.game is not game:
        policy = as_fixed_policy(policy)
    return Method(str(run.folder.resolve()), label, policy=policy, run=run)


def find_method(
    game: Game,
    given: "Given | Run",
    flags: Row,
    budget: int | None = None,
    trust_code: bool = False,
) -> Method:
    """Return the run, plug-in, policy or built-in algorithm that is given."""
    built_in = [*game.policies, *ALGORITHMS]
    is_path = isinstance(given, str | os.PathLike) and given not in built_in
    # `Path.is_dir` fails on a long string.
    if isinstance(given, Run) or (is_path and os.path.isdir(located(Path(str(given))))):  # noqa: PTH112
        run = Run.open(cast(Run, given), trust_code)
        return run_as_method(game, run, folder_text(given))
    method = parse_method(given)
    name = method.name
    if is_plugin(name):
        from mmalora.field.bench.server import Plugin

        if game is not LIVE:
            raise InputError(f"{name} is a plug-in, and needs a server; give --game live")
        policy: Callable[..., Any] = Plugin.read(Path(name))
    elif isinstance(name, FunctionName):
        policy = name.function
    elif name in game.policies:
        policy = game.policies[name]
    else:
        check_name("method or run folder", name, built_in)
        return find_algorithm(game, given, flags, budget)
    parameters = _checked_parameters(name, policy, method.options)
    if game is LIVE and isinstance(name, FunctionName) and parameters[:1] == ["scenario"]:
        policy = as_fixed_policy(policy)
    return replace(method, label=with_options(method.label, method.options), policy=policy)


def _checked_parameters(name: str, policy: Callable[..., Any], options: Row) -> list[str]:
    """Return a policy's parameters, and refuse one that cannot be called with these options."""
    try:
        signature = inspect.signature(policy)
    except ValueError:  # it is built into Python, and will speak for itself
        return []
    names = list(signature.parameters)
    try:
        signature.bind(None, 0, **options)
    except TypeError as error:
        if len(names) == 1:
            raise InputError(f"{name} takes one argument; name an algorithm with --algos") from None
        raise InputError(
            f"{name} cannot be called: {error}; its options are {', '.join(names[2:]) or 'none'}"
        ) from None
    return names


def find_methods(
    game: Game,
    methods: Sequence[Any],
    algos: Sequence[Given],
    flags: Row,
    budget: int | None,
    trust_code: bool = False,
) -> list[Method]:
    """Return each method once, in order. Warn of the `flags` that none of them has a use for."""
    found = [find_method(game, given, flags, budget, trust_code) for given in methods]
    found += [find_algorithm(game, given, flags, budget) for given in algos]
    learners = [method.algorithm for method in found if method.algorithm]
    for key in flags.keys() - {key for learner in learners for key in learner.option_names(game)}:
        advice = f"write your own algorithm's as NAME,{key}=VALUE" if learners else "such as maac"
        warn(f"{key} has no effect without a method that trains with it; {advice}")
    if budget is not None and not learners:
        warn("budget has no effect without a method that trains")
    distinct_methods = group_by(found, _definition)
    kept: dict[str, Method] = {}
    for method, *repeats in distinct_methods.values():
        for repeat in repeats:
            if repeat.label != method.label:
                warn(f"{repeat.label} is the same as {method.label}, and is left out")
        label, numbers = method.label, itertools.count(2)
        while label in kept:  # two functions may have one name
            label = f"{method.label} {next(numbers)}"
        kept[label] = replace(method, label=label)
    return list(kept.values())


def _definition(method: Method) -> str:
    """Return what tells a method from all others, under any of its names."""
    algorithm, policy = method.algorithm, method.policy
    kind = method.name.endswith("-best"), isinstance(method.name, FunctionName)
    function: object = getattr(policy, "func", policy), kind
    if algorithm:
        function = algorithm.family or algorithm.train
    elif method.run or is_plugin(method.name):
        function = method.name
    options = (algorithm.fixed if algorithm else getattr(policy, "keywords", {})) | method.options
    return json.dumps(
        [str(function), options], sort_keys=True, default=lambda value: str(plain_value(value))
    )


def compatible(
    methods: Iterable[Method], tasks: Sequence[Task], *, usual: bool = False
) -> list[Method]:
    """Return the methods that fit any of the tasks. Refuse others, unless they are `usual` ones."""
    kept = []
    for method in methods:
        reasons = [method.why_incompatible(task) for task in tasks]
        if not (reasons and all(reasons)):
            kept.append(method)
        elif not usual:
            raise InputError(str(reasons[0]))
    return kept


def pooled(methods: Sequence[Method]) -> list[Method]:
    """Give one label to runs that differ only in their seed. They are trainings of one method."""
    kept: list[Method] = []
    pools = group_by(methods, lambda method: _recipe(method.run) if method.run else method.label)
    for pool in pools.values():
        by_seed = group_by(pool, lambda method: method.run and method.run.record.seed).values()
        for first, *repeats in by_seed:
            for repeat in repeats:
                warn(f"{repeat.label} repeats the training of {first.label}, and is left out")
        label = pool[0].label
        if len(by_seed) > 1 and (run := pool[0].run):
            algorithm = ALGORITHMS.get(run.record.method)
            usual = (
                algorithm.resolved(run.tasks[0], {}, None) if algorithm else run.game.job_options
            )
            label = with_options(
                run.record.name, {k: v for k, v in run.options.items() if v != usual.get(k)}
            )
            label += f" (runs on {'+'.join(task.label for task in run.tasks)})"
            if any(method.label == label for method in kept):
                label += f" {len(kept) + 1}"
        kept += [replace(first, label=label) for first, *_ in by_seed]
    return kept


def _recipe(run: Run) -> str:
    """Return all that defines a run but its seed. A lambda equals only the very same function."""
    record = run.record
    tasks = []
    for task in run.tasks:  # without what the seed has sampled: links, and perhaps devices
        if isinstance(network := task.source, Scenario):
            with contextlib.suppress(InputError):
                if np.array_equal(network.resampled(record.seed).device_xy_m, network.device_xy_m):
                    network = network.resampled(0)
            task = replace(task, source=replace(network, link_seed=0))
        tasks.append(task.digest())
    unnamed = [id(vars(name).get("function", run)) for name in run.code if "<" in name]
    return json.dumps(
        [record.method.replace(".py:", ":"), run.options, record.budget, tasks, unnamed],
        sort_keys=True,
    )
