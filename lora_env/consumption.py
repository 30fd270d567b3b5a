"""What devices send and spend, and how long their batteries last."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lora_env.arrays import FloatArray, IntArray, finite_copy
from lora_env.custom_model import custom_model
from lora_env.errors import InputError
from lora_env.kernels.links import at_sf, device_energy_j, share_sent
from lora_env.network.allocation import Allocation
from lora_env.network.scenario import Scenario
from lora_env.radio.transceivers import USUAL_SUPPLY_V


class Spending(NamedTuple):
    """What each device puts into its traffic."""

    bits: IntArray  # in a packet
    rate_hz: FloatArray  # the packets that a delivery rate counts
    packet_j: FloatArray  # spent for each of those
    supply_v: float

    def of(self, devices: Any) -> "Spending":
        """Return the part of some devices, given as an index."""
        return Spending(self.bits[devices], self.rate_hz[devices], self.packet_j[devices], self[3])


def spending(scenario: Scenario, rate_hz: FloatArray, packet_j: FloatArray) -> Spending:
    """Return the `Spending` of the network's devices, at that rate and energy."""
    supply_v = scenario.settings.transmitter.supply_v or USUAL_SUPPLY_V
    return Spending(8 * scenario.payload_bytes, rate_hz, packet_j, supply_v)


def spending_under(scenario: Scenario, allocation: Allocation) -> Spending:
    """Return the `Spending` of devices that send what their duty cycle can carry, once each."""
    if model := custom_model(scenario):
        devices = np.arange(len(allocation))
        choice = model.choice_of(allocation, devices)
        airtime_s, packet_j = model.equations.airtime_s(choice), model.equations.energy_j(choice)
    else:
        airtime_s = at_sf(scenario.airtime_s, allocation.sf)
        packet_j = device_energy_j(scenario, allocation)
    rate_hz = scenario.packet_rate_hz * share_sent(scenario, airtime_s[:, None])[:, 0]
    return spending(scenario, rate_hz, packet_j)


@dataclass(frozen=True)
class Battery:
    """A device's battery, and what it draws while it sleeps."""

    capacity_mah: float = 2400.0
    sleep_ua: float = 5.0

    def __post_init__(self) -> None:
        for name, value in (("battery_mah", self.capacity_mah), ("sleep_ua", self.sleep_ua)):
            if not 0 <= finite_copy(name, value) <= 1e9 or not self.capacity_mah:
                raise InputError(f"{name} is {value!r}; it must be a positive number")

    def days(self, spent: Spending) -> FloatArray:
        """Return how long it lasts each device."""
        sending_ma = 1000 * spent.rate_hz * spent.packet_j / spent.supply_v
        with np.errstate(divide="ignore"):
            return self.capacity_mah / (sending_ma + self.sleep_ua / 1000) / 24
