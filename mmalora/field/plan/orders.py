"""Turns the search's allocation into a plan that does no harm.

Doubted devices are left as they are. One that is not served gets repeats, if those serve it, and
else a setting whose delivery is worth its energy. One that would do worse than now is left too.
"""

from collections.abc import Sequence

import numpy as np

from agents.baselines import pdr_by_action
from lora_env import Allocation, Scenario
from lora_env.arrays import BoolArray, IntArray
from lora_env.kernels.links import action_choices, share_sent
from lora_env.metrics import alone
from lora_env.network.allocation import Actions
from lora_env.radio.airtime import MIN_SF
from mmalora.field.plan.forecast import forecast, frame_pdr, with_repeats
from mmalora.field.traffic import most_safe_repeats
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
    settings = scenario.settings
    logged = scenario.known.logged
    left = np.array(reasons) != ""
    if logged is None:
        return orders._replace(left=tuple(reasons))
    offered = Allocation(
        logged.channel, np.minimum(logged.sf, scenario.max_sf), logged.tx_power_dbm
    )
    actions = np.where(
        left, *(Actions.of(settings).nearest(choice) for choice in (offered, orders.allocation))
    )
    repeats = np.where(left, scenario.logged_repeats, orders.repeats)
    return Orders(
        Actions.of(settings).allocation(orders.allocation.channel, actions), repeats, tuple(reasons)
    )


def _helping_the_unserved(scenario: Scenario, orders: Orders, max_repeats: int) -> Orders:
    settings = scenario.settings
    before = forecast(scenario, orders.allocation, orders.repeats)
    devices = np.flatnonzero(~before.metrics.served & orders.changed & _in_reach(scenario))
    if not len(devices):
        return orders
    actions, repeats = _best_settings(scenario, orders, devices, max_repeats)
    # Each change harms nobody on its own. If they do together, those with most repeats give way.
    order = np.argsort(repeats, kind="stable")
    count = len(devices)
    while count:
        all_actions = Actions.of(settings).nearest(orders.allocation)
        all_repeats = orders.repeats.copy()
        some = order[:count]
        all_actions[devices[some]] = actions[some]
        all_repeats[devices[some]] = repeats[some]
        allocation = Actions.of(settings).allocation(orders.allocation.channel, all_actions)
        if (
            forecast(scenario, allocation, all_repeats).metrics.served.sum()
            >= before.metrics.served.sum()
        ):
            return Orders(allocation, all_repeats, orders.left)
        count //= 2
    return orders


def _best_settings(
    scenario: Scenario, orders: Orders, devices: IntArray, max_repeats: int
) -> tuple[IntArray, IntArray]:
    """Return the cheapest action and repeats that serve each device, or else the worthiest."""
    settings = scenario.settings
    logged = scenario.logged_repeats[devices]
    rows = devices[:, None]
    sf = Actions.of(settings).columns["sf"] - MIN_SF
    single = pdr_by_action(with_repeats(scenario, orders.repeats), orders.allocation, devices)
    counts = np.arange(1, max(max_repeats, logged.max()) + 1)[:, None, None]
    # All that follow are [repeats, row, action].
    sent = np.array(
        [
            share_sent(with_repeats(scenario, np.full(settings.devices, k)), scenario.airtime_s)[
                rows, sf
            ]
            for k in counts.flat
        ]
    )
    pdr = sent * frame_pdr(single.clip(0, 1), counts, logged[:, None])
    cost = counts / action_choices(scenario).bits_per_j[devices].clip(1e-12)
    allowed = (single >= 0) & (sf + MIN_SF <= scenario.max_sf[rows]) & (counts >= logged[:, None])
    allowed &= (counts == logged[:, None]) | (
        counts <= np.minimum(most_safe_repeats(scenario)[rows, sf], max_repeats)
    )
    if (now := scenario.known.logged) is not None:  # no fewer frames may get past the duty cycle
        sent_now = share_sent(with_repeats(scenario, scenario.logged_repeats), scenario.airtime_s)[
            devices, now.sf[devices] - MIN_SF
        ]
        allowed &= sent >= sent_now[:, None]
    present = (
        orders.repeats[devices] - 1,
        np.arange(len(devices)),
        Actions.of(settings).nearest(orders.allocation)[devices],
    )
    allowed[present] |= ~allowed.any(axis=(0, 2))
    allowed &= 2 * pdr >= (pdr * allowed).max(axis=(0, 2), keepdims=True)
    serves = pdr >= np.minimum(scenario.pdr_floor[devices, None] + _ABOVE_FLOOR, 1)
    worth = np.where(serves, 100, pdr) - WORTH_DOUBLING * np.log2(cost)
    best = (
        np.where(allowed, worth, -np.inf)
        .transpose(1, 0, 2)
        .reshape(len(devices), -1)
        .argmax(axis=1)
    )
    return best % len(sf), best // len(sf) + 1
