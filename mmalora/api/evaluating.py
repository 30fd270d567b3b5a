"""`evaluate`."""

import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from lora_env import InputError
from lora_env.arrays import check_number
from lora_env.errors import check_whole, warn
from lora_env.files.scenario_file import PathLike, overridden
from lora_env.kernels.simulator import MOST_PACKETS
from lora_env.live.mechanisms.host import mechanism_names
from lora_env.user_code import function_name, listed
from mmalora.api.keywords import (
    NETWORK_KEYWORDS,
    OPTION_FIELDS,
    Functions,
    chosen_game,
    config_file,
    plugin_defaults,
    scoring_of,
    sorted_keywords,
)
from mmalora.console import tell
from mmalora.experiments.experiment import experiments_of
from mmalora.experiments.methods import Given, Method, compatible, find_methods, run_as_method
from mmalora.experiments.runner import Runner
from mmalora.experiments.tasks import NAMING_KEYS, is_function, make_task, task_like
from mmalora.experiments.tuning import run_experiments
from mmalora.games.game import SPLITS
from mmalora.games.live import LIVE
from mmalora.games.static import STATIC
from mmalora.results.results import Results
from mmalora.results.scores import scores_document
from mmalora.runs.run import REPORT, Run
from mmalora.storage import json_text, output_folder

_PACKETS_PER_DEVICE = 5000
_OWN_KEYS = ("game", "budget", "adr_margin_db", "mechanisms")


