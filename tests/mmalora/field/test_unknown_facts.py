"""Where a fact of a device is missing, plug-ins and plans do what is safe whatever it is."""

import functools
import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

from agents.policies import Weights
from lora_env import Allocation, Scenario, Settings, load_scenario, simulate
from mmalora import survey
from mmalora.field.export import Fleet
from mmalora.field.export.plan_plugin import plan_plugin
from mmalora.field.export.policy_plugin import policy_plugin
from mmalora.field.plan.check import checked_by_packets
from mmalora.field.plan.forecast import forecast
from mmalora.runs.allocation_file import Orders
from tests.helpers.commands import mmalora
from tests.helpers.engine import handler, request_of
from tests.helpers.fleet import compare, draw_devices, under_the_rule
from tests.helpers.invented import table, uplinks
from tests.helpers.samples import CASES, DATA, ROOT
from tests.helpers.session import default_rule, delivered, invented, play
from tests.mmalora.field.test_safe_plans import planned

pytestmark = pytest.mark.usefixtures("blank_pictures")
EUI = "00aa000000000001"
WEAK = invented([-14] * 200, loss=0.1)


@functools.cache
def shipped(region=None, fleet=None):
    return handler(policy_plugin(Weights.read(), region, fleet=fleet))


def plan_of_another_device():
    settings = {"region": "eu868", "model": "joint", "hopping": True}
    network = Scenario.from_positions([[1, 1]], [[0, 0]], device_ids=["f" * 16], **settings)
    return handler(plan_plugin(network, Allocation([0], [7], [2])))


@pytest.mark.parametrize("told", [False, True])
@pytest.mark.parametrize(("region", "dwell"), [("eu868", False), ("au915", False), ("au915", True)])
def test_devices_of_many_payloads_and_periods_come_to_no_harm(region, dwell, told):
    devices = list(draw_devices(20, region, dwell_time=dwell))
    rule = under_the_rule(devices)
    found = compare(shipped(region), devices, rule, told)
    assert found.harmed == 0
    assert found.mean_pdr > rule[0].mean()


@pytest.mark.parametrize("plugin", [shipped, plan_of_another_device])
@pytest.mark.parametrize(
    "variables",
    [{}, {"app_payload_bytes": "20"}, {"app_payload_bytes": "20", "period_s": "10 min"}],
)
def test_untold_it_slows_no_device_and_gives_the_rules_repeats(plugin, variables):
    def beside_the_rule(request):
        answer = handle(request)
        assert answer["nbTrans"] == default_rule(request)["nbTrans"]
        return answer

    handle = plugin()
    frames = play(beside_the_rule, WEAK, dr=3, deviceVariables=variables)
    assert min(frame.dr for frame in frames[:90]) == 3  # later the device may back off by itself
    assert max(frame.nb_trans for frame in frames) > 1


@pytest.mark.parametrize(("dr", "snr_db"), [(2, -13), (2, -15), (0, -14)])
def test_a_device_without_a_dwell_time_is_not_forced_off_sf10(dr, snr_db):
    link = {"snr_db": invented([snr_db] * 400), "region": "au915", "dr": dr, "dwell_time": False}
    ours = play(shipped("au915", Fleet(20, 600)), **link, top_dbm=16)
    rule = play(default_rule, **link, top_dbm=16)
    assert delivered(ours[60:]) >= min(delivered(rule[60:]), 0.9) - 0.03


@pytest.mark.parametrize(("snr_db", "variables"), [(-8, {}), (-13, {"dwell_time": "1"})])
def test_a_device_leaves_sf10_if_sf9_will_do_or_it_is_known_to_have_a_dwell_time(snr_db, variables):
    link = {"snr_db": invented([snr_db] * 200), "region": "au915", "dr": 2, "top_dbm": 16}
    frames = play(shipped("au915", Fleet(20, 600)), **link, deviceVariables=variables)
    assert min(frame.dr for frame in frames[60:]) > 2


