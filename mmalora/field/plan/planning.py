"""`plan`: what each device should use, and what that gains over ADR."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from agents.baselines import ADR_MARGIN_DB, adjust_for_deployment, search
from agents.baselines.search import MOST_MOVES
from lora_env import InputError, Scenario
from lora_env.arrays import check_number
from lora_env.consumption import Battery
from lora_env.errors import check_whole, some_of, warn
from lora_env.files.scenario_file import PathLike, overridden
from lora_env.live.actions import MOST_REPEATS
from lora_env.network.links import links_are_drawn
from lora_env.network.server_ids import plain_eui
from lora_env.radio.regions import REGIONS
from mmalora.api.keywords import PLAN_KEYS, chosen_game, config_file
from mmalora.console import progress_bar, tell
from mmalora.field.defaults import for_a_plan
from mmalora.field.plan.check import checked_by_packets
from mmalora.field.plan.forecast import forecast, pdr_alone
from mmalora.field.plan.orders import careful_orders
from mmalora.field.plan.result import Plan, plan_warnings
from mmalora.field.plan.rivals import compare, resilience
from mmalora.field.traffic import slowest_safe_sf
from mmalora.games.static import STATIC
from mmalora.migrations import migrated_survey
from mmalora.results.scores import Reach
from mmalora.runs.allocation_file import allocation_files
from mmalora.runs.record import Record
from mmalora.runs.run import REPORT, Run
from mmalora.storage import new_folder

MOST_SAFETY_DB = 40
ROOM_DB = 3.0  # for devices of The Things Stack, where nothing guards a pinned setting


def plan(
    *,
    out: PathLike | None = None,
    safety_db: float | None = None,
    include: Collection[str] = (),
    max_repeats: int | None = None,
    adr_margin_db: float | None = None,
    moves: int | None = None,
    battery_mah: float | None = None,
    sleep_ua: float | None = None,
    config: PathLike | None = None,
    **keywords: Any,
) -> Plan:
    """Find what each device should use, and what that gains over ADR.

    By default the model is the joint one, devices hop, and a packet survives another of its SF only
    if it is 6 dB stronger.

    Args:
        out: The run folder; by default a new one under `runs`.
        safety_db: Plan for links that are this much weaker. The default is 0, or 3 for a survey of
            The Things Stack, which cannot guard a setting.
        include: Doubted devices that the plan may change all the same: their ids, or "all".
        max_repeats: The most transmissions of a frame; by default 3 where devices hop, or else 1.
        adr_margin_db: The margin of the ADR that the plan is compared with; by default 10.
        moves: The effort of the search; by default it follows from the network.
        battery_mah: The battery's capacity, for battery life; by default 2400.
        sleep_ua: The current between packets, in microamperes; by default 5.
        config: A TOML file with any of these keywords, such as a survey's `scenario.toml`.
        **keywords: `preset`, `seed`, any setting, and the site files with the keys that read them.
    """
    chosen_game("static", keywords)
    written, own = config_file(config, PLAN_KEYS, keywords)
    given = moves, adr_margin_db, safety_db, max_repeats, battery_mah, sleep_ua
    own |= {key: value for key, value in zip(PLAN_KEYS, given, strict=True) if value is not None}
    moves, safety_db, max_repeats = map(own.get, ("moves", "safety_db", "max_repeats"))
    adr_margin_db = check_number("adr_margin_db", own.get("adr_margin_db", ADR_MARGIN_DB))
    battery = Battery(
        own.get("battery_mah", Battery.capacity_mah), own.get("sleep_ua", Battery.sleep_ua)
    )
    if moves is not None:
        moves = check_whole("moves", moves, 0, MOST_MOVES)
    check_number("safety_db", safety_db or 0, 0, MOST_SAFETY_DB)
    keys = overridden(written, keywords)
    seed = check_whole("seed", keys.get("seed", 0), 0)
    scenario = STATIC.network(for_a_plan(keys), tell)[0]
    scenario.settings.refuse_custom_model("a plan")
    if scenario.settings.dwell_time and "dwell_time" not in keys:
        tell(
            "The plan keeps to the dwell time, with which devices start in this region. If your "
            "server turns it off, give --dwell-time False."
        )
    if "devices_file" in keys and not scenario.known.links:
        _refuse_drawn_links(scenario)
    if scenario.known.logged and not scenario.known.longest_payload_bytes:
        tell(
            "The devices file has no column longest_payload_bytes, so the plan makes no device "
            "slower. A new survey measures that."
        )
    if scenario.known.links:
        scenario = migrated_survey(scenario, Path(keys["devices_file"]))
    left = _left(scenario, include)
    known = scenario.known
    if max_repeats is None:  # only a server can set repeats, and its devices hop
        max_repeats = MOST_REPEATS if scenario.settings.hopping else 1
    max_repeats = check_whole("max_repeats", max_repeats, 1, MOST_REPEATS)
    if safety_db is None:
        safety_db = (
            ROOM_DB if known.logged and any(ids.tts_device_id for ids in known.server_ids) else 0.0
        )
    weaker = _as_planned_for(scenario, safety_db)
    region = REGIONS.get(str(scenario.settings.region))
    record = Record(
        game="static",
        method="search",
        seed=seed,
        training=None,
        adr_margin_db=adr_margin_db,
        safety_db=safety_db,
        dwell_time_off=bool(
            region and region.optional_dwell_time and not scenario.settings.dwell_time
        ),
    )
    run = Run(
        Path(out) if out else new_folder(Path("runs"), scenario.name, "search", seed),
        record,
        scenario,
    )
    with run.begun({}):
        again = ["mmalora", "plan", "--config", run.folder / "scenario.toml"]
        again += ["--safety-db", f"{safety_db:g}", "--max-repeats", max_repeats]
        if record.dwell_time_off:
            again += ["--dwell-time", False]
        if not scenario.settings.hopping:
            again += ["--hopping", False]
        reach = Reach(scenario, pdr_alone(scenario, max_repeats))
        if not scenario.known.links:
            tell(reach.describe_range())
        reach.warn_of_unreachable()
        with progress_bar("planning") as progress:
            found = search(weaker, seed, moves=moves, progress=lambda share: progress(0.6 * share))
            found = adjust_for_deployment(weaker, found)
            orders = careful_orders(scenario, weaker, found, left, max_repeats)
            progress(0.7)
            expected = forecast(scenario, orders.allocation, orders.repeats)
            expected, refuted = checked_by_packets(scenario, orders, expected, seed)
            scores = compare(scenario, orders, expected, adr_margin_db, seed)
            progress(0.9)
            off = resilience(scenario, orders, seed)
        from mmalora.field.plan.report import plan_report

        result = Plan(
            run.folder,
            reach,
            scores,
            orders,
            expected,
            refuted,
            safety_db,
            off,
            (*again, "--include", *include),
        )
        files = allocation_files(scenario, result.devices) | {REPORT: plan_report(result, battery)}
        run.write(files, state="finished", upper_bound=reach.upper_bound, scores=scores)
    for text in plan_warnings(result):
        tell(f"warning: {text}")
    return result


def _as_planned_for(scenario: Scenario, safety_db: float) -> Scenario:
    """Return the network with links that are `safety_db` weaker, and only the SFs that are safe."""
    if ((safe_sf := slowest_safe_sf(scenario)) < scenario.max_sf).any():
        scenario = scenario.with_known(sf_limit=tuple(safe_sf.tolist()))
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
        warn(
            "fading_spread and link_loss are drawn at random for each link, and are not those of "
            "your sites; leave room with --safety-db, or measure the links with `mmalora survey`"
        )
