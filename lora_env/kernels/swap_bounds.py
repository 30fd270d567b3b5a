"""Bounds that show, without evaluating it, that two devices cannot gain by swapping channels.

A device's *threat* to another is the number of gateways that it is expected to take from one of
the other's packets. That caps the harm that it does.
"""

from typing import NamedTuple

import numpy as np

from lora_env.arrays import BoolArray, FloatArray, IntArray
from lora_env.kernels.compiling import exposed, inlined, spliced
from lora_env.kernels.ledger import Ledger
from lora_env.kernels.pdr import (
    WEIBULL,
    Field,
    Links,
    audible,
    defeat,
    own_overlap,
    pdr_of,
    suffered_terms,
    weibull_defeat,
)

LEAST_GAIN = 1e-12  # relative; anything less could be rounding, and cycle
_ROUNDING = 1e-11  # of a PDR
_MOST_KEPT = 20_000_000
# Rows of threats: by the device whose partner is sought, to it, and by the one last surveyed.
BY_SEEKER, TO_SEEKER, SURVEYED = range(3)


class JoiningTerms(NamedTuple):
    """The terms that devices would have on joining channels, kept until those change."""

    changes: IntArray  # [channel] so far
    key: IntArray  # [slot] tells the device, the channel and its changes
    terms: FloatArray  # [slot, term], and a row to work in
    sf: IntArray  # [device]
    power_mw: FloatArray  # [device]
    occupant: IntArray  # these three are the ledger's own
    group_sf: IntArray
    group_mw: FloatArray
    pair: IntArray  # [2, 2] members and SFs of a group of two; the rest is room to work in
    pair_mw: FloatArray
    work: FloatArray
    factors: FloatArray


class SwapBounds(NamedTuple):
    """What is known of each device and channel, from which a swap's gain can be bounded."""

    channel: IntArray  # [device], the ledger's own
    sf: IntArray  # [device]
    worth: FloatArray  # [device] EE at a PDR of 1
    received_mw: FloatArray  # [gateway, device]
    heard: FloatArray  # [gateway, device] chance of clearing the noise
    pdr: FloatArray  # [device]
    total: FloatArray  # [channel] EE
    shift: FloatArray  # [device, channel] change of the total if it alone left, or joined
    weight: FloatArray  # [device, channel] root of the EE-weighted squares of its threats there
    stale: BoolArray  # [device] its rows must be filled again
    threat: FloatArray  # [row, device]
    work: FloatArray  # [3, device]
    cap_there: FloatArray  # [1] the most that the latest partner's channel can gain
    welfare: bool