def test_a_script_whose_added_room_would_jam_the_network_is_refused():
    drawn = Scenario.preset("paper", devices=500, gateways=1, cell_radius_m=3000)
    rows = [f"dev-{k},{x},{y}" for k, (x, y) in enumerate(drawn.device_xy_m - drawn.gateway_xy_m)]
    Path("devices.csv").write_text("\n".join(["id,x,y", *rows]))
    Path("gateways.csv").write_text("id,x,y\nmast,0,0")
    sites = "--devices-file", "devices.csv", "--gateways-file", "gateways.csv", "--region", "eu868"
    traffic = "--channels", 3, "--packet-rate-hz", 1 / 60, "--pdr-floor", 0.8
    planned(*sites, *traffic, "--moves", 20_000)
    flags = "export", "plan", "--to", "tts", "--application-id", "farm", "--out", "p.sh"
    refused = mmalora(*flags)
    assert refused.code == 2
    assert "--safety-db 3" in refused.err
    assert not Path("p.sh").exists()
    assert mmalora(*flags, "--room-db", 0).code == 0


def test_the_readmes_example_is_told_how_to_serve_its_weakest_device():
    weakest = "00aa00000000000c"
    surveyed = mmalora("survey", ROOT / "examples/orchard.ndjson.gz", "--region=eu868", "--out=s")
    assert f"below their PDR floor: 2 ('{weakest}', '00aa000000000003')" in surveyed.out
    result, _ = planned("--config", "s/scenario.toml")
    assert json.loads(result.out)["unreachable"] == []
    assert "On 10 of the 11 that both serve" in result.err
    assert "below ADR's, since" in result.err
    assert "Apply this plan only if" in result.err
    command = re.search("To include them: (mmalora .*)", result.err)[1]
    assert command in Path("plan/report.html").read_text()
    again = mmalora(*shlex.split(command)[1:], "--json")
    assert again.methods["search"]["served_share"] == 1


@pytest.mark.parametrize(
    ("size", "period_s", "slowest_dr"), [(20, 900, 0), (100, 900, 3), (20, 30, 3)]
)
@pytest.mark.parametrize("by_export", [False, True])
def test_told_it_keeps_to_the_payload_and_the_duty_cycle(size, period_s, slowest_dr, by_export):
    variables = {} if by_export else {"app_payload_bytes": str(size), "period_s": str(period_s)}
    plugin = shipped(fleet=Fleet(size, period_s) if by_export else None)
    frames = play(plugin, WEAK, dr=3, deviceVariables=variables)[:90]
    airtime_s = Settings().airtime_of(size + 13)
    assert min(frame.dr for frame in frames) >= slowest_dr
    assert max(frame.nb_trans * airtime_s[5 - frame.dr] for frame in frames) <= period_s / 100
    assert slowest_dr or delivered(frames[40:]) > 0.9


@pytest.mark.parametrize("variables", [{}, {"max_tx_power_dbm": "22"}])
def test_a_radio_that_is_louder_than_the_exports_keeps_its_power(variables):
    link = {"snr_db": invented([-8] * 300), "region": "au915", "dr": 3, "top_dbm": 22}
    ours = play(shipped("au915"), **link, deviceVariables=variables)
    assert delivered(ours[60:]) >= delivered(play(default_rule, **link)[60:]) - 0.03


@pytest.mark.parametrize(
    ("version", "revision", "dr"),
    [
        ("1.0.2", "B", 3),
        ("1.1.0", "B", 3),
        ("1.0.4", "RP002-1.0.0", 3),
        ("1.0.4", "RP002-1.0.1", 2),
    ],
)
@pytest.mark.parametrize("region", ["AS923", "AS923_2"])
def test_in_as923_sf10_carries_100_bytes_only_in_late_versions(region, version, revision, dr):
    request = request_of(
        [-12.0] * 20,
        range(1, 60, 3),
        dr=3,
        regionCommonName=region,
        macVersion=version,
        regParamsRevision=revision,
        deviceVariables={"dwell_time": "0"},
    )
    assert shipped(region, Fleet(100, 900))(request)["dr"] == dr


def test_export_says_what_it_was_not_told():
    flags = "export", "--to", "chirpstack", "--out", "p.js"
    assert "never makes a device slower" in mmalora(*flags).err
    assert "slower" not in mmalora(*flags, "--app-payload-bytes", 20, "--period-s", 600).err
    assert "period_s is 0" in mmalora(*flags, "--period-s", 0).err


def planned_from(log, *flags):
    Path("log.csv").write_text(log)
    assert mmalora("survey", "log.csv", "--region", "eu868", "--out", "site", *flags).code == 0
    row = planned("--config", "site/scenario.toml", "--include", "all")[1][EUI]
    assert mmalora("export", "plan", "--to", "chirpstack", "--out", "p.js").code == 0
    failing = request_of([-12.0] * 20, range(1, 60, 3), dr=3)
    return int(row["sf"]), 12 - handler(Path("p.js").read_text())(failing)["dr"]


