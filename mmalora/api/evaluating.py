"""`evaluate`."""

import dataclasses
import json
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from lora_env import InputError
from lora_env.arrays import finite_copy
from lora_env.envs import mechanism_names
from lora_env.errors import check_whole
from lora_env.network import caution
from mmalora.api.keywords import (
    LEARNING_KEYS,
    NETWORK_KEYS,
    Network,
    PathLike,
    chosen_game,
    listed,
    refuse_other_game,
    sorted_keywords,
)
from mmalora.api.methods import find_methods, for_methods
from mmalora.api.results import Results
from mmalora.api.run import Run
from mmalora.api.run_task import task_of_run
from mmalora.benchmarking.grid import Grid
from mmalora.experiments.comparing import comparison_of, report_of
from mmalora.experiments.experiment import Experiment
from mmalora.experiments.runner import Runner
from mmalora.experiments.running import run_experiments
from mmalora.games.game import NETWORKS, Scoring
from mmalora.games.own_parts import metric_names
from mmalora.methods.finding import compatible, each_once, run_as_method
from mmalora.methods.method import Method
from mmalora.methods.names import Given
from mmalora.methods.options import for_task
from mmalora.methods.saved import SavedRun
from mmalora.reports.wording import warn_of_reach
from mmalora.runs.comparisons import StaticScores
from mmalora.runs.folder import open_run
from mmalora.runs.label import Label
from mmalora.runs.output import output_folder
from mmalora.system.rows import Row

_PACKETS_PER_DEVICE = 5000
_OWN_KEYS = ("game", "budget", "adr_margin_db", "mechanisms")
_SCORING_KEYS = ("networks", "simulate", "packets_per_device", "demodulators", "metrics")


def evaluate(
    run: Run | PathLike | None = None,
    *,
    game: str | None = None,
    methods: Iterable[Given | Run] | None = None,
    algos: Iterable[Given] = (),
    budget: int | None = None,
    resample: bool | None = None,
    networks: int | None = None,
    validation: bool = False,
    adr_margin_db: float | None = None,
    simulate: bool = False,
    packets_per_device: int | None = None,
    demodulators: int | None = None,
    mechanisms: Any = None,
    metrics: Any = None,
    out: PathLike | None = None,
    resume: bool = False,
    trust_code: bool = False,
    config: PathLike | None = None,
    **keywords: Any,
) -> Results:
    """Score a run beside other methods, or methods alone, as `mmalora evaluate` does.

    Args:
        run: A run or its folder. It is scored on its own task, under any settings that are given.
        game: "static" or "live"; unless given, that of the run, or else the static one. A static
            run plays the live game as a fixed allocation.
        methods: Names, functions, runs or plug-ins; the game's usual ones unless given.
        algos: Algorithms to train first, as in `benchmark`.
        budget: The agent-steps for each of their jobs.
        resample: In the static game, whether they learn on drawn networks, and not on this one.
        networks: In the live game, how many networks each method plays; 32 unless given.
        validation: Whether to score on validation networks, in place of the test networks.
        adr_margin_db: In the static game, the margin of `adr`; that of the plan, or 10.
        simulate: In the static game, whether to score by simulated packets as well.
        packets_per_device: The length of that simulation; 5000 unless given.
        demodulators: How many packets a simulated gateway can follow at once; any number.
        mechanisms: In the live game, classes that change the world from round to round, as they
            are or as `module:Class`.
        metrics: In the static game, further columns, as in `benchmark`.
        out: A folder for `scores.json` and a report; nothing is written unless it is given.
        resume: Whether to reuse the trainings of your own algorithms that `out` holds.
        trust_code: Whether a run, or a `config` in a saved folder, may import and call the code
            that it names.
        config: A TOML file that describes the network.
        **keywords: `preset`, `seed`, any setting, the site files with the keys that read them,
            and the options of the algorithms.

    Returns:
        A row for each method. Scores by simulated packets have keys that begin with `simulated_`.
    """
    keywords |= {"game": game, "budget": budget, "adr_margin_db": adr_margin_db}
    keywords |= {"networks": networks, "simulate": simulate, "demodulators": demodulators}
    keywords |= {"packets_per_device": packets_per_device, "mechanisms": mechanisms}
    keywords |= {"resample": resample, "metrics": metrics}
    wanted = (*LEARNING_KEYS, *_OWN_KEYS)
    given, options, testing = sorted_keywords(keywords, NETWORK_KEYS, wanted, _SCORING_KEYS)
    network = Network.read(config, given, wanted, options, trust_code)
    saved = run.saved.trusting(trust_code) if isinstance(run, Run) else None
    if run and not isinstance(run, Run):
        saved = SavedRun(open_run(Path(run)), trust_code)
    chosen = chosen_game(game, network.others.get("game"), saved.run.game if saved else None)
    refuse_other_game(chosen, given | testing | {key: options.get(key) for key in _OWN_KEYS})
    options = network.others | options
    _, budget, adr_margin_db, mechanisms = (options.pop(key, None) for key in _OWN_KEYS)
    mechanisms = None if mechanisms is None else mechanism_names(mechanisms)

    algos = listed(algos)
    usual = methods is None and not algos
    names = listed(chosen.default_methods if usual else methods)
    found = find_methods(chosen, names, algos, options, budget, trust_code)
    found = _with_adr_margin(found, adr_margin_db, saved)
    if saved:
        label = Label(saved.run.record.name)
        taken = any(m.label == label and (m.algorithm or m.training) for m in found)
        first = run_as_method(chosen, saved, str(saved.run.folder if taken else label))
        found = [first, *(method for method in found if method.label != first.label)]

    subject = task_of_run(chosen, saved, network.config) if saved else None
    network = network._replace(config=for_methods(network.config, names))
    task, seed = subject or (network.task(chosen), network.config.get("seed", 0))
    task = task if mechanisms is None else task.with_mechanisms(mechanisms)
    if saved:
        compatible(found[:1], [task], usual=False)
    if not (found := compatible(each_once(found), [task], usual=usual)):
        raise InputError("there is nothing to score; give a run, or --methods")
    scoring = dataclasses.replace(_scoring(testing), validation=validation)
    grid = Grid(chosen, found, [task], [check_whole("seed", seed, 0)], scoring)
    grid.check_validation()
    if out is not None:
        return _score(grid, Path(out), resume, report=True)
    with tempfile.TemporaryDirectory() as scratch:
        return _score(grid, Path(scratch), resume, report=False)


