"""Checkpoints: arrays in a safetensors file, with their settings and learning curve."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from agents.common.checkpoint import checksum
from lora_env import InputError
from mmalora.migrations import migrated_checkpoint, seems_whole
from mmalora.results.rows import Row
from mmalora.storage import write_atomically
from mmalora.version import __version__

_STAMPS = ("mmalora", "sha256", "training")


@dataclass(frozen=True)
class Checkpoint:
    """A job's state, or its final weights if it has `finished`."""

    arrays: dict[str, NDArray[Any]]
    curve: list[Row]
    finished: bool
    counts: Sequence[int] = ()  # a job's agent-steps, environment steps and unseeded resets
    needs: Row = field(default_factory=dict)  # what its policy needs of the game
    observation: Row | None = None  # that the weights were made for
    trained_with: Row = field(default_factory=dict)  # its "rewards" and changed "settings"


def checkpoint_path(folder: Path, job: str) -> Path:
    return folder / "checkpoints" / f"{job}.safetensors"


def write_checkpoint(path: Path, checkpoint: Checkpoint, training: Mapping[str, Any]) -> None:
    """Write a checkpoint, with the options of its `training`."""
    about = {name: value for name, value in vars(checkpoint).items() if name != "arrays"}
    metadata = {
        key: json.dumps(value) for key, value in (about | {"training": dict(training)}).items()
    }
    stamps = {"mmalora": __version__, "sha256": checksum(checkpoint.arrays)}
    write_atomically(path, save(checkpoint.arrays, metadata | stamps))


def read_checkpoint(path: Path) -> Checkpoint:
    """Read a checkpoint, and refuse one that is damaged."""
    if not path.is_file():
        raise InputError(f"checkpoint {path} is missing; `mmalora train --resume` makes it again")
    try:
        with safe_open(path, framework="numpy") as file:
            metadata = file.metadata()
            names = file.keys()
            held = {name: file.get_tensor(name) for name in names}
        options = json.loads(metadata["training"])
        if "sha256" in metadata:
            whole = metadata["sha256"] == checksum(held)
        else:
            whole = seems_whole(path, held, options)
        if not whole:
            raise ValueError("its arrays are not those that were saved")
        about = {key: json.loads(text) for key, text in metadata.items() if key not in _STAMPS}
        arrays, about = migrated_checkpoint(held, about, options)
        return Checkpoint(arrays, **about)
    except (SafetensorError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"checkpoint {path} is cut off or damaged ({error}); restore it, or remove it and "
            "`mmalora train --resume` the run to make it again"
        ) from None
