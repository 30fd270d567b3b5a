"""Stage 1: channels by swap matching, at full power and an SF set by distance.

A swap is evaluated incrementally, in time linear in the group. Most pairs are not evaluated at
all: a bound shows that they cannot gain. The bound's tables are made afresh in each pass, so the
last pass, which swaps nothing, proves that no swap-blocking pair is left.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lora_env.arrays import BoolArray, FloatArray, IntArray, read_only
from lora_env.compiled import compiled, inlined, spliced
from lora_env.errors import check_name, check_whole
from lora_env.model.kernel import WEIBULL, audible, defeat, own_overlap, weibull_defeat
from lora_env.model.ledger import (
    EMPTY,
    Draft,
    Ledger,
    commit,
    new_draft,
    open_ledger,
    propose,
    rebuild,
    total_ee,
)
from lora_env.model.links import links_of
from lora_env.network.allocation import Allocation, balanced_channels
from lora_env.network.scenario import Scenario
from lora_env.radio.airtime import MIN_SF

RULES = ("paper", "welfare", "random")
RING_M = 2000.0
LEAST_GAIN = 1e-12  # relative; anything less could be rounding, and cycle


@dataclass(frozen=True, eq=False)
class Matching:
    channel: IntArray
    swaps: int


class _Screen(NamedTuple):
    heard: FloatArray  # [device, gateway] chance of clearing the noise
    total: FloatArray  # [channel] EE
    shift: FloatArray  # [device, channel] change of the total if it alone left, or joined
    weight: FloatArray  # [device, channel] root of the EE-weighted squares of its threats there
    stale: BoolArray  # [device] its rows must be filled again


def stage_one_allocation(scenario: Scenario, channel: IntArray) -> Allocation:
    """Full power, and one SF more for each 2 km to the nearest gateway."""
    settings = scenario.settings
    ring = np.ceil(scenario.distance_m.min(axis=1) / RING_M) - 1
    sf = np.clip(MIN_SF + ring, MIN_SF, scenario.max_sf)
    return Allocation(channel, sf, np.full(settings.devices, settings.max_tx_power_dbm))


def match_channels(scenario: Scenario, seed: int = 0, rule: str = "paper") -> Matching:
    """Start from balanced random channels, and swap pairs until none is swap-blocking.

    Rule `paper` swaps if one of the two devices and two channels gains EE and none loses;
    `welfare` if the two channels' total rises; `random` never, which shows what swaps are worth.
    """
    check_name("matching rule", rule, RULES)
    gain, settings = links_of(scenario).gain, scenario.settings
    start = balanced_channels(settings, np.random.default_rng([check_whole("seed", seed, 0), 2]))
    if rule == "random" or settings.groups == 1:
        return Matching(read_only(start), 0)
    places = int(np.bincount(start).max()) + 1  # the last stays empty, for trying a device out
    ledger = open_ledger(scenario, stage_one_allocation(scenario, start), places)
    shape = (settings.devices, settings.channels)
    screen = _Screen(
        heard=np.empty(gain.shape),
        total=np.empty(settings.channels),
        shift=np.empty(shape),
        weight=np.empty(shape),
        stale=np.empty(settings.devices, bool),
    )
    drafts, swaps = (new_draft(ledger), new_draft(ledger)), 0
    while made := _swap_pass(ledger, screen, *drafts, rule == "welfare"):
        swaps += made
        rebuild(ledger)
    return Matching(read_only(ledger.channel), swaps)


@inlined
def _threat(ledger: Ledger, screen: _Screen, victim: int, rival: int) -> float:
    """Gateways that `rival` is expected to take from a packet of `victim`: a cap on its harm."""
    links, choices = ledger.links, ledger.choices
    ours, theirs = ledger.action[victim], ledger.action[rival]
    sf, rival_sf = choices.sf[ours], choices.sf[theirs]
    rival_mw, taken = links.capture[sf, rival_sf] * choices.power_mw[theirs], 0.0
    for gateway in range(links.gain.shape[1]):
        wanted = choices.power_mw[ours] * links.gain[victim, gateway]
        against, least = rival_mw * links.gain[rival, gateway], links.sensitivity_mw[sf]
        if links.contest == WEIBULL:
            depths = links.depth[victim, gateway], links.depth[rival, gateway]
            lost = weibull_defeat(wanted, against, least, depths[0], depths[1])
        else:
            lost = defeat(links.contest, wanted, against, least)
        taken += screen.heard[victim, gateway] * lost
    if len(links.traffic):
        return own_overlap(links, victim, sf, rival, rival_sf) * taken
    return float(links.overlap[sf, rival_sf] * taken)


@spliced
def _caps(ledger: Ledger, screen: _Screen, i: int, j: int) -> tuple[float, float]:
    """The most that the channels of `i` and of `j` can gain by their swap.

    The two devices' shifts add, but for two things. They count harm between the two, who in fact
    never share a channel. And they miss packets lost only to both together, which Cauchy and
    Schwarz bound by the product of the weights.
    """
    worth, shift, weight = ledger.choices.bits_per_j, screen.shift, screen.weight
    duel = worth[i, ledger.action[i]] * _threat(ledger, screen, i, j)
    duel += worth[j, ledger.action[j]] * _threat(ledger, screen, j, i)
    here, there = ledger.channel[i], ledger.channel[j]
    slack = duel + 2 * LEAST_GAIN * (screen.total[here] + screen.total[there])
    return (
        shift[i, here] + shift[j, here] + weight[i, here] * weight[j, here] + slack,
        shift[i, there] + shift[j, there] + weight[i, there] * weight[j, there] + slack,
    )


@inlined
def _verdict(before: float, after: float) -> int:
    """1 for a gain and 0 for no change. A loss outweighs the three other parties."""
    if after > before * (1 + LEAST_GAIN):
        return 1
    return -4 if after < before * (1 - LEAST_GAIN) else 0


@spliced
def _survey(ledger: Ledger, screen: _Screen, draft: Draft, device: int) -> None:
    """Fill one device's rows of the screen."""
    channels, places = ledger.occupant.shape
    for channel in range(channels):
        home = channel == ledger.channel[device]
        place, entering = (ledger.place[device], EMPTY) if home else (places - 1, device)
        after = propose(ledger, draft, channel, place, entering, ledger.action[device])
        screen.shift[device, channel] = after - screen.total[channel]
        squares = 0.0
        for place in range(places):
            victim = ledger.occupant[channel, place]
            if victim != EMPTY and victim != device:
                threat = _threat(ledger, screen, victim, device)
                squares += ledger.bits_per_j[channel, place] * threat * threat
        screen.weight[device, channel] = math.sqrt(squares)