UPLINKS = list(uplinks(1, np.array([-14.0]), 300))  # on SF9, where most are lost


def test_a_weak_device_is_made_slower_where_that_is_known_to_be_safe():
    assert min(planned_from(table(UPLINKS))) > 9


@pytest.mark.parametrize(
    "log",
    [
        table([UPLINKS[0]._replace(size=96), *UPLINKS[1:]]),
        table(UPLINKS).replace("payload_size", "other"),
        table(UPLINKS).replace("time,", "other,"),
    ],
    ids=["one long payload", "no sizes", "no times"],
)
def test_a_weak_device_is_not_made_slower_where_that_may_be_unsafe(log):
    assert max(planned_from(log)) <= 9


def test_the_users_word_stands_in_for_a_log_without_sizes():
    log = table(UPLINKS).replace("payload_size", "other")
    assert min(planned_from(log, "--payload-bytes", 24)) > 9


def test_a_survey_that_did_not_keep_the_longest_payloads_makes_nobody_slower():
    site = shutil.copytree(DATA / "format_2/survey", "site")
    result, rows = planned("--config", f"{site}/scenario.toml", "--include", "all")
    assert "makes no device slower" in result.err
    assert max(int(row["sf"]) for row in rows.values()) == 11


def test_a_plan_hops_and_takes_6_db_unless_told_otherwise():
    planned("--preset", "tiny")
    settings = load_scenario("plan/scenario.toml").settings
    assert settings.hopping
    assert np.diag(settings.capture_db).tolist() == [6] * 6
    assert np.diag(Scenario.preset("tiny").settings.capture_db).tolist() == [1] * 6
    assert mmalora("plan", "--preset", "tiny", "--hopping", False, "--out", "pinned").code == 0
    assert not load_scenario("pinned/scenario.toml").settings.hopping


def test_the_devices_that_a_plan_calls_served_are_served_on_a_real_network():
    _, rows = planned("--preset", "dense", "--moves", 2000)
    columns = ([row[key] for row in rows.values()] for key in ("channel", "sf", "tx_power_dbm"))
    capture_db = np.where(np.eye(6), 6, Settings().capture_db)
    network = Scenario.preset("dense", hopping=True, capture_db=capture_db, interference="summed")
    counted = simulate(network, Allocation(*columns), seed=7, demodulators=8)
    served = np.array([row["served"] == "True" for row in rows.values()])
    assert served.sum() > 100
    assert np.mean(counted.pdr[served] < 0.78) < 0.03


def test_the_check_by_packets_takes_back_what_the_model_promises_wrongly():
    """The model knows no demodulators, and 16 channels of SF12 need more than a gateway has."""
    traffic = {"packet_rate_hz": 0.05, "duty_cycle": 1, "pdr_floor": 0.75, "cell_radius_m": 100}
    network = Scenario.preset("paper", gateways=1, channels=160, model="joint", **traffic)
    allocation = Allocation(range(160), [12] * 160, [14] * 160)
    orders = Orders(allocation, np.ones(160, int), ("",) * 160)
    promised = forecast(network, allocation, orders.repeats)
    checked, refuted = checked_by_packets(network, orders, promised, seed=0)
    assert promised.metrics.served.all()
    assert refuted.all()
    assert not checked.metrics.served.any()
    assert checked.metrics.pdr.max() < 0.75


def test_the_sentence_on_range_names_the_law():
    result, _ = planned("--config", CASES / "tables/suburb.toml")
    assert "With Hata's suburban law, one gateway" in result.err


def test_a_log_with_dotted_titles_is_read_by_them():
    (device,) = survey(CASES / "tables/dotted_titles.csv", "eu868").devices.values()
    assert (device.received, device.sent) == (55, 60)
    assert [link.gateway for link in device.links] == ["160000000000007"]
    assert 1 / device.packet_rate_hz == pytest.approx(300, rel=0.01)


def test_a_device_that_dies_early_does_not_live_longer():
    def life_days(*flags):
        task = "--game", "live", "--preset", "town", "--devices", 5, "--networks", 1
        result = mmalora("evaluate", *task, "--methods", "constant,action=39", *flags, "--json")
        return json.loads(result.out)["methods"]["constant,action=39"]["battery_days"]

    assert life_days("--battery-j", 4) == pytest.approx(life_days())
