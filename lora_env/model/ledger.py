"""An allocation whose PDRs are kept up to date, change by change.

Each channel has a fixed number of places, each taken by a device or `EMPTY`. Every change is made
of one step: `propose` another occupant or action for a place, read the outcome from the draft, and
`commit` it or not. A step costs time in proportion to the group, where `evaluate` is quadratic.
"""

from typing import NamedTuple, cast

import numpy as np

from lora_env.arrays import FloatArray, IntArray
from lora_env.compiled import exposed, inlined, spliced, subroutine
from lora_env.model.kernel import (
    NO_SUM,
    SILENT,
    WEIBULL,
    Field,
    Links,
    defeat,
    group_pdr,
    join,
    own_overlap,
    pdr_of,
    subset_count,
    subset_factors,
    suffered_terms,
    weibull_defeat,
)
from lora_env.model.links import Choices, action_choices, links_of
from lora_env.network.allocation import Allocation, from_actions, groups_of, to_actions
from lora_env.network.scenario import Scenario

EMPTY = cast(int, np.int64(-1))  # a literal would have Numba compile each callee a second time
_EMPTY_MW = 1.0  # received from an empty place: any number that can be divided by
_LEAST_PLACES = 16


class Ledger(NamedTuple):
    links: Links
    choices: Choices  # [action]
    channel: IntArray  # [device]
    place: IntArray  # [device]
    action: IntArray  # [device]
    occupant: IntArray  # [channel, place]
    sf: IntArray  # [channel, place]
    bits_per_j: FloatArray  # [channel, place]
    pdr: FloatArray  # [channel, place]
    received_mw: FloatArray  # [channel, gateway, place]
    terms: FloatArray  # [channel, term, place]
    work: FloatArray  # [7, place]
    factors: FloatArray  # [term, place]
    own_terms: FloatArray  # [term]


class Draft(NamedTuple):
    """One channel as a proposal would leave it."""

    change: IntArray  # channel, place, device, action
    bits_per_j: FloatArray  # [place]
    pdr: FloatArray  # [place]
    terms: FloatArray  # [term, place]


def open_ledger(scenario: Scenario, allocation: Allocation, places: int | None = None) -> Ledger:
    """By default a channel has the quota's places, but at most twice the largest group's."""
    settings, links, channels = scenario.settings, links_of(scenario), scenario.settings.groups
    groups = groups_of(settings, allocation.channel)
    if places is None:
        largest = int(np.bincount(groups).max())
        places = min(settings.quota, settings.devices, max(2 * largest, _LEAST_PLACES))
    ledger = Ledger(
        links,
        action_choices(scenario),
        channel=groups,
        place=np.zeros(settings.devices, np.int64),
        action=to_actions(settings, allocation),
        occupant=np.empty((channels, places), np.int64),
        sf=np.empty((channels, places), np.int64),
        bits_per_j=np.empty((channels, places)),
        pdr=np.empty((channels, places)),
        received_mw=np.empty((channels, settings.gateways, places)),
        terms=np.empty((channels, links.terms, places)),
        work=np.empty((7, places)),
        factors=np.empty((links.terms, places)),
        own_terms=np.empty(links.terms),
    )
    for channel in range(channels):
        group = np.flatnonzero(ledger.channel == channel)
        ledger.place[group] = np.arange(len(group))
    rebuild(ledger)
    return ledger


def rebuild(ledger: Ledger) -> None:
    """Work everything out afresh from `channel`, `place` and `action`, without past rounding."""
    ledger.occupant[:], ledger.sf[:], ledger.received_mw[:] = EMPTY, SILENT, _EMPTY_MW
    ledger.bits_per_j[:] = ledger.pdr[:] = ledger.terms[:] = 0
    for channel in np.unique(ledger.channel):
        group = np.flatnonzero(ledger.channel == channel)
        chosen, choices = ledger.action[group], ledger.choices
        sf, power_mw = choices.sf[chosen], choices.power_mw[chosen]
        bits_per_j = choices.bits_per_j[group, chosen]
        pdr, _, terms = group_pdr(ledger.links, group, sf, power_mw, bits_per_j, NO_SUM)
        at = channel, ledger.place[group]
        ledger.occupant[at], ledger.sf[at] = group, sf
        ledger.bits_per_j[at], ledger.pdr[at] = bits_per_j, pdr
        ledger.terms[channel, :, at[1]] = terms
        ledger.received_mw[channel, :, at[1]] = power_mw[:, None] * ledger.links.gain[group]