@compiled
def _swap_pass(ledger: Ledger, screen: _Screen, ours: Draft, theirs: Draft, welfare: bool) -> int:
    devices, action, total, swaps = len(ledger.action), ledger.action, screen.total, 0
    for i in range(devices):
        sf, power_mw = ledger.choices.sf[action[i]], ledger.choices.power_mw[action[i]]
        for gateway in range(screen.heard.shape[1]):
            screen.heard[i, gateway] = audible(ledger.links, i, gateway, sf, power_mw)
        screen.stale[i] = True
    for channel in range(len(total)):
        total[channel] = total_ee(ledger.bits_per_j[channel], ledger.pdr[channel])
    for i in range(devices):
        for j in range(i + 1, devices):
            here, there = ledger.channel[i], ledger.channel[j]
            if here == there:
                continue
            for device in (i, j):
                if screen.stale[device]:
                    _survey(ledger, screen, ours, device)
                    screen.stale[device] = False
            cap_here, cap_there = _caps(ledger, screen, i, j)
            if (cap_here + cap_there if welfare else min(cap_here, cap_there)) < 0:
                continue
            seat, other_seat = ledger.place[i], ledger.place[j]
            new_here = propose(ledger, ours, here, seat, j, action[j])
            verdict = _verdict(total[here], new_here)
            verdict += _verdict(ledger.pdr[there, other_seat], ours.pdr[seat])
            if (new_here - total[here] + cap_there if welfare else verdict) < 0:
                continue
            new_there = propose(ledger, theirs, there, other_seat, i, action[i])
            verdict += _verdict(total[there], new_there)
            verdict += _verdict(ledger.pdr[here, seat], theirs.pdr[other_seat])
            if welfare:
                verdict = _verdict(total[here] + total[there], new_here + new_there)
            if verdict > 0:
                commit(ledger, ours)
                commit(ledger, theirs)
                total[here], total[there] = new_here, new_there
                screen.stale[i] = screen.stale[j] = True
                swaps += 1
    return swaps
