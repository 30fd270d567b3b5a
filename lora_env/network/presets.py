"""Named settings. A preset and a seed name one network for good: add presets, never edit one."""

import math
from typing import Any

from lora_env.errors import check_name
from lora_env.network.advice import changed
from lora_env.network.settings import Settings
from lora_env.radio.regions import REGIONS, region_name
from lora_env.radio.transceivers import NOISE_DBM, REQUIRED_SNR_DB


def _cells(radius_m: float, side_m: float, separation_m: float) -> dict[str, Any]:
    return {"cell_radius_m": radius_m, "area_side_m": side_m, "gateway_separation_m": separation_m}


# Links as measured in the field; docs/model.md has the sources.
_FIELD = Settings(
    devices=40,
    model="joint",
    hopping=True,
    payload_bytes=33,
    max_tx_power_dbm=16,
    power_levels=8,
    sensitivity_dbm=[NOISE_DBM + snr_db for snr_db in REQUIRED_SNR_DB],
    shadowing_db=8,
    fading="weibull",
    fading_spread=0.45,
    link_loss=0.08,
    overhead_mj=5,
    drift_db=1.5,
)
_RURAL = _FIELD.replace(
    gateways=3, channels=8, packet_rate_hz=1 / 600, pdr_floor=0.9, **_cells(6400, 10667, 6400)
)
_TOWN = _FIELD.replace(
    gateways=2, channels=1, packet_rate_hz=1 / 60, pdr_floor=0.8, **_cells(3200, 5333, 3200)
)
_JAM = _FIELD.replace(
    gateways=1,
    channels=1,
    packet_rate_hz=1 / 5,
    duty_cycle=0.1,
    pdr_floor=0.6,
    **_cells(1600, 2667, 1600),
)
# Fitted to recorded links by benchmarks/rough_channel.py.
_ROUGH_CHANNEL = {
    "lossy_links": 0.15,
    "frequency_offset_db": 1.4,
    "step_chance": 0.05,
    "step_db": 4.5,
    "fading_drift": 0.2,
}

LIVE_PRESETS: dict[str, Settings] = {
    "rural": _RURAL,
    "town": _TOWN,
    "jam": _JAM,
    "storm": _RURAL.replace(fading_db=5.57, fading_spread=0, drift_db=4),
    "metro": _TOWN.replace(devices=2000, gateways=4, channels=8),
    "swarm": _JAM.replace(cell_radius_m=800, packet_rate_hz=0.14, pdr_floor=0.8),
    "sync": _TOWN.replace(
        gateways=1, cell_radius_m=800, packet_rate_hz=1 / 600, window_s=4, jitter_s=0.02
    ),
    "ration": _TOWN.replace(commands_per_round=2),
    "field": _RURAL.replace(downlinks=True, **_ROUGH_CHANNEL),
    "battery": _RURAL.replace(battery_j=24),
    "trackers": _TOWN.replace(moving_share=0.5, speed_m_per_s=0.5),
}
_CHOOSING: dict[str, Any] = {"decider": "device", "hopping": False, "channels": 4}
LIVE_PRESETS["meters"] = LIVE_PRESETS["sync"].replace(window_s=1, **_CHOOSING)
LIVE_PRESETS["noisy"] = _JAM.replace(foreign_loss=0.5, **_CHOOSING)
# A ladder of sizes at equal load: 40 devices for each channel.
LIVE_PRESETS["swarm200"] = LIVE_PRESETS["swarm"].replace(devices=200, channels=5)
LIVE_PRESETS["swarm1000"] = LIVE_PRESETS["swarm"].replace(devices=1000, channels=25)
# The same ladder, with the reward as part of the task.
LIVE_PRESETS |= {
    f"team{n}": LIVE_PRESETS["swarm"].replace(devices=n, channels=n // 40) for n in (40, 200, 1000)
}
TASK_REWARDS = dict.fromkeys(("team40", "team200", "team1000"), "team")

# Raise a task's version whenever its dynamics change. Any that is not listed has version 0.
_TASK_VERSIONS: dict[str, int] = {}

PRESETS: dict[str, Settings] = {
    "paper": Settings(),
    "tiny": Settings(devices=8, gateways=2, channels=2),
    "dense": Settings(
        gateways=2, packet_rate_hz=0.1, pdr_floor=0.8, model="joint", **_cells(2000, 3333, 2000)
    ),
    "crowded": Settings(
        gateways=1,
        packet_rate_hz=0.3,
        duty_cycle=0.1,
        pdr_floor=0.5,
        model="joint",
        **_cells(2000, 3333, 2000),
    ),
    "city": Settings(
        devices=2000,
        gateways=4,
        channels=8,
        packet_rate_hz=1 / 60,
        model="joint",
        **_cells(4000, 6667, 4000),
    ),
    "lorasim": Settings(
        gateways=1,
        channels=1,
        duty_cycle=1.0,
        pdr_floor=0.5,
        model="joint",
        fading="none",
        path_loss_exponent=2.08,
        reference_loss_db=127.41,
        reference_distance_m=40,
        sensitivity_dbm=(-126.5, -127.25, -131.25, -132.75, -134.5, -133.25),
        capture_db=[[6 if row == column else -math.inf for column in range(6)] for row in range(6)],
        **_cells(99, 165, 33),
    ),
} | LIVE_PRESETS


def task_version(name: str) -> int:
    """Return the version of a live task's dynamics. Results of two versions do not compare."""
    return _TASK_VERSIONS.get(name, 0)


def task_id(name: str) -> str:
    """Return a live task's id in PettingZoo's registry, such as "lora_env/town-v0"."""
    return f"lora_env/{name}-v{task_version(name)}"


def preset_name(typed: str) -> str:
    """Return the preset's own name, given one in any letter case."""
    name = typed.strip().lower() if isinstance(typed, str) else typed
    check_name("preset", name, PRESETS)
    return name


def preset_settings(name: str, /, **changes: Any) -> Settings:
    """Return a preset's settings, with changes. It takes no more channels than a region has."""
    base = PRESETS[preset_name(name)]
    if region := REGIONS.get(region_name(str(changes.get("region")))):
        changes.setdefault("channels", min(base.channels, len(region.frequencies_hz)))
    return changed(base, changes)
