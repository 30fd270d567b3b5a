"""A network: settings, positions and links."""

import dataclasses
import functools
import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lora_env.arrays import FloatArray, IntArray, finite_copy, read_only
from lora_env.errors import InputError, check_whole, warn
from lora_env.network.advice import changed, warn_of_cells, warn_of_distances
from lora_env.network.known import OWN_SETTINGS, Known
from lora_env.network.layout import (
    check_law_reaches,
    distances_m,
    equivalent_distance_m,
    place_gateways,
    scatter_devices,
)
from lora_env.network.links import LinkTable, draw_links, links_are_drawn
from lora_env.network.presets import preset_name, preset_settings
from lora_env.network.settings import Settings
from lora_env.radio.airtime import MAX_SF
from lora_env.radio.path_loss import from_db

MAX_COORDINATE_M = 1e9
OF_DRAWN_LINKS = (
    *("shadowing_db", "fading_db", "fading_spread", "link_loss", "path_loss_exponent"),
    *("reference_loss_db", "reference_distance_m"),
    *("path_loss", "gateway_height_m", "device_height_m"),
)
Derived = TypeVar("Derived")


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """An immutable network. Make one with `preset`, `from_positions` or `load_scenario`.

    Attributes:
        settings: Everything about it but its positions.
        device_xy_m: [device, 2] The devices' positions, east and north.
        gateway_xy_m: [gateway, 2] The gateways' positions.
        device_ids: The devices' names; their numbers unless given.
        gateway_ids: The gateways' names; their numbers unless given.
        origin_deg: The latitude and longitude of x = y = 0, where positions were geographic.
        name: The preset that its settings start from.
        gateways_drawn: Whether its gateways were placed at random.
        link_seed: Seeds each link's shadowing, fading deviation and loss.
        known: What was measured, or given for each device.
    """

    settings: Settings
    device_xy_m: FloatArray
    gateway_xy_m: FloatArray
    device_ids: tuple[str, ...] = ()
    gateway_ids: tuple[str, ...] = ()
    origin_deg: tuple[float, float] | None = None
    name: str = "paper"
    gateways_drawn: bool = False
    link_seed: int = 0
    known: Known = dataclasses.field(default_factory=Known)

    def __post_init__(self) -> None:
        for kind in ("device", "gateway"):
            xy_m = _positions(f"{kind}_xy_m", getattr(self, f"{kind}_xy_m"))
            ids = tuple(map(str, tuple(getattr(self, f"{kind}_ids")) or range(len(xy_m))))
            stated = getattr(self.settings, f"{kind}s")
            if stated != len(xy_m):
                raise InputError(f"{kind}s is {stated}, but {len(xy_m)} positions were given")
            if len(ids) != len(xy_m):
                raise InputError(f"{len(ids)} {kind} ids were given for {len(xy_m)} positions")
            if "" in ids:
                raise InputError(f"the id of {kind} {ids.index('')} is empty")
            commonest, times = Counter(ids).most_common(1)[0]
            if times > 1:
                raise InputError(f"{kind} id {commonest!r} is repeated; ids must differ")
            vars(self).update({f"{kind}_xy_m": xy_m, f"{kind}_ids": ids})
        known, settings = self.known.checked(self.settings)
        vars(self).update(known=known, settings=settings)
        if self.settings.path_loss not in ("log_distance", "friis") and not self.known.links:
            self.settings.distance_law.loss_db(self.distance_m)  # a table may be too short
            if not self.gateways_drawn:  # drawn networks are judged once, by their cells
                warn_of_distances(self.settings, self.distance_m.min(axis=1))

    @classmethod
    def preset(cls, name: str = "paper", seed: int = 0, **settings: Any) -> "Scenario":
        """Draw the network that a preset and a seed name.

        Args:
            name: The preset.
            seed: Seeds the positions and the links.
            **settings: Any settings, which change those of the preset.

        Returns:
            The network.
        """
        chosen = preset_settings(name, **settings)
        warn_of_cells(chosen)
        return cls.drawn(chosen, name, check_whole("seed", seed, 0))

    @classmethod
    def drawn(cls, settings: Settings, name: str, seed: int) -> "Scenario":
        gateways = place_gateways(settings, seed)
        devices = scatter_devices(gateways, settings, seed)
        name = name.strip().lower()
        return cls(settings, devices, gateways, name=name, gateways_drawn=True, link_seed=seed)

    @classmethod
    def from_positions(
        cls,
        device_xy_m: ArrayLike,
        gateway_xy_m: ArrayLike,
        preset: str = "paper",
        *,
        device_ids: Sequence[str] = (),
        gateway_ids: Sequence[str] = (),
        seed: int = 0,
        **settings: Any,
    ) -> "Scenario":
        """Make a network at given positions.

        Args:
            device_xy_m: [device, 2] The devices' positions, east and north in metres.
            gateway_xy_m: [gateway, 2] The gateways' positions.
            preset: The preset that gives the settings.
            device_ids: The devices' names; their numbers unless given.
            gateway_ids: The gateways' names; their numbers unless given.
            seed: Seeds the links' shadowing, fading deviation and loss.
            **settings: Any settings, which change those of the preset. `pdr_floor`,
                `packet_rate_hz` and `payload_bytes` may be lists, with a value for each device.

        Returns:
            The network.
        """
        lists = [
            name
            for name in OWN_SETTINGS
            if isinstance(settings.get(name), list | tuple | np.ndarray)
        ]
        known = Known(**{name: settings.pop(name) for name in lists})
        devices = _positions("device_xy_m", device_xy_m)
        gateways = _positions("gateway_xy_m", gateway_xy_m)
        counts = {"devices": len(devices), "gateways": len(gateways)}
        chosen = preset_settings(preset, **(counts | settings))
        ids = tuple(device_ids), tuple(gateway_ids)
        seed = check_whole("seed", seed, 0)
        return cls(
            chosen, devices, gateways, *ids, name=preset_name(preset), link_seed=seed, known=known
        )

    def with_settings(self, **changes: Any) -> "Scenario":
        """Put the same positions under other settings.

        Args:
            **changes: The settings that change.

        Returns:
            A new network.
        """
        settings = changed(self.settings, changes)
        if self.gateways_drawn and settings.path_loss != self.settings.path_loss:
            warn_of_cells(settings)
        for name, reason in self.overruled.items():
            if getattr(settings, name) != getattr(self.settings, name):
                warn(f"{name} has no effect, since {reason}")
        return dataclasses.replace(self, settings=settings)

    def with_known(self, **facts: Any) -> "Scenario":
        """Return the same network, with other values for some fields of `known`."""
        return dataclasses.replace(self, known=dataclasses.replace(self.known, **facts))

    @property
    def overruled(self) -> dict[str, str]:
        """The settings that `known` stands in for, and why."""
        own = [name for name in OWN_SETTINGS if getattr(self.known, name) is not None]
        reasons = dict.fromkeys(own, "each device has its own")
        return reasons | dict.fromkeys(
            OF_DRAWN_LINKS if self.known.links else (), "the links are measured"
        )

    def check_can_be_resampled(self) -> None:
        """Raise an `InputError` if `resampled` would fail for any seed."""
        if self.known.links:
            raise InputError("a network with measured links cannot be drawn anew")
        check_law_reaches(self.settings, None if self.gateways_drawn else self.gateway_xy_m)

    def resampled(self, seed: int) -> "Scenario":
        """Draw another network of the same size. Gateways that were given, not drawn, stay."""
        self.check_can_be_resampled()
        if self.gateways_drawn:
            return self.drawn(self.settings, self.name, seed)
        devices = scatter_devices(self.gateway_xy_m, self.settings, seed)
        known = Known(**{name: getattr(self.known, name) for name in OWN_SETTINGS})
        return dataclasses.replace(
            self, device_xy_m=devices, device_ids=(), link_seed=seed, known=known
        )

    @functools.cached_property
    def distance_m(self) -> FloatArray:
        """The distances [device, gateway]; without positions, those that the law implies."""
        if self.known.links and not self.known.placed:
            return read_only(equivalent_distance_m(self.settings, self.known.links.gain_db))
        return read_only(distances_m(self.device_xy_m, self.gateway_xy_m))

    @functools.cached_property
    def links(self) -> LinkTable:
        """Each link's level, fading deviation and loss."""
        if measured := self.known.links:
            return measured._replace(
                gain_db=read_only(measured.gain_db + self.settings.antenna_gain_db)
            )
        return draw_links(self.settings, self.distance_m, self.link_seed)

    @property
    def own_traffic(self) -> bool:
        """Whether devices differ in packet rate or payload."""
        return self.known.packet_rate_hz is not None or self.known.payload_bytes is not None

    @functools.cached_property
    def packet_rate_hz(self) -> FloatArray:
        """Each device's packets a second."""
        return self._by_device("packet_rate_hz")

    @functools.cached_property
    def payload_bytes(self) -> IntArray:
        """Each device's payload, with LoRaWAN's headers."""
        return self._by_device("payload_bytes")

    @functools.cached_property
    def pdr_floor(self) -> FloatArray:
        """The delivery rate at which each device is served."""
        return self._by_device("pdr_floor")

    def ids_of(self, chosen: ArrayLike) -> list[str]:
        """Return the ids of the devices that are `chosen`, given a boolean for each device."""
        return [self.device_ids[device] for device in np.flatnonzero(chosen)]

    def _by_device(self, name: str) -> NDArray[Any]:
        values = getattr(self.known, name)
        shared = np.full(self.settings.devices, getattr(self.settings, name))
        return read_only(shared if values is None else values)

    @property
    def logged_repeats(self) -> IntArray:
        """[device] The repeats that the links were measured with; 1 where none are known."""
        return np.maximum(self.known.logged_repeats or [1] * self.settings.devices, 1)

    @functools.cached_property
    def airtime_s(self) -> FloatArray:
        """A packet's time on the air, as [device, SF7..12]."""
        sizes, kind = np.unique(self.payload_bytes, return_inverse=True)
        return read_only(np.array(list(map(self.settings.airtime_of, sizes.tolist())))[kind])

    @functools.cached_property
    def max_sf(self) -> IntArray:
        """The highest spreading factor that can carry each device's payload."""
        sizes, kind = np.unique(self.payload_bytes, return_inverse=True)
        highest = [self.settings.factors_carrying(size)[-1] for size in sizes.tolist()]
        return read_only(np.minimum(np.array(highest)[kind], self.known.sf_limit or MAX_SF))

    @functools.cached_property
    def silent_above_sf(self) -> IntArray:
        """The game may offer an SF that only smaller payloads fit; on it a device sends nothing."""
        limited = self.known.payload_bytes is not None or self.known.sf_limit
        return self.max_sf if limited else read_only(np.full(self.settings.devices, MAX_SF))

    @functools.cached_property
    def gain(self) -> FloatArray:
        """Received power over transmitted power before fading, as [device, gateway]."""
        return read_only(from_db(self.links.gain_db))

    def _values(self) -> tuple[Any, ...]:
        return tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    def identity(self) -> dict[str, Any]:
        """Return all that sets it apart from another network with the same settings, as JSON."""
        positions = hashlib.sha256(self.device_xy_m.tobytes() + self.gateway_xy_m.tobytes())
        drawn = links_are_drawn(self.settings) and not self.known.links
        return self.known.identity() | {
            "positions": positions.hexdigest(),
            "ids": (self.device_ids, self.gateway_ids),
            "origin_deg": self.origin_deg,
            "link_seed": self.link_seed if drawn else None,
        }

    def __eq__(self, other: object) -> bool:
        same_settings = isinstance(other, Scenario) and self.settings == other.settings
        return same_settings and self.identity() == cast(Scenario, other).identity()

    def __hash__(self) -> int:
        return hash((self.settings, self.identity()["positions"]))

    def __reduce__(self) -> tuple[Any, ...]:
        return Scenario, self._values()  # leaves what was derived behind, and locks arrays again

    def __repr__(self) -> str:
        settings = self.settings
        return (
            f"Scenario({self.name!r}, devices={settings.devices}, gateways={settings.gateways}, "
            f"channels={settings.channels}, model={settings.model!r})"
        )


def once_per_scenario(derive: Callable[[Scenario], Derived]) -> Callable[[Scenario], Derived]:
    """Keep a function's result with the scenario, for as long as that lives."""
    key = f"{derive.__module__}.{derive.__name__}"

    @functools.wraps(derive)
    def remembered(scenario: Scenario) -> Derived:
        if not isinstance(scenario, Scenario):
            raise InputError(f"scenario is {scenario!r:.80}; make one with Scenario.preset(name)")
        if key not in vars(scenario):
            vars(scenario)[key] = derive(scenario)
        return cast(Derived, vars(scenario)[key])

    return remembered


def _positions(name: str, values: ArrayLike) -> FloatArray:
    xy_m = finite_copy(name, values)
    if xy_m.ndim != 2 or xy_m.shape[1] != 2 or not len(xy_m):
        raise InputError(f"{name} has shape {xy_m.shape}; it must be one or more rows of x and y")
    if np.abs(xy_m).max() > MAX_COORDINATE_M:
        raise InputError(f"{name} holds {np.abs(xy_m).max():g}; the limit is 1e9 m")
    return xy_m
