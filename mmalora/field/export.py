"""`export`: a policy or a plan in the form that a network server takes."""

from pathlib import Path

from agents.policies import Weights
from lora_env import InputError
from lora_env.arrays import finite_copy
from lora_env.radio import region_name
from mmalora.field.plan import MOST_SAFETY_DB, ROOM_DB
from mmalora.field.plan_export import NO_GUARD, plan_plugin, tts_commands, with_room
from mmalora.field.policy_plugin import policy_plugin
from mmalora.reports.wording import REPEATS_ARE_NOISY, describe_left
from mmalora.runs.allocation_files import read_orders
from mmalora.runs.folder import open_run
from mmalora.system.files import write_atomically
from mmalora.system.progress import tell

_MARK = "written by `mmalora export`"


def export(
    run: Path | None,
    region: str | None,
    out: Path,
    to: str = "chirpstack",
    application_id: str | None = None,
    *,
    plugin_id: str | None = None,
    room_db: float | None = None,
) -> None:
    """Without a run, the shipped policy. `room_db` is added to a plan for The Things Stack."""
    saved = open_run(run) if run else None
    for flag, value, server in (
        ("application-id", application_id, "tts"),
        ("room-db", room_db, "tts"),
        ("id", plugin_id, "chirpstack"),
    ):
        if value is not None and to != server:
            raise InputError(f"--{flag} belongs to --to {server}; leave it out")
    if saved is None or saved.game == "live":
        if to == "tts":
            raise InputError(
                "The Things Stack has no plug-ins, so it takes no policy; give the folder of a plan"
            )
        weights = Weights.read(saved.finished_policy()) if saved else Weights.read()
        return _write_plugin(out, policy_plugin(weights, region, plugin_id))
    saved.check_finished()
    scenario, orders = saved.scenario, read_orders(saved.folder, saved.scenario)
    if region is not None and region_name(region) != scenario.settings.region:
        raise InputError(f"{run} was not made for region {region!r}; plan again with that --region")
    if left := {
        name: why for name, why in zip(scenario.device_ids, orders.left, strict=True) if why
    }:
        tell(f"warning: {describe_left(left)}")
    if saved.record.format_version < 3 and scenario.known.links:
        tell("warning: this plan knows nothing of doubts or repeats; survey and plan again")
    if to == "chirpstack":
        return _write_plugin(out, plan_plugin(scenario, orders, plugin_id))
    planned_db = saved.record.safety_db or 0.0
    if room_db is None:  # a plan of an earlier format is written as it always was
        room_db = max(ROOM_DB - planned_db, 0) * (saved.record.format_version > 2)
    if not 0 <= finite_copy("room_db", room_db) <= MOST_SAFETY_DB:
        raise InputError(f"room_db is {room_db!r}; it must be from 0 to {MOST_SAFETY_DB}")
    _write(out, tts_commands(scenario, with_room(scenario, orders, room_db), application_id))
    return tell(
        f"warning: {NO_GUARD} The plan leaves {planned_db:g} dB of room (--safety-db), and the "
        f"script adds {room_db:g} dB (--room-db)."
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
