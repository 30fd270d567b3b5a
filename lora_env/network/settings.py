"""The one flat set of names that serves as keywords, TOML keys and flags."""

import functools
import math
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self, cast

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from lora_env.arrays import FloatArray
from lora_env.errors import InputError, check_name, explain
from lora_env.network.own_tables import KINDS, Rows, loss_table, name_or_rows
from lora_env.radio.airtime import SPREADING_FACTORS, airtime_s
from lora_env.radio.fading import (
    LAWS,
    RAYLEIGH_DB,
    RAYLEIGH_LEVEL_DB,
    WEIBULL_FADES,
    Fades,
    fades_of,
)
from lora_env.radio.path_loss import HATA_LAWS, LossTable, PathLoss
from lora_env.radio.regions import (
    DWELL_TIME_S,
    MOST_FREE_CHANNELS,
    REGION_BANDWIDTH_HZ,
    REGIONS,
    region_name,
)
from lora_env.radio.transceivers import (
    CAPTURE_DB,
    NOISE_DBM,
    RADIOS,
    SENSITIVITY_DBM,
    Transmitter,
    sensitivity_at_dbm,
)
from lora_env.user_code import function_name, plain_value

MAX_DEVICES = 50_000
MAX_GATEWAYS = 1_000

_PER_SF = Field(min_length=len(SPREADING_FACTORS), max_length=len(SPREADING_FACTORS))
_Sensitivities = Annotated[tuple[Annotated[float, Field(ge=-300, le=0)], ...], _PER_SF]
_Thresholds = Annotated[
    tuple[Annotated[float, Field(ge=-math.inf, allow_inf_nan=True)], ...], _PER_SF
]
SETTING_GROUPS = {
    "size": "How many there are, and where they are drawn.",
    "traffic": "What is sent, and what counts as served.",
    "transceiver": "What sends and receives it.",
    "link": "What happens on the way.",
    "protocol": "How the live game's devices are timed and commanded.",
    "mechanism": "Motion, batteries and foreign traffic, in the live game.",
}
_SET_BY_REGION = ("duty_cycle", "frequency_hz", "power_levels")


class Declared(NamedTuple):
    """What a setting's field says of it, beside its type and limits."""

    group: str  # of the command line's flags
    since: int  # the format of the first files that can hold it
    live: bool  # whether only the live game has it


def _setting(
    group: str, default: Any, text: str, *, since: int = 1, live: bool = False, **limits: Any
) -> Any:
    """Declare a setting. Its flag, its game and its place in saved files all follow from this."""
    description = f"Live game: {text[0].lower()}{text[1:]}" if live else text
    declared: dict[str, Any] = Declared(group, since, live)._asdict()
    return Field(default, description=description, json_schema_extra=declared, **limits)


_live = functools.partial(_setting, since=4, live=True)


if TYPE_CHECKING:
    _FadingName = str
    _FadingParameters = BaseModel
else:  # so that a new law needs no line here
    _FadingName = Literal["rayleigh", "weibull", *LAWS, "none"]
    _FadingParameters = create_model(
        "FadingParameters",
        **{
            law.setting: (
                float,
                _setting(
                    "link", float(law.default), law.description, ge=law.least, le=law.most, since=5
                ),
            )
            for law in LAWS.values()
        },
    )


