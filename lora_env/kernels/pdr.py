"""The inner loops of both analytical models.

Both write a device's PDR through *terms*. A term is the chance of reception at every receiver of a
set: the chance of clearing the noise there, times one *factor* per interferer.

In the paper's model each term is one gateway, and the terms are taken as independent. In the joint
model the terms are all the subsets of up to five receivers, by bit mask, and are joined by
inclusion and exclusion. Four receivers are the device's strongest gateways. The fifth is the
*pool*, which receives a packet if any of the weaker gateways does.

Devices run along the last, contiguous axis of every array, so that the loops vectorise.
"""

import math
from typing import NamedTuple

import numpy as np

from lora_env.arrays import FloatArray, IntArray
from lora_env.kernels.compiling import exposed, inlined, subroutine
from lora_env.kernels.elementary import NEGLIGIBLE, decay, logarithm
from lora_env.kernels.overlaps import SHORT, SHORT_CHANCE
from lora_env.radio.fading import WEIBULL_SCALE

# How a packet fares against one that overlaps it.
MEAN_RIVAL = None  # the paper's model: ours fades, the rival takes its mean
BOTH_FADE = 1  # the joint model
NO_FADING = 2
WEIBULL = 3  # the joint model; each link fades by its own deviation
CLEAR_LOG_SHORTFALLS = (-20.0, 8.0)  # the ends of `Links.clear`

SILENT = 6  # SF index of an empty place: it overlaps nothing
ALMOST_ONE = 1 - 1e-13
_NEVER = 1e-100  # a chance that can be divided by
_MOST_LOG_SHORTFALL = 5.0
_MOST_SHORTFALL = WEIBULL_SCALE * math.exp(_MOST_LOG_SHORTFALL)  # beyond NEGLIGIBLE

# What `group_pdr` sums over the other devices, with each device silent in turn.
NO_SUM = 0
SYSTEM_EE = 1
SERVED_EE = 2


class Field(NamedTuple):
    """What real networks have beyond the paper's."""

    depth: FloatArray  # [device, gateway] fading deviation over Rayleigh's: 1 / beta
    kept: FloatArray  # [device, gateway] 1 - loss
    traffic: FloatArray  # [device, SF, (rate, airtime, exposed time)]; no rows if all are alike
    top_sf: IntArray  # [device] above it, nothing of the device arrives
    joint: bool


class Layers(NamedTuple):
    """The two lengths of an overlap that `overlaps.py` explains, for each pair of packets."""

    table: FloatArray  # [row, wanted, interferer]; a layer's row includes the capture threshold
    first: IntArray  # [device] the place in it of the device's packet on SF7


class Links(NamedTuple):
    """A network as the kernels need it. SF tables have a seventh entry, for `SILENT`.

    Numba drops a branch on an argument that is None. So a function that needs `field` takes it as
    an argument, and a network without one neither compiles that code nor runs it. Likewise the
    paper's `contest` spares a network all the code for strong gateways.
    """

    gain: FloatArray  # [device, gateway]
    strongest: IntArray  # [device, strong] gateway numbers, rising; no columns in the paper's model
    sensitivity_mw: FloatArray  # [SF]
    capture: FloatArray  # [wanted SF, interfering SF]
    overlap: FloatArray  # [wanted SF, interfering SF] chance; below 1, so no factor is 0
    field: Field | None
    contest: int | None
    terms: int
    pdr_floor: FloatArray  # [device]
    clear: FloatArray  # see `laws.py`; empty but for the laws that it serves
    layers: Layers | None  # where interference is summed


@inlined
def own_overlap(
    field: Field | None, usual: float, wanted: int, sf: int, rival: int, rival_sf: int
) -> float:
    """The `usual` chance of an overlap, unless devices have traffic of their own."""
    if field is None:
        return usual
    traffic = field.traffic
    if not len(traffic):
        return usual
    expected = traffic[rival, rival_sf, 0] * (traffic[rival, rival_sf, 1] + traffic[wanted, sf, 2])
    return float(min(expected if field.joint else 1 - decay(expected), ALMOST_ONE))


