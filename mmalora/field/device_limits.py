"""What a device refuses or drops, by its region, its LoRaWAN version and the dwell time.

The tables of the versions are those of The Things Stack's `pkg/band`.
"""

import re
from typing import Any, NamedTuple

from lora_env.radio.regions import REGIONS, Region

DWELL_BYTES = (255, 138, 66, 24, 0, 0)  # the longest frames on SF7..12 that last at most 400 ms

# A version is written as ChirpStack's `macVersion`, a space, and its `regParamsRevision`.
_UP_TO_1_0_2_A = r"^1\.0\.([01] |2 A)"
_UP_TO_1_0_2 = r"^1\.0\.[012] "
_FROM_RP002_1_0_1 = r" RP002-1\.0\.[1-9]"
_EARLY_AS923_BYTES = (255, 255, 128, 64, 64, 64)
_EARLY_CN470_BYTES = REGIONS["cn470"].max_payload_bytes


class Limits(NamedTuple):
    """The commands that a device takes, and the frames that it can send."""

    max_power_index: int
    most_bytes: tuple[int, ...]  # of a whole frame on SF7..12, without a dwell time
    usual_commands: bool = True  # whether its data rates and power steps are the server's


# For each of the server's regions, the versions that differ. The first that matches holds.
_BY_VERSION: dict[str, dict[str, dict[str, Any]]] = {
    "EU868": {_UP_TO_1_0_2_A: {"max_power_index": 5}},
    "KR920": {_UP_TO_1_0_2_A: {"max_power_index": 6, "usual_commands": False}},  # uneven steps
    "AS923": {
        _UP_TO_1_0_2_A: {"max_power_index": 5, "most_bytes": _EARLY_AS923_BYTES},
        _FROM_RP002_1_0_1: {},
        "": {"most_bytes": _EARLY_AS923_BYTES},
    },
    "US915": {_UP_TO_1_0_2: {"max_power_index": 10}},
    "AU915": {
        _UP_TO_1_0_2_A: {"max_power_index": 10, "usual_commands": False},  # its DR0 is SF10
        rf"{_UP_TO_1_0_2}|^1\.1\.0 A": {"max_power_index": 10},
    },
    "CN470": {
        _FROM_RP002_1_0_1: {"most_bytes": REGIONS["cn470-20a"].max_payload_bytes},
        _UP_TO_1_0_2_A: {"most_bytes": _EARLY_CN470_BYTES, "usual_commands": False},  # uneven steps
        r"^1\.": {"most_bytes": _EARLY_CN470_BYTES},
    },
}


def limits_by_version(region: Region) -> dict[str, Limits]:
    """Return the region's limits by a pattern of versions. The last pattern matches any version."""
    usual = Limits(region.power_indices - 1, region.max_payload_bytes)
    own = _BY_VERSION.get(region.server_name.partition("_")[0], {})
    return {
        key: usual._replace(**changes) for key, changes in (own | {"": own.get("", {})}).items()
    }


def limits_of(region: Region, version: str) -> Limits:
    """Return the limits of a device whose `version` is such as "1.0.2 B", or empty if unknown."""
    return next(
        limits for key, limits in limits_by_version(region).items() if re.search(key, version)
    )
