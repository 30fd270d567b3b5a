"""What both servers' exports of a plan share: the devices' names, their limits, and the checks."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from lora_env import Allocation, InputError, Scenario
from lora_env.arrays import BoolArray, IntArray
from lora_env.errors import held_warnings, some_of, warn
from lora_env.kernels.links import share_sent
from lora_env.network.server_ids import ServerId, plain_eui
from lora_env.radio.airtime import MIN_SF
from lora_env.radio.regions import REGIONS
from mmalora.field.device_limits import DWELL_BYTES
from mmalora.field.traffic import longest_bytes, slowest_safe_sf
from mmalora.runs.allocation_file import Orders

HOW_TO_ADD = "to a --devices-file, and plan again with it"


def dev_euis(scenario: Scenario) -> list[str]:
    """Return each device's DevEUI, or an empty text where none is known."""
    names = [known.dev_eui or own for own, known in server_names(scenario)]
    return [plain_eui(re.sub("^(eui-|0x)", "", name.lower())) for name in names]


def highest_sf(scenario: Scenario) -> IntArray:
    """Return each device's last SF that carries its payload within the duty cycle."""
    fitting = (share_sent(scenario, scenario.airtime_s) == 1).sum(axis=1)
    return np.asarray(np.minimum(MIN_SF + np.maximum(fitting - 1, 0), slowest_safe_sf(scenario)))


def last_sf_under_dwell_time(scenario: Scenario) -> IntArray:
    """Return each device's last SF that carries its payload within 400 ms."""
    sizes = np.maximum(longest_bytes(scenario), scenario.payload_bytes)
    return np.asarray(MIN_SF - 1 + (sizes[:, None] <= DWELL_BYTES).sum(axis=1))


def keeps_dwell_time(scenario: Scenario, dwell_time: bool) -> BoolArray:
    """Return which devices may keep to a dwell time. A survey can show that one does not."""
    optional = REGIONS[str(scenario.settings.region)].optional_dwell_time
    logged_sf = scenario.known.logged.sf if scenario.known.logged else MIN_SF
    return (optional and dwell_time) & (logged_sf <= last_sf_under_dwell_time(scenario))


def checked_orders(scenario: Scenario, plan: Orders | Allocation) -> Orders:
    """Refuse what no server could apply. A plain allocation changes every device."""
    settings = scenario.settings
    if isinstance(plan, Allocation):
        plan = Orders(plan, np.ones(len(plan), np.int64), ("",) * len(plan))
    allocation = plan.allocation
    if settings.region is None:
        raise InputError(
            "the run has no region, so its data rates are unknown; plan again with --region"
        )
    lawful = settings.replace(payload_limits=True)
    tops = {
        size: lawful.factors_carrying(size)[-1] for size in set(scenario.payload_bytes.tolist())
    }
    refuse_devices(
        scenario,
        [sf > tops[size] for sf, size in zip(allocation.sf, scenario.payload_bytes, strict=True)],
        "the SF in the run cannot carry the payload in this region; plan again",
    )
    if not settings.hopping:
        warn(
            "the run pins channels, which no server can apply, so its PDRs may not hold; plan "
            "again without --hopping False"
        )
    with held_warnings():  # the dwell time is applied device by device
        unsafe = allocation.sf > slowest_safe_sf(scenario.with_settings(dwell_time=False))
    if scenario.known.logged is not None:
        unsafe &= allocation.sf != scenario.known.logged.sf
    unsafe &= plan.changed
    if names := scenario.ids_of(unsafe):
        warn(
            f"{some_of(names)} are left as they are, since their SF in the run may not carry their "
            "longest payload; survey and plan again"
        )
    return plan._replace(left=tuple(np.where(unsafe, "its SF is too slow", plan.left)))


def server_names(scenario: Scenario) -> list[tuple[str, ServerId]]:
    known = scenario.known.server_ids or [ServerId()] * len(scenario.device_ids)
    return list(zip(scenario.device_ids, known, strict=True))


def refuse_devices(scenario: Scenario, wrong: ArrayLike, why: str) -> None:
    if names := scenario.ids_of(wrong):
        raise InputError(f"cannot export {some_of(names)}: {why}")


def refuse_twins(scenario: Scenario, names: Sequence[object]) -> None:
    counts = Counter(names)
    refuse_devices(
        scenario, [counts[name] > 1 for name in names], "to the server they are one device"
    )
