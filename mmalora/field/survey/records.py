"""A finished survey, and its folder."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from lora_env import InputError, Scenario
from lora_env.arrays import FloatArray
from lora_env.errors import some_of
from lora_env.files.saving import refuse_overwriting, scenario_files
from lora_env.files.scenario_file import FORMAT_VERSION
from mmalora.storage import sole_writer, write_atomically

SUMMARY = "survey.json"


class Outage(NamedTuple):
    frames: int
    start: str | None  # the last frame before it, in UTC
    end: str | None
    fitted: bool  # a link this weak has such gaps by chance, so it counts against the link


class Link(NamedTuple):
    gateway: str
    received: int
    snr_db: float  # its level at the device's commonest power
    fading_db: float
    loss: float


@dataclass(frozen=True)
class Device:
    received: int
    sent: int  # by the counters, outages included
    sessions: int
    sf: int  # the commonest setting
    tx_power_dbm: float
    margin_db: float | None  # of the best link, at that setting
    packet_rate_hz: float | None
    payload_bytes: int | None
    links: list[Link]  # the best first
    outages: list[Outage]
    doubts: list[str]
    repeats: int | None = None  # how often it sends each frame, if that can be told
    longest_payload_bytes: int | None = None

    @property
    def pdr(self) -> float:
        return self.received / self.sent

    def document(self) -> dict[str, Any]:
        lists = {
            name: [entry._asdict() for entry in getattr(self, name)]
            for name in ("links", "outages")
        }
        return vars(self) | {"pdr": self.pdr, "gateways": len(self.links)} | lists


@dataclass(frozen=True, eq=False)
class Survey:
    scenario: Scenario
    devices: dict[str, Device]
    skipped: dict[str, int]
    assumed: list[str]
    warnings: list[str]
    times_s: FloatArray  # the middles of equal stretches
    delivery: dict[str, FloatArray]  # in each, of the network or of its few devices

    def describe(self) -> str:
        """Sum it up, and name the devices that are in trouble."""
        devices = self.devices.values()
        settings = self.scenario.settings
        received = sum(device.received for device in devices)
        sent = sum(device.sent for device in devices)
        skipped = ", ".join(f"{kind.replace('_', ' ')} {n:,}" for kind, n in self.skipped.items())
        text = (
            f"Devices: {len(devices):,}. Gateways: {settings.gateways:,}. Frames: {received:,} "
            f"received of {sent:,} sent ({received / sent:.1%})."
        )
        floors = dict(zip(self.scenario.device_ids, self.scenario.pdr_floor, strict=True))
        worst_first = sorted(self.devices.items(), key=lambda pair: pair[1].pdr)
        troubles = {
            "Devices below their PDR floor": [n for n, one in worst_first if one.pdr < floors[n]],
            "Devices with a reason to doubt their links": [
                n for n, one in worst_first if one.doubts
            ],
        }
        for trouble, names in troubles.items():
            text += f" {trouble}: {len(names):,}" + (f" ({some_of(names)})." if names else ".")
        return text + (f" Skipped: {skipped}." if skipped else "")

    def document(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "devices": {name: device.document() for name, device in self.devices.items()},
            "skipped": self.skipped,
            "assumed": self.assumed,
            "warnings": self.warnings,
        }


def moment(time_s: float) -> str | None:
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%d %H:%M") if time_s >= 0 else None


def save_survey(survey: Survey, report: str, folder: Path) -> None:
    """The same survey may be saved again; nothing else is overwritten."""
    files = {SUMMARY: json.dumps(survey.document(), indent=1) + "\n"} | scenario_files(
        survey.scenario
    )
    refuse_overwriting(folder, files)
    if (folder / "report.html").exists() and not (folder / SUMMARY).exists():
        raise InputError(f"a survey would overwrite {folder / 'report.html'}; choose another --out")
    with sole_writer(folder):
        for name, text in (files | {"report.html": report}).items():
            write_atomically(folder / name, text)
