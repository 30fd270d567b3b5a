"""An allocation as `allocation.csv` and `allocation.geojson`."""

import csv
import functools
import io
import itertools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lora_env import Allocation, InputError, Scenario
from lora_env.arrays import BoolArray, IntArray
from lora_env.custom_model import actions_of
from lora_env.files.projection import to_degrees
from lora_env.files.text import csv_text, decode, read_bytes, unguard_id
from lora_env.network.allocation import check_allowed
from lora_env.radio.regions import REGIONS
from lora_env.user_code import parse_value
from mmalora.results.rows import Row

ALLOCATION = "allocation.csv"


def allocation_files(scenario: Scenario, devices: Sequence[Row]) -> dict[str, str]:
    """Return the files of a table of devices, with the columns that a network server needs."""
    settings = scenario.settings
    rows = [dict(row) for row in devices]
    if region := REGIONS.get(str(settings.region)):
        channels_hz = region.channels_hz(settings.sub_band)
        for row in rows:
            if not settings.hopping:
                row["frequency_hz"] = channels_hz[row["channel"]]
            row |= {
                "dr": region.data_rate(row["sf"]),
                "tx_power_index": region.power_index(row["tx_power_dbm"]),
            }
            row |= {key: row.pop(key) for key in ("nb_trans", "left_because") if key in row}
    files = {ALLOCATION: csv_text(list(rows[0]), (list(row.values()) for row in rows))}
    if scenario.origin_deg is not None:
        points = to_degrees(scenario.device_xy_m, scenario.origin_deg).round(9).tolist()
        features = [
            {"type": "Feature", "geometry": {"type": "Point", "coordinates": at}, "properties": row}
            for at, row in zip(points, rows, strict=True)
        ]
        collection = {"type": "FeatureCollection", "features": features}
        files["allocation.geojson"] = json.dumps(collection, ensure_ascii=False)
    return files


class Orders(NamedTuple):
    """What a run tells the devices. Only a plan asks for repeats, or leaves devices alone."""

    allocation: Allocation
    repeats: IntArray  # [device] LoRaWAN's NbTrans
    left: tuple[str, ...]  # why a device is left as it is; empty if it is not

    @property
    def changed(self) -> BoolArray:
        return np.asarray(np.array(self.left) == "")


def read_orders(folder: Path, scenario: Scenario) -> Orders:
    """Read a run's `allocation.csv`, and refuse one that does not fit its network."""
    path = folder / ALLOCATION
    rows = list(csv.DictReader(io.StringIO(decode(read_bytes(path), path)[0], newline="")))
    try:
        if tuple(unguard_id(row["id"]) for row in rows) != scenario.device_ids:
            raise InputError("its ids are not those of devices.csv, in order")
        names = ["channel", "sf", "tx_power_dbm"]
        if scenario.settings.has_custom_model:  # its further components come before the scores
            names += list(itertools.takewhile("pdr".__ne__, rows[0]))[4:]
        parse = functools.cache(lambda cell: parse_value(str(cell)))
        allocation = Allocation(**{name: [parse(row[name]) for row in rows] for name in names})
        if not scenario.settings.has_custom_model:
            check_allowed(scenario.settings, allocation, actions_of(scenario))
        repeats = [(row.get("nb_trans") or "1").strip() for row in rows]
        if wrong := set(repeats) - {"1", "2", "3"}:
            raise InputError(f"nb_trans is {min(wrong)!r:.20}; it must be 1, 2 or 3")
    except KeyError as error:
        raise InputError(f"{path} is damaged: it has no column {error}") from None
    except InputError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    left = tuple(unguard_id(row.get("left_because") or "") for row in rows)
    return Orders(allocation, np.array(repeats, np.int64), left)
