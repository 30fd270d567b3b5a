"""`mmalora evaluate`."""

import contextlib
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tyro

from agents.baselines import BASELINES
from lora_env import InputError, Scenario, evaluate
from lora_env.errors import check_whole
from lora_env.network.allocation import check_allowed
from lora_env.network.scenario_file import build_scenario
from mmalora.cli.flags import NetworkFlags
from mmalora.cli.output import (
    print_scores,
    print_table,
    progress_bar,
    scores_document,
    tell,
    warn_of_reach,
)
from mmalora.files import write_atomically, write_json
from mmalora.methods import find_method
from mmalora.pipeline import Solution
from mmalora.runs.folder import open_run, refuse_run
from mmalora.runs.session import replay_run
from mmalora.scores import score_table, scores_of, simulated_scores
from mmalora.wording import describe_chance

_POSITION_KEYS = (
    *("preset", "gateways_file", "devices_file", "origin_deg", "devices", "gateways"),
    *("cell_radius_m", "area_side_m", "gateway_separation_m"),
)
_SIMULATED = "By simulated packets"


@dataclass
class Flags:
    """Score a run beside other methods on its network, or methods alone on a fresh one."""

    run: tyro.conf.Positional[Path | None] = None
    """A run folder. Settings given with it rescore the run's allocation under them."""
    methods: tuple[str, ...] = tuple(BASELINES)
    """Baselines, MAAC variants such as maac-difference, or your own module:function."""
    simulate: bool = False
    """Score each method by simulated packets as well."""
    packets_per_device: int = 5000
    """Length of that simulation."""
    demodulators: int | None = None
    """Packets that a simulated gateway can follow at once; unlimited unless given."""
    out: Path | None = None
    """A folder for scores.json and report.html; nothing is written unless given."""
    json: bool = False
    """Print the scores as JSON."""
    network: NetworkFlags = field(default_factory=NetworkFlags)


def run(flags: Flags) -> int:
    check_whole("packets_per_device", flags.packets_per_device, 1)
    if flags.demodulators is not None:
        check_whole("demodulators", flags.demodulators, 1)
    if flags.out:
        refuse_run(flags.out)
    if not flags.methods and not flags.run:
        raise InputError("there is nothing to score; give a run, or --methods")
    with contextlib.redirect_stdout(sys.stderr):  # a user's method may print
        scenario, solutions, scores = _score(flags)
    print_scores(scenario, scores, flags.json)
    simulated = {name: held["simulated"] for name, held in scores.items() if flags.simulate}
    chances = [describe_chance(name, held) for name, held in simulated.items()]
    if simulated and not flags.json:
        print_table(score_table(simulated), _SIMULATED)
    for line in chances:
        print(line, file=sys.stderr if flags.json else sys.stdout)
    if flags.out:
        from mmalora.reports.page import heading, paragraph, table
        from mmalora.reports.run import run_report

        more = [heading(_SIMULATED), table(score_table(simulated))] if simulated else []
        report = run_report(scenario, scores, solutions[0], *more, *map(paragraph, chances))
        write_json(flags.out / "scores.json", scores_document(scenario, scores))
        write_atomically(flags.out / "report.html", report)
        tell(f"report: {flags.out / 'report.html'}")
    return 0


def _score(flags: Flags) -> tuple[Scenario, list[Solution], dict[str, Any]]:
    methods = [find_method(name) for name in flags.methods]
    scenario, seed, solutions = _subject(flags)
    warn_of_reach(scenario)
    scores: dict[str, Any] = {}
    with progress_bar("scoring") as progress:
        waiting = {method.name: method for method in methods if method.name not in solutions}
        names = [*solutions, *waiting]
        for name in names:
            if name in waiting:
                solutions[name] = waiting[name].solve(scenario, seed)
            allocation = solutions[name].allocation
            metrics = evaluate(scenario, allocation)
            scores[name] = scores_of(scenario, metrics)
            if flags.simulate:
                scores[name]["simulated"] = simulated_scores(
                    scenario,
                    allocation,
                    metrics,
                    flags.packets_per_device,
                    seed,
                    flags.demodulators,
                )
            progress(len(scores) / len(names))
    return scenario, list(solutions.values()), scores


def _subject(flags: Flags) -> tuple[Scenario, int, dict[str, Solution]]:
    """The network, the methods' seed, and the run's own solution if there is a run."""
    config = flags.network.values()
    if flags.run is None:
        return build_scenario(config), config.get("seed", 0), {}
    for key in _POSITION_KEYS:
        if key in config:
            raise InputError(f"a run is scored on its own network; leave out {key}")
    saved = open_run(flags.run)
    seed = check_whole("seed", config.pop("seed", saved.record.seed), 0)
    scenario = saved.scenario.with_settings(**config) if config else saved.scenario
    solution = replay_run(saved)
    try:
        check_allowed(scenario.settings, solution.allocation)
    except InputError as error:
        raise InputError(f"the run's allocation does not fit these settings: {error}") from None
    return scenario, seed, {saved.record.method: solution}
