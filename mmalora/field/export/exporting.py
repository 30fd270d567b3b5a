"""`export`: a policy or a plan in the form that a network server takes."""

from pathlib import Path

import numpy as np

from agents.policies import Weights
from lora_env import InputError, Scenario
from lora_env.arrays import BoolArray, check_number
from lora_env.errors import check_name, some_of
from lora_env.files.scenario_file import PathLike
from lora_env.radio.regions import region_name
from mmalora.console import tell
from mmalora.field.export.exportable import keeps_dwell_time, last_sf_under_dwell_time
from mmalora.field.export.plan_plugin import plan_plugin
from mmalora.field.export.plugin_file import Fleet
from mmalora.field.export.policy_plugin import policy_plugin
from mmalora.field.export.things_stack import NO_GUARD, tts_commands, with_room
from mmalora.field.plan.check import checked_by_packets
from mmalora.field.plan.forecast import forecast
from mmalora.field.plan.planning import MOST_SAFETY_DB, ROOM_DB
from mmalora.field.plan.result import REPEATS_ARE_NOISY, describe_left
from mmalora.games.live import LIVE
from mmalora.runs.allocation_file import Orders, read_orders
from mmalora.runs.run import POLICY, Run
from mmalora.storage import write_atomically

_MARK = "written by `mmalora export`"
_MOST_LOST_SHARE = 0.03  # of the devices, that a script may serve fewer than its plan


def export(
    run: PathLike | None = None,
    *,
    to: str,
    out: PathLike,
    region: str | None = None,
    application_id: str | None = None,
    room_db: float | None = None,
    id: str | None = None,
    app_payload_bytes: int | None = None,
    period_s: float | None = None,
    max_tx_power_dbm: float | None = None,
) -> None:
    """Write a plan, or a learned policy, in the form that a network server takes.

    Args:
        run: A plan or another run; by default the shipped policy.
        to: "chirpstack" for an ADR plug-in, or "tts" for a script of The Things Stack's commands.
        out: The file to write.
        region: For a policy: the server's region, if it is not that of the training, or eu868.
        application_id: For The Things Stack: the devices' application, if the run does not know it.
        room_db: For The Things Stack: a margin to add to each planned setting. By default it is
            what the plan's --safety-db lacks of 3 dB.
        id: For ChirpStack: the plug-in's id. By default each different file has its own. Keep one
            id to replace a plug-in without changing its device profiles.
        app_payload_bytes: For ChirpStack: the longest application payload that any device sends.
        period_s: For ChirpStack: the shortest time between two frames of any device.
        max_tx_power_dbm: For ChirpStack: the radios' highest power, as the region counts it.
    """
    check_name("server", to, ("chirpstack", "tts"))
    saved = Run.open(run).finished() if run else None
    out = Path(out)
    fleet = Fleet(app_payload_bytes, period_s, max_tx_power_dbm)
    for flag, value, server in (
        ("application-id", application_id, "tts"),
        ("room-db", room_db, "tts"),
        ("id", id, "chirpstack"),
        *((name.replace("_", "-"), told, "chirpstack") for name, told in vars(fleet).items()),
    ):
        if value is not None and to != server:
            raise InputError(f"--{flag} belongs to --to {server}; leave it out")
    if saved is None or saved.game is LIVE:
        if to == "tts":
            raise InputError(
                "The Things Stack has no plug-ins, so it takes no policy; give the folder of a plan"
            )
        if saved and not (saved.folder / POLICY).exists():
            raise InputError(
                f"{saved.folder} has no {POLICY}: a plug-in takes a server's local policy without "
                "memory or a battery, as soft_q, ippo, mappo and maac-shared make"
            )
        weights = Weights.read(saved.folder / POLICY) if saved else Weights.read()
        _write_plugin(out, policy_plugin(weights, region, id, fleet))
        return _tell_what_is_unknown(fleet, "a device")
    scenario = saved.scenario
    scenario.settings.refuse_custom_model("an export")
    orders = read_orders(saved.folder, saved.scenario)
    if region is not None and region_name(region) != scenario.settings.region:
        raise InputError(f"{run} was not made for region {region!r}; plan again with that --region")
    if left := {
        name: why for name, why in zip(scenario.device_ids, orders.left, strict=True) if why
    }:
        tell(f"warning: {describe_left(left)}")
    if scenario.known.logged and not scenario.known.longest_payload_bytes:
        tell("warning: this run does not know the devices' longest payloads; survey and plan again")
    dwell_time = not saved.record.dwell_time_off
    unfit = _beyond_dwell_time(scenario, orders, dwell_time)
    if to == "chirpstack":
        _write_plugin(out, plan_plugin(scenario, orders, id, dwell_time, fleet))
        return _tell_what_is_unknown(fleet, "a device outside the plan")
    orders = orders._replace(left=tuple(np.where(unfit, "its SF is too slow", orders.left)))
    planned_db = saved.record.safety_db or 0.0
    if room_db is None:
        room_db = max(ROOM_DB - planned_db, 0)
    check_number("room_db", room_db, 0, MOST_SAFETY_DB)
    exported = with_room(scenario, orders, room_db, dwell_time)
    script = tts_commands(scenario, exported, application_id)
    planned, served = (
        _served_share(scenario, one, saved.record.seed) for one in (orders, exported)
    )
    if served < planned - _MOST_LOST_SHARE:
        raise InputError(
            f"adding {room_db:g} dB to the planned settings would cause collisions: {served:.0%} "
            f"of the devices would be served, and the plan serves {planned:.0%}. Plan again with "
            f"--safety-db {planned_db + room_db:g}, which allows for those, or export the plan as "
            "it is with --room-db 0"
        )
    _write(out, script)
    return tell(
        f"warning: {NO_GUARD} The plan leaves {planned_db:g} dB of room (--safety-db), and the "
        f"script adds {room_db:g} dB (--room-db). Its settings serve {served:.0%} of the devices."
    )


