"""The tables that the kernels read, made from a scenario."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lora_env.arrays import FloatArray, IntArray, read_only
from lora_env.errors import ModelRangeWarning, warn
from lora_env.kernels.laws import AsRayleigh, as_rayleigh
from lora_env.kernels.overlaps import SHORT_CHANCE, overlap_layers
from lora_env.kernels.pdr import (
    ALMOST_ONE,
    BOTH_FADE,
    MEAN_RIVAL,
    NO_FADING,
    NO_SUM,
    SILENT,
    WEIBULL,
    Field,
    Layers,
    Links,
    group_pdr,
)
from lora_env.network.allocation import Actions, Allocation, groups_of
from lora_env.network.scenario import Scenario, once_per_scenario
from lora_env.network.settings import Settings
from lora_env.radio.airtime import LOCK_SYMBOLS, MIN_SF, SPREADING_FACTORS, symbol_time_s
from lora_env.radio.fading import RAYLEIGH_DB
from lora_env.radio.path_loss import from_db
from lora_env.radio.transceivers import sensitivity_at_dbm

STRONG_GATEWAYS = 4
MOST_DUTY_LOAD = 0.25
_CLOSE_DB = 6  # between a device's two best gateways, for them to count as close
_MOST_OVERRATING = 0.01  # of the mean PDR
_SAMPLED_DEVICES = 32


class Choices(NamedTuple):
    """Pairs of SF and power, as the kernels need them: one for each device, or each action."""

    sf: IntArray  # from 0
    power_mw: FloatArray  # raised as `laws.py` says
    bits_per_j: FloatArray  # at a PDR of 1; of actions, [device, action]


def packet_energy_j(settings: Settings, sf: IntArray, tx_power_dbm: FloatArray) -> FloatArray:
    """Return the energy of a packet with the settings' payload."""
    return _energy_j(settings, settings.airtime_s[sf - MIN_SF], tx_power_dbm)


def _energy_j(settings: Settings, airtime_s: FloatArray, tx_power_dbm: FloatArray) -> FloatArray:
    draw_w = settings.transmitter.draw_w(tx_power_dbm - settings.gain_in_power_db)
    return draw_w * airtime_s + settings.overhead_mj / 1000


def at_sf(table: FloatArray, sf: IntArray) -> FloatArray:
    """Each device's entry of a [device, SF7..12] table."""
    return table[np.arange(len(sf)), sf - MIN_SF]


def device_energy_j(scenario: Scenario, allocation: Allocation) -> FloatArray:
    """Return the energy of one packet from each device."""
    airtime_s = at_sf(scenario.airtime_s, allocation.sf)
    return _energy_j(scenario.settings, airtime_s, allocation.tx_power_dbm)


def kernel_power(scenario: Scenario, db: ArrayLike) -> FloatArray:
    """Return a power or a gain in dB as the kernels take it."""
    return as_rayleigh(scenario.settings.fading_law).raised(from_db(db))


def choices(scenario: Scenario, allocation: Allocation) -> Choices:
    bits_per_j = 8 * scenario.payload_bytes / device_energy_j(scenario, allocation)
    return Choices(
        allocation.sf - MIN_SF, kernel_power(scenario, allocation.tx_power_dbm), bits_per_j
    )


@once_per_scenario
def action_choices(scenario: Scenario) -> Choices:
    sf, power_dbm = Actions.of(scenario.settings).columns.values()
    energy_j = _energy_j(scenario.settings, scenario.airtime_s[:, sf - MIN_SF], power_dbm)
    bits_per_j = np.ascontiguousarray(8 * scenario.payload_bytes[:, None] / energy_j)
    return Choices(sf - MIN_SF, kernel_power(scenario, power_dbm), bits_per_j)


def thresholds(settings: Settings) -> tuple[FloatArray, FloatArray]:
    """Sensitivities in mW and capture ratios, a hair low so that rounding cannot lose a tie."""
    sensitivity_mw = from_db(sensitivity_at_dbm(settings.sensitivity_dbm, settings.bandwidth_hz))
    capture = from_db(np.clip(settings.capture_db, -1000, 1000))
    return sensitivity_mw * ALMOST_ONE, capture * ALMOST_ONE


