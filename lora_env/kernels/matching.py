"""The compiled form of a pass of Algorithm 1, whose plain form is `lora_env/matching.py`.

A swap is evaluated incrementally, in time linear in the group. Most pairs are not evaluated at
all: a bound shows that they cannot gain. The bound's tables are made afresh in each pass, so the
last pass, which swaps nothing, proves that no swap-blocking pair is left.
"""

import functools

import numpy as np

from lora_env.kernels.compiling import typed_for, uncompiled
from lora_env.kernels.ledger import EMPTY, commit, new_draft, open_ledger, propose, rebuild
from lora_env.kernels.swap_bounds import (
    LEAST_GAIN,
    fill_threats,
    fill_weights,
    new_joining_terms,
    new_swap_bounds,
    next_partner,
)
from lora_env.network.allocation import Allocation
from lora_env.network.scenario import Scenario


def _gains(before: float, after: float) -> bool:
    return after > before * (1 + LEAST_GAIN)


def _loses(before: float, after: float) -> bool:
    return after < before * (1 - LEAST_GAIN)


class CompiledSwaps:
    """A matching under a built-in model. The loop is Python's, which saves compiling it."""

    def __init__(self, scenario: Scenario, start: Allocation, rule: str) -> None:
        places = int(np.bincount(start.channel).max()) + 1  # the last is for trying a device out
        self.ledger = ledger = open_ledger(scenario, start, places)
        self.channel = ledger.channel
        self.welfare = welfare = rule == "welfare"
        self.bounds = new_swap_bounds(ledger, welfare)
        self.ours = new_draft(ledger)
        self.theirs = new_draft(ledger)
        self.actions: list[int] = ledger.action.tolist()
        self.propose = typed_for(propose, ledger, self.ours, 0, 0, 0, 0)
        self.threats = typed_for(fill_threats, ledger.links, self.bounds, 0, 0, True)
        self.joining = new_joining_terms(ledger)
        tables = ledger.links, self.bounds, self.joining
        self.next_partner = functools.partial(typed_for(next_partner, *tables, 0, 0), *tables)

    def system_ee(self) -> float:
        return float((self.ledger.bits_per_j * self.ledger.pdr).sum(axis=1).sum())

    def swap_pass(self, must_raise_total: bool) -> int:
        ledger = self.ledger
        bounds = self.bounds
        swaps = 0
        bounds.stale[:] = True
        bounds.total[:] = (ledger.bits_per_j * ledger.pdr).sum(axis=1)
        bounds.pdr[:] = ledger.pdr[ledger.channel, ledger.place]
        for i in range(len(self.actions)):
            self.threats(ledger.links, bounds, i, i + 1, True)
            j = self.next_partner(i, i + 1)
            while j < len(self.actions):
                if bounds.stale[i] or bounds.stale[j]:
                    self._survey(i if bounds.stale[i] else j)
                else:
                    swaps += self._try_swap(i, j, must_raise_total)
                    j += 1
                j = self.next_partner(i, j)
        rebuild(ledger)
        return swaps

    def _survey(self, device: int) -> None:
        """Fill one device's rows of the bounds."""
        ledger = self.ledger
        bounds = self.bounds
        draft = self.ours
        action = self.actions[device]
        home = ledger.channel[device]
        spare = len(draft.pdr) - 1
        for channel, total in enumerate(bounds.total.tolist()):
            place, entering = (ledger.place[device], EMPTY) if channel == home else (spare, device)
            after = self.propose(ledger, draft, channel, place, entering, action)
            bounds.shift[device, channel] = after - total
        self.threats(ledger.links, bounds, device, 0, False)
        fill_weights(bounds, device)
        bounds.stale[device] = False

    def _try_swap(self, i: int, j: int, must_raise_total: bool) -> bool:
        ledger = self.ledger
        bounds = self.bounds
        ours = self.ours
        theirs = self.theirs
        here = ledger.channel[i]
        there = ledger.channel[j]
        seat = ledger.place[i]
        other_seat = ledger.place[j]
        total = bounds.total
        new_here = self.propose(ledger, ours, here, seat, j, self.actions[j])
        utilities = [(total[here], new_here), (bounds.pdr[j], ours.pdr[seat])]
        if self.welfare:
            hopeless = new_here - total[here] + bounds.cap_there[0] < 0
        else:
            hopeless = any(_loses(*pair) for pair in utilities)
        if hopeless:
            return False
        new_there = self.propose(ledger, theirs, there, other_seat, i, self.actions[i])
        utilities += [(total[there], new_there), (bounds.pdr[i], theirs.pdr[other_seat])]
        raises_total = _gains(total[here] + total[there], new_here + new_there)
        blocking = (
            raises_total
            if self.welfare
            else (
                not any(_loses(*pair) for pair in utilities)
                and any(_gains(*pair) for pair in utilities)
            )
        )
        if not blocking or (must_raise_total and not raises_total):
            return False
        for draft in (ours, theirs):
            uncompiled(commit)(ledger, draft)
        total[here] = new_here
        total[there] = new_there
        bounds.pdr[:] = ledger.pdr[ledger.channel, ledger.place]
        self.joining.changes[[here, there]] += 1
        bounds.stale[i] = bounds.stale[j] = True
        return True
