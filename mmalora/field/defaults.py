"""What holds on a real LoRaWAN network, and so is taken unless the user says otherwise."""

from collections.abc import Sequence
from typing import Any

from lora_env.consumption import Battery
from lora_env.network.presets import PRESETS, preset_name
from lora_env.radio.regions import REGIONS, region_name

CAPTURE_DB = 6.0  # by which a packet must exceed another of its own SF; the paper has 1 dB


def with_real_capture(capture_db: Sequence[Sequence[float]]) -> list[list[float]]:
    """Return a table of capture thresholds with `CAPTURE_DB` within each SF."""
    return [
        [CAPTURE_DB if wanted == other else db for other, db in enumerate(row)]
        for wanted, row in enumerate(capture_db)
    ]


def with_dwell_time(config: dict[str, Any]) -> dict[str, Any]:
    """Turn the dwell time on where devices start with it, unless `config` says otherwise."""
    region = REGIONS.get(region_name(str(config.get("region"))))
    return {"dwell_time": True} | config if region and region.optional_dwell_time else config


def for_a_plan(config: dict[str, Any]) -> dict[str, Any]:
    """Return a network's keys, with those of a real network wherever they are silent."""
    preset = PRESETS[preset_name(config.get("preset", "paper"))]
    real: dict[str, Any] = {"model": "joint", "capture_db": with_real_capture(preset.capture_db)}
    if config.get("model") != "paper":  # which can express neither
        real |= {"hopping": True, "interference": "summed"}
    return real | with_dwell_time(config)


def describe_battery(battery: Battery) -> str:
    return (
        f"Battery life is for {battery.capacity_mah:,g} mAh and {battery.sleep_ua:g} µA asleep "
        "(--battery-mah, --sleep-ua). It counts transmissions and overhead_mj, but no sensor and "
        "no self-discharge."
    )