def lead_s(settings: Settings) -> FloatArray:
    """Return the start of a packet, on SF7..12, that may be overlapped without harm."""
    if settings.interference == "summed":
        return np.zeros(len(SPREADING_FACTORS))
    symbol_s = symbol_time_s(SPREADING_FACTORS, settings.bandwidth_hz)
    return (settings.preamble_symbols - LOCK_SYMBOLS) * symbol_s


def sent_rate_hz(scenario: Scenario, airtime_s: FloatArray) -> FloatArray:
    """Return the packets that the duty cycle lets out each second, for airtimes [device, any]."""
    return 1 / (1 / scenario.packet_rate_hz[:, None] + airtime_s / scenario.settings.duty_cycle)


def share_sent(scenario: Scenario, airtime_s: FloatArray) -> FloatArray:
    """Return the share of its packets that the duty cycle lets out, for airtimes [device, any]."""
    rate_hz = scenario.packet_rate_hz[:, None]
    fits = rate_hz * airtime_s <= scenario.settings.duty_cycle * (1 + 1e-9)
    return np.where(fits, 1.0, sent_rate_hz(scenario, airtime_s) / rate_hz)


def _duty_load(scenario: Scenario) -> FloatArray:
    duty = scenario.settings.duty_cycle
    return scenario.packet_rate_hz[:, None] * scenario.airtime_s * (1 - duty) / duty


def _disturbing_rate_hz(scenario: Scenario) -> FloatArray:
    """Each device's packets on any one channel that it uses, as [device, SF7..12]."""
    settings = scenario.settings
    if settings.model == "joint":
        return sent_rate_hz(scenario, scenario.airtime_s) / (
            settings.channels if settings.hopping else 1
        )
    return scenario.packet_rate_hz[:, None] * np.maximum(0, 1 - _duty_load(scenario))


def _overlap_chance(scenario: Scenario) -> FloatArray:
    """Return the chance of an overlap between two devices with the first one's traffic."""
    airtime_s = scenario.airtime_s[0]
    window_s = (airtime_s - lead_s(scenario.settings))[:, None] + airtime_s  # Eq. 3
    expected: FloatArray = _disturbing_rate_hz(scenario)[0] * window_s
    return expected if scenario.settings.model == "joint" else np.asarray(-np.expm1(-expected))


def _traffic(scenario: Scenario) -> FloatArray:
    if not scenario.own_traffic:
        return np.empty((0, SILENT + 1, 3))
    airtime_s = scenario.airtime_s
    columns = _disturbing_rate_hz(scenario), airtime_s, airtime_s - lead_s(scenario.settings)
    return np.pad(np.stack(columns, axis=-1), ((0, 0), (0, 1), (0, 0)))


def _field(scenario: Scenario) -> Field | None:
    settings = scenario.settings
    links = scenario.links
    devices_differ = scenario.own_traffic or scenario.known.sf_limit or links.loss.any()
    if not (settings.fading == "weibull" or devices_differ):
        return None
    depth = links.fading_db / RAYLEIGH_DB
    top_sf = scenario.silent_above_sf - MIN_SF
    return Field(depth, 1 - links.loss, _traffic(scenario), top_sf, settings.model == "joint")


