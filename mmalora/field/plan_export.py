"""A run's allocation as a ChirpStack plug-in, or as The Things Stack's commands."""

import re
import shlex
import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from lora_env import Allocation, InputError, Scenario
from lora_env.arrays import IntArray
from lora_env.envs import FRAMES
from lora_env.errors import some_of
from lora_env.model import share_sent
from lora_env.network import ServerId, action_table, caution, from_actions, to_actions
from lora_env.radio import MIN_SF, REGIONS, REQUIRED_SNR_DB
from mmalora.field.forecast import forecast, with_repeats
from mmalora.field.logs import plain_eui
from mmalora.field.plugin_file import plugin_source
from mmalora.runs.results import Orders

NO_GUARD = (
    "The Things Stack cannot guard these settings: it holds a device to its setting even when its "
    "link has fallen, and undoes its back-off. Watch the devices' delivery."
)
_TTS_ID = re.compile(r"(?=.{,36}\Z)[a-z0-9](?:-?[a-z0-9]){2,}")
_TTS_RULE = "3 to 36 lower-case letters, digits and single dashes"
_STATIC = "--mac-settings.adr.mode.static"
_SCRIPT = """#!/bin/sh
# Commands for The Things Stack, written by `mmalora export`. Log in with ttn-lw-cli, then run this.
#
{warning}
failed=0
pin() {{
  ttn-lw-cli end-devices set --application-id "$1" --device-id "$2" \\
    {static} \\
    {static}.data-rate-index "$3" \\
    {static}.tx-power-index "$4" \\
    {static}.nb-trans "${{5:-1}}" || {{
    echo "not set: $2" >&2
    failed=1
  }}
}}

# For a device that may be repeating its frames: it keeps the repeats that the server has given it.
pin_keeping_repeats() {{
  state=$(ttn-lw-cli end-devices get --application-id "$1" --device-id "$2" \\
    --mac-state.current-parameters.adr-nb-trans)
  now=${{state#*adr_nb_trans\\":}}
  now=${{now#" "}}
  now=${{now%%[!0-9]*}}
  if [ -n "$now" ]; then
    pin "$1" "$2" "$3" "$4" $((now > ${{5:-1}} ? now : ${{5:-1}}))
  else
    echo "not set, since its repeats could not be read: $2" >&2
    failed=1
  fi
}}

# application, device, data rate, power index, and repeats if they are more than 1
{lines}
exit $failed
"""


def dev_euis(scenario: Scenario) -> list[str]:
    """Each device's DevEUI, or an empty text where none is known."""
    names = [known.dev_eui or own for own, known in _names(scenario)]
    return [plain_eui(re.sub("^(eui-|0x)", "", name.lower())) for name in names]


def plan_plugin(scenario: Scenario, plan: Orders | Allocation, plugin_id: str | None = None) -> str:
    orders, settings, euis = _checked(scenario, plan), scenario.settings, dev_euis(scenario)
    _refuse(
        scenario,
        [not (eui or left) for eui, left in zip(euis, orders.left, strict=True)],
        "ChirpStack knows a device by its DevEUI, 16 hex digits; use those as ids, or add a column "
        "dev_eui to the devices file, and plan again",
    )
    _refuse_twins(scenario, [eui or number for number, eui in enumerate(euis)])
    allocation, floor = orders.allocation, np.full(settings.devices, settings.pdr_floor)
    if scenario.known.links:  # a device that the plan cannot serve is held to what it can deliver
        expected = forecast(scenario, allocation, orders.repeats).metrics.pdr
        floor = np.where(orders.changed, expected.clip(floor / 2, floor), floor)
    max_sf = np.maximum(_highest_sf(scenario), allocation.sf * orders.changed)
    columns = (
        allocation.sf * orders.changed,
        to_actions(settings, allocation) % settings.power_levels,
        orders.repeats,
        max_sf,
        scenario.max_sf,
        np.ceil(FRAMES * floor - 1e-6).astype(int).clip(1),
    )
    rows = (
        "".join(np.base_repr(digit, 36) for digit in row) for row in np.transpose(columns).tolist()
    )
    devices = "".join(f" {eui}{digits}" for eui, digits in zip(euis, rows, strict=True) if eui)
    # Devices outside the plan are taken to be like most of those in it.
    usual = [
        int(np.quantile(sf, 0.5, method="lower")) for sf in (_highest_sf(scenario), scenario.max_sf)
    ]
    others = {"floor": settings.pdr_floor, "maxSf": usual[0], "freeSf": usual[1]}
    return plugin_source("plan", {"others": others, "devices": devices}, settings, plugin_id)


def _highest_sf(scenario: Scenario) -> IntArray:
    """[device] The last SF that carries its payload within the duty cycle."""
    fitting = (share_sent(scenario) == 1).sum(axis=1)
    return np.asarray(np.minimum(MIN_SF + np.maximum(fitting - 1, 0), scenario.max_sf))