@inlined
def defeat(contest: int | None, wanted_mw: float, rival_mw: float, sensitivity_mw: float) -> float:
    """Chance that an overlap destroys a packet; `rival_mw` includes the capture threshold."""
    if contest is None:
        return 1 - decay(rival_mw / wanted_mw)
    if contest == BOTH_FADE:
        return decay(sensitivity_mw / rival_mw) * rival_mw / (rival_mw + wanted_mw)
    return 1.0 if rival_mw > wanted_mw else 0.0


@inlined
def partial_defeat(wanted_mw: float, rival_mw: float) -> float:
    """`defeat` without fading, by a uniform part of the overlap that `rival_mw` stands for."""
    return max(1 - wanted_mw / rival_mw, 0.0)


@inlined
def layer_count(layers: Layers | None) -> int:
    """Return for how many lengths of an overlap the model is worked out."""
    if layers is None:
        return 1
    return 2


@inlined
def is_partial(layers: Layers | None, contest: int | None, layer: int) -> bool:
    """Return whether a layer is that of the partial overlaps without fading."""
    if layers is None:
        return False
    return contest == NO_FADING and layer == SHORT


@inlined
def layer_entry(
    layers: Layers | None, usual: float, row: int, wanted: int, sf: int, rival: int, rival_sf: int
) -> float:
    """Return two packets' entry in a row of the layers, or the `usual` value without layers."""
    if layers is None:
        return usual
    ours = np.uint64(layers.first[wanted] + sf)
    return float(layers.table[row, ours, np.uint64(layers.first[rival] + rival_sf)])


@inlined
def weibull_defeat(
    wanted_mw: float, rival_mw: float, sensitivity_mw: float, depth: float, rival_depth: float
) -> float:
    """`defeat` under Weibull fading; exact where the two links fade alike.

    Otherwise the rival's own depth decides whether it rises above the noise, and the root mean
    square of the two which packet is the stronger.
    """
    shortfall = min(logarithm(sensitivity_mw / rival_mw) / rival_depth, _MOST_LOG_SHORTFALL)
    lead = logarithm(rival_mw / wanted_mw) / math.sqrt((depth**2 + rival_depth**2) / 2)
    odds = decay(abs(lead))
    stronger = (1.0 if lead > 0 else odds) / (1 + odds)
    return decay(_MOST_SHORTFALL * decay(_MOST_LOG_SHORTFALL - shortfall)) * stronger


@subroutine
def _weibull_defeats(
    field: Field | None,
    device: int,
    gateway: int,
    wanted_mw: float,
    sensitivity_mw: float,
    members: IntArray,
    rival_mw: FloatArray,
    capture: FloatArray,
    lost: FloatArray,
) -> None:
    """Fill `lost` with the chance that each member of a group defeats a device at a gateway."""
    if field is None:
        return
    depth = field.depth[device, gateway]
    for j in range(len(members)):
        lost[j] = field.depth[members[j], gateway]
    for j in range(len(members)):
        lost[j] = weibull_defeat(
            wanted_mw, capture[j] * rival_mw[j], sensitivity_mw, depth, lost[j]
        )


@inlined
def _in_the_field(
    field: Field | None, contest: int | None, device: int, gateway: int, sf: int, shortfall: float
) -> tuple[float, float]:
    """The share of packets that are not lost, and the shortfall as Rayleigh fading would see it."""
    if field is None:
        return 1.0, shortfall
    if contest == WEIBULL:
        power = math.log(shortfall) / field.depth[device, gateway]
        shortfall = WEIBULL_SCALE * math.exp(min(power, _MOST_LOG_SHORTFALL))
    return field.kept[device, gateway] * (sf <= field.top_sf[device]), shortfall


