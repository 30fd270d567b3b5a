"""The scores of an allocation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lora_env.arrays import BoolArray, FloatArray, read_only
from lora_env.model.kernel import NO_SUM, Links, group_pdr
from lora_env.model.links import choices, links_of, strongest_gateways
from lora_env.network.allocation import Allocation, check_scorable, groups_of
from lora_env.network.scenario import Scenario
from lora_env.radio.path_loss import from_db


@dataclass(frozen=True, eq=False)
class Metrics:
    """Per device: its delivery rate, its energy efficiency, and whether it reaches the floor."""

    pdr: FloatArray
    ee_bits_per_j: FloatArray
    served: BoolArray

    @property
    def system_ee(self) -> float:
        """The paper's objective. Alone, it flatters a method that abandons far devices."""
        return float(self.ee_bits_per_j.sum())

    @property
    def served_ee(self) -> float:
        return float(self.ee_bits_per_j[self.served].sum())

    @property
    def served_share(self) -> float:
        return float(self.served.mean())

    @property
    def fairness(self) -> float:
        """Jain's index of the devices' EE: 1 when all are equal, 1 / N when one has it all."""
        squares = float((self.ee_bits_per_j**2).sum())
        return self.system_ee**2 / (len(self.pdr) * squares) if squares else 1.0


def evaluate(scenario: Scenario, allocation: Allocation) -> Metrics:
    """Score an allocation by the scenario's analytical model. Quota and levels are not checked."""
    return _scored(scenario, links_of(scenario), allocation)


def evaluate_off_by(scenario: Scenario, allocation: Allocation, error_db: ArrayLike) -> Metrics:
    """The same, were the links [device, gateway] stronger by `error_db` than the scenario says."""
    links = links_of(scenario)
    gain = read_only(links.gain * from_db(error_db))
    strongest = strongest_gateways(gain, links.strongest.shape[1])
    return _scored(scenario, links._replace(gain=gain, strongest=strongest), allocation)


def _scored(scenario: Scenario, links: Links, allocation: Allocation) -> Metrics:
    settings = scenario.settings
    check_scorable(settings, allocation)
    sf, power_mw, bits_per_j = choices(scenario, allocation)
    pdr = np.empty(settings.devices)
    groups = groups_of(settings, allocation.channel)
    for channel in np.unique(groups):
        group = np.flatnonzero(groups == channel)
        pdr[group], _, _ = group_pdr(
            links, group, sf[group], power_mw[group], bits_per_j[group], NO_SUM
        )
    return Metrics(pdr, pdr * bits_per_j, pdr >= settings.pdr_floor)