def with_room(scenario: Scenario, orders: Orders, room_db: float) -> Orders:
    """Each device on the lowest SF and power that reach `room_db` further, or as far as it can."""
    settings, (sf, power_dbm) = scenario.settings, action_table(scenario.settings)
    reach_db = power_dbm - np.take(REQUIRED_SNR_DB, sf - MIN_SF)
    planned = to_actions(settings, orders.allocation)[:, None]
    highest = np.maximum(_highest_sf(with_repeats(scenario, orders.repeats)), orders.allocation.sf)
    usable = (np.arange(len(sf)) >= planned) & (sf <= highest[:, None])
    gained_db = np.where(usable, np.minimum(reach_db - reach_db[planned], room_db), -np.inf)
    allocation = from_actions(settings, orders.allocation.channel, gained_db.argmax(axis=1))
    return orders._replace(allocation=allocation)


def tts_commands(scenario: Scenario, plan: Orders | Allocation, application_id: str | None) -> str:
    """`application_id` is for the devices whose application is not known."""
    orders, names = _checked(scenario, plan), _names(scenario)
    if application_id is not None and not _TTS_ID.fullmatch(application_id):
        raise InputError(f"application_id is {application_id!r:.80}; it must be {_TTS_RULE}")
    if application_id and all(
        known.application_id not in ("", application_id) for _, known in names
    ):
        caution("application_id has no effect, since each device's application is known")
    applications = [known.application_id or application_id or "" for _, known in names]
    devices = [known.tts_device_id or own for own, known in names]
    _refuse(
        scenario,
        orders.changed & [not _TTS_ID.fullmatch(name) for name in devices],
        f"an id in The Things Stack has {_TTS_RULE}; use those as ids, or add a column "
        "tts_device_id to the devices file, and plan again",
    )
    _refuse(
        scenario,
        orders.changed & [not _TTS_ID.fullmatch(name) for name in applications],
        "the application is not known; give --application-id, or a column application_id in the "
        "devices file",
    )
    pairs = list(zip(applications, devices, strict=True))
    _refuse_twins(scenario, pairs)
    region, allocation, lines = REGIONS[str(scenario.settings.region)], orders.allocation, []
    for device in np.flatnonzero(orders.changed).tolist():
        unknown = scenario.known.logged_repeats[device : device + 1] == (0,)
        numbers = [
            region.data_rate(allocation.sf[device]),
            region.power_index(allocation.tx_power_dbm[device]),
        ]
        numbers += [orders.repeats[device]] * int(orders.repeats[device] > 1)
        command = "pin_keeping_repeats" if unknown else "pin"
        lines.append(shlex.join([command, *pairs[device], *map(str, numbers)]))
    warning = textwrap.fill(NO_GUARD, 100, initial_indent="# ", subsequent_indent="# ")
    return _SCRIPT.format(static=_STATIC, warning=warning, lines="\n".join(lines))


def _checked(scenario: Scenario, plan: Orders | Allocation) -> Orders:
    """Refuses what no server could apply. A plain allocation changes every device."""
    settings, devices = scenario.settings, scenario.settings.devices
    orders = (
        plan
        if isinstance(plan, Orders)
        else Orders(plan, np.ones(devices, np.int64), ("",) * devices)
    )
    allocation = orders.allocation
    if settings.region is None:
        raise InputError(
            "the run has no region, so its data rates are unknown; plan again with --region"
        )
    lawful = settings.replace(payload_limits=True)
    tops = {
        size: lawful.factors_carrying(size)[-1] for size in set(scenario.payload_bytes.tolist())
    }
    _refuse(
        scenario,
        [sf > tops[size] for sf, size in zip(allocation.sf, scenario.payload_bytes, strict=True)],
        "the SF in the run cannot carry the payload in this region; plan again",
    )
    if not settings.hopping:
        caution(
            "the run pins channels, which no server can apply, so its PDRs may not hold; plan "
            "again with --hopping"
        )
    return orders


def _names(scenario: Scenario) -> list[tuple[str, ServerId]]:
    known = scenario.known.server_ids or [ServerId()] * len(scenario.device_ids)
    return list(zip(scenario.device_ids, known, strict=True))


def _refuse(scenario: Scenario, wrong: Iterable[bool], why: str) -> None:
    if names := [name for name, bad in zip(scenario.device_ids, wrong, strict=True) if bad]:
        raise InputError(f"cannot export {some_of(names)}: {why}")


def _refuse_twins(scenario: Scenario, names: Sequence[object]) -> None:
    counts = Counter(names)
    _refuse(scenario, [counts[name] > 1 for name in names], "to the server they are one device")