@inlined
def audible(links: Links, device: int, gateway: int, sf: int, power_mw: float) -> float:
    """Chance that a packet arrives above the gateway's sensitivity, and is not lost."""
    shortfall = links.sensitivity_mw[sf] / (power_mw * links.gain[device, gateway])
    kept, shortfall = _in_the_field(links.field, links.contest, device, gateway, sf, shortfall)
    if links.contest == NO_FADING:
        return kept if shortfall <= 1 else 0.0
    if len(links.clear):
        least, most = CLEAR_LOG_SHORTFALLS
        share = (min(max(math.log(shortfall), least), most) - least) / (most - least)
        place = share * (len(links.clear) - 1) * ALMOST_ONE
        below = links.clear[int(place)]
        return float(kept * (below + (links.clear[int(place) + 1] - below) * (place % 1)))
    return kept * math.exp(-shortfall) if shortfall < NEGLIGIBLE else 0.0


@inlined
def strong_count(contest: int | None, strongest: IntArray) -> int:
    if contest is None:
        return 0
    strong: int = strongest.shape[1]
    return strong


@inlined
def subset_count(links: Links) -> int:
    """Return how many terms are subsets: all in the joint model, and none in the paper's."""
    return links.terms if strong_count(links.contest, links.strongest) else 0


@inlined
def pooled_count(links: Links) -> int:
    """Return how many gateways to go through for the pool: all, or none if there is no pool."""
    strong = strong_count(links.contest, links.strongest)
    gateways: int = links.gain.shape[1]
    return gateways if 0 < strong < gateways else 0


@inlined
def pool_audible(links: Links, device: int, gateway: int, sf: int, power_mw: float) -> float:
    """Return `audible` for a gateway of the device's pool, and 0 for one of its strongest."""
    for rank in range(links.strongest.shape[1]):
        if links.strongest[device, rank] == gateway:
            return 0.0
    return audible(links, device, gateway, sf, power_mw)


@inlined
def _sign(mask: int) -> float:
    """Return +1 for an odd number of receivers, of at most five, and -1 for an even one."""
    return 1.0 if (mask ^ mask >> 1 ^ mask >> 2 ^ mask >> 3 ^ mask >> 4) & 1 else -1.0


@inlined
def subset_survival(
    contest: int | None, partial: bool, subsets: int, size: int, survival: FloatArray
) -> None:
    """From the chances of survival at single receivers, fill those at all of their subsets."""
    if contest is None:
        return
    for mask in range(3, subsets + 1):
        rest = mask & (mask - 1)
        if rest:
            row = survival[mask - 1]
            first = survival[mask - rest - 1]
            others = survival[rest - 1]
            if partial:  # the length of the overlap alone decides, at all of them
                for j in range(size):
                    row[j] = min(first[j], others[j])
            else:
                for j in range(size):
                    row[j] = first[j] * others[j]


@inlined
def subset_factors(
    subsets: int, layers: int, overlap: FloatArray, short_chance: FloatArray, factors: FloatArray
) -> None:
    """Turn each subset's chances of survival, in one layer or two, into its factors."""
    for term in range(subsets):
        row = factors[term]
        if layers > 1:
            long = factors[subsets + term]
            for j in range(len(overlap)):
                row[j] = 1 - overlap[j] * (1 - long[j] - short_chance[j] * (row[j] - long[j]))
        else:
            for j in range(len(overlap)):
                row[j] = 1 - overlap[j] * (1 - row[j])


def factor_rows(links: Links) -> int:
    """Return how many rows the kernels need for factors: one for each term and layer."""
    return links.terms * (2 if links.layers else 1)


@inlined
def survival_if_heard(received: float, heard: float) -> float:
    """Return the chance that the pool receives an overlapped packet, given that it hears it."""
    return min(received / max(heard, _NEVER), 1.0)


@inlined
def noise_terms(links: Links, device: int, sf: int, power_mw: float, terms: FloatArray) -> None:
    """Fill a device's terms with nobody else transmitting."""
    strong = strong_count(links.contest, links.strongest)
    pooled = pooled_count(links)
    if not strong:
        for gateway in range(len(terms)):
            terms[gateway] = audible(links, device, gateway, sf, power_mw)
        return
    pool = 0.0
    for gateway in range(pooled):
        pool += (1 - pool) * pool_audible(links, device, gateway, sf, power_mw)
    for rank in range(strong + (pooled > 0)):
        chance = pool
        if rank < strong:
            chance = audible(links, device, links.strongest[device, rank], sf, power_mw)
        bit = 1 << rank
        for mask in range(bit):
            terms[bit + mask - 1] = chance * terms[mask - 1] if mask else chance


