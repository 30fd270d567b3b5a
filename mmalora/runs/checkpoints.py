"""Checkpoints: arrays in a safetensors file, with their settings and learning curve."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from pydantic import BaseModel
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from lora_env import InputError
from mmalora import __version__
from mmalora.system.files import write_atomically
from mmalora.system.rows import Row


@dataclass(frozen=True)
class Checkpoint:
    arrays: dict[str, NDArray[Any]]
    curve: list[Row]
    finished: bool


def write_checkpoint(path: Path, checkpoint: Checkpoint, training: BaseModel) -> None:
    metadata = {
        "mmalora": __version__,
        "training": training.model_dump_json(),
        "curve": json.dumps(checkpoint.curve),
        "finished": json.dumps(checkpoint.finished),
    }
    write_atomically(path, save(checkpoint.arrays, metadata))


def read_checkpoint(path: Path, *, arrays: bool = True) -> Checkpoint:
    if not path.is_file():
        raise InputError(f"checkpoint {path} is missing; `mmalora train --resume` makes it again")
    try:
        with safe_open(path, framework="numpy") as file:
            metadata, names = file.metadata(), file.keys() if arrays else []
            held = {name: file.get_tensor(name) for name in names}
        return Checkpoint(held, json.loads(metadata["curve"]), json.loads(metadata["finished"]))
    except (SafetensorError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"checkpoint {path} is cut off or damaged ({error}); restore it, or remove it and "
            "`mmalora train --resume` the run to make it again"
        ) from None