def new_draft(ledger: Ledger) -> Draft:
    terms, places = ledger.factors.shape
    return Draft(
        np.zeros(4, np.int64), np.zeros(places), np.zeros(places), np.zeros((terms, places))
    )


def allocation_of(scenario: Scenario, ledger: Ledger) -> Allocation:
    return from_actions(scenario.settings, ledger.channel, ledger.action)


@spliced
def own_pdr(ledger: Ledger, channel: int, place: int, device: int, action: int) -> float:
    """The PDR that a device would have in a place. Its terms are left in `ledger.own_terms`."""
    if device == EMPTY:
        for term in range(len(ledger.own_terms)):
            ledger.own_terms[term] = 0.0
        return 0.0
    suffered_terms(
        ledger.links,
        device,
        ledger.choices.sf[action],
        ledger.choices.power_mw[action],
        place,
        ledger.occupant[channel],
        ledger.sf[channel],
        ledger.received_mw[channel],
        ledger.work,
        ledger.factors,
        ledger.own_terms,
    )
    return pdr_of(ledger.links, ledger.own_terms)


@subroutine
def _inflicted_under_weibull(
    field: Field | None, ledger: Ledger, channel: int, device: int
) -> None:
    """The rest of `_inflicted_factors`, which has filled the first three rows of `work`."""
    if field is None:
        return
    links, work, members = ledger.links, ledger.work, ledger.occupant[channel]
    overlap, capture, sensitivity_mw = work[0], work[1], work[2]
    wanted_mw, rival_mw, depth, rival_depth = work[3], work[4], work[5], work[6]
    strong, subsets = links.strongest.shape[1], subset_count(links)
    for rank in range(strong + links.terms - subsets):
        for m in range(len(members)):
            gateway = links.strongest[members[m], rank] if rank < strong else rank - strong
            wanted_mw[m] = ledger.received_mw[channel, gateway, m]
            rival_mw[m] = capture[m] * links.gain[device, gateway]
            depth[m], rival_depth[m] = (
                field.depth[members[m], gateway],
                field.depth[device, gateway],
            )
        row = ledger.factors[(1 << rank) - 1 if rank < strong else subsets + rank - strong]
        for m in range(len(members)):
            lost = weibull_defeat(
                wanted_mw[m], rival_mw[m], sensitivity_mw[m], depth[m], rival_depth[m]
            )
            row[m] = 1 - (lost if rank < strong else overlap[m] * lost)
    subset_factors(subsets, overlap, ledger.factors)


@subroutine
def _inflicted_factors(ledger: Ledger, channel: int, device: int, action: int) -> None:
    """Fill `ledger.factors` with what a device would do to each occupant of a channel."""
    links, work, factors = ledger.links, ledger.work, ledger.factors
    sf, power_mw = ledger.choices.sf[action], ledger.choices.power_mw[action]
    group_sf, group_mw = ledger.sf[channel], ledger.received_mw[channel]
    size, subsets, contest = len(group_sf), subset_count(links), links.contest
    overlap, capture, sensitivity_mw = work[0], work[1], work[2]
    for m in range(size):
        wanted_sf = np.uint64(group_sf[m])
        usual, wanted = links.overlap[wanted_sf, sf], ledger.occupant[channel, m]
        overlap[m] = own_overlap(links.field, usual, wanted, group_sf[m], device, sf)
        capture[m] = links.capture[wanted_sf, sf] * power_mw
        sensitivity_mw[m] = links.sensitivity_mw[wanted_sf]
    if contest == WEIBULL:
        _inflicted_under_weibull(links.field, ledger, channel, device)
        return
    for rank in range(links.strongest.shape[1]):
        row, wanted_mw, rival_mw = factors[(1 << rank) - 1], work[3], work[4]
        gain = 1.0
        if links.terms == subsets:  # all gateways are strong, and in the same order for everyone
            wanted_mw, rival_mw, gain = group_mw[rank], capture, links.gain[device, rank]
        else:
            for m in range(size):
                strong = np.uint64(links.strongest[ledger.occupant[channel, m], rank])
                wanted_mw[m] = group_mw[strong, m]
                rival_mw[m] = capture[m] * links.gain[device, strong]
        for m in range(size):
            row[m] = 1 - defeat(contest, wanted_mw[m], gain * rival_mw[m], sensitivity_mw[m])
    subset_factors(subsets, overlap, factors)
    for gateway in range(links.terms - subsets):
        row, wanted_mw = factors[subsets + gateway], group_mw[gateway]
        gain = links.gain[device, gateway]
        for m in range(size):
            lost = defeat(contest, wanted_mw[m], capture[m] * gain, sensitivity_mw[m])
            row[m] = 1 - overlap[m] * lost


