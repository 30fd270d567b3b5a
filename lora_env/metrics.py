"""The metrics of an allocation, and the upper bound on them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lora_env.arrays import BoolArray, FloatArray, read_only
from lora_env.consumption import Battery, Spending, spending_under
from lora_env.custom_model import actions_of, custom_model
from lora_env.errors import InputError
from lora_env.kernels.links import (
    action_choices,
    links_of,
    pdr_and_ee,
)
from lora_env.kernels.pdr import lone_pdr
from lora_env.network.allocation import Allocation, check_scorable
from lora_env.network.scenario import Scenario, once_per_scenario


@dataclass(frozen=True, eq=False)
class Metrics:
    """How well each device does, and metrics for the whole network.

    Attributes:
        pdr: Each device's delivery rate.
        ee_bits_per_j: Each device's delivered bits for a joule.
        served: Whether each device reaches the floor.
        spending: What the devices send and spend, from which energy, throughput and battery life
            follow.
    """

    pdr: FloatArray
    ee_bits_per_j: FloatArray
    served: BoolArray
    spending: Spending | None = field(default=None, kw_only=True, repr=False)

    @property
    def _spent(self) -> Spending:
        if self.spending is None:
            raise InputError("these metrics were made by hand, without what the devices spend")
        return self.spending

    @property
    def energy_mj(self) -> FloatArray:
        """Each device's energy for a delivered packet. It is infinite where none arrives."""
        never = np.full(len(self.pdr), np.inf)
        return np.asarray(
            np.divide(1000 * self._spent.packet_j, self.pdr, never, where=self.pdr > 0)
        )

    @property
    def throughput_bps(self) -> FloatArray:
        """Each device's delivered bits a second, of the traffic that its duty cycle can carry."""
        return self.pdr * self._spent.rate_hz * self._spent.bits

    @property
    def battery_days(self) -> FloatArray:
        """Each device's battery life in days, on 2,400 mAh and with 5 µA asleep."""
        return self.life_days()

    def life_days(
        self, battery_mah: float = Battery.capacity_mah, sleep_ua: float = Battery.sleep_ua
    ) -> FloatArray:
        """Return each device's battery life, for a battery of one's own.

        Args:
            battery_mah: The battery's capacity.
            sleep_ua: The current that a device draws between its packets.

        Returns:
            The days for each device. Self-discharge is left out.
        """
        return Battery(battery_mah, sleep_ua).days(self._spent)

    @property
    def system_energy_mj(self) -> float:
        """The energy of all devices, over all the packets that they deliver."""
        spent = self._spent
        # Were nothing to arrive, one packet in a million is counted, so that tables stay finite.
        delivered_hz = max(spent.rate_hz @ self.pdr, 1e-6 * spent.rate_hz.sum())
        return float(1000 * spent.rate_hz @ spent.packet_j / delivered_hz)

    @property
    def system_ee(self) -> float:
        """The sum of all devices' energy efficiencies, which is the paper's objective.

        Alone, it flatters a method that abandons far devices.
        """
        return float(self.ee_bits_per_j.sum())

    @property
    def served_ee(self) -> float:
        """The sum of the served devices' energy efficiencies, in bits per joule."""
        return float(self.ee_bits_per_j[self.served].sum())

    @property
    def served_share(self) -> float:
        """The share of the devices that reach the floor."""
        return float(self.served.mean())

    @property
    def fairness(self) -> float:
        """Jain's index of the devices' EE: 1 when all are equal, 1 / N when one has it all."""
        squares = float((self.ee_bits_per_j**2).sum())
        return self.system_ee**2 / (len(self.pdr) * squares) if squares else 1.0


def evaluate(scenario: Scenario, allocation: Allocation) -> Metrics:
    """Score an allocation by the network's analytical model.

    Args:
        scenario: The network.
        allocation: Each device's channel, SF and power. The quota and the power levels are not
            checked.

    Returns:
        Each device's delivery rate, energy efficiency and further metrics.
    """
    actions = actions_of(scenario)
    check_scorable(scenario.settings, allocation, actions)
    if model := custom_model(scenario):
        choice = model.choice_of(allocation, np.arange(len(allocation)))
        (pdr,), (ee,) = model.play(choice, allocation.channel)
    else:
        pdr, ee = pdr_and_ee(scenario, links_of(scenario), allocation)
    spent = spending_under(scenario, allocation)
    return Metrics(pdr, ee, pdr >= scenario.pdr_floor, spending=spent)


class Alone(NamedTuple):
    """What each action gives each device with nobody else transmitting, as [device, action]."""

    pdr: FloatArray
    ee: FloatArray
    served_ee: FloatArray  # 0 below the floor


@once_per_scenario
def alone(scenario: Scenario) -> Alone:
    """Return the PDR and the EE of each device and action, without interference."""
    if model := custom_model(scenario):
        pdr, ee = model.alone()
    else:
        actions = action_choices(scenario)
        pdr = lone_pdr(links_of(scenario), actions.sf, actions.power_mw)
        ee = pdr * actions.bits_per_j
    return Alone(*map(read_only, (pdr, ee, ee * (pdr >= scenario.pdr_floor[:, None]))))


def upper_bound(scenario: Scenario) -> float:
    """Compute the served energy efficiency (EE) that no allocation can exceed.

    Interference only lowers a delivery rate, so no device can do better than it does alone.

    Args:
        scenario: The network.

    Returns:
        The sum of each device's best served EE with nobody else transmitting, in bits per joule.
    """
    return float(alone(scenario).served_ee.max(axis=1).sum())


def share_of_bound(served_ee: float, bound: float) -> float:
    """Return the headline score, which is 0 where no device can be served."""
    return served_ee / bound if bound > 0 else 0.0