class Settings(_FadingParameters):
    """Everything about a network but its positions. The defaults are the paper's."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    devices: int = _setting("size", 160, "Number of devices.", ge=1, le=MAX_DEVICES)
    gateways: int = _setting("size", 3, "Number of gateways.", ge=1, le=MAX_GATEWAYS)
    channels: int = _setting("size", 4, "Number of channels.", ge=1, le=1000)
    channel_quota: int | None = _setting(
        "size", None, "Most devices on one channel; unset, devices / channels rounded up.", ge=1
    )
    pdr_floor: float = _setting(
        "traffic", 0.7, "Delivery rate, 0 to 1, that counts as served.", ge=0, le=1
    )
    model: Any = _setting(
        "link",
        "paper",
        "The analytical model: paper, joint, or a subclass of PaperModel, as module:Class.",
    )
    packet_rate_hz: float = _setting(
        "traffic", 0.001, "Packets a second per device.", ge=1e-7, le=1000
    )
    duty_cycle: float = _setting("traffic", 0.01, "Share of time a device may send.", ge=1e-6, le=1)
    payload_bytes: int = _setting(
        "traffic", 20, "PHY payload, LoRaWAN's headers included.", ge=1, le=255
    )
    bandwidth_hz: float = _setting(
        "transceiver", 125_000.0, "Bandwidth of a channel.", ge=7_800, le=2_000_000
    )
    coding_rate: int = _setting("transceiver", 5, "5 to 8, for 4/5 to 4/8.", ge=5, le=8)
    preamble_symbols: int = _setting("transceiver", 8, "Length of the preamble.", ge=5, le=65_535)
    frequency_hz: float = _setting(
        "link", 868e6, "Carrier, for the laws of Friis and Hata.", ge=10**7, le=10**11
    )
    path_loss_exponent: float = _setting(
        "link", 2.7, "2 in free space, 3 to 4 in towns.", ge=1, le=10
    )
    reference_loss_db: float | None = _setting(
        "link", None, "Loss at the reference distance; unset, the paper's Friis loss.", ge=0, le=300
    )
    reference_distance_m: float = _setting(
        "link", 1.0, "Distance at which the reference loss holds.", ge=0.001, le=10**6
    )
    antenna_gain_db: float = _setting(
        "link", 0.0, "Added to every received power.", ge=-100, le=100
    )
    fading: _FadingName = _setting("link", "rayleigh", "Fading per packet and gateway.")
    radio: str | Rows = _setting(
        "transceiver",
        "sx1272",
        "The transmitter, for the energy of a packet: sx1272, sx1262, radiated, or a table of dBm "
        "and milliwatts drawn, such as a CSV file.",
    )
    region: str | None = _setting(
        "traffic",
        None,
        f"Sets the SFs, power levels, carrier and duty cycle: {', '.join(REGIONS)}.",
    )
    min_tx_power_dbm: float = _setting("transceiver", 2.0, "Lowest power level.")
    max_tx_power_dbm: float = _setting("transceiver", 20.0, "Highest power level.")
    power_levels: int = _setting(
        "transceiver", 10, "Number of evenly spaced power levels.", ge=1, le=100
    )
    cell_radius_m: float = _setting(
        "size", 12_000.0, "Devices are drawn within this of a gateway.", ge=0.001, le=10**6
    )
    area_side_m: float = _setting(
        "size", 20_000.0, "Gateways are drawn in a square of this side.", ge=0, le=10**7
    )
    gateway_separation_m: float = _setting(
        "size", 12_000.0, "Least distance between drawn gateways.", ge=0, le=10**7
    )
    sensitivity_dbm: _Sensitivities = _setting(
        "transceiver", SENSITIVITY_DBM, "For SF7..12, at 125 kHz."
    )
    capture_db: Annotated[tuple[_Thresholds, ...], _PER_SF] = _setting(
        "transceiver",
        CAPTURE_DB,
        "6 x 6 thresholds, a row per wanted SF; -inf for no interference.",
    )
    shadowing_db: float = _setting(
        "link",
        0.0,
        "Deviation of each link's lasting error from the distance law.",
        ge=0,
        le=30,
        since=2,
    )
    fading_db: float = _setting(
        "link", 2.4, "Median deviation of Weibull fading.", ge=0.1, le=15, since=2
    )
    fading_spread: float = _setting(
        "link", 0.0, "Deviation of the logarithm of fading_db over links.", ge=0, le=2, since=2
    )
    link_loss: float = _setting(
        "link", 0.0, "Each link loses a share of packets, uniform up to this.", ge=0, le=1, since=2
    )
    hopping: bool = _setting(
        "size", False, "Each packet takes a random channel, as in LoRaWAN.", since=2
    )
    overhead_mj: float = _setting(
        "transceiver", 0.0, "Energy added to each transmission.", ge=0, le=10**6, since=2
    )
    drift_db: float = _setting(
        "link", 0.0, "Deviation of a link's drift.", ge=0, le=30, since=2, live=True
    )
    drift_correlation: float = _setting(
        "link", 0.75, "The drift's correlation from round to round.", ge=0, le=1, since=2, live=True
    )
    sub_band: int | None = _setting(
        "traffic",
        None,
        "Which 8 channels of us915, au915 or cn470, from 1; TTN's us915 has 2.",
        ge=1,
        since=2,
    )
    dwell_time: bool = _setting(
        "traffic", False, "Keep to 400 ms on air, in au915 and as923.", since=2
    )
    payload_limits: bool = _setting(
        "traffic", True, "Offer only the SFs that the region lets carry the payload.", since=2
    )
    device_antenna_gain_db: float = _setting(
        "transceiver",
        0.0,
        "Gain of the device's antenna; where power is EIRP it saves energy.",
        ge=-10,
        le=30,
        since=2,
    )
    downlinks: bool = _setting(
        "protocol", False, "Commands are downlinks, which can be lost.", since=3, live=True
    )
    resend_channels: bool = _setting(
        "protocol",
        True,
        "The server sends its channels again when asked for a downlink.",
        since=3,
        live=True,
    )
    commands_per_round: int | None = _setting(
        "protocol",
        None,
        "Most commands in a round, for the whole network.",
        ge=0,
        since=3,
        live=True,
    )
    window_s: float | None = _setting(
        "protocol",
        None,
        "Each device sends at its own time within this part of the period.",
        ge=0,
        since=3,
        live=True,
    )
    jitter_s: float = _setting(
        "protocol", 0.0, "A device's clock is late by up to this.", ge=0, since=3, live=True
    )
    lossy_links: float = _setting(
        "link",
        0.0,
        "Share of links that lose between link_loss and 30%.",
        ge=0,
        le=1,
        since=3,
        live=True,
    )
    frequency_offset_db: float = _setting(
        "link",
        0.0,
        "Deviation of a link's lasting offset on each channel.",
        ge=0,
        le=30,
        since=3,
        live=True,
    )
    step_chance: float = _setting(
        "link",
        0.0,
        "Chance in each round that a link's level jumps.",
        ge=0,
        le=1,
        since=3,
        live=True,
    )
    step_db: float = _setting(
        "link",
        0.0,
        "Deviation of the offset that a link jumps to.",
        ge=0,
        le=30,
        since=3,
        live=True,
    )
    fading_drift: float = _setting(
        "link",
        0.0,
        "Deviation of the logarithm of a link's fading over time.",
        ge=0,
        le=2,
        since=3,
        live=True,
    )
    path_loss: str | Rows = _setting(
        "link",
        "log_distance",
        "The distance law: log_distance, friis, hata_urban, hata_suburban, hata_rural, or a table "
        "of metres and dB, such as a CSV file.",
        since=4,
    )
    gateway_height_m: float = _setting(
        "link", 30.0, "Height of a gateway's antenna, for Hata's laws.", gt=0, le=10**4, since=4
    )
    device_height_m: float = _setting(
        "link", 1.5, "Height of a device's antenna, for Hata's laws.", gt=0, le=100, since=4
    )
    decider: Literal["server", "device"] = _live(
        "protocol", "server", "Who chooses a device's setting."
    )
    moving_share: float = _live(
        "mechanism", 0.0, "Share of the devices that walk between random waypoints.", ge=0, le=1
    )
    speed_m_per_s: float = _live("mechanism", 1.4, "How fast those devices move.", gt=0, le=1000)
    decorrelation_m: float = _live(
        "mechanism", 110.0, "The way over which shadowing's correlation falls to 1/e.", gt=0
    )
    battery_j: float | None = _live(
        "mechanism", None, "The energy that must last a device for the episode.", gt=0
    )
    foreign_loss: float = _live(
        "mechanism", 0.0, "Share of packets lost on a channel that others keep busy.", ge=0, le=1
    )
    foreign_change: float = _live(
        "mechanism", 0.1, "Chance in each round that a channel turns busy or free.", ge=0, le=1
    )
    interference: Literal["pairwise", "summed"] = _setting(
        "link",
        "pairwise",
        "Whether each overlapping packet is judged alone, or their energies add up as in ns-3.",
        since=5,
    )
    gateway_duty: Literal["budget", "silence"] = _live(
        "protocol",
        "budget",
        "A gateway's duty cycle is a budget over the hour, or a silence after each packet.",
        since=5,
    )

    def __init__(self, /, **values: Any) -> None:
        values |= {name: name_or_rows(name, values[name]) for name in KINDS.keys() & values.keys()}
        if callable(model := values.get("model", "paper")) or ":" in str(model):
            values["model"] = function_name("model", model)
        else:
            check_name("model", model, ("paper", "joint"))
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise explain(error, Settings.model_fields) from None

    def replace(self, /, **changes: Any) -> "Settings":
        """Copy the settings, with some changed. A new region brings its own defaults.

        Args:
            **changes: The settings that change.

        Returns:
            The new settings.
        """
        kept = self.model_dump(exclude_unset=True)
        region = changes.get("region", self.region)
        if (region_name(region) if isinstance(region, str) else None) != self.region:
            kept.pop("sub_band", None)
        if changes.get("region") is not None:
            kept = {name: value for name, value in kept.items() if name not in _SET_BY_REGION}
        elif self.region is not None:
            kept.pop("power_levels", None)  # a region counts them from the range of powers
        return Settings(**(kept | changes))

    @property
    def fading_law(self) -> tuple[str, float] | None:
        """The name and the parameter of the fading, if it is one of the `LAWS`."""
        if self.fading not in LAWS:
            return None
        return self.fading, getattr(self, LAWS[self.fading].setting)

    @property
    def fades(self) -> Fades:
        """How a typical link fades."""
        if self.fading_law:
            return fades_of(*self.fading_law)
        if self.fading == "rayleigh":
            return Fades(RAYLEIGH_LEVEL_DB, RAYLEIGH_DB, WEIBULL_FADES)
        return Fades(0.0, self.fading_db if self.fading == "weibull" else 0.0, WEIBULL_FADES)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Settings) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(tuple(vars(self).values()))

    def identity(self) -> dict[str, Any]:
        """Return the values by which a task is known. Adding a setting does not change them."""
        fields = Settings.model_fields
        unused = {name for name in _ADDED_LATER if getattr(self, name) == fields[name].default}
        return self.model_dump(exclude=unused)

    def refuse_live_only(self) -> None:
        """Raise an `InputError` that names a setting which only the live game would honour."""
        for name in LIVE_ONLY:
            if getattr(self, name) != Settings.model_fields[name].default:
                raise InputError(
                    f"{name} is {getattr(self, name)!r}, but only the live game has that setting; "
                    "leave it out, or choose a preset without it"
                )

    @property
    def has_custom_model(self) -> bool:
        """Whether the model is given as a class."""
        return ":" in self.model

    def refuse_custom_model(self, user: str) -> None:
        """Raise an `InputError` if the model is a class, which that `user` cannot follow."""
        if self.has_custom_model:
            raise InputError(f"{user} has its own equations, and cannot follow model {self.model}")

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
        """The transmit powers that a device may use, rising. A single one is the highest."""
        falling = np.linspace(self.max_tx_power_dbm, self.min_tx_power_dbm, self.power_levels)
        return falling[::-1].round(2) if self.region else falling[::-1].copy()

    @property
    def airtime_s(self) -> FloatArray:
        """A packet's time on the air, for each of SF7 to SF12."""
        return self.airtime_of(self.payload_bytes)

    def airtime_of(self, payload_bytes: int) -> FloatArray:
        return airtime_s(
            SPREADING_FACTORS,
            payload_bytes,
            self.bandwidth_hz,
            self.coding_rate,
            self.preamble_symbols,
        )

    @property
    def spreading_factors(self) -> tuple[int, ...]:
        """The spreading factors that a device may use, from SF7 up to what the region allows."""
        return self.factors_carrying(self.payload_bytes)

    def factors_carrying(self, payload_bytes: int) -> tuple[int, ...]:
        if self.region is None:
            return SPREADING_FACTORS
        region = REGIONS[self.region]
        limits = SPREADING_FACTORS, self.airtime_of(payload_bytes), region.max_payload_bytes
        return tuple(
            sf
            for sf, on_air_s, most_bytes in zip(*limits, strict=True)
            if most_bytes
            and on_air_s <= self.dwell_time_s
            and (payload_bytes <= most_bytes or not self.payload_limits)
        )

    @property
    def dwell_time_s(self) -> float:
        """The longest that a packet may be on the air."""
        if self.region is None:
            return math.inf
        region = REGIONS[self.region]
        asked = self.dwell_time and region.optional_dwell_time
        return DWELL_TIME_S if asked else region.dwell_time_s

    @property
    def gain_in_power_db(self) -> float:
        """What a device takes off a power level before it drives its chip."""
        eirp = self.region is not None and REGIONS[self.region].eirp
        return self.device_antenna_gain_db if eirp else 0.0

    @property
    def gain_in_link_db(self) -> float:
        """What the antennas add to a power level on its way."""
        return self.antenna_gain_db + (self.device_antenna_gain_db - self.gain_in_power_db)

    @property
    def transmitter(self) -> Transmitter:
        """The radio that `radio` names or describes."""
        return (
            RADIOS[self.radio] if isinstance(self.radio, str) else Transmitter.of_table(self.radio)
        )

    @property
    def radio_text(self) -> str:
        """The radio, as a message names it."""
        return f"radio {self.radio!r}" if isinstance(self.radio, str) else "the table of radio"

    @property
    def power_range_dbm(self) -> tuple[float, float]:
        """The levels that the radio can reach. One below its least costs as much as that."""
        radio = self.transmitter
        return radio.min_dbm, radio.max_dbm + self.gain_in_power_db

    @property
    def noise_dbm(self) -> float:
        """What a gateway measures SNR against."""
        return float(sensitivity_at_dbm(NOISE_DBM, self.bandwidth_hz))

    @property
    def distance_law(self) -> PathLoss | LossTable:
        """The law that `path_loss` names or describes. Its `loss_db` takes metres."""
        if not isinstance(self.path_loss, str):
            return loss_table(self.path_loss)
        if self.path_loss in HATA_LAWS:
            heights_m = self.gateway_height_m, self.device_height_m
            return PathLoss.hata(self.path_loss, self.frequency_hz, *heights_m)
        if self.path_loss == "friis" or self.reference_loss_db is None:
            return PathLoss.friis(self.path_loss_exponent, self.frequency_hz)
        return PathLoss(self.path_loss_exponent, self.reference_loss_db, self.reference_distance_m)

    @field_validator("*", mode="before")
    @classmethod
    def _plain(cls, value: Any, about: ValidationInfo) -> Any:
        plain = plain_value(value)
        if (
            isinstance(plain, bool)
            and cls.model_fields[str(about.field_name)].annotation is not bool
        ):
            raise ValueError("it cannot be true or false")
        return None if plain == "none" and about.field_name in LIVE_ONLY else plain

    @field_validator("region")
    @classmethod
    def _known_region(cls, typed: str | None) -> str | None:
        if typed is None:
            return None
        check_name("region", region_name(typed), REGIONS)
        return region_name(typed)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.region is not None and "channels" not in self.model_fields_set:
            vars(self)["channels"] = min(self.channels, len(REGIONS[self.region].frequencies_hz))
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
        if self.sensitivity_dbm[0] < self.sensitivity_dbm[-1]:
            raise ValueError(
                f"sensitivity_dbm is in reversed order, from {self.sensitivity_dbm[0]:g} to "
                f"{self.sensitivity_dbm[-1]:g} dBm; give SF7 first, and SF12 last"
            )
        if self.model != "joint":
            for name in ("fading", "link_loss", "hopping", "interference"):
                if getattr(self, name) not in (0, "rayleigh", "none", "pairwise"):
                    raise ValueError(
                        f"{name} is {getattr(self, name)!r}, which the paper's model cannot "
                        'express; use model="joint"'
                    )
        if self.window_s is not None and (self.window_s + self.jitter_s) * self.packet_rate_hz > 1:
            raise ValueError(
                f"window_s and jitter_s come to {self.window_s + self.jitter_s:g} s; they must fit "
                f"in the period of {1 / self.packet_rate_hz:g} s"
            )
        self._check_sub_band()
        if self.region is not None:
            self._apply_region(self.region)
        least_dbm, most_dbm = self.power_range_dbm
        for name in ("min_tx_power_dbm", "max_tx_power_dbm"):
            if not least_dbm <= getattr(self, name) <= most_dbm:
                raise ValueError(
                    f"{name} is {getattr(self, name):g}; {self.radio_text} covers "
                    f"{least_dbm:g} to {most_dbm:g} dBm"
                    + (
                        ", and is too short for the power levels"
                        if isinstance(self.radio, tuple)
                        else ""
                    )
                )
        return self

    def _check_sub_band(self) -> None:
        count = REGIONS[self.region].sub_bands if self.region else 0
        if self.sub_band is not None and self.sub_band > count:
            banded = ", ".join(name for name, region in REGIONS.items() if region.sub_bands)
            rule = (
                f"region {self.region!r} has 1 to {count}"
                if count
                else f"it needs one of the regions {banded}"
            )
            raise ValueError(f"sub_band is {self.sub_band}; {rule}")

    def _apply_region(self, name: str) -> None:
        """Fill in what the region decides, and refuse what it forbids."""
        region = REGIONS[name]
        (least_dbm, most_dbm) = self.power_range_dbm
        if isinstance(self.radio, tuple):  # a table that lacks a level is refused, not obeyed
            least_dbm = -math.inf
            most_dbm = math.inf
        powers_dbm = region.powers_dbm(
            max(self.min_tx_power_dbm, least_dbm), min(self.max_tx_power_dbm, most_dbm)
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
        duty_cycle = max(region.duty_cycle, region.most_duty_cycle)
        listed = channels = len(region.channels_hz(self.sub_band))
        if self.hopping and not region.sub_bands:  # nobody needs to know their frequencies
            channels = MOST_FREE_CHANNELS
        for setting, allowed, rule in (
            ("power_levels", self.power_levels == len(powers_dbm), f"has {len(powers_dbm)} here"),
            ("bandwidth_hz", self.bandwidth_hz == REGION_BANDWIDTH_HZ, "uses 125000"),
            ("duty_cycle", self.duty_cycle <= duty_cycle, f"allows {duty_cycle}"),
            (
                "channels",
                self.channels <= channels,
                f"has {listed}"
                + (" in a sub_band" if self.sub_band else "")
                + ("" if region.sub_bands else f", or up to {MOST_FREE_CHANNELS} with hopping"),
            ),
            (
                "payload_bytes",
                bool(self.spreading_factors),
                f"allows {self.dwell_time_s} s on air, which even SF7 then exceeds",
            ),
        ):
            if not allowed:
                raise ValueError(f"{setting} is {getattr(self, setting):g}; region {name!r} {rule}")


DECLARED = {
    name: Declared(**cast(Any, field.json_schema_extra))
    for name, field in Settings.model_fields.items()
}
_ADDED_LATER = [name for name, declared in DECLARED.items() if declared.since > 3]
# Everything but the live game refuses these. Drift is merely idle there, since presets that both
# games play have it.
LIVE_ONLY = tuple(name for name in DECLARED if DECLARED[name].live and not name.startswith("drift"))
