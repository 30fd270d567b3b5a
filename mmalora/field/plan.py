"""`plan`: what each device should use, and what that gains over ADR."""

from pathlib import Path
from typing import Any

from agents.baselines import adjust_for_deployment, search
from lora_env import InputError, Scenario, evaluate
from lora_env.arrays import finite_copy
from lora_env.errors import check_whole
from lora_env.model import at_sf, share_sent
from lora_env.network import caution, links_are_drawn
from mmalora.field.networks import static_network
from mmalora.field.rivals import compare, resilience
from mmalora.reports.wording import describe_range, plan_warnings, warn_of_reach
from mmalora.runs.folder import Record, new_run
from mmalora.runs.results import Battery, Plan, Solution, reach_of
from mmalora.system.progress import progress_bar, tell

MOST_SAFETY_DB = 40


def plan(
    config: dict[str, Any],
    out: Path | None,
    moves: int | None,
    adr_margin_db: float,
    safety_db: float = 0.0,
    battery: Battery | None = None,
) -> tuple[Plan, Path]:
    """Write a run folder for the network that `config` names. Returns the plan and its report.

    The plan is made for links that are `safety_db` weaker, and scored on the links as they are.
    """
    if moves is not None:
        check_whole("moves", moves, 0)
    finite_copy("adr_margin_db", adr_margin_db)
    if not 0 <= finite_copy("safety_db", safety_db) <= MOST_SAFETY_DB:
        raise InputError(f"safety_db is {safety_db!r}; it must be from 0 to {MOST_SAFETY_DB}")
    scenario, seed = static_network({"model": "joint"} | config), config.get("seed", 0)
    if "devices_file" in config and not scenario.known.links:
        _refuse_drawn_links(scenario)
    weaker, battery = scenario, battery or Battery()
    if safety_db:
        weaker = scenario.with_settings(
            antenna_gain_db=scenario.settings.antenna_gain_db - safety_db
        )
    record = Record(
        format_version=2,
        game="static",
        method="search",
        seed=seed,
        training=None,
        adr_margin_db=adr_margin_db,
        safety_db=safety_db,
    )
    with new_run(out, scenario, record) as run:
        reach = reach_of(scenario)
        if not scenario.known.links:
            tell(describe_range(reach))
        warn_of_reach(reach)
        with progress_bar("planning") as progress:
            found = search(weaker, seed, moves=moves, progress=lambda share: progress(0.6 * share))
            allocation = adjust_for_deployment(weaker, found)
            progress(0.7)
            metrics = evaluate(scenario, allocation)
            scores = compare(scenario, allocation, metrics, adr_margin_db, seed)
            progress(0.9)
            result = Plan(
                reach,
                scores,
                Solution(allocation),
                metrics,
                safety_db,
                resilience(scenario, allocation, seed),
                at_sf(share_sent(scenario), allocation.sf),
                battery,
                battery.life_days(scenario, allocation),
            )
        from mmalora.reports.plan import plan_report

        run.finish(result, plan_report(result))
    for text in plan_warnings(result):
        tell(f"warning: {text}")
    return result, run.report


def _refuse_drawn_links(scenario: Scenario) -> None:
    if scenario.settings.shadowing_db:
        raise InputError(
            f"shadowing_db is {scenario.settings.shadowing_db:g}, so the plan would be tuned to "
            "errors drawn at random, which your sites do not have. Set it to 0, and leave room "
            "with --safety-db, or measure the links with `mmalora survey`"
        )
    if links_are_drawn(scenario.settings):
        caution(
            "fading_spread and link_loss are drawn at random for each link, and are not those of "
            "your sites; leave room with --safety-db, or measure the links with `mmalora survey`"
        )