def _score(grid: Grid, folder: Path, resume: bool, *, report: bool) -> Results:
    (task,) = grid.tasks
    (seed,) = grid.seeds
    methods = [for_task(grid.game, method, task) for method in grid.methods]
    experiments = [Experiment(grid.game, method, task, seed, grid.scoring) for method in methods]
    with output_folder(folder, ("scores.json", "report.html")) as output:
        runner = Runner(folder, resume=resume, directly=True)
        ran = run_experiments(experiments, runner, all_margins=report)
        comparison = comparison_of(experiments, ran.tested, ran.margins)
        if isinstance(comparison, StaticScores):
            warn_of_reach(comparison.reach)
        if report:
            scores = json.dumps(comparison.document(), indent=2) + "\n"
            output.replace(
                {"scores.json": scores, "report.html": report_of(comparison)}, "scores.json"
            )
    study = grid.study(experiments, ran)
    untimed = [dataclasses.replace(result, wall_s=None, run=None) for result in study.results]
    return Results(dataclasses.replace(study, results=untimed), comparison=comparison)


def _scoring(given: Row) -> Scoring:
    packets = given.get("packets_per_device", _PACKETS_PER_DEVICE)
    networks = given.get("networks", NETWORKS)
    metrics = metric_names(given.get("metrics"))
    scoring = Scoring(networks, packets, given.get("demodulators"), metrics)
    if given.get("simulate"):
        return scoring
    for name in sorted(given.keys() & {"packets_per_device", "demodulators"}):
        caution(f"--{name.replace('_', '-')} has no effect without --simulate")
    return Scoring(networks, metrics=metrics)


def _with_adr_margin(
    methods: list[Method], margin_db: float | None, saved: SavedRun | None
) -> list[Method]:
    """Give `adr` this margin, or else the one that a plan was compared with."""
    adr = Label("adr")
    if margin_db is not None and all(method.label != adr for method in methods):
        caution("adr_margin_db has no effect without the method adr")
    if margin_db is None and saved:
        margin_db = saved.run.record.adr_margin_db
    if margin_db is None:
        return methods
    options = {"margin_db": float(finite_copy("adr_margin_db", margin_db))}
    return [
        dataclasses.replace(m, options=options) if m.name == "adr" and m.label == adr else m
        for m in methods
    ]
