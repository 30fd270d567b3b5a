"""An allocation whose PDRs are kept up to date, change by change.

Each channel has a fixed number of places, each taken by a device or `EMPTY`. Every change is made
of one step: `propose` another occupant or action for a place, read the outcome from the draft, and
`commit` it or not. A step costs time in proportion to the group, where `evaluate` is quadratic.
"""

from typing import NamedTuple, cast

import numpy as np

from lora_env.arrays import FloatArray, IntArray
from lora_env.kernels.compiling import exposed, inlined, spliced, subroutine
from lora_env.kernels.links import Choices, action_choices, has_pool, links_of
from lora_env.kernels.overlaps import SHORT_CHANCE
from lora_env.kernels.pdr import (
    NO_SUM,
    SILENT,
    WEIBULL,
    Field,
    Links,
    defeat,
    factor_rows,
    group_pdr,
    is_partial,
    join,
    layer_count,
    layer_entry,
    own_overlap,
    partial_defeat,
    pdr_of,
    pool_audible,
    pooled_count,
    strong_count,
    subset_count,
    subset_factors,
    subset_survival,
    suffered_terms,
    survival_if_heard,
    weibull_defeat,
)
from lora_env.network.allocation import Actions, Allocation, groups_of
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
    floor: FloatArray  # [channel, place] the occupant's; that of an empty place means nothing
    received_mw: FloatArray  # [channel, gateway, place]
    pool_heard: FloatArray  # [channel, gateway, place] `pool_audible`; no gateways without a pool
    terms: FloatArray  # [channel, term, place]
    work: FloatArray  # [9, place]
    factors: FloatArray  # [`factor_rows`, place]
    own_terms: FloatArray  # [term]


class Draft(NamedTuple):
    """One channel as a proposal would leave it."""

    change: IntArray  # channel, place, device, action
    bits_per_j: FloatArray  # [place]
    pdr: FloatArray  # [place]
    floor: FloatArray  # [place]
    terms: FloatArray  # [term, place]


def open_ledger(scenario: Scenario, allocation: Allocation, places: int | None = None) -> Ledger:
    """By default a channel has the quota's places, but at most twice the largest group's."""
    settings = scenario.settings
    links = links_of(scenario)
    channels = scenario.settings.groups
    groups = groups_of(settings, allocation.channel)
    if places is None:
        largest = int(np.bincount(groups).max())
        places = min(settings.quota, settings.devices, max(2 * largest, _LEAST_PLACES))
    ledger = Ledger(
        links,
        action_choices(scenario),
        channel=groups,
        place=np.zeros(settings.devices, np.int64),
        action=Actions.of(settings).nearest(allocation),
        occupant=np.empty((channels, places), np.int64),
        sf=np.empty((channels, places), np.int64),
        bits_per_j=np.empty((channels, places)),
        pdr=np.empty((channels, places)),
        floor=np.full((channels, places), links.pdr_floor.min()),
        received_mw=np.empty((channels, settings.gateways, places)),
        pool_heard=np.empty((channels, settings.gateways if has_pool(links) else 0, places)),
        terms=np.empty((channels, links.terms, places)),
        work=np.empty((9, places)),
        factors=np.empty((factor_rows(links), places)),
        own_terms=np.empty(links.terms),
    )
    for channel in range(channels):
        group = np.flatnonzero(ledger.channel == channel)
        ledger.place[group] = np.arange(len(group))
    rebuild(ledger)
    return ledger


def rebuild(ledger: Ledger) -> None:
    """Work everything out afresh from `channel`, `place` and `action`, without past rounding."""
    ledger.occupant[:] = EMPTY
    ledger.sf[:] = SILENT
    ledger.received_mw[:] = _EMPTY_MW
    ledger.bits_per_j[:] = ledger.pdr[:] = ledger.terms[:] = ledger.pool_heard[:] = 0
    for channel in np.unique(ledger.channel):
        group = np.flatnonzero(ledger.channel == channel)
        chosen = ledger.action[group]
        choices = ledger.choices
        sf = choices.sf[chosen]
        power_mw = choices.power_mw[chosen]
        bits_per_j = choices.bits_per_j[group, chosen]
        pdr, _, terms = group_pdr(ledger.links, group, sf, power_mw, bits_per_j, NO_SUM)
        at = channel, ledger.place[group]
        ledger.occupant[at] = group
        ledger.sf[at] = sf
        ledger.bits_per_j[at] = bits_per_j
        ledger.pdr[at] = pdr
        ledger.floor[at] = ledger.links.pdr_floor[group]
        ledger.terms[channel, :, at[1]] = terms
        ledger.received_mw[channel, :, at[1]] = power_mw[:, None] * ledger.links.gain[group]
        if has_pool(ledger.links):
            for device in group.tolist():
                _note_pool(ledger, channel, ledger.place[device], device, ledger.action[device])


