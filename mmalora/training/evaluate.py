"""`evaluate`: a run beside other methods on its network, or methods alone on a fresh one."""

import contextlib
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agents.baselines import ADR_MARGIN_DB
from lora_env import InputError, Scenario, evaluate
from lora_env.arrays import finite_copy
from lora_env.errors import check_whole
from lora_env.files import FILE_KEYS, READING_KEYS
from lora_env.network import caution, check_allowed
from mmalora.reports.wording import warn_of_reach
from mmalora.runs.folder import open_run, refuse_run
from mmalora.runs.networks import static_network, warn_of_drift
from mmalora.runs.results import Result, Solution, reach_of
from mmalora.runs.scores import scores_of, simulated_scores
from mmalora.system.files import write_atomically, write_json
from mmalora.system.progress import progress_bar
from mmalora.training.methods import Method, find_method, warn_if_idle
from mmalora.training.saved_stages import replay_run

_POSITION_KEYS = (
    *("preset", "origin_deg", "devices", "gateways", *FILE_KEYS, *READING_KEYS),
    *("cell_radius_m", "area_side_m", "gateway_separation_m"),
)


@dataclass(frozen=True)
class Replay:
    """How to score by simulated packets."""

    packets_per_device: int
    demodulators: int | None

    def __post_init__(self) -> None:
        check_whole("packets_per_device", self.packets_per_device, 1)
        if self.demodulators is not None:
            check_whole("demodulators", self.demodulators, 1)


def evaluate_methods(
    run: Path | None,
    config: dict[str, Any],
    names: Sequence[str],
    replay: Replay | None = None,
    out: Path | None = None,
    learning: Mapping[str, Any] | None = None,
    adr_margin_db: float | None = None,
) -> Result:
    """With a run, `config` holds settings under which to score it. `out` gets the report.

    ADR has the margin given, or else the one that the run was planned against.
    """
    if out:
        refuse_run(out)
    if not names and not run:
        raise InputError("there is nothing to score; give a run, or --methods")
    with contextlib.redirect_stdout(sys.stderr):  # a user's method may print
        margin_db = _margin_db(run, adr_margin_db) if names else ADR_MARGIN_DB
        methods = {name: find_method(name, learning, margin_db) for name in names}
        warn_if_idle(learning, (method.training for method in methods.values()))
        if adr_margin_db is not None and "adr" not in names:
            caution("adr_margin_db has no effect without the method adr")
        result = _score(run, config, methods, replay)
    if out:
        from mmalora.reports.run import run_report

        report = run_report(result)
        write_json(out / "scores.json", result.document())
        write_atomically(out / "report.html", report)
    return result


def _margin_db(run: Path | None, asked: float | None) -> float:
    if asked is None and run:
        asked = open_run(run).record.adr_margin_db
    return ADR_MARGIN_DB if asked is None else float(finite_copy("adr_margin_db", asked))


def _score(
    run: Path | None, config: dict[str, Any], methods: dict[str, Method], replay: Replay | None
) -> Result:
    scenario, seed, solutions = _subject(run, dict(config))
    reach, order = reach_of(scenario), list({**solutions, **methods})
    warn_of_reach(reach)
    scores: dict[str, Any] = {}
    metrics = {}
    with progress_bar("scoring") as progress:
        for name in order:
            if name not in solutions:
                solutions[name] = methods[name].solve(scenario, seed)
            allocation = solutions[name].allocation
            metrics[name] = evaluate(scenario, allocation)
            scores[name] = scores_of(scenario, metrics[name])
            if replay:
                packets, limit = replay.packets_per_device, replay.demodulators
                scores[name]["simulated"] = simulated_scores(
                    scenario, allocation, metrics[name], packets, seed, limit
                )
            progress(len(scores) / len(order))
    return Result(reach, scores, solutions[order[0]], metrics[order[0]])


def _subject(run: Path | None, config: dict[str, Any]) -> tuple[Scenario, int, dict[str, Solution]]:
    """The network, the methods' seed, and the run's own solution if there is a run."""
    if run is None:
        return static_network(config), config.get("seed", 0), {}
    for key in _POSITION_KEYS:
        if key in config:
            raise InputError(f"a run is scored on its own network; leave out {key}")
    saved = open_run(run)
    if saved.live:
        raise InputError(f"{run} is a run of the live game; leave out --game static")
    seed = check_whole("seed", config.pop("seed", saved.record.seed), 0)
    scenario = saved.scenario.with_settings(**config) if config else saved.scenario
    if config.keys() & {"drift_db", "drift_correlation"}:
        warn_of_drift(scenario)
    solution = replay_run(saved)
    try:
        check_allowed(scenario.settings, solution.allocation)
    except InputError as error:
        raise InputError(f"the run's allocation does not fit these settings: {error}") from None
    return scenario, seed, {saved.record.method: solution}


def game_of(run: Path | None, asked: str | None) -> str:
    """Unless asked for, the game is the run's own, or the static one."""
    return asked or ("live" if run and open_run(run).live else "static")
