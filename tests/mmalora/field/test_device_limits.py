"""No export commands what a device of any region and version would refuse or drop.

The tables here are written out from The Things Stack's `pkg/band` and LoRaMac-node's regions.
"""

import itertools
import json
import os
from pathlib import Path

import numpy as np
import pytest

from agents.policies import Weights
from lora_env import Allocation, Scenario, load_scenario
from lora_env.radio.regions import REGIONS
from mmalora.field.export.plan_plugin import plan_plugin
from mmalora.field.export.policy_plugin import policy_plugin
from mmalora.field.export.things_stack import tts_commands
from tests.helpers.commands import mmalora
from tests.helpers.engine import handler, request_of, setting_of
from tests.helpers.invented import table, uplinks
from tests.helpers.session import invented, play
from tests.mmalora.field.test_safe_plans import planned, run_script

pytestmark = [
    pytest.mark.usefixtures("blank_pictures"),
    pytest.mark.filterwarnings("ignore::lora_env.SettingsWarning"),
]

EUI = "00aa000000000001"
VERSIONS = {
    "PHY_V1_0_1": ("1.0.1", "A"),
    "PHY_V1_0_2_REV_A": ("1.0.2", "A"),
    "PHY_V1_0_2_REV_B": ("1.0.2", "B"),
    "PHY_V1_0_3_REV_A": ("1.0.3", "A"),
    "PHY_V1_1_REV_A": ("1.1.0", "A"),
    "PHY_V1_1_REV_B": ("1.1.0", "B"),
    "RP002_V1_0_3": ("1.0.4", "RP002-1.0.3"),
}
# The last power index, for each of those versions.
LAST_INDEX = {
    "EU868": (5, 5, 7, 7, 7, 7, 7),
    "US915": (10, 10, 10, 14, 14, 14, 14),
    "AU915": (10, 10, 10, 14, 10, 14, 14),
    "AS923": (5, 5, 7, 7, 7, 7, 7),
    "KR920": (6, 6, 7, 7, 7, 7, 7),
    "IN865": (10,) * 7,
    "EU433": (5,) * 7,
}


def last_index(region, version):
    return LAST_INDEX.get(REGIONS[region].server_name.partition("_")[0], (7,) * 7)[
        list(VERSIONS).index(version)
    ]


def application_bytes(region, version):
    """Return the most on SF7..12, for a device as it starts."""
    if region.startswith(("us915", "au915", "as923")):
        return 242, 125, 53, 11, 0, 0
    if region.startswith("cn470") and version.startswith("RP002"):
        return 242, 242, 164, 86, 23, 0
    return 242, 242, 115, 51, 51, 51


def has_other_rates(region, version):
    """Old devices have other data rates in AU915, and other power steps in CN470 and KR920."""
    odd = region.startswith(("au915", "cn470", "kr920"))
    return odd and version in ("PHY_V1_0_1", "PHY_V1_0_2_REV_A")


def one_device(region, size=20):
    settings = {"model": "joint", "hopping": True, "payload_bytes": size + 13}
    scenario = Scenario.from_positions(
        [[1, 1]], [[0, 0]], device_ids=[EUI], region=region, **settings
    )
    return scenario, Allocation([0], [7], scenario.settings.power_levels_dbm[:1])


def check_every_answer(call, region, size, **variables):
    """Unless it is told that a device has a dwell time, it may leave one where it is."""
    check_answers(call, region, size, variables | {"dwell_time": "1"})
    if REGIONS[region].optional_dwell_time:
        check_answers(call, region, size, variables)


def check_answers(call, region, size, variables):
    about, rates = REGIONS[region], set()
    for version, snr_db, sf in itertools.product(VERSIONS, (-16, -9, 20), (7, 9, 10)):
        request = request_of(
            [snr_db] * 20,
            range(40, 0, -2)[::-1] if snr_db < 0 else None,
            regionCommonName=about.server_name,
            dr=about.data_rate(sf),
            maxDr=about.data_rate(7),
            maxTxPowerIndex=about.power_indices - 1,
            deviceVariables=variables,
            **dict(zip(("macVersion", "regParamsRevision"), VERSIONS[version], strict=True)),
        )
        answer, case = call(request), (version, snr_db, sf)
        if has_other_rates(region, version):
            assert answer == setting_of(request), case
            continue
        carried = application_bytes(region, version)[about.max_sf - answer["dr"] - 7]
        stays = answer["dr"] >= request["dr"] and snr_db < 0 and "dwell_time" not in variables
        assert size <= carried or stays, case
        assert answer["txPowerIndex"] <= last_index(region, version), case
        rates.add(answer["dr"])
    assert len(rates) > 1


@pytest.mark.parametrize("size", [11, 20, 52, 120])
@pytest.mark.parametrize("region", REGIONS)
def test_a_plans_plug_in_keeps_to_every_version(region, size):
    check_every_answer(handler(plan_plugin(*one_device(region, size))), region, size)


@pytest.mark.parametrize("region", ["eu868", "ru864", "as923-1", "as923-2"])
def test_the_policys_plug_in_keeps_to_every_version(region):
    call = handler(policy_plugin(Weights.read(), region))
    for size in (20, 100):
        check_every_answer(call, region, size, app_payload_bytes=str(size), period_s="600")


def test_a_weak_device_under_the_dwell_time_stays_on_rates_that_carry_its_payload():
    call = handler(policy_plugin(Weights.read(), "as923"))
    frames = play(
        call,
        invented([-8] * 400),
        region="as923-1",
        dr=2,
        deviceVariables={"app_payload_bytes": "20", "period_s": "600"},
    )
    assert np.mean([frame.received and frame.dr > 2 for frame in frames]) > 0.95


