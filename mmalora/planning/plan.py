"""`plan`: what each device should use, and what that gains over ADR."""

import math
from pathlib import Path
from typing import Any

from agents.baselines import adr, search
from lora_env import Allocation, Metrics, Scenario, evaluate
from lora_env.arrays import finite_copy
from lora_env.errors import check_whole
from lora_env.files import build_scenario
from mmalora.reports.wording import describe_range, warn_of_reach
from mmalora.runs.folder import Record, new_run
from mmalora.runs.results import Result, Solution, reach_of
from mmalora.runs.scores import Scores, energy_per_delivery_j, scores_of
from mmalora.system.progress import progress_bar, tell


def plan(
    config: dict[str, Any], out: Path | None, moves: int | None, adr_margin_db: float
) -> tuple[Result, Path]:
    """Write a run folder for the network that `config` names. Returns the result and its report."""
    scenario, seed = build_scenario({"model": "joint"} | config), config.get("seed", 0)
    if moves is not None:
        check_whole("moves", moves, 0)
    finite_copy("adr_margin_db", adr_margin_db)
    with new_run(out, scenario, Record(method="search", seed=seed, training=None)) as run:
        reach = reach_of(scenario)
        tell(describe_range(reach))
        warn_of_reach(reach)
        with progress_bar("planning") as progress:
            allocation = search(
                scenario, seed, moves=moves, progress=lambda share: progress(0.85 * share)
            )
            metrics = evaluate(scenario, allocation)
            rival = adr(scenario, seed, margin_db=adr_margin_db)
            scores = {
                "search": _scores(scenario, allocation, metrics),
                "adr": _scores(scenario, rival, evaluate(scenario, rival)),
            }
        from mmalora.reports.run import plan_report

        result = Result(reach, scores, Solution(allocation), metrics)
        run.finish(result, plan_report(result, adr_margin_db))
    return result, run.report


def _scores(scenario: Scenario, allocation: Allocation, metrics: Metrics) -> Scores:
    energy_j = energy_per_delivery_j(scenario, allocation, metrics)
    delivered = {"energy_per_delivery_j": energy_j} if math.isfinite(energy_j) else {}
    return scores_of(scenario, metrics) | delivered
