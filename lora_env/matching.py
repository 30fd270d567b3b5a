"""Stage 1 of the paper: Algorithm 1 assigns the channels by swap matching.

This file is the plain form, which a custom model runs. The built-in models run the compiled form
in `kernels/matching.py`, and the tests hold the two equal.
"""

from dataclasses import dataclass

import numpy as np

from lora_env.arrays import BoolArray, FloatArray, IntArray, read_only
from lora_env.custom_model import CustomModel, actions_of, custom_model
from lora_env.errors import check_name, check_whole
from lora_env.kernels.matching import CompiledSwaps
from lora_env.kernels.swap_bounds import LEAST_GAIN
from lora_env.network.allocation import Allocation, balanced_channels
from lora_env.network.scenario import Scenario, once_per_scenario
from lora_env.radio.airtime import MIN_SF

RULES = ("paper", "welfare", "random")
RING_M = 2000.0
_MOST_IDLE_PASSES = 10  # in a row; of 200 networks without fading, those that ended took 2


@dataclass(frozen=True, eq=False)
class Matching:
    """The result of matching devices to channels (Definition 1).

    Attributes:
        channel: Each device's channel, counted from 0.
        swaps: How many swaps were made.
    """

    channel: IntArray
    swaps: int


def match_channels(scenario: Scenario, seed: int = 0, rule: str = "paper") -> Matching:
    """Assign each device a channel by swap matching, the paper's first stage.

    From balanced random channels, pairs of devices swap until none is swap-blocking. Nothing is
    swapped where devices hop, or where a custom model makes the channel part of the action.

    Args:
        scenario: The network.
        seed: Seeds the random channels that the swaps start from.
        rule: When two devices swap: "paper" if one of them or of their channels gains EE and none
            loses, "welfare" if the two channels' total rises, and "random" never.

    Returns:
        Each device's channel, and the number of swaps.
    """
    check_name("matching rule", rule, RULES)
    known = _matchings(scenario)
    key = check_whole("seed", seed, 0), rule
    if key not in known:
        known[key] = _match(scenario, *key)
    return known[key]


@once_per_scenario
def _matchings(scenario: Scenario) -> dict[tuple[int, str], Matching]:
    """Return the scenario's matchings so far, since several baselines start from the same one."""
    scenario.settings.refuse_live_only()
    return {}


def stage_one_allocation(scenario: Scenario, channel: IntArray) -> Allocation:
    """Return the allocation that is matched: full power, and one SF more for each 2 km."""
    ring = np.ceil(scenario.distance_m.min(axis=1) / RING_M) - 1
    sf = np.clip(MIN_SF + ring, MIN_SF, scenario.max_sf)
    actions = actions_of(scenario)
    power_dbm = np.full(len(sf), actions.components["tx_power_dbm"].max())
    return actions.allocation(channel, actions.nearest(Allocation(channel, sf, power_dbm)))


def _match(scenario: Scenario, seed: int, rule: str) -> Matching:
    """Run Algorithm 1."""
    channel = balanced_channels(scenario.settings, np.random.default_rng([seed, 2]))
    model = custom_model(scenario)
    if rule == "random" or not channel.any() or (model and "channel" in model.actions.components):
        return Matching(read_only(channel), 0)
    start = stage_one_allocation(scenario, channel)
    market = Swaps(model, start, rule) if model else CompiledSwaps(scenario, start, rule)
    swaps = idle_passes = 0
    best_ee = 0.0
    while True:
        # Without fading, ties are exact, and devices can pass the same harm to each other for
        # ever. So once the system EE has long stopped rising, a swap must also raise it.
        if idle_passes < _MOST_IDLE_PASSES:
            system_ee = market.system_ee()
            idle_passes = 0 if system_ee > best_ee * (1 + LEAST_GAIN) else idle_passes + 1
            best_ee = max(best_ee, system_ee)
        made = market.swap_pass(must_raise_total=idle_passes >= _MOST_IDLE_PASSES)
        if not made:  # the matching is two-sided exchange stable (Definition 4)
            return Matching(read_only(market.channel), swaps)
        swaps += made


def is_swap_blocking(before: FloatArray, after: FloatArray) -> BoolArray:
    """Return whether nobody loses and somebody gains (Definition 3).

    The utilities are [player, ...]. A change counts from a relative 1e-12, so that rounding
    cannot cause a cycle.
    """
    nobody_loses = (after >= before * (1 - LEAST_GAIN)).all(axis=0)
    somebody_gains = (after > before * (1 + LEAST_GAIN)).any(axis=0)
    return np.asarray(nobody_loses & somebody_gains)


class Swaps:
    """A matching under a custom model, with the passes of Algorithm 1 that improve it."""

    def __init__(self, model: CustomModel, start: Allocation, rule: str) -> None:
        self.channel = start.channel.copy()
        self._model = model
        self._start = start
        self._rule = rule

    def system_ee(self) -> float:
        """Return the objective of the matching, which is problem P2 (Eq. 16)."""
        everyone = self._model.choice_of(self._start, np.arange(len(self.channel)))
        return float(self._model.play(everyone, self.channel)[1].sum())

    def swap_pass(self, must_raise_total: bool) -> int:
        """Go through all pairs of devices once, swap those that block, and count the swaps."""
        channel = self.channel
        swaps = 0
        for i in range(len(channel)):
            j = i
            while (j := self._next_partner(i, j + 1, must_raise_total)) < len(channel):
                channel[[i, j]] = channel[[j, i]]  # Definition 2
                swaps += 1
        return swaps

    def _next_partner(self, i: int, first: int, must_raise_total: bool) -> int:
        """Return the first device from `first` on that blocks with `i`, or else their number."""
        found = len(self.channel)
        for other in set(self.channel[first:]) - {self.channel[i]}:
            partners = first + np.flatnonzero(self.channel[first:found] == other)
            before, after = self._utilities(i, other, partners)
            raises_total = is_swap_blocking(before[2:].sum(0)[None], after[2:].sum(0)[None])
            blocking = raises_total if self._rule == "welfare" else is_swap_blocking(before, after)
            if must_raise_total:
                blocking &= raises_total
            found = partners[blocking].min(initial=found)
        return found

    def _utilities(self, i: int, other: int, partners: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return the utilities before and after `i` swaps with each of some `partners`.

        Both are [player, partner]. The players are device i and its partner, whose utility is
        their EE (Eq. 17), and their two channels, whose utility is their devices' EE (Eq. 18).
        """
        devices = np.flatnonzero((self.channel == self.channel[i]) | (self.channel == other))
        is_i = devices == i
        is_partner = devices == partners[:, None]
        here = self.channel[devices] != other
        # The first case is the present matching, and each further one is a swap.
        sends_here = np.vstack([here, here ^ is_i ^ is_partner])
        choice = self._model.choice_of(self._start, devices)
        ee = self._model.pdr_and_ee(choice, np.vstack([sends_here, ~sends_here]))[1]
        ee_here, ee_there = np.split(ee, 2)
        ee = ee_here + ee_there

        def players(cases: slice) -> FloatArray:
            of_devices = (ee[cases] * is_i).sum(axis=1), (ee[cases] * is_partner).sum(axis=1)
            of_channels = ee_here[cases].sum(axis=1), ee_there[cases].sum(axis=1)
            return np.array(np.broadcast_arrays(*of_devices, *of_channels))

        return players(slice(1)), players(slice(1, None))
