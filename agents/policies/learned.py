"""The shipped policy, and any other that `mmalora train --game live` has made."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from agents.common.checkpoint import checksum
from agents.common.network import Network
from agents.compatibility import check_same_actions, observation_record, with_whole_floor
from agents.policies.act import Act, declare
from agents.policies.layout import layout_of
from lora_env import InputError, Settings
from lora_env.arrays import Float32Array, IntArray
from lora_env.live.observation import further_observations
from lora_env.user_code import UntrustedCodeError, check_trusted, name_in_file

SHIPPED = Path(__file__).with_name("learned.safetensors")  # `make policy` makes it


@dataclass(frozen=True, eq=False)
class Weights:
    """A trained local policy without memory. Like any policy, it is called with settings.

    Attributes:
        network: The network that all devices share.
        settings: Those of the first task that it was trained on.
        observation: The further observations that it takes.
    """

    network: Network
    settings: Settings
    observation: tuple[str, ...] = ()
    central = False
    decider = "server"

    def __call__(self, settings: Settings, seed: int = 0) -> Act:
        return self.act(settings)

    @classmethod
    def read(cls, path: str | os.PathLike[str] = SHIPPED, trust_code: bool = False) -> "Weights":
        """Read a policy's file, and refuse one that is damaged.

        Args:
            path: A run's `policy.safetensors`; the shipped policy unless given.
            trust_code: Whether to import any observation function that the file names.

        Returns:
            The policy.
        """
        try:
            with safe_open(path, framework="numpy") as file:
                names = file.keys()
                about = file.metadata()
                network = Network.from_arrays({name: file.get_tensor(name) for name in names})
            # Format 2 holds the settings alone, since its live game had one observation.
            about = json.loads(about.get("policy") or f'{{"settings": {about["settings"]}}}')
            if about.get("sha256") not in (None, checksum(network.arrays())):
                raise ValueError("its weights are not those that were saved")
            seen = about.get("observation", {})
            names = seen.get("further", ())
            check_trusted(names, path, trust_code)
            further = further_observations([name_in_file(name, trust_code) for name in names])
            weights = cls(network, Settings(**about["settings"] | {"model": "joint"}), further)
            layout = layout_of(weights.settings, further)
            if not (network.fits(layout) and np.isfinite(network.scales).all()):
                raise ValueError("its layers do not fit")
        except UntrustedCodeError:
            raise
        except (OSError, SafetensorError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} is missing, cut off or no policy ({error})") from None
        if seen and seen != observation_record(further):
            raise InputError(f"{path} was made for another observation than this release gives")
        return weights

    def to_bytes(self) -> bytes:
        about = {
            "settings": self.settings.identity(),
            "sha256": checksum(self.network.arrays()),
            "observation": observation_record(self.observation),
        }
        # One entry, since safetensors writes several in no fixed order.
        return save(self.network.arrays(), {"policy": json.dumps(about)})

    def check_fits(self, settings: Settings) -> None:
        check_same_actions(self.settings, settings)

    def act(self, settings: Settings) -> Act:
        """Prepare the policy for a game.

        Args:
            settings: The game's, which must have the SFs and powers that it was trained on.

        Returns:
            The function from observations to actions, for one episode.
        """
        self.check_fits(settings)
        layout = layout_of(settings, self.observation)
        greedy = self.network.greedy(layout)

        def act(observations: Float32Array) -> IntArray:
            if self.observation and np.shape(observations)[-1] != layout.features:
                raise InputError(f"the policy was made for observation={list(self.observation)}")
            return greedy(with_whole_floor(np.asarray(observations)[..., : layout.features]))

        return act


@declare(central=False, decider="server")
def learned(settings: Settings, seed: int = 0, *, weights: str | os.PathLike[str] = SHIPPED) -> Act:
    """Play a trained network that all devices share. It has no memory.

    Args:
        settings: The game's settings.
        seed: Is not used.
        weights: A run's `policy.safetensors`; the shipped policy unless given.

    Returns:
        The function from observations to actions, for one episode.
    """
    return Weights.read(weights).act(settings)
