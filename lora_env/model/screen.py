"""Bounds that show, without evaluating it, that two devices cannot gain by swapping channels.

A device's *threat* to another is the number of gateways that it is expected to take from one of
the other's packets. That caps the harm that it does.
"""

from typing import NamedTuple

import numpy as np

from lora_env.arrays import BoolArray, FloatArray, IntArray
from lora_env.compiled import exposed, inlined, subroutine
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
    total: FloatArray  # [channel] EE
    shift: FloatArray  # [device, channel] change of the total if it alone left, or joined
    weight: FloatArray  # [device, channel] root of the EE-weighted squares of its threats there
    stale: BoolArray  # [device] its rows must be filled again
    threat: FloatArray  # [row, device]
    work: FloatArray  # [3, device]
    cap_there: FloatArray  # [1] the most that the latest partner's channel can gain
    welfare: bool


def new_prospects(ledger: Ledger) -> Prospects:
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
        np.empty(len(ledger.pdr)),
        by_channel[0],
        by_channel[1],
        np.ones(devices, bool),
        np.zeros((3, devices)),
        np.empty((3, devices)),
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
    """Between one device and those from `first` on."""
    capture, overlap, sensitivity_mw = links.capture, links.overlap, links.sensitivity_mw
    field, contest, threat, work = links.field, links.contest, screen.threat, screen.work
    received_mw, all_heard = screen.received_mw, screen.heard
    sf, others_sf = screen.sf[device], screen.sf[first:]
    by, to = threat[BY_SEEKER if seeking else SURVEYED, first:], threat[TO_SEEKER, first:]
    over, under, least_mw, count = work[0], work[1], work[2], len(others_sf)
    for k in range(count):
        other_sf = np.uint64(others_sf[k])
        over[k], under[k] = capture[other_sf, sf], capture[sf, other_sf]
        least_mw[k], by[k] = sensitivity_mw[other_sf], 0.0
        to[k] = 0.0 if seeking else to[k]
    for gateway in range(len(all_heard)):
        their_mw, heard = received_mw[gateway, first:], all_heard[gateway, first:]
        own_mw, own_heard = received_mw[gateway, device], all_heard[gateway, device]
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


def fill_weights(screen: Screen, device: int) -> None:
    """From the threats of a device just surveyed."""
    squares = screen.worth * screen.threat[SURVEYED] ** 2
    squares[device] = 0.0
    screen.weight[device] = np.sqrt(np.bincount(screen.channel, squares, len(screen.total)))


@subroutine
def _would_lose(kept: Prospects | None, ledger: Ledger | None, device: int, leaver: int) -> bool:
    """Whether a device's PDR would fall in another's place: its terms there, less that one's."""
    if kept is None:
        return False
    if ledger is None:
        return False
    links, channel, seat = ledger.links, ledger.channel[leaver], ledger.place[leaver]
    action, own_terms = ledger.action[device], ledger.own_terms
    sf, power_mw = ledger.choices.sf[action], ledger.choices.power_mw[action]
    number = device * len(kept.changes) + channel
    slot = number % len(kept.key)
    key = kept.changes[channel] * len(ledger.action) * len(kept.changes) + number
    kept.pair[0, 0], kept.pair[1, 0] = leaver, ledger.sf[channel, seat]
    for gateway in range(len(kept.pair_mw)):
        kept.pair_mw[gateway, 0] = ledger.received_mw[channel, gateway, seat]
    for whole in range(1 + (kept.key[slot] != key)):
        members = ledger.occupant[channel] if whole else kept.pair[0]
        suffered_terms(
            links,
            device,
            sf,
            power_mw,
            len(members) - 1,
            members,
            ledger.sf[channel] if whole else kept.pair[1],
            ledger.received_mw[channel] if whole else kept.pair_mw,
            ledger.work if whole else kept.work,
            ledger.factors if whole else kept.factors,
            kept.terms[slot] if whole else own_terms,
        )
    kept.key[slot] = key
    for term in range(links.terms):
        own_terms[term] = kept.terms[slot, term] / kept.factors[term, 0]
    now = ledger.pdr[ledger.channel[device], ledger.place[device]]
    return bool(pdr_of(links, own_terms) < now - _ROUNDING)


@exposed
def next_partner(
    screen: Screen, kept: Prospects | None, ledger: Ledger | None, i: int, first: int
) -> int:
    """The next device that may gain by a swap with `i`, or whose rows are needed to tell.

    The two devices' shifts add, but for two things. They count harm between the two, who in fact
    never share a channel. And they miss packets lost only to both together, which Cauchy and
    Schwarz bound by the product of the weights. Given prospects and their ledger, it also passes
    over swaps in which one of the two would lose.
    """
    channel, stale, worth, total = screen.channel, screen.stale, screen.worth, screen.total
    shift, weight, threat, here = screen.shift, screen.weight, screen.threat, channel[i]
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
        if (cap_here + cap_there if screen.welfare else min(cap_here, cap_there)) >= 0 and not (
            _would_lose(kept, ledger, j, i) or _would_lose(kept, ledger, i, j)
        ):
            screen.cap_there[0] = cap_there
            return j
    return len(channel)
