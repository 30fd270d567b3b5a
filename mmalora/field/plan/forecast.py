"""What devices would deliver in the field, given their repeats and the duty cycle."""

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lora_env import Allocation, Metrics, Scenario
from lora_env.arrays import BoolArray, FloatArray, IntArray, read_only
from lora_env.consumption import spending
from lora_env.custom_model import actions_of
from lora_env.kernels.links import (
    at_sf,
    device_energy_j,
    kernel_power,
    links_of,
    pdr_and_ee,
    share_sent,
    strongest_gateways,
)
from lora_env.metrics import alone
from lora_env.radio.airtime import MIN_SF
from mmalora.field.traffic import most_safe_repeats

_MOST_RATE_HZ = 1000


class Forecast(NamedTuple):
    metrics: Metrics  # a frame that the duty cycle holds back counts as lost
    energy_j: FloatArray  # [device] for each frame that it has to send
    share_sent: FloatArray  # [device] of its frames


def with_repeats(scenario: Scenario, repeats: IntArray) -> Scenario:
    """Return the network with the traffic that the `repeats` [device] make."""
    if (repeats == 1).all():
        return scenario
    rate_hz = np.minimum(scenario.packet_rate_hz * repeats, _MOST_RATE_HZ)
    return scenario.with_known(packet_rate_hz=rate_hz)


def as_sent(scenario: Scenario, allocation: Allocation, repeats: IntArray) -> Scenario:
    """Return the network in which an allocation's packets, repeats and all, are scored."""
    if scenario.settings.dwell_time and (allocation.sf > scenario.max_sf).any():
        # Only a logged setting can be so slow, and its device evidently has no dwell time.
        settings = scenario.settings.replace(dwell_time=False)
        scenario = dataclasses.replace(scenario, settings=settings)
    return with_repeats(scenario, repeats)


def frame_pdr(logged_pdr: ArrayLike, repeats: ArrayLike, logged: ArrayLike) -> FloatArray:
    """Return the PDR at other `repeats` than the `logged` ones. Each is lost independently."""
    pdr = np.asarray(logged_pdr)
    times = np.divide(repeats, logged)
    return np.where(times == 1, pdr, 1 - (1 - pdr) ** times)


def forecast(
    scenario: Scenario, allocation: Allocation, repeats: IntArray, error_db: ArrayLike | None = None
) -> Forecast:
    """Forecast an allocation, as if the links [device, gateway] were stronger by `error_db`."""
    busy = as_sent(scenario, allocation, repeats)
    links = links_of(busy)
    if error_db is not None:
        gain = read_only(links.gain * kernel_power(busy, error_db))
        links = links._replace(
            gain=gain, strongest=strongest_gateways(gain, links.strongest.shape[1])
        )
    sent = at_sf(share_sent(busy, busy.airtime_s), allocation.sf)
    pdr = sent * frame_pdr(pdr_and_ee(busy, links, allocation)[0], repeats, scenario.logged_repeats)
    energy_j = sent * repeats * device_energy_j(scenario, allocation)
    spent = spending(scenario, scenario.packet_rate_hz, energy_j)
    served = pdr >= scenario.pdr_floor
    metrics = Metrics(pdr, spent.bits * pdr / energy_j, served, spending=spent)
    return Forecast(metrics, energy_j, sent)


def pdr_alone(scenario: Scenario, max_repeats: int) -> FloatArray:
    """Return each device's PDR with nobody else transmitting, as [device, repeats - 1, action].

    It is 0 for the repeats that a plan may not give a device.
    """
    repeats, allowed = repeats_allowed(scenario, max_repeats)
    logged = scenario.logged_repeats[:, None, None]
    return allowed * frame_pdr(alone(scenario).pdr[:, None], repeats, logged)


def repeats_allowed(scenario: Scenario, max_repeats: int) -> tuple[IntArray, BoolArray]:
    """Return the repeats [count, 1], and which of them a plan may give [device, count, action]."""
    sf = actions_of(scenario).columns["sf"] - MIN_SF
    logged = scenario.logged_repeats[:, None, None]
    repeats = np.arange(1, max(max_repeats, logged.max()) + 1)[:, None]
    most = np.minimum(most_safe_repeats(scenario)[:, None, sf], max_repeats)
    return repeats, (repeats == logged) | ((logged < repeats) & (repeats <= most))
