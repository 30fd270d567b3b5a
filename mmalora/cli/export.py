"""`mmalora export`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import tyro

from mmalora.planning.export import export
from mmalora.system.progress import tell


@dataclass(kw_only=True)
class Flags:
    """Write a learned policy in the form that a network server takes."""

    run: tyro.conf.Positional[Path | None] = None
    """A run of the live game; the shipped policy unless given."""
    to: Literal["chirpstack"]
    """An ADR plug-in for ChirpStack 4."""
    out: Path
    """The file to write."""
    region: str | None = None
    """For a policy: the server's region, if it is not the one of the training, or eu868."""


def run(flags: Flags) -> int:
    export(flags.run, flags.region, flags.out)
    tell(f"written: {flags.out}")
    return 0
