"""Turns the search's allocation into a plan that does no harm.

Doubted devices are left as they are. One that is not served gets repeats, if those serve it, and
else a setting whose delivery is worth its energy. One that would do worse than now is left too.
"""

from collections.abc import Sequence

import numpy as np

from agents.baselines import pdr_by_action
from lora_env import Allocation, Scenario
from lora_env.arrays import BoolArray, FloatArray, IntArray
from lora_env.custom_model import actions_of
from lora_env.kernels.links import action_choices, at_sf, share_sent
from lora_env.metrics import alone
from lora_env.radio.airtime import MIN_SF
from mmalora.field.plan.forecast import forecast, frame_pdr, repeats_allowed, with_repeats
from mmalora.runs.allocation_file import Orders

WORTH_DOUBLING = 0.03  # of PDR, for which an unserved device may spend twice the energy
_ABOVE_FLOOR = 0.002  # for the collisions that repeats will add
_NOTICEABLE = 0.005  # of PDR


def careful_orders(
    scenario: Scenario, weaker: Scenario, found: Allocation, left: Sequence[str], max_repeats: int
) -> Orders:
    """The plan.

    Args:
        scenario: The network as it is thought to be.
        weaker: The same with the links that the plan is made for, and each device's safe SFs.
        found: The search's allocation.
        left: For each device, why it must be left as it is; empty if it may be changed.
        max_repeats: The most that the plan may give a device.
    """
    if scenario.known.logged is not None:
        unheard = "no setting is known to reach a gateway"
        left = [
            why or unheard * (not heard)
            for why, heard in zip(left, _in_reach(scenario), strict=True)
        ]
    # The search may park a device that it cannot serve on any SF.
    found = Allocation(found.channel, np.minimum(found.sf, weaker.max_sf), found.tx_power_dbm)
    orders = _leaving(scenario, Orders(found, scenario.logged_repeats, tuple(left)), left)
    for _ in range(2):  # the first round's changes may unserve others
        orders = _helping_the_unserved(weaker, orders, max_repeats)
    if scenario.known.logged is None:
        return orders
    now = forecast(scenario, scenario.known.logged, scenario.logged_repeats).metrics.pdr
    while True:
        then = forecast(scenario, orders.allocation, orders.repeats).metrics
        worse = ~then.served & (then.pdr < now - _NOTICEABLE) & orders.changed
        if not worse.any():
            return orders
        reasons = [
            f"the plan would deliver {then.pdr[k]:.2f}, and it delivers {now[k]:.2f} now"
            if bad
            else why
            for k, (why, bad) in enumerate(zip(orders.left, worse, strict=True))
        ]
        orders = _leaving(scenario, orders, reasons)


def _in_reach(scenario: Scenario) -> BoolArray:
    return np.asarray(alone(scenario).pdr.max(axis=1) > _NOTICEABLE)


def _leaving(scenario: Scenario, orders: Orders, reasons: Sequence[str]) -> Orders:
    """Give each device that has a reason its logged setting, or the nearest that is offered."""
    if (logged := scenario.known.logged) is None:
        return orders._replace(left=tuple(reasons))
    table = actions_of(scenario)
    left = np.array(reasons) != ""
    sf = np.minimum(logged.sf, scenario.max_sf)
    offered = table.nearest(Allocation(logged.channel, sf, logged.tx_power_dbm))
    actions = np.where(left, offered, table.nearest(orders.allocation))
    repeats = np.where(left, scenario.logged_repeats, orders.repeats)
    return Orders(table.allocation(orders.allocation.channel, actions), repeats, tuple(reasons))


def _helping_the_unserved(scenario: Scenario, orders: Orders, max_repeats: int) -> Orders:
    table = actions_of(scenario)
    served = forecast(scenario, orders.allocation, orders.repeats).metrics.served
    devices = np.flatnonzero(~served & orders.changed & _in_reach(scenario))
    if not len(devices):
        return orders
    actions, repeats = _best_settings(scenario, orders, devices, max_repeats)
    # Each change harms nobody on its own. If they do together, those with most repeats give way.
    some = np.argsort(repeats, kind="stable")
    while len(some):
        all_actions = table.nearest(orders.allocation)
        all_repeats = orders.repeats.copy()
        all_actions[devices[some]] = actions[some]
        all_repeats[devices[some]] = repeats[some]
        allocation = table.allocation(orders.allocation.channel, all_actions)
        if forecast(scenario, allocation, all_repeats).metrics.served.sum() >= served.sum():
            return Orders(allocation, all_repeats, orders.left)
        some = some[: len(some) // 2]
    return orders


def _best_settings(
    scenario: Scenario, orders: Orders, devices: IntArray, max_repeats: int
) -> tuple[IntArray, IntArray]:
    """Return the cheapest action and repeats that serve each device, or else the worthiest."""
    table = actions_of(scenario)
    sf = table.columns["sf"]

    def sent_at(repeats: IntArray) -> FloatArray:
        return share_sent(with_repeats(scenario, repeats), scenario.airtime_s)[devices]

    single = pdr_by_action(with_repeats(scenario, orders.repeats), orders.allocation, devices)
    counts, allowed = repeats_allowed(scenario, max_repeats)
    # All that follow are [row, repeats - 1, action].
    sent = np.stack([sent_at(count)[:, sf - MIN_SF] for count in counts], axis=1)
    logged = scenario.logged_repeats[devices, None, None]
    pdr = sent * frame_pdr(single[:, None].clip(0, 1), counts, logged)
    cost = counts / action_choices(scenario).bits_per_j[devices, None].clip(1e-12)
    allowed = allowed[devices] & ((single >= 0) & (sf <= scenario.max_sf[devices, None]))[:, None]
    if (now := scenario.known.logged) is not None:  # no fewer frames may get past the duty cycle
        allowed &= sent >= at_sf(sent_at(scenario.logged_repeats), now.sf[devices])[:, None, None]
    rows = np.arange(len(devices))
    present = rows, orders.repeats[devices] - 1, table.nearest(orders.allocation)[devices]
    allowed[present] |= ~allowed.any(axis=(1, 2))
    allowed &= 2 * pdr >= (pdr * allowed).max(axis=(1, 2), keepdims=True)
    serves = pdr >= np.minimum(scenario.pdr_floor[devices, None, None] + _ABOVE_FLOOR, 1)
    worth = np.where(serves, 100, pdr) - WORTH_DOUBLING * np.log2(cost)
    best = np.where(allowed, worth, -np.inf).reshape(len(devices), -1).argmax(axis=1)
    return best % len(sf), best // len(sf) + 1