@inlined
def suffered_terms(
    links: Links,
    device: int,
    sf: int,
    power_mw: float,
    place: int,
    members: IntArray,
    group_sf: IntArray,
    group_mw: FloatArray,
    work: FloatArray,
    factors: FloatArray,
    terms: FloatArray,
) -> None:
    """Fill the `terms` of a device that takes `place` in a group, and the `factors` behind them.

    `group_mw` is [gateway, member], `factors` [`factor_rows`, member] and `work` [3 or more,
    member]. The factors of a term that is 0 are left as they were.
    """
    size = len(group_sf)
    subsets = subset_count(links)
    overlap = work[0]
    capture = work[1]
    sensitivity_mw = links.sensitivity_mw[sf]
    for j in range(size):
        usual = links.overlap[sf, np.uint64(group_sf[j])]
        overlap[j] = own_overlap(links.field, usual, device, sf, members[j], group_sf[j])
    overlap[place] = 0.0
    noise_terms(links, device, sf, power_mw, terms)
    strong = strong_count(links.contest, links.strongest)
    pooled = pooled_count(links)
    lost = work[2]
    pool_term = (1 << strong) - 1
    contest = links.contest
    layers = layer_count(links.layers)
    for layer in range(layers):
        partial = is_partial(links.layers, contest, layer)
        survival = factors[layer * subsets :]
        for j in range(size):
            usual = links.capture[sf, np.uint64(group_sf[j])]
            capture[j] = layer_entry(
                links.layers, usual, layer, device, sf, members[j], group_sf[j]
            )
        pool = survival[(1 << strong) - 1]
        for j in range(size if pooled else 0):
            pool[j] = 0.0
        for link in range(strong + pooled if strong else len(terms)):
            if link < strong:
                gateway = links.strongest[device, link]
                heard = 1.0
            elif strong:
                gateway = link - strong
                heard = pool_audible(links, device, gateway, sf, power_mw)
            else:
                gateway = link
                heard = terms[link]
            if not heard:
                continue
            rival_mw = group_mw[gateway]
            wanted_mw = power_mw * links.gain[device, gateway]
            if contest == WEIBULL:
                _weibull_defeats(
                    links.field,
                    device,
                    gateway,
                    wanted_mw,
                    sensitivity_mw,
                    members,
                    rival_mw,
                    capture,
                    lost,
                )
            elif partial:
                for j in range(size):
                    lost[j] = partial_defeat(wanted_mw, capture[j] * rival_mw[j])
            else:
                for j in range(size):
                    lost[j] = defeat(contest, wanted_mw, capture[j] * rival_mw[j], sensitivity_mw)
            if link < strong:
                row = survival[(1 << link) - 1]
                for j in range(size):
                    row[j] = 1 - lost[j]
            elif strong:
                for j in range(size):
                    pool[j] += (1 - pool[j]) * heard * (1 - lost[j])
            else:
                row = survival[link]
                for j in range(size):
                    row[j] = 1 - overlap[j] * lost[j]
        for j in range(size if pooled else 0):
            pool[j] = survival_if_heard(pool[j], terms[pool_term])
        subset_survival(contest, partial, subsets, size, survival)
    for j in range(size if layers > 1 else 0):
        lost[j] = layer_entry(links.layers, 0.0, SHORT_CHANCE, device, sf, members[j], group_sf[j])
    subset_factors(subsets, layers, overlap[:size], lost, factors)
    for term in range(len(terms)):
        if terms[term]:
            row = factors[term]
            product = 1.0
            for j in range(size):
                product *= row[j]
            terms[term] *= product


@inlined
def join(subsets: int, term: int, pdr: float, chance: float) -> float:
    """Take one more term into a PDR; terms must come in order."""
    return pdr + chance * (_sign(term + 1) if term < subsets else 1 - pdr)


