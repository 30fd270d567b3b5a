"""A learned policy as a ChirpStack ADR plug-in."""

import hashlib
import json
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.network import STEPS
from agents.policies import Weights
from lora_env import InputError, Settings
from lora_env.envs import FEATURES, LIMIT
from lora_env.radio import MIN_SF, REGIONS

_BASE, _FIRST_DIGIT = 90, ord("#")


def plugin_source(template: str, **values: object) -> str:
    """A template of this package, with each `__NAME__` replaced by a value as ASCII JSON."""
    source = resources.files(__package__).joinpath(template).read_text(encoding="utf-8")
    for name, value in values.items():
        source = source.replace(f"__{name}__", json.dumps(value, separators=(",", ":")))
    return source


def policy_plugin(weights: Weights, region_name: str | None = None) -> str:
    """For the region that it was trained under, or else EU868, unless another is named."""
    if weights.observation:
        raise InputError(
            f"the policy takes observation={list(weights.observation)}, which a plug-in lacks"
        )
    settings = weights.settings
    region_name = region_name and Settings(region=region_name).region
    try:
        there = settings.replace(region=region_name or settings.region or "eu868", channels=1)
        weights.check_fits(there)
    except InputError as error:
        raise InputError(
            f"the policy does not fit region {region_name or 'eu868'}: {error}. Train with --region"
        ) from None
    region, network = REGIONS[str(there.region)], weights.network
    version = hashlib.sha256(b"".join(layer.tobytes() for layer in network.layers)).hexdigest()[:6]
    policy = {
        "id": f"mmalora_{there.region}".replace("-", "_"),
        "name": f"MMALoRa learned policy ({region.server_name}, {version})",
        "region": region.server_name,
        "sf7Rate": region.data_rate(MIN_SF),
        "factors": len(settings.spreading_factors),
        "topIndex": region.power_index(there.max_tx_power_dbm),
        "levels": settings.power_levels,
        "powersDbm": settings.power_levels_dbm.tolist(),
        "features": [[name, *scaling] for name, scaling in FEATURES.items()],
        "limit": LIMIT,
        "zero": (_BASE + 1) * _FIRST_DIGIT + STEPS,
        "layers": [
            {"outputs": layer.shape[1], "scale": scale, "digits": _digits(layer.ravel() + STEPS)}
            for layer, scale in zip(network.layers, network.scales.tolist(), strict=True)
        ],
    }
    return plugin_source("policy.js", POLICY=policy)


def _digits(numbers: NDArray[Any]) -> str:
    pairs = np.column_stack(np.divmod(numbers, _BASE)) + _FIRST_DIGIT
    return bytes(pairs.astype(np.uint8)).decode("ascii")