def _overrated_by_close_gateways(scenario: Scenario) -> bool:
    """Return whether taking the gateways as independent makes the mean PDR clearly too high.

    The error is estimated on a sample of devices, all on the slowest SF at full power, from one
    overlapping packet. That packet overlaps at all gateways at once.
    """
    settings = scenario.settings
    gain = scenario.gain[:: max(settings.devices // _SAMPLED_DEVICES, 1)]
    ranked = np.sort(gain, axis=1)
    if settings.gateways < 2 or np.median(ranked[:, -1] / ranked[:, -2]) > from_db(_CLOSE_DB):
        return False
    slowest = len(settings.spreading_factors) - 1
    overlaps = (
        2 * (sent_rate_hz(scenario, scenario.airtime_s) * scenario.airtime_s)[:, slowest].mean()
    )
    overlapped = -np.expm1(-overlaps * max(settings.devices / settings.groups - 1, 0))
    sensitivity_mw, capture = thresholds(settings)
    heard = np.exp(-sensitivity_mw[slowest] / (gain * from_db(settings.max_tx_power_dbm)))
    survives = np.exp(-capture[slowest, slowest] * gain / gain[:, None])  # [device, rival, gateway]
    lost_alone = (1 - heard).prod(axis=1)
    lost_overlapped = (1 - heard[:, None] * survives).prod(axis=2).mean(axis=1)
    lost = (1 - overlapped) * lost_alone + overlapped * lost_overlapped
    lost_at_each = 1 - heard * (1 - overlapped + overlapped * survives.mean(axis=1))
    return bool(np.mean(lost - lost_at_each.prod(axis=1)) > _MOST_OVERRATING)


def warn_outside_range(scenario: Scenario) -> None:
    """Warn where the paper's model is used on a network that it gets wrong."""
    if scenario.settings.model == "joint":
        return
    usable = len(scenario.settings.spreading_factors)
    causes = []
    if _duty_load(scenario)[:, :usable].max() > MOST_DUTY_LOAD:
        rate_hz = scenario.packet_rate_hz.max()
        causes.append(f"at packet_rate_hz={rate_hz:g} devices come near their duty cycle")
    if _overrated_by_close_gateways(scenario):
        causes.append("gateways lie close together, and so lose the same packets")
    if causes:
        warn(
            f"{', and '.join(causes)}, where the paper's model overrates the PDR; "
            'use model="joint"',
            ModelRangeWarning,
        )


def has_pool(links: Links) -> bool:
    """Return whether the joint model pools each device's weaker gateways."""
    return bool(0 < links.strongest.shape[1] < links.gain.shape[1])


def strongest_gateways(gain: FloatArray, count: int) -> IntArray:
    return np.sort(np.argsort(-gain, axis=1, kind="stable")[:, :count], axis=1)


@once_per_scenario
def links_of(scenario: Scenario) -> Links:
    settings = scenario.settings
    settings.refuse_live_only()
    settings.refuse_custom_model("a compiled kernel")
    warn_outside_range(scenario)
    joint = settings.model == "joint"
    strong = min(STRONG_GATEWAYS, settings.gateways) if joint else 0
    faded = BOTH_FADE if joint else MEAN_RIVAL
    sensitivity_mw, capture = thresholds(settings)
    law = as_rayleigh(settings.fading_law)
    # Under such a law, powers count from the sensitivity, so that raising them cannot underflow.
    unit_mw = sensitivity_mw.min() if settings.fading_law else 1.0
    return Links(
        gain=read_only(law.raised(scenario.gain * (law.level / unit_mw))),
        strongest=strongest_gateways(scenario.gain, strong),
        sensitivity_mw=np.pad(law.raised(sensitivity_mw / unit_mw), (0, 1), constant_values=1),
        capture=np.pad(law.raised(capture), (0, 1), constant_values=1),
        overlap=np.pad(np.minimum(_overlap_chance(scenario), ALMOST_ONE), (0, 1)),
        field=_field(scenario),
        contest={"none": NO_FADING, "weibull": WEIBULL}.get(settings.fading, faded),
        terms=2 ** min(settings.gateways, strong + 1) - 1 if joint else settings.gateways,
        pdr_floor=scenario.pdr_floor.copy(),
        clear=law.clear,
        layers=_layers(scenario, capture, law) if settings.interference == "summed" else None,
    )


def _layers(scenario: Scenario, capture: FloatArray, law: AsRayleigh) -> Layers:
    airtime_s, kind = np.unique(scenario.airtime_s, axis=0, return_inverse=True)
    airtime_s = np.pad(airtime_s, ((0, 0), (0, 1)), constant_values=1)  # for `SILENT`
    table = overlap_layers(airtime_s.ravel(), scenario.settings.fading != "none")
    capture = np.tile(np.pad(capture, (0, 1), constant_values=1), (len(airtime_s), len(airtime_s)))
    table[:SHORT_CHANCE] = law.raised(table[:SHORT_CHANCE] * capture)
    return Layers(table, kind.ravel() * (SILENT + 1))


def pdr_and_ee(
    scenario: Scenario, links: Links, allocation: Allocation
) -> tuple[FloatArray, FloatArray]:
    """Return each device's PDR and EE under an allocation."""
    sf, power_mw, bits_per_j = choices(scenario, allocation)
    pdr = np.empty(len(sf))
    groups = groups_of(scenario.settings, allocation.channel)
    for channel in np.unique(groups):
        group = np.flatnonzero(groups == channel)
        chosen = sf[group], power_mw[group], bits_per_j[group]
        pdr[group] = group_pdr(links, group, *chosen, NO_SUM)[0]
    return pdr, pdr * bits_per_j
