"""The shipped policy, and any other that `mmalora train --game live` has made."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from agents.policies.act import Act
from agents.policies.layout import layout_of, with_whole_floor
from agents.shared import Network
from lora_env import InputError, Settings

SHIPPED = Path(__file__).with_name("learned.safetensors")  # `make policy` makes it


@dataclass(frozen=True, eq=False)
class Weights:
    """A network, and the settings of the first task that it was trained on."""

    network: Network
    settings: Settings

    @classmethod
    def read(cls, path: str | os.PathLike[str] = SHIPPED) -> "Weights":
        try:
            with safe_open(path, framework="numpy") as file:
                names, about = file.keys(), json.loads(file.metadata()["settings"])
                network = Network.from_arrays({name: file.get_tensor(name) for name in names})
            weights = cls(network, Settings(**about))
            if not (
                network.fits(layout_of(weights.settings)) and np.isfinite(network.scales).all()
            ):
                raise ValueError("its layers do not fit")
        except (OSError, SafetensorError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} is missing, cut off or no policy ({error})") from None
        return weights

    def to_bytes(self) -> bytes:
        return save(self.network.arrays(), {"settings": json.dumps(self.settings.model_dump())})

    def check_fits(self, settings: Settings) -> None:
        ours, theirs = _actions_in_words(self.settings), _actions_in_words(settings)
        if ours != theirs:
            raise InputError(
                f"the policy chooses among {ours}, but this network has {theirs}; "
                "train one for it with `mmalora train --game live`"
            )

    def act(self, settings: Settings) -> Act:
        self.check_fits(settings)
        greedy = self.network.greedy(layout_of(settings))
        return lambda observations: greedy(with_whole_floor(observations))


def _actions_in_words(settings: Settings) -> str:
    return (
        f"SF7 to SF{settings.spreading_factors[-1]} and {settings.power_levels} power_levels from "
        f"{settings.power_levels_dbm[0]:g} to {settings.max_tx_power_dbm:g} dBm"
    )


def learned(settings: Settings, seed: int = 0, *, weights: str | os.PathLike[str] = SHIPPED) -> Act:
    """One network for all devices, without memory. `weights` is a run's `policy.safetensors`."""
    return Weights.read(weights).act(settings)
