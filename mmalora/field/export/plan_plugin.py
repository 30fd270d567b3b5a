"""A plan as a ChirpStack ADR plug-in."""

import numpy as np

from lora_env import Allocation, Scenario
from lora_env.errors import held_warnings
from lora_env.live.actions import FRAMES
from lora_env.network.allocation import Actions
from mmalora.field.export.exportable import (
    HOW_TO_ADD,
    checked_orders,
    dev_euis,
    keeps_dwell_time,
    refuse_devices,
    refuse_twins,
)
from mmalora.field.export.plugin_file import Fleet, plugin_source
from mmalora.field.plan.forecast import forecast
from mmalora.field.traffic import longest_bytes, period_known, slowest_safe_sf
from mmalora.runs.allocation_file import Orders

_DIGITS = (1, 1, 1, 1, 1, 1, 2, 4)  # of each column, in base 36; plan.js reads them


def plan_plugin(
    scenario: Scenario,
    plan: Orders | Allocation,
    plugin_id: str | None = None,
    dwell_time: bool = True,
    fleet: Fleet | None = None,
) -> str:
    """Return the plug-in's source. `dwell_time` says whether devices keep to an optional one."""
    orders = checked_orders(scenario, plan)
    settings = scenario.settings
    euis = dev_euis(scenario)
    refuse_devices(
        scenario,
        [not (eui or left) for eui, left in zip(euis, orders.left, strict=True)],
        "ChirpStack knows a device by its DevEUI, 16 hex digits; use those as ids, or add a column "
        f"dev_eui {HOW_TO_ADD}",
    )
    refuse_twins(scenario, [eui or number for number, eui in enumerate(euis)])
    allocation = orders.allocation
    floor = scenario.pdr_floor
    if scenario.known.links:  # a device that the plan cannot serve is held to what it can deliver
        expected = forecast(scenario, allocation, orders.repeats).metrics.pdr
        floor = np.where(orders.changed, expected.clip(floor / 2, floor), floor)
    with held_warnings():  # the guard applies the dwell time, device by device
        unbound = scenario.with_settings(dwell_time=False)
    tenths = np.floor(10 / scenario.packet_rate_hz + 1e-6).clip(1, 36 ** _DIGITS[-1] - 1)
    columns = (
        allocation.sf * orders.changed,
        Actions.of(settings).nearest(allocation) % settings.power_levels,
        orders.repeats,
        slowest_safe_sf(unbound),
        np.ceil(FRAMES * floor - 1e-6).clip(1),
        keeps_dwell_time(scenario, dwell_time),
        longest_bytes(scenario),
        tenths * period_known(scenario),
    )
    devices = "".join(
        f" {eui}"
        + "".join(np.base_repr(n, 36).zfill(width) for n, width in zip(row, _DIGITS, strict=True))
        for eui, row in zip(euis, np.transpose(columns).astype(int).tolist(), strict=True)
        if eui
    )
    others = {"floor": float(scenario.pdr_floor.max()), "maxSf": 12, "dwells": int(dwell_time)}
    return plugin_source("plan", {"others": others, "devices": devices}, settings, plugin_id, fleet)
