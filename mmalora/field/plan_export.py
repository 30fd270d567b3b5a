"""A run's allocation as a ChirpStack plug-in, or as The Things Stack's commands."""

import hashlib
import re
import shlex
from collections import Counter
from collections.abc import Sequence

from lora_env import Allocation, InputError, Scenario
from lora_env.errors import some_of
from lora_env.network import ServerId, caution
from lora_env.radio import REGIONS
from mmalora.field.logs import plain_eui
from mmalora.field.policy_plugin import plugin_source

_TTS_ID = re.compile(r"(?=.{,36}\Z)[a-z0-9](?:-?[a-z0-9]){2,}")
_TTS_RULE = "3 to 36 lower-case letters, digits and single dashes"
_STATIC = "--mac-settings.adr.mode.static"
_SCRIPT = """#!/bin/sh
# Commands for The Things Stack, written by `mmalora export`. Log in with ttn-lw-cli, then run this.
failed=0
pin() {{
  ttn-lw-cli end-devices set --application-id "$1" --device-id "$2" \\
    {static} \\
    {static}.data-rate-index "$3" \\
    {static}.tx-power-index "$4" \\
    {static}.nb-trans 1 || {{
    echo "not set: $2" >&2
    failed=1
  }}
}}

# application, device, data rate, power index
{lines}
exit $failed
"""


def plan_plugin(scenario: Scenario, allocation: Allocation) -> str:
    settings = _rates_and_powers(scenario, allocation)
    names = [known.dev_eui or own for own, known in _names(scenario)]
    euis = [plain_eui(re.sub("^(eui-|0x)", "", name.lower())) for name in names]
    _refuse(
        scenario,
        [not eui for eui in euis],
        "ChirpStack knows a device by its DevEUI, 16 hex digits; use those as ids, or add a column "
        "dev_eui to the devices file, and plan again",
    )
    _refuse_twins(scenario, euis)
    pairs = zip(euis, settings, strict=True)
    devices = "".join(f" {eui}{rate:x}{index:x}" for eui, (rate, index) in pairs)
    region, version = (
        str(scenario.settings.region),
        hashlib.sha256(devices.encode()).hexdigest()[:6],
    )
    about = {
        "id": f"mmalora_plan_{region}".replace("-", "_"),
        "name": f"MMALoRa plan ({len(euis)} devices, {version})",
        "region": REGIONS[region].server_name,
    }
    return plugin_source("plan.js", PLAN=about | {"devices": devices})


def tts_commands(scenario: Scenario, allocation: Allocation, application_id: str | None) -> str:
    """`application_id` is for the devices whose application is not known."""
    settings, names = _rates_and_powers(scenario, allocation), _names(scenario)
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
        [not _TTS_ID.fullmatch(name) for name in devices],
        f"an id in The Things Stack has {_TTS_RULE}; use those as ids, or add a column "
        "tts_device_id to the devices file, and plan again",
    )
    _refuse(
        scenario,
        [not _TTS_ID.fullmatch(name) for name in applications],
        "the application is not known; give --application-id, or a column application_id in the "
        "devices file",
    )
    pairs = list(zip(applications, devices, strict=True))
    _refuse_twins(scenario, pairs)
    lines = (
        shlex.join(["pin", *pair, *map(str, one)])
        for pair, one in zip(pairs, settings, strict=True)
    )
    return _SCRIPT.format(static=_STATIC, lines="\n".join(lines))


def _rates_and_powers(scenario: Scenario, allocation: Allocation) -> list[tuple[int, int]]:
    settings = scenario.settings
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
    region = REGIONS[settings.region]
    pairs = zip(allocation.sf.tolist(), allocation.tx_power_dbm.tolist(), strict=True)
    return [(region.data_rate(sf), region.power_index(power_dbm)) for sf, power_dbm in pairs]


def _names(scenario: Scenario) -> list[tuple[str, ServerId]]:
    known = scenario.known.server_ids or [ServerId()] * len(scenario.device_ids)
    return list(zip(scenario.device_ids, known, strict=True))


def _refuse(scenario: Scenario, wrong: Sequence[bool], why: str) -> None:
    if names := [name for name, bad in zip(scenario.device_ids, wrong, strict=True) if bad]:
        raise InputError(f"cannot export {some_of(names)}: {why}")


def _refuse_twins(scenario: Scenario, names: Sequence[object]) -> None:
    counts = Counter(names)
    _refuse(scenario, [counts[name] > 1 for name in names], "to the server they are one device")
