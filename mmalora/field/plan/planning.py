"""`plan`: what each device should use, and what that gains over ADR."""

import dataclasses
from collections.abc import Collection
from pathlib import Path
from typing import Any

from agents.baselines import adjust_for_deployment, search
from lora_env import InputError, Scenario
from lora_env.arrays import finite_copy
from lora_env.envs import MOST_REPEATS
from lora_env.errors import check_whole, some_of
from lora_env.network import caution, links_are_drawn, plain_eui
from lora_env.radio import REGIONS
from mmalora.field.defaults import for_a_plan
from mmalora.field.plan.check import checked_by_packets
from mmalora.field.plan.forecast import forecast, pdr_alone, with_repeats
from mmalora.field.plan.orders import careful_orders
from mmalora.field.plan.rivals import compare, resilience
from mmalora.field.traffic import slowest_safe_sf
from mmalora.reports.wording import describe_range, plan_warnings, warn_of_reach
from mmalora.runs.comparisons import Battery, Plan, Solution, reach_of
from mmalora.runs.folder import new_run
from mmalora.runs.migrations import lifted_survey
from mmalora.runs.networks import static_network
from mmalora.runs.record import Record
from mmalora.system.progress import progress_bar, tell

MOST_SAFETY_DB = 40
ROOM_DB = 3.0  # for devices of The Things Stack, where nothing guards a pinned setting


def plan(
    config: dict[str, Any],
    out: Path | None,
    moves: int | None,
    adr_margin_db: float,
    safety_db: float | None = None,
    battery: Battery | None = None,
    *,
    include: Collection[str] = (),
    max_repeats: int | None = None,
) -> tuple[Plan, Path]:
    """Write a run folder for the network that `config` names. Returns the plan and its report.

    The plan is made for links that are `safety_db` weaker, and scored on the links as they are.
    It leaves doubted devices as they are, but for those to `include`: their ids, or "all".
    """
    if moves is not None:
        check_whole("moves", moves, 0)
    finite_copy("adr_margin_db", adr_margin_db)
    if not 0 <= finite_copy("safety_db", safety_db or 0) <= MOST_SAFETY_DB:
        raise InputError(f"safety_db is {safety_db!r}; it must be from 0 to {MOST_SAFETY_DB}")
    seed = config.get("seed", 0)
    scenario = static_network(for_a_plan(config))
    if scenario.settings.dwell_time and "dwell_time" not in config:
        tell(
            "The plan keeps to the dwell time, with which devices start in this region. If your "
            "server turns it off, give --dwell-time False."
        )
    if "devices_file" in config and not scenario.known.links:
        _refuse_drawn_links(scenario)
    if scenario.known.logged and not scenario.known.longest_payload_bytes:
        tell(
            "The devices file has no column longest_payload_bytes, so the plan makes no device "
            "slower. A new survey measures that."
        )
    if scenario.known.links:
        scenario = lifted_survey(scenario, Path(config["devices_file"]))
    left = _left(scenario, include)
    known = scenario.known
    if max_repeats is None:  # only a server can set repeats, and its devices hop
        max_repeats = MOST_REPEATS if scenario.settings.hopping else 1
    if check_whole("max_repeats", max_repeats, 1) > MOST_REPEATS:
        raise InputError(f"max_repeats is {max_repeats}; it must be 1, 2 or 3")
    if safety_db is None:
        safety_db = (
            ROOM_DB if known.logged and any(ids.tts_device_id for ids in known.server_ids) else 0.0
        )
    battery = battery or Battery()
    weaker = _as_planned_for(scenario, safety_db)
    optional = (region := scenario.settings.region) is not None and REGIONS[
        region
    ].optional_dwell_time
    record = Record(
        game="static",
        method="search",
        seed=seed,
        training=None,
        adr_margin_db=adr_margin_db,
        safety_db=safety_db,
        dwell_time_off=optional and not scenario.settings.dwell_time,
    )
    with new_run(out, scenario, record) as run:
        again = ["mmalora", "plan", "--config", run.folder / "scenario.toml"]
        again += ["--safety-db", f"{safety_db:g}", "--max-repeats", max_repeats]
        if record.dwell_time_off:
            again += ["--dwell-time", False]
        if not scenario.settings.hopping:
            again += ["--hopping", False]
        reach = reach_of(scenario, pdr_alone(scenario, max_repeats))
        if not scenario.known.links:
            tell(describe_range(reach))
        warn_of_reach(reach)
        with progress_bar("planning") as progress:
            found = search(weaker, seed, moves=moves, progress=lambda share: progress(0.6 * share))
            found = adjust_for_deployment(weaker, found)
            orders = careful_orders(scenario, weaker, found, left, max_repeats)
            progress(0.7)
            expected = forecast(scenario, orders.allocation, orders.repeats)
            expected, refuted = checked_by_packets(scenario, orders, expected, seed)
            scores = compare(scenario, orders, expected, adr_margin_db, seed)
            progress(0.9)
            now = known.logged and forecast(scenario, known.logged, scenario.logged_repeats)
            result = Plan(
                reach,
                scores,
                Solution(orders.allocation),
                expected.metrics,
                safety_db,
                resilience(scenario, orders, seed),
                expected.share_sent,
                battery,
                battery.life_days(with_repeats(scenario, orders.repeats), orders.allocation),
                orders,
                now.metrics.pdr if now else None,
                refuted,
                (*again, "--include", *include),
            )
        from mmalora.reports.plan import plan_report

        run.finish(result, plan_report(result))
    for text in plan_warnings(result):
        tell(f"warning: {text}")
    return result, run.report


def _as_planned_for(scenario: Scenario, safety_db: float) -> Scenario:
    """Return the network with links that are `safety_db` weaker, and only the SFs that are safe."""
    if ((safe_sf := slowest_safe_sf(scenario)) < scenario.max_sf).any():
        known = dataclasses.replace(scenario.known, sf_limit=tuple(safe_sf.tolist()))
        scenario = dataclasses.replace(scenario, known=known)
    gain_db = scenario.settings.antenna_gain_db - safety_db
    return scenario.with_settings(antenna_gain_db=gain_db) if safety_db else scenario


def _left(scenario: Scenario, include: Collection[str]) -> list[str]:
    """Each device's doubts, unless it is to be included."""
    ids = scenario.device_ids
    doubts = scenario.known.doubts
    names = {name if name in ids else plain_eui(name) or name for name in include}
    if strangers := sorted(names - {"all", *ids}):
        raise InputError(
            f"--include names {some_of(strangers)}, which is no device of this network"
        )
    return [doubts[k] if doubts and not names & {"all", name} else "" for k, name in enumerate(ids)]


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