def _served_share(scenario: Scenario, orders: Orders, seed: int) -> float:
    """Forecast some settings, and check that by packets, as a plan does."""
    expected = forecast(scenario, orders.allocation, orders.repeats)
    return checked_by_packets(scenario, orders, expected, seed)[0].metrics.served_share


def _beyond_dwell_time(scenario: Scenario, orders: Orders, dwell_time: bool) -> BoolArray:
    """Warn of the devices whose planned SF the dwell time rules out, and return which they are."""
    if scenario.settings.region is None:
        return np.zeros(len(orders.left), bool)
    too_slow = orders.changed & (orders.allocation.sf > last_sf_under_dwell_time(scenario))
    unfit = too_slow & keeps_dwell_time(scenario, dwell_time)
    if names := scenario.ids_of(unfit):
        tell(
            "warning: the run ignores the dwell time, with which devices start in this region. "
            f"Under it the planned SF cannot carry the payload of {some_of(names)}, so they are "
            "not given that SF. Plan again, with --dwell-time False if your server turns it off."
        )
    return np.asarray(unfit)


def _tell_what_is_unknown(fleet: Fleet, whom: str) -> None:
    if fleet.app_payload_bytes is None or fleet.period_s is None:
        tell(
            "The server tells a plug-in neither a device's payload nor its period. Without both, "
            f"this one never makes {whom} slower. Without the period it gives only the repeats "
            "that ChirpStack's own rule would. Give --app-payload-bytes and --period-s, or the "
            "variables app_payload_bytes and period_s."
        )


def _write_plugin(out: Path, source: str) -> None:
    _write(out, source)
    tell(
        f"The plug-in may ask for repeats. {REPEATS_ARE_NOISY}; the device variable max_repeats "
        "limits them. A device whose counter check is off gets none."
    )


def _write(out: Path, text: str) -> None:
    """An earlier export is replaced; nothing else is."""
    if out.is_dir():
        raise InputError(f"{out} is a folder; --out takes a file's name")
    if out.exists() and out.stat().st_size:
        with out.open("rb") as file:
            if _MARK.encode() not in file.read(200):
                raise InputError(f"{out} exists and is no export; choose another --out")
    write_atomically(out, text)
