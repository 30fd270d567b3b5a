"""Adjust an allocation for real use: keep unserved devices sending, and respect the duty cycle.

The score has no use for a device below the floor, and does not count packets that the duty cycle
holds back. Each change here is made only if every device that is served stays so.
"""

import numpy as np

from agents.baselines.search import safe_floor
from lora_env import Allocation, Scenario
from lora_env.arrays import FloatArray, IntArray
from lora_env.kernels.compiling import compiled, inlined, spliced
from lora_env.kernels.ledger import (
    EMPTY,
    Draft,
    Ledger,
    allocation_of,
    move,
    new_draft,
    open_ledger,
    place_for,
    propose,
    rebuild,
)
from lora_env.kernels.links import share_sent
from lora_env.metrics import alone

MOST_PASSES = 10
NOTICEABLE = 1e-4  # of a PDR


def adjust_for_deployment(scenario: Scenario, allocation: Allocation) -> Allocation:
    """Take devices off SFs that break the duty cycle, and let the unserved deliver their best.

    Args:
        scenario: The network.
        allocation: An allocation, such as that of `search`.

    Returns:
        The adjusted allocation.
    """
    ledger = open_ledger(scenario, allocation)
    draft = new_draft(ledger)
    lone_pdr = alone(scenario).pdr
    sent = np.ascontiguousarray(share_sent(scenario, scenario.airtime_s)[:, ledger.choices.sf])
    for _ in range(MOST_PASSES):
        if not _adjust_all(ledger, draft, lone_pdr, sent, scenario.settings.power_levels):
            break
        rebuild(ledger)
    return allocation_of(scenario, ledger)


def pdr_by_action(scenario: Scenario, allocation: Allocation, devices: IntArray) -> FloatArray:
    """Work out some devices' delivery rates under each action, were each alone to change.

    Args:
        scenario: The network.
        allocation: Each device's channel, SF and power.
        devices: The places of the devices to try.

    Returns:
        The PDRs [device, action]; -1 where the change would leave a served device unserved.
    """
    ledger = open_ledger(scenario, allocation)
    pdr = np.empty((len(devices), len(ledger.choices.sf)))
    _fill_pdr(ledger, new_draft(ledger), devices, pdr)
    return pdr


@compiled
def _fill_pdr(ledger: Ledger, draft: Draft, devices: IntArray, pdr: FloatArray) -> None:
    for row, device in enumerate(devices):
        channel = ledger.channel[device]
        place = ledger.place[device]
        for action in range(pdr.shape[1]):
            propose(ledger, draft, channel, place, device, action)
            pdr[row, action] = draft.pdr[place] if _harmless(ledger, draft) else -1.0


@inlined
def _harmless(ledger: Ledger, draft: Draft) -> bool:
    channel = draft.change[0]
    place = draft.change[1]
    lost = 0
    before = ledger.pdr[channel]
    for other in range(len(before)):
        floor = ledger.floor[channel, other]
        falls = draft.pdr[other] < min(safe_floor(floor), before[other] - 1e-14)
        lost += falls & (before[other] >= floor) & (other != place)
    return lost == 0


@spliced
def _loudest_harmless(
    ledger: Ledger, draft: Draft, channel: int, device: int, first: int, levels: int
) -> tuple[int, float]:
    """Of one SF's actions, with its PDR. Both the harm and the PDR grow with the power."""
    place = place_for(ledger, channel, device)
    low = first
    high = first + levels - 1
    found = EMPTY
    pdr = 0.0
    action = high
    while low <= high:
        propose(ledger, draft, channel, place, device, action)
        if _harmless(ledger, draft):
            found = action
            pdr = draft.pdr[place]
            low = action + 1
        else:
            high = action - 1
        action = (low + high) // 2
    return found, pdr


@inlined
def _merit(pdr: float, sent: float, floor: float) -> float:
    """Being served comes first, then the share that the duty cycle lets it send."""
    return 2 + sent if pdr >= floor else pdr * sent


@compiled
def _adjust_all(
    ledger: Ledger, draft: Draft, lone_pdr: FloatArray, sent: FloatArray, levels: int
) -> int:
    moved = 0
    for device in range(len(ledger.action)):
        pdr = ledger.pdr[ledger.channel[device], ledger.place[device]]
        best = _merit(pdr, sent[device, ledger.action[device]], ledger.links.pdr_floor[device])
        floor = safe_floor(ledger.links.pdr_floor[device])
        best_channel = best_action = EMPTY
        for channel in range(len(ledger.occupant)):
            room = place_for(ledger, channel, device) != EMPTY
            for first in range(0, lone_pdr.shape[1] if room else 0, levels):
                share = sent[device, first]
                if _merit(lone_pdr[device, first + levels - 1], share, floor) > best + NOTICEABLE:
                    action, pdr = _loudest_harmless(ledger, draft, channel, device, first, levels)
                    if action != EMPTY and _merit(pdr, share, floor) > best + NOTICEABLE:
                        best = _merit(pdr, share, floor)
                        best_channel = channel
                        best_action = action
        if best_action == EMPTY:
            continue
        place = place_for(ledger, best_channel, device)
        while best_action % levels:  # no louder than it needs to be
            propose(ledger, draft, best_channel, place, device, best_action - 1)
            if _merit(draft.pdr[place], sent[device, best_action], floor) < best - NOTICEABLE / 2:
                break
            best_action -= 1
        move(ledger, draft, device, best_channel, best_action)
        moved += 1
    return moved
