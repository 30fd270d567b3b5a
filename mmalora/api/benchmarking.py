"""`benchmark` and `tune`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from lora_env import InputError, Scenario, Settings
from lora_env.errors import check_name, check_whole, some_of, warn
from lora_env.files.scenario_file import PathLike
from lora_env.user_code import check_trusted, listed
from mmalora.algorithms.algorithm import CODE_OPTIONS, Algorithm
from mmalora.api.keywords import (
    OPTION_FIELDS,
    Functions,
    checked_seeds,
    chosen_game,
    plugin_defaults,
    scoring_of,
    sorted_keywords,
    task_reader,
)
from mmalora.experiments.experiment import NO_TRANSFER, Experiment, experiments_of
from mmalora.experiments.methods import Given, Method, compatible, find_methods, pooled
from mmalora.experiments.runner import Outcome, Runner
from mmalora.experiments.tasks import make_tasks
from mmalora.experiments.tuning import (
    TUNED_FILE,
    Tuned,
    best_options,
    read_tuned,
    run_experiments,
    trials_of,
)
from mmalora.games.game import Game, Scoring, Task, short_digest
from mmalora.games.live import LIVE
from mmalora.games.static import STATIC
from mmalora.migrations import former_digest
from mmalora.results.merging import check_comparable, merged
from mmalora.results.reading import PUBLISHED, RESULTS, read_results
from mmalora.results.results import CellsFailedError, Results
from mmalora.results.rows import Row, distinct, group_by, rows_text, select
from mmalora.runs.run import Run
from mmalora.storage import output_folder

_LONG_DISCOUNT = 0.95  # where a battery must last


def benchmark(
    *,
    game: str = "static",
    algos: Iterable[Given] = (),
    methods: Iterable[Given | Run] | None = None,
    presets: Iterable[Any] | None = None,
    seeds: Iterable[int] = (0, 1, 2, 3, 4),
    sweep: Mapping[str, Iterable[Any]] | None = None,
    budget: int | None = None,
    networks: int | None = None,
    validation: bool = False,
    tuned: PathLike | None = None,
    transfer: Iterable[PathLike] | None = None,
    mechanisms: Functions = None,
    metrics: Functions = None,
    merge: Iterable[PathLike] = (),
    out: PathLike = "runs/benchmark",
    figures: bool = True,
    workers: int | None = None,
    cluster: Any = None,
    resume: bool = False,
    trust_code: bool = False,
    **keywords: Any,
) -> Results:
    """Compare methods over tasks and seeds, with statistics.

    The results of built-in methods that `out` already holds are reused.

    Args:
        game: "static", which is the paper's game, or "live".
        algos: Algorithms, each trained once for each task and seed: names such as maac, or your
            `module:function`. Options follow after commas, as in `ippo,hidden=32`.

            In Python each may be the function `train(job)`, or a pair of it and a dict of options.
        methods: Baselines, policies, plug-ins and runs. Unless this or `algos` is given, the game's
            usual ones. Each is evaluated only on the tasks that it fits.
        presets: The tasks: presets' names, TOML files, or your `module:function` from a seed to a
            network. By default the game's usual three. "open" stands for the open tasks.

            In Python each may be a `Scenario`, or the function itself.
        seeds: Each seeds the test networks, and a training of every algorithm.
        sweep: Lists of values by setting, as in `devices=60,100`. Every combination is a task. A
            keyword of your model, mechanism or network function can be swept too.
        budget: The agent-steps for each job, as in `train`.
        networks: In the live game, the test networks for each seed; by default 32.
        validation: Whether to score on validation networks, in place of the test networks.
        tuned: The folder that `tune` wrote, or "published". Each algorithm then takes the options
            that were chosen for it on each task, unless they are given.
        transfer: Further tasks on which each trained policy is evaluated, in the live game or with
            `resample`.
        mechanisms: In the live game, classes that change the world from round to round, as they
            are or as `module:Class`.
        metrics: In the static game, further columns, each as `NAME=module:function`. The function
            takes `(scenario, allocation, metrics)`, and returns a number.

            In Python it may be a dict from names to functions.
        merge: Folders of other benchmarks, or "published", whose results join these.
        out: The folder for the run folders, the tables, the figures and the report.
        figures: Whether to plot the figures, which takes a second or two for each task.
        workers: Processes on this machine; by default one for each core, unless the work is brief.
        cluster: A Dask scheduler's address, or a cluster object, to run the experiments there.
        resume: Whether to reuse what your own code has produced in `out` as well.
        trust_code: Whether a saved folder may import and call the code that it names.
        **keywords: Any setting, which changes all tasks, and the options of the algorithms.

    Returns:
        The results, which have been saved in `out`.

    Raises:
        CellsFailedError: If any experiment failed. It comes after all others have run, and holds
            the results.
    """
    from mmalora.results.writing import FILES, write_results

    settings, options = sorted_keywords(keywords, Settings.model_fields, OPTION_FIELDS)
    testing = {"networks": networks, "mechanisms": mechanisms, "metrics": metrics}
    chosen = chosen_game(game, settings | dict(sweep or {}) | testing)
    algos, merge, seeds = listed(algos), listed(merge), checked_seeds(seeds)
    usual = methods is None and not (algos or merge)
    names = listed(chosen.benchmark_methods if usual else methods)
    sources = listed(chosen.default_presets if presets is None and (names or algos) else presets)
    if not (seeds and (sources if names or algos else merge)):
        raise InputError("--methods, --presets and --seeds each need at least one value")
    read = task_reader(chosen, trust_code, settings, names)
    settings |= plugin_defaults(settings, names)
    tasks = make_tasks(chosen, sources, seeds, settings, mechanisms, sweep, read)
    further = make_tasks(chosen, listed(transfer), seeds, settings, mechanisms, None, read)
    found = find_methods(chosen, names, algos, options, budget, trust_code)
    found = pooled(compatible(found, tasks, usual=usual))
    if further and chosen is STATIC and not any(method.algorithm for method in found):
        raise InputError(NO_TRANSFER)
    scoring = scoring_of(validation, networks, metrics)
    experiments = _on_own_networks(experiments_of(found, tasks, seeds, scoring, further), found)
    if tuned is not None:
        choices = read_tuned(tuned, chosen).options
        experiments = [_with_tuned(experiment, choices, trust_code) for experiment in experiments]
    others = [_to_merge(folder, chosen, [*tasks, *further]) for folder in merge]
    planned = [row for experiment in experiments for row in experiment.planned]
    check_comparable([planned, *(other.records for other in others)], chosen.name)

    with output_folder(Path(out), FILES) as output:
        own, outcomes = Results(chosen.name, []), list[Outcome]()
        if experiments:
            runner = Runner(output.path, workers, cluster, resume)
            own, outcomes = run_experiments(experiments, runner)
        results = replace(merged(own, others), folder=Path(out))
        write_results(results, output, figures)
    for experiment, outcome in zip(experiments, outcomes, strict=True):
        if outcome.error:
            error = CellsFailedError(
                f"{experiment} failed: {outcome.error}. The other results are saved in {out}"
            )
            error.results = results
            if outcome.traceback:
                error.add_note(outcome.traceback)
            raise error
    return results


def _on_own_networks(
    experiments: Sequence[Experiment], methods: Sequence[Method]
) -> list[Experiment]:
    """Keep a run that was made for one network to that network. Refuse one that is left out."""

    def stands(one: Experiment) -> bool:
        if not ((run := one.method.run) and run.one_network and one.task.game is STATIC):
            return True
        return run.record.seed == one.seed and run.scenario == one.task.network(one.seed)

    kept = list(filter(stands, experiments))
    for method in methods:
        if method.run and all(one.method is not method for one in kept):
            raise InputError(
                f"{method.run.folder} belongs to its own network, which is none of these; give its "
                "preset and its seed, or use `mmalora evaluate`"
            )
    return kept


def _with_tuned(
    experiment: Experiment, choices: Mapping[str, Mapping[str, Row]], trust_code: bool
) -> Experiment:
    method, task = experiment.method, experiment.task
    if not method.algorithm:
        return experiment
    if (options := choices.get(task.label, {}).get(method.label)) is None:
        warn(f"{method.label} was not tuned on {task.label}, so it keeps its own options")
        return experiment
    check_trusted(list(map(options.get, (*CODE_OPTIONS, "init"))), "the tuning", trust_code)
    return experiment.tuned(options)


def _to_merge(folder: PathLike, game: Game, tasks: Sequence[Task]) -> Results:
    """Read a folder; or the "published" results on these `tasks`, or on all if there are none."""
    if str(folder) == "published" and not Path(folder, RESULTS).is_file():
        results = read_results(PUBLISHED / game.name, game.name)
        wanted = [task.label for task in tasks] or distinct(results.records, "task")
        if lacking := [task for task in wanted if not select(results.records, task=task)]:
            warn(f"nothing is published for {some_of(lacking)}")
        records, margins = (
            [row for row in rows if row["task"] in wanted]
            for rows in (results.records, results.margins)
        )
        return Results(game.name, records, margins)
    results = read_results(Path(folder), game.name)
    for task in tasks:  # an earlier release's results get the digest that the task has today
        if task.maker:
            former = short_digest(f"{task.maker} {task.label}")
        elif isinstance(task.source, Scenario) and not (task.mechanisms or task.settings.downlinks):
            former = former_digest(task.source)
        else:
            continue
        present = task.maker_digest or task.digest()
        for row in results.records:
            if "task_digest" in row:
                row["task_digest"] = row["task_digest"].replace(former, present)
    return results


def tune(
    *,
    algos: Iterable[Given],
    game: str = "live",
    presets: Iterable[Any] | None = None,
    space: Mapping[str, Iterable[Any]] | None = None,
    trials: int = 4,
    budget: int = 1_000_000,
    seeds: Iterable[int] = (100,),
    mechanisms: Functions = None,
    out: PathLike = "runs/tuning",
    workers: int | None = None,
    cluster: Any = None,
    resume: bool = False,
    **settings: Any,
) -> dict[str, dict[str, Row]]:
    """Choose each algorithm's options for each task, without the test networks.

    The live game scores on validation networks, and the static game on the networks of the `seeds`.

    Args:
        algos: The algorithms, as in `benchmark`. An option that is given here is not tuned.
        game: "live" or "static".
        presets: The tasks, as in `benchmark`; by default the open tasks of the live game.
        space: Lists of values by option, as in `learning_rate=0.001,0.003`, with at most a billion
            combinations. A built-in learner has a default space.
        trials: How many combinations are tried, at most 10,000. They are sampled if there are more.
        budget: The agent-steps for each training.
        seeds: Each combination is trained once with each. Use none of them in a final table.
        mechanisms: Classes that change the world from round to round, as in `benchmark`.
        out: The folder for the choices, the trials and the runs. `benchmark` takes it as `tuned`.
        workers: Processes on this machine; by default one for each core.
        cluster: A Dask scheduler's address, or a cluster object, to run the trials there.
        resume: Whether to reuse what your own code has produced in `out` as well.
        **settings: Any setting, which changes all tasks.

    Returns:
        The options of the best trial, by task and then by algorithm.
    """
    (settings,) = sorted_keywords(settings, Settings.model_fields)
    chosen = chosen_game(game, settings | {"mechanisms": mechanisms})
    trials = check_whole("trials", trials, 1, 10**4)
    budget = check_whole("budget", budget, 1)
    seeds = checked_seeds(seeds)
    usual = ["open"] if chosen is LIVE else chosen.default_presets
    sources = listed(usual if presets is None else presets)
    found = find_methods(chosen, [], listed(algos), {}, budget)
    if not (found and sources and seeds):
        raise InputError("--algos, --presets and --seeds each need at least one value")
    read = task_reader(chosen, False, settings)
    tasks = make_tasks(chosen, sources, seeds, settings, mechanisms, None, read)
    scoring = Scoring("validation" if chosen is LIVE else "test")
    experiments = [
        trial
        for plain in experiments_of(compatible(found, tasks), tasks, seeds, scoring)
        for trial in trials_of(plain, _space(plain, space), trials)
        if not trial.method.why_incompatible(trial.task)
    ]
    if not experiments:
        raise InputError("no combination in the space fits these tasks")
    with output_folder(Path(out), (TUNED_FILE, "trials.csv")) as output:
        runner = Runner(output.path, workers, cluster, resume)
        results, outcomes = run_experiments(experiments, runner)
        best: dict[str, dict[str, Row]] = {}
        pairs = zip(experiments, outcomes, strict=True)
        contests = group_by(pairs, lambda pair: (pair[0].task.label, pair[0].method.label))
        for (task, name), contest in contests.items():
            best.setdefault(task, {})[name] = best_options(contest)
        chosen_text = Tuned(trials, budget, seeds, best).text()
        output.replace({"trials.csv": rows_text(results.records), TUNED_FILE: chosen_text})
    return best


def _space(experiment: Experiment, given: Mapping[str, Any] | None) -> dict[str, list[Any]]:
    """Return the values to try. A task that fixes its reward keeps it."""
    method, task, options = experiment.method, experiment.task, experiment.options
    algorithm = cast(Algorithm, method.algorithm)
    fixed = {*method.options, *algorithm.fixed}
    if given:
        space = {
            key: listed(values)
            for key, values in given.items()
            if key != "reward" or not task.reward
        }
        for key, values in space.items():
            if not (values and all(isinstance(value, str | int | float) for value in values)):
                raise InputError(f"the space of {key} must be a list of numbers or strings")
            if key in fixed:
                raise InputError(
                    f"{method.label} has its own {key}; leave it out there or in the space"
                )
            if algorithm.family:
                check_name(f"option of {method.name}:", key, algorithm.option_names(task.game))
                if key == "updates":
                    raise InputError(
                        "updates cannot be tuned, since the budget sets every trial's length"
                    )
        return space
    if not (algorithm.family and "discount" in options):
        raise InputError(f"say what to try for {method.label}, as in --space rate=0.001,0.003")
    settings = task.settings
    discount, rate = options["discount"], options["learning_rate"]
    space = {"discount": [discount, _LONG_DISCOUNT if settings.battery_j else discount / 2]}
    if settings.decider == "device" and not task.reward:
        space["reward"] = [options["reward"], "ack"]
    elif settings.commands_per_round is not None and not task.reward:
        space["reward"] = [options["reward"], "priced"]
    else:  # without a discount to try, there is room for more rates
        rates = [rate, rate / 2] if discount else [3 * rate, rate, rate / 3, rate / 10]
        space["learning_rate"] = rates
    return {key: values for key, values in space.items() if key not in fixed}