@pytest.mark.skipif(os.name == "nt", reason="needs a POSIX shell")
@pytest.mark.parametrize("region", REGIONS)
def test_the_things_stacks_script_keeps_to_every_version(region):
    scenario, allocation = one_device(region)
    Path("tts").write_text(tts_commands(scenario, allocation, "farm"))
    wanted = REGIONS[region].power_index(allocation.tx_power_dbm[0])
    for version in (*VERSIONS, None):
        state = {"lorawan_version": "MAC_V1_0_2", "lorawan_phy_version": version} if version else {}
        done, calls = run_script("tts", json.dumps(state, indent=2))
        if has_other_rates(region, version):
            assert not calls
            assert "other data rates" in done.stderr
        else:
            most = last_index(region, version or "PHY_V1_0_2_REV_B")
            assert int(calls[0].split()[10]) == min(wanted, most), version


def commanded_sf(row, present_sf=9):
    """Return the SF to which the exported plan moves a device of which nothing is known yet."""
    assert mmalora("export", "plan", "--to", "chirpstack", "--out", "p.js").code == 0
    request = request_of([], devEui=row["id"], regionCommonName="AS923", dr=12 - present_sf)
    return 12 - handler(Path("p.js").read_text())(request)["dr"]


@pytest.mark.parametrize(("flags", "sf"), [((), 9), (("--dwell-time", False), 12)])
def test_a_plan_and_its_plug_in_agree_about_the_dwell_time(flags, sf):
    Path("gateways.csv").write_text("id,x_m,y_m\nmast,0,0")
    Path("devices.csv").write_text(f"id,x_m,y_m\n{EUI},8000,0")
    sites = "--gateways-file", "gateways.csv", "--devices-file", "devices.csv", "--hopping"
    more = "--region", "as923", "--payload-bytes", 33, "--max-repeats", 1
    result, rows = planned(*sites, *more, *flags)
    assert int(rows[EUI]["sf"]) == sf
    assert commanded_sf(rows[EUI], 8) == sf
    assert ("--dwell-time False" in result.err) == (not flags)


def test_a_run_that_ignored_the_dwell_time_is_not_applied_where_that_would_harm():
    Path("gateways.csv").write_text("id,x_m,y_m\nmast,0,0")
    Path("devices.csv").write_text(f"id,x_m,y_m\n{EUI},8000,0")
    sites = "--gateways-file", "gateways.csv", "--devices-file", "devices.csv", "--hopping"
    _, rows = planned(*sites, "--region", "as923", "--dwell-time", False)
    record = json.loads(Path("plan/run.json").read_bytes())
    del record["dwell_time_off"]  # as release 0.3.0 wrote it
    Path("plan/run.json").write_text(json.dumps(record | {"format_version": 3}))
    assert commanded_sf(rows[EUI]) == 9
    result = mmalora("export", "plan", "--to", "tts", "--application-id", "farm", "--out", "tts")
    assert "ignores the dwell time" in result.err
    assert EUI not in Path("tts").read_text()


def test_a_device_that_is_logged_beyond_the_dwell_time_is_not_harmed_by_it():
    rows = table(uplinks(1, np.array([-14.0]), 200, sf=12, size=20))
    Path("log.csv").write_text(rows)
    said = mmalora("survey", "log.csv", "--region", "as923", "--out", "my site").err
    assert "next: mmalora plan --config 'my site/scenario.toml'" in said
    _, rows = planned("--config", "my site/scenario.toml")
    assert rows[EUI]["left_because"]
    assert commanded_sf(rows[EUI], 12) == 12


def surveyed_by_name():
    ups = [*uplinks(1, np.array([3.0]), 200), *uplinks(2, np.array([3.0]), 30)]
    text = table(ups).replace(EUI, "pump").replace("00aa000000000002", "well")
    Path("log.csv").write_text(text)
    Path("names.csv").write_text(
        "id,dev_eui,application_id,tts_device_id\nwell,00AA0000000000B2,farm,the-well\n"
        "pump,00AA0000000000B1,farm,the-pump\n"
    )
    return "survey", "log.csv", "--region", "eu868"


def test_a_devices_file_adds_to_a_survey_whenever_it_is_given():
    survey = surveyed_by_name()
    assert mmalora(*survey, "--devices-file", "names.csv", "--out", "early").code == 0
    assert mmalora(*survey, "--out", "late").code == 0
    early = load_scenario("early/scenario.toml")
    assert early.known.server_ids[0] == ("00AA0000000000B1", "farm", "the-pump")
    assert early == load_scenario("late/scenario.toml", devices_file="names.csv")
    result, rows = planned("--config", "late/scenario.toml", "--devices-file", "names.csv")
    assert json.loads(result.out)["safety_db"] == 3
    assert "few frames" in rows["well"]["left_because"]
    for server, name in (("chirpstack", "00aa0000000000b1"), ("tts", "farm the-pump")):
        assert mmalora("export", "plan", "--to", server, "--out", server).code == 0
        assert name in Path(server).read_text()


def test_a_devices_file_of_other_devices_is_refused():
    assert mmalora(*surveyed_by_name(), "--out", "site").code == 0
    Path("others.csv").write_text("id,dev_eui\nbarn,00AA0000000000B3")
    result = mmalora("plan", "--config", "site/scenario.toml", "--devices-file", "others.csv")
    assert result.code == 2
    assert "none of the survey's devices" in result.err


def test_margin_is_taken_where_it_is_nearly_free():
    frames = play(handler(policy_plugin(Weights.read())), invented([5] * 300))
    assert {frame[:2] for frame in frames[100:]} == {(5, 2)}  # SF7 at 12 dBm; 8 dBm would do
