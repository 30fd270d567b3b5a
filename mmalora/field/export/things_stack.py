"""A plan as a shell script of The Things Stack's commands."""

import re
import shlex
import textwrap

import numpy as np

from lora_env import Allocation, InputError, Scenario
from lora_env.custom_model import actions_of
from lora_env.errors import warn
from lora_env.radio.airtime import MIN_SF
from lora_env.radio.regions import REGIONS, Region
from lora_env.radio.transceivers import REQUIRED_SNR_DB
from mmalora.field.device_limits import limits_of
from mmalora.field.export.exportable import (
    HOW_TO_ADD,
    checked_orders,
    highest_sf,
    keeps_dwell_time,
    last_sf_under_dwell_time,
    refuse_devices,
    refuse_twins,
    server_names,
)
from mmalora.field.plan.forecast import with_repeats
from mmalora.runs.allocation_file import Orders

NO_GUARD = (
    "The Things Stack cannot guard these settings: it holds a device to its setting even when its "
    "link has fallen, and undoes its back-off. Watch the devices' delivery."
)
_TTS_ID = re.compile(r"(?=.{,36}\Z)[a-z0-9](?:-?[a-z0-9]){2,}")
_TTS_RULE = "3 to 36 lower-case letters, digits and single dashes"
_STATIC = "--mac-settings.adr.mode.static"
# Patterns for the server's names of the Regional Parameters, and the versions that they stand for.
# A device whose version cannot be read is taken to have the oldest one that is in wide use.
_VERSIONS = {
    "RP002*": "1.0.4 RP002-1.0.3",
    "*V1_0_3*": "1.0.3 A",
    "*V1_1_REV_B": "1.1.0 B",
    "*V1_1*": "1.1.0 A",
    "*V1_0|*V1_0_[12]|*V1_0_2_REV_A": "1.0.2 A",
    "*": "1.0.2 B",
}
_SCRIPT = """#!/bin/sh
# Commands for The Things Stack, written by `mmalora export`. Log in with ttn-lw-cli, then run this.
#
{warning}
failed=0

# Prints one stored field of a device, given the application, the device, the flag and the key.
field() {{
  text=$(ttn-lw-cli end-devices get --application-id "$1" --device-id "$2" "$3")
  case $text in *"$4"*) ;; *) return ;; esac
  text=${{text#*"$4"\\":}}
  text=${{text#" "}}
  text=${{text#\\"}}
  echo "${{text%%[!0-9A-Z_]*}}"
}}

# A device of an older version has fewer power indices, and gets the last one that it has.
pin() {{
  case $(field "$1" "$2" --lorawan-phy-version lorawan_phy_version) in
{versions}
  esac
  if [ "$last" = none ]; then
    echo "not set, since its version has other data rates or power steps: $2" >&2
    failed=1
    return
  fi
  ttn-lw-cli end-devices set --application-id "$1" --device-id "$2" \\
    {static} \\
    {static}.data-rate-index "$3" \\
    {static}.tx-power-index $(($4 < last ? $4 : last)) \\
    {static}.nb-trans "${{5:-1}}" || {{
    echo "not set: $2" >&2
    failed=1
  }}
}}

# For a device that may be repeating its frames: it keeps the repeats that the server has given it.
pin_keeping_repeats() {{
  now=$(field "$1" "$2" --mac-state.current-parameters.adr-nb-trans adr_nb_trans)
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


def with_room(scenario: Scenario, orders: Orders, room_db: float, dwell_time: bool) -> Orders:
    """Move each device to the lowest SF and power that reach `room_db` further, if it can."""
    table = actions_of(scenario)
    sf, power_dbm = table.columns.values()
    reach_db = power_dbm - np.take(REQUIRED_SNR_DB, sf - MIN_SF)
    planned = table.nearest(orders.allocation)[:, None]
    highest = highest_sf(with_repeats(scenario, orders.repeats))
    under_dwell = np.minimum(highest, last_sf_under_dwell_time(scenario))
    highest = np.where(keeps_dwell_time(scenario, dwell_time), under_dwell, highest)
    highest = np.maximum(highest, orders.allocation.sf)
    usable = (np.arange(len(sf)) >= planned) & (sf <= highest[:, None])
    gained_db = np.where(usable, np.minimum(reach_db - reach_db[planned], room_db), -np.inf)
    actions = np.where(orders.changed, gained_db.argmax(axis=1), planned[:, 0])
    return orders._replace(allocation=table.allocation(orders.allocation.channel, actions))


def tts_commands(scenario: Scenario, plan: Orders | Allocation, application_id: str | None) -> str:
    """Return the script. `application_id` is for the devices whose application is not known."""
    orders = checked_orders(scenario, plan)
    names = server_names(scenario)
    if application_id is not None and not _TTS_ID.fullmatch(application_id):
        raise InputError(f"application_id is {application_id!r:.80}; it must be {_TTS_RULE}")
    if application_id and all(
        known.application_id not in ("", application_id) for _, known in names
    ):
        warn("application_id has no effect, since each device's application is known")
    applications = [known.application_id or application_id or "" for _, known in names]
    devices = [known.tts_device_id or own for own, known in names]
    refuse_devices(
        scenario,
        orders.changed & [not _TTS_ID.fullmatch(name) for name in devices],
        f"an id in The Things Stack has {_TTS_RULE}; use those as ids, or add a column "
        f"tts_device_id {HOW_TO_ADD}",
    )
    refuse_devices(
        scenario,
        orders.changed & [not _TTS_ID.fullmatch(name) for name in applications],
        "the application is not known; give --application-id, or add a column application_id "
        + HOW_TO_ADD,
    )
    pairs = list(zip(applications, devices, strict=True))
    refuse_twins(scenario, pairs)
    region = REGIONS[str(scenario.settings.region)]
    allocation = orders.allocation
    lines = []
    for device in np.flatnonzero(orders.changed).tolist():
        unknown = scenario.known.logged_repeats[device : device + 1] == (0,)
        numbers = [
            region.data_rate(allocation.sf[device]),
            region.power_index(allocation.tx_power_dbm[device]),
        ]
        if orders.repeats[device] > 1:
            numbers.append(orders.repeats[device])
        command = "pin_keeping_repeats" if unknown else "pin"
        lines.append(shlex.join([command, *pairs[device], *map(str, numbers)]))
    warning = textwrap.fill(NO_GUARD, 100, initial_indent="# ", subsequent_indent="# ")
    return _SCRIPT.format(
        static=_STATIC, warning=warning, versions=_version_cases(region), lines="\n".join(lines)
    )


def _version_cases(region: Region) -> str:
    limits = {pattern: limits_of(region, version) for pattern, version in _VERSIONS.items()}
    return "\n".join(
        f"    {pattern}) last={limit.max_power_index if limit.usual_commands else 'none'} ;;"
        for pattern, limit in limits.items()
    )