def evaluate(
    run: Run | PathLike | None = None,
    *,
    game: str | None = None,
    methods: Iterable[Given | Run] | None = None,
    algos: Iterable[Given] = (),
    budget: int | None = None,
    networks: int | None = None,
    validation: bool = False,
    adr_margin_db: float | None = None,
    simulate: bool = False,
    packets_per_device: int | None = None,
    demodulators: int | None = None,
    mechanisms: Functions = None,
    metrics: Functions = None,
    out: PathLike | None = None,
    resume: bool = False,
    trust_code: bool = False,
    config: PathLike | None = None,
    **keywords: Any,
) -> Results:
    """Score a run beside other methods, or methods alone.

    Args:
        run: A run or its folder. It is scored on its own task, under any settings that are given.
        game: "static" or "live"; by default that of the run, or else the static one. A static
            run plays the live game as a fixed allocation.
        methods: Baselines, policies, runs, plug-ins or your `module:function`; by default the
            game's usual ones.
        algos: Algorithms to train first, as in `benchmark`.
        budget: The agent-steps for each of their jobs.
        networks: In the live game, how many networks each method is evaluated on; by default 32.
        validation: Whether to score on validation networks, in place of the test networks.
        adr_margin_db: In the static game, the margin of `adr`; by default that of the plan, or 10.
        simulate: In the static game, whether to score by simulated packets as well.
        packets_per_device: The length of that simulation; by default 5000, and at most 10 million.
        demodulators: How many packets a simulated gateway can follow at once; by default any
            number.
        mechanisms: In the live game, classes that change the world from round to round, as they
            are or as `module:Class`.
        metrics: In the static game, further columns, as in `benchmark`.
        out: A folder for `scores.json` and a report. Without it, nothing is written.
        resume: Whether to reuse the trainings of your own algorithms that `out` holds.
        trust_code: Whether a saved folder may import and call the code that it names.
        config: A TOML file that describes the network.
        **keywords: `preset`, `seed`, any setting, the site files with the keys that read them,
            and the options of the algorithms.

    Returns:
        A row for each method. Scores by simulated packets have keys that begin with `simulated_`.
    """
    keywords |= {
        "game": game,
        "budget": budget,
        "adr_margin_db": adr_margin_db,
        "mechanisms": mechanisms,
    }
    network, options = sorted_keywords(
        keywords, NETWORK_KEYWORDS, wanted := (*OPTION_FIELDS, *_OWN_KEYS)
    )
    written, others = config_file(config, wanted, network | options, trust_code)
    saved = Run.open(run, trust_code) if run else None
    counting = {"packets_per_device": packets_per_device, "demodulators": demodulators}
    testing = counting | {"networks": networks, "simulate": simulate, "metrics": metrics}
    chosen = chosen_game(
        (others | options).get("game", saved and saved.record.game), network | options | testing
    )
    options = others | options
    _, budget, adr_margin_db, mechanisms = (options.pop(key, None) for key in _OWN_KEYS)
    scoring = scoring_of(validation, networks, metrics)
    if simulate:
        packets = _PACKETS_PER_DEVICE if packets_per_device is None else packets_per_device
        scoring = replace(
            scoring,
            packets_per_device=check_whole("packets_per_device", packets, 1, MOST_PACKETS),
            demodulators=demodulators,
        )
    for name in counting:
        if counting[name] is not None and not simulate:
            warn(f"--{name.replace('_', '-')} has no effect without --simulate")

    mechanisms = mechanism_names(mechanisms) or None  # they are thereby named for the run
    if is_function(model := network.get("model")):
        function_name("model", model)
    algos = listed(algos)
    usual = methods is None and not algos
    names = listed(chosen.default_methods if usual else methods)
    found = _with_adr_margin(
        find_methods(chosen, names, algos, options, budget, trust_code), adr_margin_db, saved
    )
    keys = overridden(written, network)
    seed = check_whole("seed", keys.get("seed", saved.seed if saved else 0), 0)
    if saved and not (keys.keys() & NAMING_KEYS and (chosen is LIVE or not saved.one_network)):
        task = task_like(saved.tasks[0], saved, chosen, keys)
        task = replace(task, mechanisms=mechanisms or task.mechanisms)
    else:
        seed = keys.get("seed", 0)
        network |= plugin_defaults(keys, names)
        task = make_task(chosen, network, written, config, [seed], mechanisms, tell)
    found = compatible(found, [task], usual=usual)
    if saved:
        label = saved.record.name
        if any(method.label == label and (method.algorithm or method.run) for method in found):
            label = str(saved.folder)
        others_found = [method for method in found if method.label != label]
        found = compatible([run_as_method(chosen, saved, label)], [task]) + others_found
    if not found:
        raise InputError("there is nothing to score; give a run, or --methods")
    experiments = experiments_of(found, [task], [int(seed)], scoring)
    with (
        tempfile.TemporaryDirectory() as scratch,
        output_folder(Path(out or scratch), ("scores.json", REPORT)) as output,
    ):
        runner = Runner(output.path, resume=resume, directly=True)
        results = run_experiments(experiments, runner, bool(out))[0]
        for row in results.records:  # so that the same call gives the same rows
            for key in ("wall_s", "cpu_s", "run"):
                row.pop(key, None)
        if chosen is STATIC:
            results.scenario = task.at(int(seed)).network(int(seed) + SPLITS[scoring.split])
        if results.reach:
            results.reach.warn_of_unreachable()
        if out:
            document = scores_document(results.records, results.reach)
            output.replace({"scores.json": json_text(document)})
            output.add({REPORT: _report(results)})
    return results


def _report(results: Results) -> str:
    from mmalora.results.run_report import live_report, static_report

    if results.reach:
        return static_report(results.records, results.reach, metrics=results.metrics)
    return live_report(results.records, results.margins)


def _with_adr_margin(
    methods: list[Method], margin_db: float | None, run: Run | None
) -> list[Method]:
    """Give `adr` this margin, or else the one that a plan was compared with."""
    if margin_db is not None and all(method.label != "adr" for method in methods):
        warn("adr_margin_db has no effect without the method adr")
    if margin_db is None and (margin_db := run.record.adr_margin_db if run else None) is None:
        return methods
    options = {"margin_db": check_number("adr_margin_db", margin_db)}
    return [
        replace(method, options=options) if method.label == method.name == "adr" else method
        for method in methods
    ]
