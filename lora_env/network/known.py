"""What is known of a real network beyond its settings and positions."""

import dataclasses
import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from lora_env.arrays import FloatArray, IntArray, finite_copy, whole_copy
from lora_env.errors import InputError
from lora_env.network.allocation import Allocation
from lora_env.network.links import FADING_RANGE_DB, UNHEARD_DB, LinkTable
from lora_env.network.server_ids import ServerId
from lora_env.network.settings import Settings

TRAFFIC = ("packet_rate_hz", "payload_bytes")
OWN_SETTINGS = (*TRAFFIC, "pdr_floor")  # those that may differ from device to device
COUNTS = ("logged_repeats", "longest_payload_bytes", "period_known")  # 0 stands for unknown
DEVICE_COLUMNS = (*OWN_SETTINGS, "logged_sf", "logged_tx_power_dbm", *COUNTS)  # of a devices file
FRACTIONAL = ("packet_rate_hz", "pdr_floor", "logged_tx_power_dbm")  # the others are whole numbers
LIMITS = {
    "packet_rate_hz": (1e-7, 1000),
    "payload_bytes": (1, 255),
    "pdr_floor": (0, 1),
    "logged_sf": (7, 12),
    "logged_tx_power_dbm": (-50, 50),
    "logged_repeats": (0, 15),
    "longest_payload_bytes": (0, 255),
    "period_known": (0, 1),
    "gain_db": (UNHEARD_DB, 0),
    "fading_db": FADING_RANGE_DB,
    "loss": (0, 1),
}


@dataclass(frozen=True, eq=False)
class Known:
    """Everything is by device, and optional."""

    packet_rate_hz: FloatArray | None = None
    payload_bytes: IntArray | None = None
    links: LinkTable | None = None  # measured: they stand in for the distance law and the draws
    logged: Allocation | None = None  # what the devices used when they were measured
    server_ids: tuple[ServerId, ...] = ()
    placed: bool = True  # if not, the positions are a sketch drawn from the links
    # How often each sent a frame when it was measured, or 0 if that is not known. Its links are
    # those of a whole frame, with all its repeats.
    logged_repeats: tuple[int, ...] = ()
    doubts: tuple[str, ...] = ()  # why its links may be wrong; empty where there is no reason
    longest_payload_bytes: tuple[int, ...] = ()  # that was seen; 0 where the log had no sizes
    period_known: tuple[int, ...] = ()  # 0 where the log had no times, so the rate is a stand-in
    sf_limit: tuple[int, ...] = ()  # the highest SF that a planner lets each have; never saved
    pdr_floor: FloatArray | None = None

    def checked(self, settings: Settings) -> tuple["Known", Settings]:
        """A read-only copy, and settings that hold the least of the devices' own values.

        The game's actions are then all that any device can use. A value that every device shares
        goes to the settings alone.
        """
        own: dict[str, Any] = {}
        least = {}
        for name in OWN_SETTINGS:
            if getattr(self, name) is not None:
                values = _within_limits(name, getattr(self, name), (settings.devices,))
                own[name] = values if np.ptp(values) else None
                least[name] = values.min().item()
        if self.links is not None:
            shape = settings.devices, settings.gateways
            tables = zip(LinkTable._fields, self.links, strict=True)
            own["links"] = LinkTable(*(_within_limits(*table, shape) for table in tables))
            if (settings.model, settings.fading) != ("joint", "weibull"):
                raise InputError('measured links need model="joint" and fading="weibull"')
        elif not self.placed:
            raise InputError("a network needs positions, or measured links")
        for name in ("logged", "server_ids", "doubts", *COUNTS):
            if (given := getattr(self, name)) and len(given) != settings.devices:
                raise InputError(f"{name} has {len(given)} devices, not {settings.devices}")
        if not any(map(any, self.server_ids)):
            own["server_ids"] = ()
        if not any(self.doubts):
            own["doubts"] = ()
        if any(getattr(settings, name) != value for name, value in least.items()):
            settings = settings.replace(**least)
        if own.get("payload_bytes") is not None:
            settings.replace(payload_bytes=own["payload_bytes"].max())  # refuses what no SF carries
        return dataclasses.replace(self, **own), settings

    def identity(self) -> dict[str, Any]:
        """Return its values as JSON, with one digest for the arrays. Unknowns are left out."""
        logged = self.logged and (self.logged.channel, self.logged.sf, self.logged.tx_power_dbm)
        digest = hashlib.sha256()
        for array in (
            self.packet_rate_hz,
            self.payload_bytes,
            *(self.links or ()),
            *(logged or ()),
        ):
            digest.update(b"none" if array is None else array.tobytes())
        if self.pdr_floor is not None:
            digest.update(self.pdr_floor.tobytes())
        names = "server_ids", "placed", "doubts", "sf_limit", *COUNTS
        known = {name: value for name in names if (value := getattr(self, name))}
        return known | {"arrays": digest.hexdigest()}


def _within_limits(name: str, given: Any, shape: tuple[int, ...]) -> Any:
    values = (whole_copy if name == "payload_bytes" else finite_copy)(name, given)
    least, most = LIMITS[name]
    if values.shape != shape:
        raise InputError(f"{name} has shape {values.shape}; this network needs {shape}")
    for wrong in values[(values < least) | (values > most)][:1]:
        raise InputError(f"{name} holds {wrong:g}; it must be from {least:g} to {most:g}")
    return values