@exposed
def _note_pool(ledger: Ledger, channel: int, place: int, device: int, action: int) -> None:
    """Note which gateways of its pool hear the device that takes a place."""
    sf = ledger.choices.sf[action]
    power_mw = ledger.choices.power_mw[action]
    for gateway in range(pooled_count(ledger.links)):
        heard = (
            0.0 if device == EMPTY else pool_audible(ledger.links, device, gateway, sf, power_mw)
        )
        ledger.pool_heard[channel, gateway, place] = heard


def new_draft(ledger: Ledger) -> Draft:
    _, terms, places = ledger.terms.shape
    return Draft(
        np.zeros(4, np.int64),
        np.zeros(places),
        np.zeros(places),
        np.zeros(places),
        np.zeros((terms, places)),
    )


def allocation_of(scenario: Scenario, ledger: Ledger) -> Allocation:
    return Actions.of(scenario.settings).allocation(ledger.channel, ledger.action)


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
    field: Field | None, links: Links, device: int, link: int, members: IntArray, work: FloatArray
) -> None:
    """Fill the chances of defeat for one link of `_inflicted_factors`, from its rows of `work`."""
    if field is None:
        return
    sensitivity_mw = work[2]
    wanted_mw = work[3]
    rival_mw = work[4]
    lost = work[5]
    depth = work[7]
    rival_depth = work[8]
    strong = links.strongest.shape[1]
    for m in range(len(members)):
        gateway = links.strongest[members[m], link] if link < strong else link - strong
        depth[m] = field.depth[members[m], gateway]
        rival_depth[m] = field.depth[device, gateway]
    for m in range(len(members)):
        lost[m] = weibull_defeat(
            wanted_mw[m], rival_mw[m], sensitivity_mw[m], depth[m], rival_depth[m]
        )


@subroutine
def _inflicted_factors(
    links: Links,
    device: int,
    sf: int,
    power_mw: float,
    members: IntArray,
    group_sf: IntArray,
    group_mw: FloatArray,
    pool_heard: FloatArray,
    work: FloatArray,
    factors: FloatArray,
) -> None:
    """Fill `factors` with what a device would do to each member of a group."""
    size = len(group_sf)
    gains = links.gain[device]
    overlap = work[0]
    capture = work[1]
    sensitivity_mw = work[2]
    wanted_mw = work[3]
    rival_mw = work[4]
    lost = work[5]
    any_heard = work[6]
    for m in range(size):
        wanted_sf = np.uint64(group_sf[m])
        usual = links.overlap[wanted_sf, sf]
        overlap[m] = own_overlap(links.field, usual, members[m], group_sf[m], device, sf)
        sensitivity_mw[m] = links.sensitivity_mw[wanted_sf]
    strong = strong_count(links.contest, links.strongest)
    pooled = pooled_count(links)
    subsets = subset_count(links)
    contest = links.contest
    layers = layer_count(links.layers)
    for layer in range(layers):
        partial = is_partial(links.layers, contest, layer)
        survival = factors[layer * subsets :]
        for m in range(size):
            usual = links.capture[np.uint64(group_sf[m]), sf]
            needed = layer_entry(links.layers, usual, layer, members[m], group_sf[m], device, sf)
            capture[m] = needed * power_mw
        pool = survival[(1 << strong) - 1]
        for m in range(size if pooled else 0):
            pool[m] = any_heard[m] = 0.0
        for link in range(strong + pooled if strong else links.terms):
            gateway = link if link < strong else link - strong
            if link < strong and pooled:  # the strongest gateways differ from member to member
                for m in range(size):
                    own = np.uint64(links.strongest[members[m], link])
                    wanted_mw[m] = group_mw[own, m]
                    rival_mw[m] = capture[m] * gains[own]
            else:
                received_mw = group_mw[gateway]
                gain = gains[gateway]
                for m in range(size):
                    wanted_mw[m] = received_mw[m]
                    rival_mw[m] = capture[m] * gain
            if contest == WEIBULL:
                _inflicted_under_weibull(links.field, links, device, link, members, work)
            elif partial:
                for m in range(size):
                    lost[m] = partial_defeat(wanted_mw[m], rival_mw[m])
            else:
                for m in range(size):
                    lost[m] = defeat(contest, wanted_mw[m], rival_mw[m], sensitivity_mw[m])
            if link < strong:
                row = survival[(1 << link) - 1]
                for m in range(size):
                    row[m] = 1 - lost[m]
            elif strong:
                heard = pool_heard[gateway]
                for m in range(size):
                    pool[m] += (1 - pool[m]) * heard[m] * (1 - lost[m])
                    any_heard[m] += (1 - any_heard[m]) * heard[m]
            else:
                row = survival[link]
                for m in range(size):
                    row[m] = 1 - overlap[m] * lost[m]
        for m in range(size if pooled else 0):
            pool[m] = survival_if_heard(pool[m], any_heard[m])
        subset_survival(contest, partial, subsets, size, survival)
    for m in range(size if layers > 1 else 0):
        lost[m] = layer_entry(links.layers, 0.0, SHORT_CHANCE, members[m], group_sf[m], device, sf)
    subset_factors(subsets, layers, overlap, lost, factors)


