"""From a scenario to the tables that the kernels read."""

import warnings
from typing import NamedTuple

import numpy as np

from lora_env.arrays import FloatArray, IntArray
from lora_env.model.kernel import BOTH_FADE, MEAN_RIVAL, NO_FADING, WEIBULL, Links
from lora_env.network.allocation import action_table
from lora_env.network.scenario import Scenario, once_per_scenario
from lora_env.network.settings import Settings
from lora_env.radio.airtime import (
    MIN_SF,
    SPREADING_FACTORS,
    harmless_lead_s,
    symbol_time_s,
    vulnerable_window_s,
)
from lora_env.radio.fading import RAYLEIGH_DB
from lora_env.radio.path_loss import from_db
from lora_env.radio.transceivers import RADIOS, sensitivity_at_dbm

STRONG_GATEWAYS = 4
MOST_DUTY_LOAD = 0.25
_ALMOST_ONE = 1 - 1e-13


class ModelRangeWarning(UserWarning):
    """The paper's model is being used at a traffic where it is known to be wrong."""


class Choices(NamedTuple):
    """Pairs of SF and power, as the kernels need them."""

    sf: IntArray  # from 0
    power_mw: FloatArray
    bits_per_j: FloatArray  # at a PDR of 1


def packet_energy_j(settings: Settings, sf: IntArray, tx_power_dbm: FloatArray) -> FloatArray:
    sending_j = RADIOS[settings.radio].draw_w(tx_power_dbm) * settings.airtime_s[sf - MIN_SF]
    return np.asarray(sending_j + settings.overhead_mj / 1000)


def choices(settings: Settings, sf: IntArray, tx_power_dbm: FloatArray) -> Choices:
    bits_per_j = 8 * settings.payload_bytes / packet_energy_j(settings, sf, tx_power_dbm)
    return Choices(sf - MIN_SF, from_db(tx_power_dbm), bits_per_j)


def action_choices(settings: Settings) -> Choices:
    return choices(settings, *action_table(settings))


def thresholds(settings: Settings) -> tuple[FloatArray, FloatArray]:
    """Sensitivities in mW and capture ratios, a hair low so that rounding cannot lose a tie."""
    sensitivity_mw = from_db(sensitivity_at_dbm(settings.sensitivity_dbm, settings.bandwidth_hz))
    capture = from_db(np.clip(settings.capture_db, -1000, 1000))
    return sensitivity_mw * _ALMOST_ONE, capture * _ALMOST_ONE


def lead_s(settings: Settings) -> FloatArray:
    symbol_s = symbol_time_s(SPREADING_FACTORS, settings.bandwidth_hz)
    return harmless_lead_s(symbol_s, settings.preamble_symbols)


def sent_rate_hz(settings: Settings) -> FloatArray:
    """Packets really sent a second at SF7..12, once the duty cycle has its way."""
    return 1 / (1 / settings.packet_rate_hz + settings.airtime_s / settings.duty_cycle)


def _duty_load(settings: Settings) -> FloatArray:
    duty = settings.duty_cycle
    return settings.packet_rate_hz * settings.airtime_s * (1 - duty) / duty


def _overlap_chance(settings: Settings) -> FloatArray:
    window_s = vulnerable_window_s(settings.airtime_s, lead_s(settings))
    if settings.model == "joint":
        overlap = sent_rate_hz(settings) * window_s
        return overlap / settings.channels if settings.hopping else overlap
    active = np.maximum(0, 1 - _duty_load(settings))
    return np.asarray(-np.expm1(-settings.packet_rate_hz * window_s * active))


def warn_outside_range(settings: Settings) -> None:
    usable = len(settings.spreading_factors)
    if settings.model == "paper" and _duty_load(settings)[:usable].max() > MOST_DUTY_LOAD:
        warnings.warn(
            f"at packet_rate_hz={settings.packet_rate_hz:g} devices come near their duty cycle, "
            'where the paper\'s model overrates the PDR; use model="joint"',
            ModelRangeWarning,
            stacklevel=1,  # one place, so that Python shows it once
        )


@once_per_scenario
def links_of(scenario: Scenario) -> Links:
    settings = scenario.settings
    warn_outside_range(settings)
    joint = settings.model == "joint"
    strong = min(STRONG_GATEWAYS, settings.gateways) if joint else 0
    faded = BOTH_FADE if joint else MEAN_RIVAL
    sensitivity_mw, capture = thresholds(settings)
    return Links(
        gain=scenario.gain,
        depth=scenario.links.fading_db / RAYLEIGH_DB,
        kept=1 - scenario.links.loss,
        strongest=np.sort(np.argsort(-scenario.gain, axis=1, kind="stable")[:, :strong], axis=1),
        sensitivity_mw=np.pad(sensitivity_mw, (0, 1), constant_values=1),
        capture=np.pad(capture, (0, 1), constant_values=1),
        overlap=np.pad(np.minimum(_overlap_chance(settings), _ALMOST_ONE), (0, 1)),
        contest={"none": NO_FADING, "rayleigh": faded, "weibull": WEIBULL}[settings.fading],
        terms=2**strong - 1 + (settings.gateways if settings.gateways > strong else 0),
        pdr_floor=settings.pdr_floor,
    )
