"""Checkpoints: arrays in a safetensors file, with their settings and learning curve."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from lora_env import InputError
from mmalora import __version__
from mmalora.runs.curves import upgraded
from mmalora.system.files import write_atomically
from mmalora.system.rows import Row

_ABOUT = {"curve", "finished", "counts", "needs", "observation"}


@dataclass(frozen=True)
class Checkpoint:
    arrays: dict[str, NDArray[Any]]
    curve: list[Row]
    finished: bool
    # Since format 3:
    counts: Sequence[int] = ()  # a job's agent-steps, environment steps and unseeded resets
    needs: Row = field(default_factory=dict)  # what its policy needs of the game
    observation: Row | None = None  # that the weights were made for


def write_checkpoint(path: Path, checkpoint: Checkpoint, training: Mapping[str, Any]) -> None:
    """`training` holds the run's settings."""
    about = {name: value for name, value in vars(checkpoint).items() if name != "arrays"}
    metadata = {
        key: json.dumps(value) for key, value in (about | {"training": dict(training)}).items()
    }
    write_atomically(path, save(checkpoint.arrays, metadata | {"mmalora": __version__}))


def read_checkpoint(path: Path, *, arrays: bool = True) -> Checkpoint:
    if not path.is_file():
        raise InputError(f"checkpoint {path} is missing; `mmalora train --resume` makes it again")
    try:
        with safe_open(path, framework="numpy") as file:
            metadata, names = file.metadata(), file.keys() if arrays else []
            held = {name: file.get_tensor(name) for name in names}
        about = {key: json.loads(metadata[key]) for key in metadata.keys() & _ABOUT}
        if "counts" not in about:
            about["curve"] = upgraded(about["curve"], json.loads(metadata["training"])["updates"])
        return Checkpoint(held, **about)
    except (SafetensorError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"checkpoint {path} is cut off or damaged ({error}); restore it, or remove it and "
            "`mmalora train --resume` the run to make it again"
        ) from None
