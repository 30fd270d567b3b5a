"""The one flat set of names that serves as keywords, TOML keys and flags."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from lora_env.arrays import FloatArray
from lora_env.network.checked import explain
from lora_env.radio.airtime import SPREADING_FACTORS, airtime_s
from lora_env.radio.path_loss import PathLoss
from lora_env.radio.regions import REGION_BANDWIDTH_HZ, REGIONS
from lora_env.radio.transceivers import (
    CAPTURE_DB,
    NOISE_DBM,
    RADIOS,
    SENSITIVITY_DBM,
    sensitivity_at_dbm,
)

MAX_DEVICES = 50_000
MAX_GATEWAYS = 1_000

_PER_SF = Field(min_length=len(SPREADING_FACTORS), max_length=len(SPREADING_FACTORS))
_Sensitivities = Annotated[tuple[Annotated[float, Field(ge=-300, le=0)], ...], _PER_SF]
_Thresholds = Annotated[
    tuple[Annotated[float, Field(ge=-math.inf, allow_inf_nan=True)], ...], _PER_SF
]
_SET_BY_REGION = ("duty_cycle", "frequency_hz", "power_levels")


def _setting(default: Any, text: str, **limits: Any) -> Any:
    return Field(default, description=text, **limits)


class Settings(BaseModel):
    """Everything about a network but its positions. The defaults are the paper's."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    devices: int = _setting(160, "Number of devices.", ge=1, le=MAX_DEVICES)
    gateways: int = _setting(3, "Number of gateways.", ge=1, le=MAX_GATEWAYS)
    channels: int = _setting(4, "Number of channels.", ge=1, le=1000)
    channel_quota: int | None = _setting(
        None, "Most devices on one channel; unset, devices / channels rounded up.", ge=1
    )
    pdr_floor: float = _setting(0.7, "Delivery rate, 0 to 1, that counts as served.", ge=0, le=1)
    model: Literal["paper", "joint"] = _setting("paper", "Analytical model of the delivery rate.")
    packet_rate_hz: float = _setting(0.001, "Packets a second per device.", ge=1e-7, le=1000)
    duty_cycle: float = _setting(0.01, "Share of time a device may send.", ge=1e-6, le=1)
    payload_bytes: int = _setting(20, "PHY payload, LoRaWAN's headers included.", ge=1, le=255)
    bandwidth_hz: float = _setting(125_000.0, "Bandwidth of a channel.", ge=7_800, le=2_000_000)
    coding_rate: int = _setting(5, "5 to 8, for 4/5 to 4/8.", ge=5, le=8)
    preamble_symbols: int = _setting(8, "Length of the preamble.", ge=5, le=65_535)
    frequency_hz: float = _setting(868e6, "Carrier for the Friis loss.", ge=10**7, le=10**11)
    path_loss_exponent: float = _setting(2.7, "2 in free space, 3 to 4 in towns.", ge=1, le=10)
    reference_loss_db: float | None = _setting(
        None, "Loss at the reference distance; unset, the paper's Friis loss.", ge=0, le=300
    )
    reference_distance_m: float = _setting(
        1.0, "Distance at which the reference loss holds.", ge=0.001, le=10**6
    )
    antenna_gain_db: float = _setting(0.0, "Added to every received power.", ge=-100, le=100)
    fading: Literal["rayleigh", "weibull", "none"] = _setting(
        "rayleigh", "Fading per packet and gateway."
    )
    radio: Literal["sx1272", "sx1262", "radiated"] = _setting(
        "sx1272", "Transmitter, for the energy of a packet."
    )
    region: Literal["eu868", "us915"] | None = _setting(
        None, "LoRaWAN region; it sets the SFs, power levels, carrier and duty cycle."
    )
    min_tx_power_dbm: float = _setting(2.0, "Lowest power level.")
    max_tx_power_dbm: float = _setting(20.0, "Highest power level.")
    power_levels: int = _setting(10, "Number of evenly spaced power levels.", ge=1, le=100)
    cell_radius_m: float = _setting(
        12_000.0, "Devices are drawn within this of a gateway.", ge=0.001, le=10**6
    )
    area_side_m: float = _setting(
        20_000.0, "Gateways are drawn in a square of this side.", ge=0, le=10**7
    )
    gateway_separation_m: float = _setting(
        12_000.0, "Least distance between drawn gateways.", ge=0, le=10**7
    )
    sensitivity_dbm: _Sensitivities = _setting(SENSITIVITY_DBM, "For SF7..12, at 125 kHz.")
    capture_db: Annotated[tuple[_Thresholds, ...], _PER_SF] = _setting(
        CAPTURE_DB, "6 x 6 thresholds, a row per wanted SF; -inf for no interference."
    )
    shadowing_db: float = _setting(
        0.0, "Deviation of each link's lasting error from the distance law.", ge=0, le=30
    )
    fading_db: float = _setting(2.4, "Median deviation of Weibull fading.", ge=0.1, le=15)
    fading_spread: float = _setting(
        0.0, "Deviation of the logarithm of fading_db over links.", ge=0, le=2
    )
    link_loss: float = _setting(
        0.0, "Each link loses a share of packets, uniform up to this.", ge=0, le=1
    )
    hopping: bool = _setting(False, "Each packet takes a random channel, as in LoRaWAN.")
    overhead_mj: float = _setting(0.0, "Energy added to each transmission.", ge=0, le=10**6)
    drift_db: float = _setting(0.0, "Live game: deviation of a link's drift.", ge=0, le=30)
    drift_correlation: float = _setting(
        0.75, "Live game: the drift's correlation from round to round.", ge=0, le=1
    )

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise explain(error, Settings.model_fields) from None

    def replace(self, /, **changes: Any) -> "Settings":
        """A copy with some settings changed. A new region brings its own defaults."""
        kept = self.model_dump(exclude_unset=True)
        if changes.get("region") is not None:
            kept = {name: value for name, value in kept.items() if name not in _SET_BY_REGION}
        elif self.region is not None:
            kept.pop("power_levels", None)  # a region counts them from the range of powers
        return Settings(**(kept | changes))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Settings) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(tuple(vars(self).values()))

    @property
    def groups(self) -> int:
        """Sets of devices that can disturb each other: one a channel, or one in all if they hop."""
        return 1 if self.hopping else self.channels

    @property
    def quota(self) -> int:
        if self.hopping:
            return self.devices
        return self.channel_quota or math.ceil(self.devices / self.channels)

    @property
    def power_levels_dbm(self) -> FloatArray:
        """Rising. A single level is the highest power."""
        falling = np.linspace(self.max_tx_power_dbm, self.min_tx_power_dbm, self.power_levels)
        return falling[::-1].copy()

    @property
    def airtime_s(self) -> FloatArray:
        """For SF7..12."""
        return airtime_s(
            SPREADING_FACTORS,
            self.payload_bytes,
            self.bandwidth_hz,
            self.coding_rate,
            self.preamble_symbols,
        )

    @property
    def spreading_factors(self) -> tuple[int, ...]:
        """Those that a device may use: from SF7 up to what the region allows."""
        if self.region is None:
            return SPREADING_FACTORS
        region = REGIONS[self.region]
        return tuple(
            sf
            for sf, on_air_s in zip(SPREADING_FACTORS, self.airtime_s, strict=True)
            if sf <= region.max_sf and on_air_s <= region.dwell_time_s
        )

    @property
    def noise_dbm(self) -> float:
        """What a gateway measures SNR against."""
        return float(sensitivity_at_dbm(NOISE_DBM, self.bandwidth_hz))

    @property
    def path_loss(self) -> PathLoss:
        if self.reference_loss_db is None:
            return PathLoss.friis(self.path_loss_exponent, self.frequency_hz)
        return PathLoss(self.path_loss_exponent, self.reference_loss_db, self.reference_distance_m)

    @field_validator("*", mode="before")
    @classmethod
    def _plain(cls, value: Any, about: ValidationInfo) -> Any:
        plain = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        if (
            isinstance(plain, bool)
            and cls.model_fields[str(about.field_name)].annotation is not bool
        ):
            raise ValueError("it cannot be true or false")
        return plain

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.quota * self.channels < self.devices:
            raise ValueError(
                f"channel_quota is {self.quota}, too small for {self.devices} devices on "
                f"{self.channels} channels; it must be at least "
                f"{math.ceil(self.devices / self.channels)}"
            )
        if self.min_tx_power_dbm > self.max_tx_power_dbm:
            raise ValueError(
                f"min_tx_power_dbm is {self.min_tx_power_dbm:g}; it must not be above "
                f"max_tx_power_dbm, which is {self.max_tx_power_dbm:g}"
            )
        if self.model == "paper":
            for name in ("fading", "link_loss", "hopping"):
                if getattr(self, name) not in (0, "rayleigh", "none"):
                    raise ValueError(
                        f"{name} is {getattr(self, name)!r}, which the paper's model cannot "
                        'express; use model="joint"'
                    )
        if self.region is not None:
            self._apply_region(self.region)
        radio = RADIOS[self.radio]
        for name in ("min_tx_power_dbm", "max_tx_power_dbm"):
            if not radio.min_dbm <= getattr(self, name) <= radio.max_dbm:
                raise ValueError(
                    f"{name} is {getattr(self, name):g}; radio {self.radio!r} covers "
                    f"{radio.min_dbm:g} to {radio.max_dbm:g} dBm"
                )
        return self

    def _apply_region(self, name: str) -> None:
        """Fill in what the region decides, and refuse what it forbids."""
        region, radio = REGIONS[name], RADIOS[self.radio]
        powers_dbm = region.powers_dbm(
            max(self.min_tx_power_dbm, radio.min_dbm), min(self.max_tx_power_dbm, radio.max_dbm)
        )
        if not powers_dbm:
            raise ValueError(
                f"region {name!r} has no power level between min_tx_power_dbm and "
                f"max_tx_power_dbm ({self.min_tx_power_dbm:g} and {self.max_tx_power_dbm:g})"
            )
        defaults = (region.duty_cycle, region.carrier_hz, len(powers_dbm))
        vars(self).update(  # the model is frozen to users, and still being built here
            {
                setting: value
                for setting, value in zip(_SET_BY_REGION, defaults, strict=True)
                if setting not in self.model_fields_set
            },
            min_tx_power_dbm=powers_dbm[0],
            max_tx_power_dbm=powers_dbm[-1],
        )
        for setting, allowed, rule in (
            ("power_levels", self.power_levels == len(powers_dbm), f"has {len(powers_dbm)} here"),
            ("bandwidth_hz", self.bandwidth_hz == REGION_BANDWIDTH_HZ, "uses 125000"),
            ("duty_cycle", self.duty_cycle <= region.duty_cycle, f"allows {region.duty_cycle}"),
            (
                "channels",
                self.channels <= len(region.frequencies_hz),
                f"has {len(region.frequencies_hz)}",
            ),
            (
                "payload_bytes",
                bool(self.spreading_factors),
                f"allows {region.dwell_time_s} s on air, which even SF7 then exceeds",
            ),
        ):
            if not allowed:
                raise ValueError(f"{setting} is {getattr(self, setting):g}; region {name!r} {rule}")
