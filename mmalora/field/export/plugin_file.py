"""A ChirpStack plug-in's source: the guard, and then the part that chooses."""

import hashlib
import json
import re
from dataclasses import asdict, dataclass
from importlib import resources
from numbers import Real

import numpy as np

from agents.adr_rule import LOSS_BANDS_PERCENT, REPEATS
from lora_env import InputError, Settings
from lora_env.kernels.links import packet_energy_j
from lora_env.radio.airtime import MIN_SF, SPREADING_FACTORS
from lora_env.radio.regions import REGIONS
from mmalora.field.device_limits import DWELL_BYTES, limits_by_version

_ID = re.compile(r"[A-Za-z0-9_.-]{1,100}")


_DEARER_EACH_LEVEL = 1.2  # the energy of the levels above the radio's table


@dataclass(frozen=True)
class Fleet:
    """What the user knows of all the devices that a plug-in will serve."""

    app_payload_bytes: int | None = None
    period_s: float | None = None
    max_tx_power_dbm: float | None = None

    def __post_init__(self) -> None:
        limits = {
            "app_payload_bytes": (0, 242),
            "period_s": (0.001, 1e9),
            "max_tx_power_dbm": (0, 40),
        }
        for name, value in vars(self).items():
            least, most = limits[name]
            if value is not None and not (
                isinstance(value, Real) and least <= float(value) <= most
            ):
                raise InputError(f"{name} is {value!r}; it must be from {least:g} to {most:g}")


def plugin_source(
    kind: str, data: object, settings: Settings, plugin_id: str | None, fleet: Fleet | None
) -> str:
    """Return the text of the whole file.

    Args:
        kind: "policy" or "plan", the template that follows the guard.
        data: That template's constant.
        settings: They give the region, the power levels and each setting's energy.
        plugin_id: The server keeps one plug-in for each id. Unless it is given, it ends in a
            digest of the file, so that two different files never share one.
        fleet: What the plug-in is told of every device.
    """
    if plugin_id is not None and not _ID.fullmatch(plugin_id):
        raise InputError(f"id is {plugin_id!r:.120}; it must be 1 to 100 letters, digits or _ . -")
    region = REGIONS[str(settings.region)]
    levels_dbm = settings.power_levels_dbm
    factors = np.array(SPREADING_FACTORS)
    energies_j = packet_energy_j(settings, *np.broadcast_arrays(factors[:, None], levels_dbm))
    # A device may be louder than the radio that the file is made for, up to the region's limit.
    louder_dbm = region.powers_dbm(levels_dbm[-1] + 1, region.max_power_dbm)
    dearer = _DEARER_EACH_LEVEL ** np.arange(1, len(louder_dbm) + 1)
    energies_j = np.hstack([energies_j, energies_j[:, -1:] * dearer])
    radio = {
        "fleet": asdict(fleet or Fleet()),
        "dutyCycle": settings.duty_cycle if kind == "plan" else region.duty_cycle,
        "region": region.server_name,
        "rates": region.lora_rates(),
        "sf7Rate": region.data_rate(MIN_SF),
        "dwellBytes": DWELL_BYTES if region.optional_dwell_time else None,
        "ruleRepeats": {"bandsPercent": LOSS_BANDS_PERCENT, "table": REPEATS.tolist()},
        "versions": [[pattern, *limits] for pattern, limits in limits_by_version(region).items()],
        "lowestIndex": region.power_index(levels_dbm[0]),
        "powersDbm": levels_dbm.tolist() + louder_dbm,
        "madeLevels": len(levels_dbm),
        "energiesMj": (1000 * energies_j).round(2).tolist(),
    }
    guard = _template("guard")
    second = _filled(_template(kind), kind, data)
    version = hashlib.sha256(f"{guard}{radio}{second}".encode()).hexdigest()[:6]
    names = {
        "id": plugin_id or f"mmalora_{kind}_{settings.region}_{version}".replace("-", "_"),
        "name": f"MMALoRa {kind} ({region.server_name}, {version})",
    }
    return f"{_filled(guard, 'plugin', names | radio)}\n{second}"


def _template(name: str) -> str:
    return resources.files(__package__).joinpath(f"{name}.js").read_text(encoding="utf-8")


def _filled(template: str, name: str, value: object) -> str:
    return template.replace(f"__{name.upper()}__", json.dumps(value, separators=(",", ":")))
