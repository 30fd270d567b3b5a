"""An allocation as `allocation.csv` and `allocation.geojson`."""

import csv
import io
import json
from pathlib import Path

from lora_env import Allocation, InputError, Metrics, Scenario
from lora_env.files import csv_text, decode, read_bytes, to_degrees, unguard_id
from lora_env.network import check_allowed
from lora_env.radio import REGIONS
from mmalora.system.files import write_atomically
from mmalora.system.rows import Row


def _rows(scenario: Scenario, allocation: Allocation, metrics: Metrics) -> list[Row]:
    columns = {
        "id": scenario.device_ids,
        "channel": allocation.channel.tolist(),
        "sf": allocation.sf.tolist(),
        "tx_power_dbm": allocation.tx_power_dbm.tolist(),
        "pdr": metrics.pdr.tolist(),
        "ee_bits_per_j": metrics.ee_bits_per_j.tolist(),
        "served": metrics.served.tolist(),
    }
    if scenario.settings.region is not None:
        region = REGIONS[scenario.settings.region]
        if not scenario.settings.hopping:
            channels_hz = region.channels_hz(scenario.settings.sub_band)
            columns["frequency_hz"] = [channels_hz[c] for c in columns["channel"]]
        columns["dr"] = list(map(region.data_rate, columns["sf"]))
        columns["tx_power_index"] = list(map(region.power_index, columns["tx_power_dbm"]))
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def write_allocation(
    folder: Path, scenario: Scenario, allocation: Allocation, metrics: Metrics
) -> None:
    rows = _rows(scenario, allocation, metrics)
    table = csv_text(list(rows[0]), (list(row.values()) for row in rows))
    write_atomically(folder / "allocation.csv", table)
    if scenario.origin_deg is not None:
        points = to_degrees(scenario.device_xy_m, scenario.origin_deg).round(9).tolist()
        features = [
            {"type": "Feature", "geometry": {"type": "Point", "coordinates": at}, "properties": row}
            for at, row in zip(points, rows, strict=True)
        ]
        collection = {"type": "FeatureCollection", "features": features}
        write_atomically(folder / "allocation.geojson", json.dumps(collection, ensure_ascii=False))


def read_allocation(folder: Path, scenario: Scenario) -> Allocation:
    path = folder / "allocation.csv"
    rows = list(csv.DictReader(io.StringIO(decode(read_bytes(path), path)[0], newline="")))
    try:
        if tuple(unguard_id(row["id"]) for row in rows) != scenario.device_ids:
            raise InputError("its ids are not those of devices.csv, in order")
        allocation = Allocation(
            *([row[name] for row in rows] for name in ("channel", "sf", "tx_power_dbm"))
        )
        check_allowed(scenario.settings, allocation)
    except KeyError as error:
        raise InputError(f"{path} is damaged: it has no column {error}") from None
    except InputError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    return allocation
