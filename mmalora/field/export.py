"""`export`: a policy or a plan in the form that a network server takes."""

from pathlib import Path

from agents.policies import Weights
from lora_env import InputError
from lora_env.radio import region_name
from mmalora.field.plan_export import plan_plugin, tts_commands
from mmalora.field.policy_plugin import policy_plugin
from mmalora.runs.allocation_files import read_allocation
from mmalora.runs.folder import open_run
from mmalora.system.files import write_atomically

_MARK = "written by `mmalora export`"


def export(
    run: Path | None,
    region: str | None,
    out: Path,
    to: str = "chirpstack",
    application_id: str | None = None,
) -> None:
    """Without a run, the shipped policy."""
    saved = open_run(run) if run else None
    if application_id is not None and to != "tts":
        raise InputError("--application-id belongs to --to tts; leave it out")
    if saved is None or saved.game == "live":
        if to == "tts":
            raise InputError(
                "The Things Stack has no plug-ins, so it takes no policy; give the folder of a plan"
            )
        weights = Weights.read(saved.finished_policy()) if saved else Weights.read()
        return _write(out, policy_plugin(weights, region))
    saved.check_finished()
    scenario, allocation = saved.scenario, read_allocation(saved.folder, saved.scenario)
    if region is not None and region_name(region) != scenario.settings.region:
        raise InputError(f"{run} was not made for region {region!r}; plan again with that --region")
    if to == "tts":
        return _write(out, tts_commands(scenario, allocation, application_id))
    return _write(out, plan_plugin(scenario, allocation))


def _write(out: Path, text: str) -> None:
    """An earlier export is replaced; nothing else is."""
    if out.is_dir():
        raise InputError(f"{out} is a folder; --out takes a file's name")
    if out.exists() and out.stat().st_size:
        with out.open("rb") as file:
            if _MARK.encode() not in file.read(200):
                raise InputError(f"{out} exists and is no export; choose another --out")
    write_atomically(out, text)
