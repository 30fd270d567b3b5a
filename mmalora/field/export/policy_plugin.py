"""A learned policy as a ChirpStack ADR plug-in."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.common.network import STEPS
from agents.policies import Weights
from lora_env import InputError, Settings
from lora_env.live.observation import FEATURES, LIMIT
from mmalora.field.export.plugin_file import Fleet, plugin_source

_BASE = 90
_FIRST_DIGIT = ord("#")


def policy_plugin(
    weights: Weights,
    region_name: str | None = None,
    plugin_id: str | None = None,
    fleet: Fleet | None = None,
) -> str:
    """Return the plug-in's source, for the named region, or that of the training, or EU868."""
    if weights.observation:
        raise InputError(
            f"the policy takes observation={list(weights.observation)}, which a plug-in lacks"
        )
    settings = weights.settings
    network = weights.network
    region_name = region_name and Settings(region=region_name).region
    try:
        there = settings.replace(region=region_name or settings.region or "eu868", channels=1)
        weights.check_fits(there)
    except InputError as error:
        raise InputError(
            f"the policy does not fit region {region_name or 'eu868'}: {error}. Train with --region"
        ) from None
    policy = {
        "factors": len(settings.spreading_factors),
        "features": [[name, *scaling] for name, scaling in FEATURES.items()],
        "limit": LIMIT,
        "zero": (_BASE + 1) * _FIRST_DIGIT + STEPS,
        "layers": [
            {"outputs": layer.shape[1], "scale": scale, "digits": _digits(layer.ravel() + STEPS)}
            for layer, scale in zip(network.layers, network.scales.tolist(), strict=True)
        ],
    }
    return plugin_source("policy", policy, there, plugin_id, fleet)


def _digits(numbers: NDArray[Any]) -> str:
    pairs = np.column_stack(np.divmod(numbers, _BASE)) + _FIRST_DIGIT
    return bytes(pairs.astype(np.uint8)).decode("ascii")
