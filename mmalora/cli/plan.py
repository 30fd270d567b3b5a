"""`mmalora plan`."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from agents.baselines import adr, search
from agents.baselines.adr import MARGIN_DB
from lora_env import Allocation, Metrics, Scenario, evaluate, upper_bound
from lora_env.arrays import finite_copy
from lora_env.errors import check_whole
from lora_env.network.scenario_file import build_scenario
from mmalora.cli.flags import NetworkFlags
from mmalora.cli.output import print_scores, progress_bar, tell, warn_of_reach
from mmalora.files import write_atomically
from mmalora.pipeline import Solution
from mmalora.runs.allocation_files import write_allocation
from mmalora.runs.folder import new_run
from mmalora.scores import Scores, energy_per_delivery_j, scores_of
from mmalora.wording import describe_adr, describe_gain, describe_range


@dataclass
class Flags:
    """Find what each device should use, and what that gains over ADR.

    The model is the joint one unless --model or the config file says otherwise.
    """

    out: Path | None = None
    """The run folder; a new one under runs/ unless given."""
    moves: int | None = None
    """Effort of the search; chosen from the network unless given."""
    adr_margin_db: float = MARGIN_DB
    """The installation margin of the ADR that the plan is compared with."""
    json: bool = False
    """Print the scores as JSON."""
    network: NetworkFlags = field(default_factory=NetworkFlags)


def run(flags: Flags) -> int:
    config = {"model": "joint"} | flags.network.values()
    scenario, seed = build_scenario(config), check_whole("seed", config.get("seed", 0), 0)
    if flags.moves is not None:
        check_whole("moves", flags.moves, 0)
    finite_copy("adr_margin_db", flags.adr_margin_db)
    with new_run(flags.out, scenario, seed, None) as plan:
        tell(describe_range(scenario.settings))
        warn_of_reach(scenario)
        with progress_bar("planning") as progress:
            allocation = search(
                scenario, seed, moves=flags.moves, progress=lambda share: progress(0.85 * share)
            )
            metrics = evaluate(scenario, allocation)
            rival = adr(scenario, seed, margin_db=flags.adr_margin_db)
            scores = {
                "search": _scores(scenario, allocation, metrics),
                "adr": _scores(scenario, rival, evaluate(scenario, rival)),
            }
        from mmalora.reports.page import heading, paragraph
        from mmalora.reports.run import run_report

        gain = describe_gain(scores["search"], scores["adr"], scenario.settings.devices)
        more = (
            heading("Gain over ADR"),
            paragraph(gain),
            paragraph(describe_adr(flags.adr_margin_db)),
        )
        write_allocation(plan.folder, scenario, allocation, metrics)
        report = run_report(scenario, scores, Solution(allocation), *more)
        write_atomically(plan.folder / "report.html", report)
        plan.update(state="finished", upper_bound=upper_bound(scenario), scores=scores)
    print_scores(scenario, scores, flags.json)
    if scores["search"]["served_share"] < 1:
        tell("warning: devices that are not served are set to disturb least, and may not be heard")
    tell(f"{gain}\nreport: {plan.folder / 'report.html'}")
    return 0


def _scores(scenario: Scenario, allocation: Allocation, metrics: Metrics) -> Scores:
    energy_j = energy_per_delivery_j(scenario, allocation, metrics)
    delivered = {"energy_per_delivery_j": energy_j} if math.isfinite(energy_j) else {}
    return scores_of(scenario, metrics) | delivered