def new_joining_terms(ledger: Ledger) -> JoiningTerms:
    (devices, gateways) = ledger.links.gain.shape
    channels = len(ledger.pdr)
    terms = ledger.links.terms
    slots = min(devices * channels, _MOST_KEPT // terms)
    return JoiningTerms(
        np.zeros(channels, np.int64),
        np.full(slots, -1),
        np.empty((slots + 1, terms)),
        ledger.choices.sf[ledger.action],
        ledger.choices.power_mw[ledger.action],
        ledger.occupant,
        ledger.sf,
        ledger.received_mw,
        np.zeros((2, 2), np.int64),
        np.ones((gateways, 2)),
        np.empty_like(ledger.work),
        np.ones_like(ledger.factors),
    )


def new_swap_bounds(ledger: Ledger, welfare: bool) -> SwapBounds:
    action = ledger.action
    choices = ledger.choices
    devices = len(ledger.action)
    received_mw = np.ascontiguousarray(choices.power_mw[action] * ledger.links.gain.T)
    by_channel = np.zeros((2, devices, len(ledger.pdr)))
    bounds = SwapBounds(
        ledger.channel,
        choices.sf[action],
        choices.bits_per_j[np.arange(devices), action],
        received_mw,
        np.empty(received_mw.shape),
        np.empty(devices),
        np.empty(len(ledger.pdr)),
        by_channel[0],
        by_channel[1],
        np.ones(devices, bool),
        np.zeros((3, devices)),
        np.empty((3, devices)),
        np.empty(1),
        welfare,
    )
    _fill_heard(ledger.links, bounds.sf, choices.power_mw[action], bounds.heard)
    return bounds


@exposed
def _fill_heard(links: Links, sf: IntArray, power_mw: FloatArray, heard: FloatArray) -> None:
    for gateway in range(len(heard)):
        for device in range(len(sf)):
            heard[gateway, device] = audible(links, device, gateway, sf[device], power_mw[device])


@inlined
def _lost(
    field: Field | None,
    contest: int | None,
    victim: int,
    rival: int,
    gateway: int,
    wanted_mw: float,
    rival_mw: float,
    least_mw: float,
) -> float:
    if field is None:
        return defeat(contest, wanted_mw, rival_mw, least_mw)
    if contest != WEIBULL:
        return defeat(contest, wanted_mw, rival_mw, least_mw)
    depth = field.depth[victim, gateway]
    rival_depth = field.depth[rival, gateway]
    return weibull_defeat(wanted_mw, rival_mw, least_mw, depth, rival_depth)


@exposed
def fill_threats(links: Links, bounds: SwapBounds, device: int, first: int, seeking: bool) -> None:
    """Between one device and those from `first` on."""
    capture = links.capture
    overlap = links.overlap
    sensitivity_mw = links.sensitivity_mw
    field = links.field
    contest = links.contest
    threat = bounds.threat
    work = bounds.work
    received_mw = bounds.received_mw
    all_heard = bounds.heard
    sf = bounds.sf[device]
    others_sf = bounds.sf[first:]
    by = threat[BY_SEEKER if seeking else SURVEYED, first:]
    to = threat[TO_SEEKER, first:]
    over = work[0]
    under = work[1]
    least_mw = work[2]
    count = len(others_sf)
    for k in range(count):
        other_sf = np.uint64(others_sf[k])
        over[k] = capture[other_sf, sf]
        under[k] = capture[sf, other_sf]
        least_mw[k] = sensitivity_mw[other_sf]
        by[k] = 0.0
        to[k] = 0.0 if seeking else to[k]
    for gateway in range(len(all_heard)):
        their_mw = received_mw[gateway, first:]
        heard = all_heard[gateway, first:]
        own_mw = received_mw[gateway, device]
        own_heard = all_heard[gateway, device]
        for k in range(count):
            rival_mw = over[k] * own_mw
            by[k] += heard[k] * _lost(
                field, contest, first + k, device, gateway, their_mw[k], rival_mw, least_mw[k]
            )
        own_least_mw = sensitivity_mw[sf]
        for k in range(count if seeking and own_heard else 0):
            rival_mw = under[k] * their_mw[k]
            to[k] += own_heard * _lost(
                field, contest, device, first + k, gateway, own_mw, rival_mw, own_least_mw
            )
    for k in range(count):
        other_sf = others_sf[k]
        by[k] *= own_overlap(field, overlap[other_sf, sf], first + k, other_sf, device, sf)
        if seeking:
            to[k] *= own_overlap(field, overlap[sf, other_sf], device, sf, first + k, other_sf)


def fill_weights(bounds: SwapBounds, device: int) -> None:
    """From the threats of a device just surveyed."""
    squares = bounds.worth * bounds.threat[SURVEYED] ** 2
    squares[device] = 0.0
    bounds.weight[device] = np.sqrt(np.bincount(bounds.channel, squares, len(bounds.total)))


@spliced
def _pdr_instead(links: Links, kept: JoiningTerms, device: int, leaver: int, channel: int) -> float:
    """A device's PDR in another's place: its terms on that channel, less the other's factors."""
    (
        changes,
        keys,
        terms,
        all_sf,
        power_mw,
        occupant,
        group_sf,
        group_mw,
        pair,
        pair_mw,
        work,
        factors,
    ) = kept
    number = device * len(changes) + channel
    sf = all_sf[device]
    gain = links.gain[leaver]
    slot = number % len(keys)
    key = changes[channel] * len(power_mw) * len(changes) + number
    pair[0, 0] = leaver
    pair[1, 0] = all_sf[leaver]
    for gateway in range(len(pair_mw)):
        pair_mw[gateway, 0] = power_mw[leaver] * gain[gateway]
    spare = terms[-1]
    for turn in range(
        1 if keys[slot] == key else 0, 2
    ):  # the channel unless it is known, then the pair
        members = pair[0] if turn else occupant[channel]
        suffered_terms(
            links,
            device,
            sf,
            power_mw[device],
            len(members) - 1,
            members,
            pair[1] if turn else group_sf[channel],
            pair_mw if turn else group_mw[channel],
            work,
            factors,
            spare if turn else terms[slot],
        )
    keys[slot] = key
    for term in range(len(spare)):
        spare[term] = terms[slot, term] / factors[term, 0]
    return pdr_of(links, spare)


@exposed
def next_partner(links: Links, bounds: SwapBounds, kept: JoiningTerms, i: int, first: int) -> int:
    """The next device that may gain by a swap with `i`, or whose rows are needed to tell.

    The two devices' shifts add, but for two things. They count harm between the two, who in fact
    never share a channel. And they miss packets lost only to both together, which Cauchy and
    Schwarz bound by the product of the weights.
    """
    channel = bounds.channel
    stale = bounds.stale
    worth = bounds.worth
    total = bounds.total
    shift = bounds.shift
    weight = bounds.weight
    threat = bounds.threat
    here = channel[i]
    for j in range(first, len(channel)):
        there = channel[j]
        if here == there:
            continue
        if stale[i] or stale[j]:
            return j
        slack = worth[i] * threat[TO_SEEKER, j] + worth[j] * threat[BY_SEEKER, j]
        slack += 2 * LEAST_GAIN * (total[here] + total[there])
        cap_here = shift[i, here] + shift[j, here] + weight[i, here] * weight[j, here] + slack
        cap_there = shift[i, there] + shift[j, there] + weight[i, there] * weight[j, there] + slack
        if bounds.welfare:
            hopeful = cap_here + cap_there >= 0
        else:
            hopeful = min(cap_here, cap_there) >= 0
            for turn in range(2 if hopeful else 0):  # two calls would be compiled twice
                device, leaver = (i, j) if turn else (j, i)
                pdr = _pdr_instead(links, kept, device, leaver, channel[leaver])
                if pdr < bounds.pdr[device] - _ROUNDING:
                    hopeful = False
                    break
        if hopeful:
            bounds.cap_there[0] = cap_there
            return j
    return len(channel)
