"""Bounds that show, without evaluating it, that two devices cannot gain by swapping channels.

A device's *threat* to another is the number of gateways that it is expected to take from one of
the other's packets. That caps the harm that it does.
"""

import math
from typing import NamedTuple

import numpy as np

from lora_env.arrays import BoolArray, FloatArray, IntArray
from lora_env.compiled import exposed, inlined, spliced
from lora_env.model.kernel import (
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
from lora_env.model.ledger import Ledger

LEAST_GAIN = 1e-12  # relative; anything less could be rounding, and cycle
_ROUNDING = 1e-11  # of a PDR
_MOST_KEPT = 20_000_000
# Rows of threats: by the device whose partner is sought, to it, and by the one last surveyed.
BY_SEEKER, TO_SEEKER, SURVEYED = range(3)


class Prospects(NamedTuple):
    """The terms that devices would have on joining channels, kept until those change."""

    changes: IntArray  # [channel] so far
    key: IntArray  # [slot] tells the device, the channel and its changes
    terms: FloatArray  # [slot, term]
    pair: IntArray  # [2, 2] members and SFs of a group of two; the rest is room to work in
    pair_mw: FloatArray
    work: FloatArray
    factors: FloatArray


class Screen(NamedTuple):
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
    prospects: Prospects
    cap_there: FloatArray  # [1] the most that the latest partner's channel can gain
    welfare: bool


def _new_prospects(ledger: Ledger) -> Prospects:
    (devices, gateways), channels, terms = (
        ledger.links.gain.shape,
        len(ledger.pdr),
        ledger.links.terms,
    )
    slots = min(devices * channels, _MOST_KEPT // terms)
    return Prospects(
        np.zeros(channels, np.int64),
        np.full(slots, -1),
        np.empty((slots, terms)),
        np.zeros((2, 2), np.int64),
        np.ones((gateways, 2)),
        np.empty((2, 2)),
        np.ones((terms, 2)),
    )


def new_screen(ledger: Ledger, welfare: bool) -> Screen:
    action, choices, devices = ledger.action, ledger.choices, len(ledger.action)
    received_mw = np.ascontiguousarray(choices.power_mw[action] * ledger.links.gain.T)
    by_channel = np.zeros((2, devices, len(ledger.pdr)))
    screen = Screen(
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
        _new_prospects(ledger),
        np.empty(1),
        welfare,
    )
    _fill_heard(ledger.links, screen.sf, choices.power_mw[action], screen.heard)
    return screen


@exposed
def _fill_heard(links: Links, sf: IntArray, power_mw: FloatArray, heard: FloatArray) -> None:
    for gateway in range(len(heard)):
        for device in range(len(sf)):
            heard[gateway, device] = audible(links, device, gateway, sf[device], power_mw[device])


@inlined
def _lost(
    field: Field | None,
    contest: int,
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
    depth, rival_depth = field.depth[victim, gateway], field.depth[rival, gateway]
    return weibull_defeat(wanted_mw, rival_mw, least_mw, depth, rival_depth)


@exposed
def fill_threats(links: Links, screen: Screen, device: int, first: int, seeking: bool) -> None:
    """Between one device and those from `first` on. Unless it is `seeking`, also its weights."""
    sf, others_sf = screen.sf[device], screen.sf[first:]
    by, to = (
        screen.threat[BY_SEEKER if seeking else SURVEYED, first:],
        screen.threat[TO_SEEKER, first:],
    )
    over, under, least_mw = screen.work[0], screen.work[1], screen.work[2]
    count, field, contest = len(others_sf), links.field, links.contest
    for k in range(count):
        other_sf = np.uint64(others_sf[k])
        over[k], under[k] = links.capture[other_sf, sf], links.capture[sf, other_sf]
        least_mw[k], by[k] = links.sensitivity_mw[other_sf], 0.0
        to[k] = 0.0 if seeking else to[k]
    for gateway in range(len(screen.heard)):
        their_mw, heard = screen.received_mw[gateway, first:], screen.heard[gateway, first:]
        own_mw, own_heard = screen.received_mw[gateway, device], screen.heard[gateway, device]
        for k in range(count):
            by[k] += heard[k] * _lost(
                field,
                contest,
                first + k,
                device,
                gateway,
                their_mw[k],
                over[k] * own_mw,
                least_mw[k],
            )
        own_least_mw = links.sensitivity_mw[sf]
        for k in range(count if seeking and own_heard else 0):
            to[k] += own_heard * _lost(
                field,
                contest,
                device,
                first + k,
                gateway,
                own_mw,
                under[k] * their_mw[k],
                own_least_mw,
            )
    for k in range(count):
        other_sf = others_sf[k]
        by[k] *= own_overlap(field, links.overlap[other_sf, sf], first + k, other_sf, device, sf)
        if seeking:
            to[k] *= own_overlap(
                field, links.overlap[sf, other_sf], device, sf, first + k, other_sf
            )
    if not seeking:
        weight = screen.weight[device]
        for channel in range(len(weight)):
            weight[channel] = 0.0
        for k in range(count):
            weight[screen.channel[k]] += screen.worth[k] * by[k] * by[k] * (k != device)
        for channel in range(len(weight)):
            weight[channel] = math.sqrt(weight[channel])


@spliced
def _would_lose(ledger: Ledger, screen: Screen, device: int, leaver: int) -> bool:
    """Whether a device's PDR would fall in another's place: its terms there, less that one's."""
    links, kept, channel = ledger.links, screen.prospects, screen.channel[leaver]
    sf, power_mw = screen.sf[device], ledger.choices.power_mw[ledger.action[device]]
    number = device * len(kept.changes) + channel
    slot, key = number % len(kept.key), kept.changes[channel] * screen.shift.size + number
    kept.pair[0, 0], kept.pair[1, 0] = leaver, screen.sf[leaver]
    for gateway in range(len(kept.pair_mw)):
        kept.pair_mw[gateway, 0] = screen.received_mw[gateway, leaver]
    for whole in range(1 + (kept.key[slot] != key)):
        members, sfs = (
            (ledger.occupant[channel], ledger.sf[channel])
            if whole
            else (kept.pair[0], kept.pair[1])
        )
        suffered_terms(
            links,
            device,
            sf,
            power_mw,
            len(members) - 1,
            members,
            sfs,
            ledger.received_mw[channel] if whole else kept.pair_mw,
            ledger.work if whole else kept.work,
            ledger.factors if whole else kept.factors,
            kept.terms[slot] if whole else ledger.own_terms,
        )
    kept.key[slot] = key
    for term in range(links.terms):
        ledger.own_terms[term] = kept.terms[slot, term] / kept.factors[term, 0]
    return bool(pdr_of(links, ledger.own_terms) < screen.pdr[device] - _ROUNDING)


@exposed
def next_partner(ledger: Ledger, screen: Screen, i: int, first: int) -> int:
    """The next device that may gain by a swap with `i`, or whose rows are needed to tell.

    The two devices' shifts add, but for two things. They count harm between the two, who in fact
    never share a channel. And they miss packets lost only to both together, which Cauchy and
    Schwarz bound by the product of the weights.
    """
    shift, weight, here = screen.shift, screen.weight, screen.channel[i]
    for j in range(first, len(screen.channel)):
        there = screen.channel[j]
        if here == there:
            continue
        if screen.stale[i] or screen.stale[j]:
            return j
        by, to = screen.threat[BY_SEEKER, j], screen.threat[TO_SEEKER, j]
        slack = screen.worth[i] * to + screen.worth[j] * by
        slack += 2 * LEAST_GAIN * (screen.total[here] + screen.total[there])
        cap_here = shift[i, here] + shift[j, here] + weight[i, here] * weight[j, here] + slack
        cap_there = shift[i, there] + shift[j, there] + weight[i, there] * weight[j, there] + slack
        hopeful = (cap_here + cap_there if screen.welfare else min(cap_here, cap_there)) >= 0
        for turn in range(0 if screen.welfare else 2):
            if hopeful:
                hopeful = not _would_lose(ledger, screen, i if turn else j, j if turn else i)
        if hopeful:
            screen.cap_there[0] = cap_there
            return j
    return len(screen.channel)
