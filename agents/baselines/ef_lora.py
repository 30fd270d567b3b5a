"""EF-LoRa (Gao et al., 2019): greedy max-min EE. The details are ours; we had only its abstract."""

import numpy as np

from agents.baselines.distance import distance
from lora_env import Allocation, Scenario
from lora_env.arrays import FloatArray
from lora_env.compiled import compiled, subroutine
from lora_env.model import (
    EMPTY,
    Draft,
    Ledger,
    allocation_of,
    alone,
    move,
    new_draft,
    open_ledger,
    place_for,
    propose,
)

NOTICEABLE_GAIN = 1e-6
LEAST_PASS_GAIN = 0.01
_ABOVE_ANY_EE = 1e300


def ef_lora(scenario: Scenario, seed: int = 0) -> Allocation:
    """From `distance`, each device in turn takes the setting that most raises the lowest EE.

    It stops when a pass gains under 1%, and takes no notice of the PDR floor. A device can change
    channel only where the quota leaves room.
    """
    ledger = open_ledger(scenario, distance(scenario, seed))
    draft, lone_ee = new_draft(ledger), alone(scenario).pdr * ledger.choices.bits_per_j
    while True:
        before, after = _raise_lowest(ledger, draft, lone_ee)
        if after <= before * (1 + LEAST_PASS_GAIN):
            return allocation_of(scenario, ledger)


@subroutine
def _lowest(bits_per_j: FloatArray, pdr: FloatArray) -> float:
    lowest = _ABOVE_ANY_EE
    for place in range(len(pdr)):
        if bits_per_j[place] > 0:
            lowest = min(lowest, bits_per_j[place] * pdr[place])
    return lowest


@compiled
def _lowest_by_channel(ledger: Ledger) -> FloatArray:
    lowest = np.empty(len(ledger.pdr))
    for channel in range(len(lowest)):
        lowest[channel] = _lowest(ledger.bits_per_j[channel], ledger.pdr[channel])
    return lowest


@compiled
def _raise_lowest(ledger: Ledger, draft: Draft, lone_ee: FloatArray) -> tuple[float, float]:
    """One pass. Returns the lowest EE before and after it."""
    before = _lowest_by_channel(ledger).min()
    for device in range(len(ledger.action)):
        lowest, home = _lowest_by_channel(ledger), ledger.channel[device]
        best, best_channel, best_action = lowest.min() * (1 + NOTICEABLE_GAIN), EMPTY, EMPTY
        propose(ledger, draft, home, ledger.place[device], EMPTY, EMPTY)
        lowest[home] = _lowest(draft.bits_per_j, draft.pdr)
        ceiling = lowest.min()  # with the device silent; wherever it goes, it only takes from this
        for channel in range(len(lowest)):
            place = place_for(ledger, channel, device)
            for action in range(lone_ee.shape[1]):
                if place != EMPTY and min(ceiling, lone_ee[device, action]) > best:
                    propose(ledger, draft, channel, place, device, action)
                    reached = min(ceiling, _lowest(draft.bits_per_j, draft.pdr))
                    if reached > best:
                        best, best_channel, best_action = reached, channel, action
        if best_action != EMPTY:
            move(ledger, draft, device, best_channel, best_action)
    return before, _lowest_by_channel(ledger).min()