@inlined
def pdr_of(links: Links, terms: FloatArray) -> float:
    pdr = 0.0
    subsets = subset_count(links)
    for term in range(links.terms):
        pdr = join(subsets, term, pdr, terms[term])
    return min(max(pdr, 0.0), 1.0)


class Room(NamedTuple):
    """What `fill_group` reads and writes, for groups up to some size."""

    sf: IntArray  # [member]
    power_mw: FloatArray  # [member]
    bits_per_j: FloatArray  # [member]
    pdr: FloatArray  # [member]
    others_ee: FloatArray  # [member] with that one silent
    terms: FloatArray  # [member, term]
    work: FloatArray  # [3 + `factor_rows` + gateway, member]


def new_room(links: Links, size: int) -> Room:
    power_mw, bits_per_j, pdr, others_ee = np.empty((4, size))
    terms = np.empty((size, links.terms))
    work = np.empty((3 + factor_rows(links) + links.gain.shape[1], size))
    return Room(np.empty(size, np.int64), power_mw, bits_per_j, pdr, others_ee, terms, work)


def group_pdr(
    links: Links,
    devices: IntArray,
    sf: IntArray,
    power_mw: FloatArray,
    bits_per_j: FloatArray,
    summed: int,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each of the `devices` of one channel: its PDR, the others' EE with it silent, its terms.

    `sf` counts from 0, and `bits_per_j` is the EE at a PDR of 1.
    """
    room = new_room(links, len(devices))
    room.sf[:] = sf
    room.power_mw[:] = power_mw
    room.bits_per_j[:] = bits_per_j
    fill_group(links, devices, summed, room)
    return room.pdr, room.others_ee, room.terms


@exposed
def fill_group(links: Links, devices: IntArray, summed: int, room: Room) -> None:
    """`group_pdr`, in the first places of a room."""
    all_sf, power_mw, bits_per_j, pdr, others_ee, all_terms, work = room
    size = len(devices)
    subsets = subset_count(links)
    gain = links.gain
    sf = all_sf[:size]
    relieved = work[2, :size]
    factors = work[3:]
    group_mw = work[len(work) - gain.shape[1] :]
    for j in range(size):
        others_ee[j] = 0.0
        for gateway in range(len(group_mw)):
            group_mw[gateway, j] = power_mw[j] * gain[devices[j], gateway]
    for i in range(size):
        terms = all_terms[i]
        suffered_terms(
            links, devices[i], sf[i], power_mw[i], i, devices, sf, group_mw, work, factors, terms
        )
        pdr[i] = pdr_of(links, terms)
        if summed != NO_SUM:
            _relieve(subsets, terms, factors, relieved)
            relieved[i] = 0.0
            weight = bits_per_j[i]
            floor = links.pdr_floor[devices[i]] if summed == SERVED_EE else -1.0
            for j in range(size):
                others_ee[j] += weight * relieved[j] if relieved[j] >= floor else 0.0


@inlined
def _relieve(subsets: int, terms: FloatArray, factors: FloatArray, pdr: FloatArray) -> None:
    """One device's PDR with each interferer silent in turn."""
    for j in range(len(pdr)):
        pdr[j] = 0.0
    for term in range(len(terms)):
        chance = terms[term]
        row = factors[term]
        if chance > 0:
            for j in range(len(pdr)):
                pdr[j] = join(subsets, term, pdr[j], chance / row[j])


def lone_pdr(links: Links, sf: IntArray, power_mw: FloatArray) -> FloatArray:
    """PDR with nobody else transmitting, as [device, action]."""
    pdr = np.empty((len(links.gain), len(sf)))
    _fill_lone(links, sf, power_mw, np.empty(links.terms), pdr)
    return pdr


@exposed
def _fill_lone(
    links: Links, sf: IntArray, power_mw: FloatArray, terms: FloatArray, pdr: FloatArray
) -> None:
    for device in range(len(pdr)):
        for action in range(len(sf)):
            noise_terms(links, device, sf[action], power_mw[action], terms)
            pdr[device, action] = pdr_of(links, terms)
