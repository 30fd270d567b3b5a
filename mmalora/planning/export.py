"""`export`: a policy in the form that a network server takes."""

from pathlib import Path

from agents.policies import Weights
from lora_env import InputError
from mmalora.planning.policy_plugin import policy_plugin
from mmalora.runs.folder import open_run
from mmalora.system.files import write_atomically

_MARK = "written by `mmalora export`"


def export(run: Path | None, region: str | None, out: Path) -> None:
    weights = Weights.read(open_run(run).finished_policy()) if run else Weights.read()
    _write(out, policy_plugin(weights, region))


def _write(out: Path, text: str) -> None:
    """An earlier export is replaced; nothing else is."""
    if out.is_dir():
        raise InputError(f"{out} is a folder; --out takes a file's name")
    if out.exists() and out.stat().st_size:
        with out.open("rb") as file:
            if _MARK.encode() not in file.read(200):
                raise InputError(f"{out} exists and is no export; choose another --out")
    write_atomically(out, text)