@exposed
def _copy(source: FloatArray, target: FloatArray) -> None:
    for m in range(len(source)):
        target[m] = source[m]


@inlined
def _join_terms(subsets: int, terms: FloatArray, pdr: FloatArray) -> None:
    """From [term, place] to the PDR of each place."""
    for m in range(len(pdr)):
        pdr[m] = 0.0
    for term in range(len(terms)):
        row = terms[term]
        for m in range(len(pdr)):
            pdr[m] = join(subsets, term, pdr[m], row[m])


@exposed
def propose(
    ledger: Ledger, draft: Draft, channel: int, place: int, device: int, action: int
) -> float:
    """Draft a channel with `device`, or nobody, in `place`. Returns the channel's new EE."""
    change, bits_per_j, pdr, floor, terms = draft
    links = ledger.links
    (action_sf, action_mw, worth) = ledger.choices
    members = ledger.occupant[channel]
    group_sf = ledger.sf[channel]
    group_mw = ledger.received_mw[channel]
    work = ledger.work
    factors = ledger.factors
    own_terms = ledger.own_terms
    leaving = members[place]
    pool_heard = ledger.pool_heard[channel]
    for term in range(len(terms)):
        _copy(ledger.terms[channel, term], terms[term])
    for enters in range(2):
        rival, played = (device, action) if enters else (leaving, ledger.action[leaving])
        if rival != EMPTY:
            sf = action_sf[played]
            power_mw = action_mw[played]
            _inflicted_factors(
                links, rival, sf, power_mw, members, group_sf, group_mw, pool_heard, work, factors
            )
            for term in range(len(terms)):
                row = terms[term]
                factor = factors[term]
                for m in range(len(row)):
                    row[m] = row[m] * factor[m] if enters else row[m] / factor[m]
    if device != EMPTY:
        sf = action_sf[action]
        power_mw = action_mw[action]
        suffered_terms(
            links,
            device,
            sf,
            power_mw,
            place,
            members,
            group_sf,
            group_mw,
            work,
            factors,
            own_terms,
        )
    for term in range(len(terms)):
        terms[term, place] = 0.0 if device == EMPTY else own_terms[term]
    _join_terms(subset_count(links), terms, pdr)
    _copy(ledger.bits_per_j[channel], bits_per_j)
    bits_per_j[place] = 0.0 if device == EMPTY else worth[device, action]
    _copy(ledger.floor[channel], floor)
    if device != EMPTY:
        floor[place] = links.pdr_floor[device]
    change[0] = channel
    change[1] = place
    change[2] = device
    change[3] = action
    total = 0.0
    for m in range(len(pdr)):
        total += bits_per_j[m] * pdr[m]
    return total


@exposed
def commit(ledger: Ledger, draft: Draft) -> None:
    """Make a draft the truth. Drafts of other channels stay valid."""
    change = draft.change
    choices = ledger.choices
    channel = change[0]
    place = change[1]
    device = change[2]
    action = change[3]
    if device != EMPTY:
        ledger.channel[device] = channel
        ledger.place[device] = place
        ledger.action[device] = action
        ledger.floor[channel, place] = ledger.links.pdr_floor[device]
    ledger.occupant[channel, place] = device
    ledger.sf[channel, place] = SILENT if device == EMPTY else choices.sf[action]
    ledger.bits_per_j[channel, place] = draft.bits_per_j[place]
    for gateway in range(ledger.received_mw.shape[1]):
        received_mw = choices.power_mw[action] * ledger.links.gain[device, gateway]
        ledger.received_mw[channel, gateway, place] = _EMPTY_MW if device == EMPTY else received_mw
    _note_pool(ledger, channel, place, device, action)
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