@inlined
def _copy(source: FloatArray, target: FloatArray) -> None:
    for m in range(len(source)):
        target[m] = source[m]


@spliced
def _join_terms(links: Links, terms: FloatArray, pdr: FloatArray) -> None:
    """From [term, place] to the PDR of each place."""
    subsets = subset_count(links)
    for m in range(len(pdr)):
        pdr[m] = 0.0
    for term in range(links.terms):
        row = terms[term]
        for m in range(len(pdr)):
            pdr[m] = join(subsets, term, pdr[m], row[m])


@exposed
def propose(
    ledger: Ledger, draft: Draft, channel: int, place: int, device: int, action: int
) -> float:
    """Draft a channel with `device`, or nobody, in `place`. Returns the channel's new EE."""
    leaving, size = ledger.occupant[channel, place], len(draft.pdr)
    for term in range(len(draft.terms)):
        _copy(ledger.terms[channel, term], draft.terms[term])
    for enters in range(2):
        rival = device if enters else leaving
        if rival != EMPTY:
            _inflicted_factors(ledger, channel, rival, action if enters else ledger.action[rival])
            for term in range(len(draft.terms)):
                row, factor = draft.terms[term], ledger.factors[term]
                for m in range(size):
                    row[m] = row[m] * factor[m] if enters else row[m] / factor[m]
    own_pdr(ledger, channel, place, device, action)
    for term in range(len(draft.terms)):
        draft.terms[term, place] = ledger.own_terms[term]
    _join_terms(ledger.links, draft.terms, draft.pdr)
    _copy(ledger.bits_per_j[channel], draft.bits_per_j)
    draft.bits_per_j[place] = 0.0 if device == EMPTY else ledger.choices.bits_per_j[device, action]
    change = draft.change
    change[0], change[1], change[2], change[3] = channel, place, device, action
    return total_ee(draft.bits_per_j, draft.pdr)


@exposed
def commit(ledger: Ledger, draft: Draft) -> None:
    """Make a draft the truth. Drafts of other channels stay valid."""
    change, choices = draft.change, ledger.choices
    channel, place, device, action = change[0], change[1], change[2], change[3]
    if device != EMPTY:
        ledger.channel[device], ledger.place[device], ledger.action[device] = channel, place, action
    ledger.occupant[channel, place] = device
    ledger.sf[channel, place] = SILENT if device == EMPTY else choices.sf[action]
    ledger.bits_per_j[channel, place] = draft.bits_per_j[place]
    for gateway in range(ledger.received_mw.shape[1]):
        received_mw = choices.power_mw[action] * ledger.links.gain[device, gateway]
        ledger.received_mw[channel, gateway, place] = _EMPTY_MW if device == EMPTY else received_mw
    _copy(draft.pdr, ledger.pdr[channel])
    for term in range(len(draft.terms)):
        _copy(draft.terms[term], ledger.terms[channel, term])


@subroutine
def place_for(ledger: Ledger, channel: int, device: int) -> int:
    """The device's own place if it is on the channel, else a free one, else `EMPTY`."""
    if ledger.channel[device] == channel:
        return int(ledger.place[device])
    for place in range(ledger.occupant.shape[1]):
        if ledger.occupant[channel, place] == EMPTY:
            return place
    return EMPTY


@subroutine
def move(ledger: Ledger, draft: Draft, device: int, channel: int, action: int) -> None:
    """Give a device another action, on its own channel or one with room."""
    place = place_for(ledger, channel, device)
    if channel != ledger.channel[device]:
        propose(ledger, draft, ledger.channel[device], ledger.place[device], EMPTY, EMPTY)
        commit(ledger, draft)
    propose(ledger, draft, channel, place, device, action)
    commit(ledger, draft)


@inlined
def total_ee(bits_per_j: FloatArray, pdr: FloatArray) -> float:
    total = 0.0
    for m in range(len(pdr)):
        total += bits_per_j[m] * pdr[m]
    return total
