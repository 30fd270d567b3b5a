"""EF-LoRa (Gao et al., 2019; Zhao et al., 2022): a greedy search for max-min fairness of EE.

Only the abstracts were open to us, so the details are ours.
"""

import numpy as np

from agents.baselines.distance import distance
from agents.baselines.moves import Moves
from lora_env import Allocation, Scenario
from lora_env.arrays import FloatArray, IntArray
from lora_env.custom_model import custom_model
from lora_env.kernels.compiling import compiled, subroutine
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
)
from lora_env.metrics import alone

NOTICEABLE = 0.01  # a smaller share of a device's EE is neither a gain nor a loss
MOST_PASSES = 10
_MOST_PLAIN_PASSES = 100  # in each, only the poorest few can move
_ABOVE_ANY_EE = 1e300
# Of the devices whose EE a move changes noticeably: the lowest before it, and after it.
# Then the lowest to which it takes any device down.
_BEFORE, _AFTER, _LOWEST = range(3)


def ef_lora(scenario: Scenario, seed: int = 0, *, lexicographic: bool = False) -> Allocation:
    """Allocate for max-min fairness of energy efficiency, without regard to the PDR floor.

    From `distance`, each device in turn, the poorest first, takes any setting that raises the
    network's lowest EE by over 1%, among the devices which it affects. No move takes that EE more
    than 1% under the best that it has had. A channel changes only where the quota leaves room.

    Args:
        scenario: The network.
        seed: Seeds the channels of the start.
        lexicographic: Whether to go on to the next lowest EE once the lowest cannot rise, and so
            to all devices. Neither paper describes that.

    Returns:
        The allocation.
    """
    if model := custom_model(scenario):
        return _plain_ef_lora(scenario, Moves(model, distance(scenario, seed)), lexicographic)
    ledger = open_ledger(scenario, distance(scenario, seed))
    draft = new_draft(ledger)
    lone_ee = alone(scenario).ee
    least_ee = 0.0
    for _ in range(MOST_PASSES if lexicographic else _MOST_PLAIN_PASSES):
        ee = (ledger.pdr * ledger.bits_per_j)[ledger.channel, ledger.place]
        least_ee = max(least_ee, (1 - NOTICEABLE) * ee.min())
        order = np.argsort(ee, kind="stable")
        if not _one_pass(ledger, draft, lone_ee, order, least_ee, bool(lexicographic)):
            break
    return allocation_of(scenario, ledger)


def _plain_ef_lora(scenario: Scenario, now: Moves, lexicographic: bool) -> Allocation:
    lone_ee = alone(scenario).ee
    least_ee = 0.0
    for _ in range(MOST_PASSES if lexicographic else _MOST_PLAIN_PASSES):
        start = now
        least_ee = max(least_ee, (1 - NOTICEABLE) * now.ee.min())
        for device in np.argsort(now.ee, kind="stable"):
            for channel, action in now.options(device):
                poor_ee = np.inf if lexicographic else (1 + NOTICEABLE) * now.ee.min()
                can_help = now.ee[now.channel == now.channel[device]].min() <= poor_ee
                if not can_help or lone_ee[device, action] < least_ee:
                    continue
                moved = now.after(device, channel, action)
                affected = abs(moved.ee - now.ee) > NOTICEABLE * now.ee
                before, after = (ee[affected].min(initial=np.inf) for ee in (now.ee, moved.ee))
                too_low = (moved.ee < np.minimum(now.ee, least_ee)).any()
                if after > (1 + NOTICEABLE) * before and before <= poor_ee and not too_low:
                    now = moved
        if now is start:
            break
    return now.allocation()


@subroutine
def _note(was: float, will_be: float, found: FloatArray) -> None:
    found[_LOWEST] = min(found[_LOWEST], will_be if will_be < was else _ABOVE_ANY_EE)
    if abs(will_be - was) > NOTICEABLE * was:
        found[_BEFORE] = min(found[_BEFORE], was)
        found[_AFTER] = min(found[_AFTER], will_be)


@subroutine
def _note_others(
    ledger: Ledger, draft: Draft, channel: int, skipped: int, found: FloatArray
) -> None:
    for place in range(len(draft.pdr)):
        if place != skipped and ledger.occupant[channel, place] != EMPTY:
            was = ledger.pdr[channel, place] * ledger.bits_per_j[channel, place]
            _note(was, draft.pdr[place] * draft.bits_per_j[place], found)


@subroutine
def _lowest_ee(ledger: Ledger) -> float:
    lowest = _ABOVE_ANY_EE
    for device in range(len(ledger.action)):
        at = ledger.channel[device], ledger.place[device]
        lowest = min(lowest, ledger.pdr[at] * ledger.bits_per_j[at])
    return lowest


@compiled
def _one_pass(
    ledger: Ledger,
    draft: Draft,
    lone_ee: FloatArray,
    order: IntArray,
    least_ee: float,
    lexicographic: bool,
) -> int:
    """Let each device make its moves, and return how many were made."""
    moves = 0
    found = np.empty(3)
    for device in order:
        poor_ee = _ABOVE_ANY_EE if lexicographic else (1 + NOTICEABLE) * _lowest_ee(ledger)
        for channel in range(len(ledger.pdr)):
            for action in range(lone_ee.shape[1]):
                home = ledger.channel[device]
                own = ledger.place[device]
                place = place_for(ledger, channel, device)
                if place == EMPTY or lone_ee[device, action] < least_ee:
                    continue
                found[_BEFORE] = found[_AFTER] = found[_LOWEST] = _ABOVE_ANY_EE
                if channel != home:
                    propose(ledger, draft, home, own, EMPTY, EMPTY)
                    _note_others(ledger, draft, home, own, found)
                propose(ledger, draft, channel, place, device, action)
                _note_others(ledger, draft, channel, place, found)
                was = ledger.pdr[home, own] * ledger.bits_per_j[home, own]
                _note(was, draft.pdr[place] * draft.bits_per_j[place], found)
                gains = found[_AFTER] > (1 + NOTICEABLE) * found[_BEFORE]
                if gains and found[_BEFORE] <= poor_ee and found[_LOWEST] >= least_ee:
                    move(ledger, draft, device, channel, action)
                    moves += 1
                    if not lexicographic:
                        poor_ee = (1 + NOTICEABLE) * _lowest_ee(ledger)
    return moves
