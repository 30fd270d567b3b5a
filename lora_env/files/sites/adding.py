"""A further devices file, which adds to the devices of a survey."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lora_env.errors import InputError, some_of
from lora_env.files.site_list import Sites
from lora_env.files.sites.reader import parse_sites
from lora_env.files.sites.reading import Reading
from lora_env.files.text import warn_of_file
from lora_env.network.server_ids import match_ids


def with_added(surveyed: Sites, path: Path, config: Mapping[str, Any]) -> Sites:
    """Return the `surveyed` devices, with all that the file at `path` says of them.

    A blank cell changes nothing, except in a column of doubts, where it lifts the doubt.
    """
    added = parse_sites(path, "device", Reading.of(config, "device"))
    known = dict(zip(surveyed.ids, surveyed.server_ids, strict=True))
    names = match_ids(known, added.ids, added.server_ids)
    place = {n: k for k, n in enumerate(known)}
    strangers = [own for own, name in zip(added.ids, names, strict=True) if name is None]
    if len(strangers) == len(names):
        raise InputError(
            f"{added.path} names none of the survey's devices, to which it would add by id; "
            f"theirs are {some_of(surveyed.ids, 3)}"
        )
    if strangers:
        warn_of_file(f"{added.path}: {some_of(strangers)} are not in the survey, and are left out")
    if not np.isnan(added.east_north).all():
        warn_of_file(f"{added.path}: its positions are not used; only a survey can take them")
    numbers = {key: values.copy() for key, values in surveyed.numbers.items()}
    told = dict(added.numbers)
    if "payload_bytes" in told:
        told.setdefault("longest_payload_bytes", told["payload_bytes"])
    if "packet_rate_hz" in told:
        told["period_known"] = np.sign(told["packet_rate_hz"])
    doubts = list(surveyed.doubts or [""] * len(known))
    for row, name in enumerate(names):
        if name is None:
            continue
        known[name] = known[name].updated(added.server_ids[row])
        for key, values in told.items():
            if not np.isnan(values[row]):
                numbers.setdefault(key, np.full(len(known), np.nan))[place[name]] = values[row]
        if added.doubts:
            doubts[place[name]] = added.doubts[row]
    if (seen := surveyed.numbers.get("longest_payload_bytes")) is not None:
        numbers["longest_payload_bytes"] = np.fmax(numbers["longest_payload_bytes"], seen)
    return dataclasses.replace(
        surveyed, numbers=numbers, server_ids=tuple(known.values()), doubts=tuple(doubts)
    )
