"""Logs that could mislead a survey, and what a plan then does to the devices."""

import csv
import gzip
import io
import json
import tarfile
import zipfile
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest

from lora_env import InputError, load_scenario
from mmalora.field.plan import plan
from mmalora.field.survey import survey
from tests.helpers.commands import mmalora
from tests.helpers.invented import chirpstack4, lines, table, things_stack, uplinks
from tests.helpers.samples import CASES, DATA

pytestmark = pytest.mark.usefixtures("blank_pictures")

LOGS, EUI = CASES / "logs", "00d1000000000011"
INDEX = {case["arguments"][1]: case for case in json.loads((LOGS / "index.json").read_bytes())}
UPS = list(uplinks(1, np.array([0.0, -6]), 120))


def surveyed(content, **options):
    """Of a case's name, or of a log's text."""
    if content in INDEX:
        return survey(LOGS / content, "eu868", **options)
    Path("log").write_text(content)
    return survey("log", "eu868", **options)


def only(found):
    (device,) = found.devices.values()
    return device


def planned(content, name="a", include=(), **options):
    surveyed(content, out=f"survey-{name}", **options)
    result = mmalora(
        "plan", "--config", f"survey-{name}/scenario.toml", "--out", name, "--json", *include
    )
    assert result.code == 0, result.err
    with Path(name, "allocation.csv").open(newline="") as file:
        return result, list(csv.DictReader(file))


@pytest.mark.parametrize(
    "name", [k for k, case in INDEX.items() if isinstance(case["right"], dict)]
)
def test_the_counts_are_right(name):
    found = surveyed(name).devices
    assert {key: [one.received, one.sent] for key, one in found.items()} == INDEX[name]["right"]


@pytest.mark.parametrize("name", [k for k, case in INDEX.items() if "true_link" in case])
def test_no_device_is_harmed(name):
    options = {"tx_power_dbm": 14} if "14_dbm" in name else {}
    surveyed(name, out="site", **options)
    result = plan(config="site/scenario.toml", out="plan")
    if not result.left:
        level_db, fading_db, loss = INDEX[name]["true_link"].values()
        allocation, repeats = result.orders.allocation, 3 if name.startswith("repeats") else 1
        spare_db = level_db + allocation.tx_power_dbm[0] - 16 + 7.5 + 2.5 * (allocation.sf[0] - 7)
        copy = (1 - loss) * NormalDist().cdf((spare_db + 1) / fading_db)
        assert 1 - (1 - copy) ** max(repeats, result.orders.repeats[0]) > 0.85


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("adr_lowered_power/adr.ndjson", "its power is unknown"),
        ("adr_off/adr_off.ndjson", "its ADR is off"),
        ("doubts_dropped/few.ndjson", "few frames: 3"),
        ("gateway_gone/gone.ndjson", "00e1000000000002 has gone silent"),
        ("relay/relayed.ndjson", "through a relay"),
        ("snr_never_given/no_snr.ndjson", "no frame has an SNR"),
        ("stuck_counter/zero.ndjson", "counter is stuck"),
    ],
)
def test_a_doubted_device_is_left_by_name_and_no_saving_is_claimed(name, said):
    result, (row,) = planned(name)
    assert said in row["left_because"]
    assert int(row["sf"]) == only(surveyed(name)).sf
    assert not any("common_energy_j" in scores for scores in result.methods.values())
    exported = mmalora("export", "a", "--to", "chirpstack", "--out", "a.js")
    assert all(EUI in text and said in text for text in (result.err, exported.err))
    assert said in Path("a/report.html").read_text(encoding="utf-8")


def test_a_doubted_device_is_planned_if_the_user_asks_and_its_changes_are_listed():
    result, (row,) = planned("doubts_dropped/few.ndjson", include=("--include", EUI.upper()))
    assert (row["sf"], row["left_because"]) == ("7", "")
    assert "SF12 to SF7" in Path("a/report.html").read_text(encoding="utf-8")
    assert "common_energy_j" not in result.methods["logged"]
    assert (
        "'nobody'"
        in mmalora("plan", "--config", "survey-a/scenario.toml", "--include", "nobody").err
    )


def test_a_released_surveys_doubts_reach_its_plan():
    result = mmalora("plan", "--config", DATA / "format_2/survey/scenario.toml", "--json")
    assert list(json.loads(result.out)["left_as_they_are"]) == [
        "00aa000000000003",
        "00aa00000000000c",
    ]


@pytest.mark.parametrize(
    ("name", "check"),
    [
        (
            "gateway_gone/gone.ndjson",
            lambda d: [link.gateway for link in d.links] == ["00e1000000000001"],
        ),
        ("one_long_payload/long.ndjson", lambda d: d.payload_bytes == 21),
        ("power_column/index.csv", lambda d: d.tx_power_dbm == 16),
        ("power_column/meter.csv", lambda d: d.tx_power_dbm == 16),
        ("relay/relayed.ndjson", lambda d: d.sf == 12 and abs(d.links[0].snr_db + 14) < 1),
        ("repeats/copies_visible.csv", lambda d: d.repeats == 3),
        ("repeats/nbtrans.ndjson", lambda d: d.repeats is None),
        ("spreadsheet_forms/serial_dates.csv", lambda d: d.packet_rate_hz == 0.001667),
        ("stuck_counter/zero.ndjson", lambda d: d.received == 60),
        ("wide_table/flat.csv", lambda d: [link.received for link in d.links] == [47, 47]),
        ("other_formats/helium.ndjson", lambda d: (d.received, d.sent, d.sf) == (9, 12, 9)),
        ("other_formats/flat_json.ndjson", lambda d: (d.received, d.sent, d.sf) == (9, 12, 9)),
    ],
)
def test_what_a_survey_reads(name, check):
    assert check(only(surveyed(name)))


def test_a_survey_says_how_it_read_the_columns_and_the_power():
    found = surveyed("power_column/index.csv")
    assert "'txPower' is not read" in found.warnings[0]
    assert any("'f_cnt' as counter" in line for line in found.assumed)
    assert only(surveyed("power_column/index.csv", columns=["power=txPower"])).tx_power_dbm == 0
    top = surveyed("power_14_dbm/top_power.ndjson", tx_power_dbm=14)
    assert "EIRP" in top.warnings[0]
    assert only(top).tx_power_dbm == 16
    in_dbm = table(UPS).replace("payload_size", "tx_power").replace(",11\n", ",12\n")
    assert only(surveyed(in_dbm)).tx_power_dbm == 12


@pytest.mark.parametrize(
    ("name", "called"),
    [
        ("ttn_v2", "The Things Network v2"),
        ("thingpark", "ThingPark"),
        ("loriot", "LORIOT"),
        ("aws", "AWS"),
        ("gateway_bridge", "Gateway Bridge"),
        ("rxpk", "packet forwarder"),
        ("tts_network_events", "network events"),
    ],
)
def test_another_format_is_named_and_never_called_damaged(name, called):
    with pytest.raises(InputError, match=called) as error:
        surveyed(f"other_formats/{name}.ndjson")
    assert "damaged" not in str(error.value)


def test_a_real_servers_output():
    found = survey(DATA / "sessions/events.txt.gz", "eu868")
    seen = {eui[-2:]: (one.received, one.sent, one.repeats) for eui, one in found.devices.items()}
    assert seen == {
        "01": (149, 149, 1),
        "04": (147, 148, 2),
        "06": (132, 148, 1),
        "12": (60, 60, 1),
    }
    assert "'00aa00000000000b'" in found.warnings[0]
    assert only(survey(DATA / "sessions/events.txt.gz", "as923")).sent == 146


def test_a_device_on_another_band_is_left_out():
    far = [things_stack(up._replace(eui="00aa000000000002")) for up in UPS]
    for event in far:
        event["uplink_message"]["settings"]["frequency"] = "903900000"
    found = surveyed(lines([*map(things_stack, UPS), *far]))
    assert list(found.devices) == [UPS[0].eui]
    assert "00aa000000000002" in found.warnings[0]


def test_repeats_serve_a_strong_lossy_link_unless_they_are_barred():
    text = table(uplinks(1, np.array([8.0]), 400, sf=7, loss=0.2))
    _, (row,) = planned(text)
    assert (row["sf"], row["nb_trans"], row["served"]) == ("7", "2", "True")
    _, (row,) = planned(text, "b", ("--max-repeats", 1))
    assert (row["nb_trans"], row["served"]) == ("1", "False")
    assert row["sf"] == "7"  # SF12 would add a point at most


def test_a_device_that_would_do_worse_or_send_fewer_frames_stays():
    _, (row,) = planned(
        table(uplinks(1, np.array([8.0]), 400, loss=0.2)), "d", ("--max-repeats", 1)
    )
    assert (row["sf"], row["left_because"][:22]) == ("9", "the plan would deliver")
    everyone = ("--include", "all")
    _, (row,) = planned("duty_cycle/busy.ndjson", include=everyone)
    assert (row["sf"], row["served"]) == ("9", "False")
    _, (row,) = planned(
        "unserved_gets_top_sf/strong_lossy.csv", "b", (*everyone, "--max-repeats", 1)
    )
    assert row["sf"] == "7"
    _, (row,) = planned("snr_never_given/no_snr.ndjson", "c", everyone)
    assert (row["sf"], bool(row["left_because"])) == ("12", True)


def under_adr(ups):
    return lines(chirpstack4(up) | {"adr": True} for up in ups)


def test_a_devices_file_gives_the_power_that_adr_has_set():
    text = under_adr(uplinks(1, np.array([-1.0]), sf=7, loss=0))
    Path("d.csv").write_text(f"DevEUI;TX power index;NbTrans\n{UPS[0].eui};6;2\n")
    found = surveyed(text, devices_file="d.csv")
    assert (only(found).tx_power_dbm, only(found).repeats, only(found).doubts) == (4, 2, [])
    assert found.scenario.links.gain_db[0, 0] == pytest.approx(-1 - 117 - 4, abs=0.7)


@pytest.mark.parametrize("sf", [7, 10])
def test_surveying_again_after_a_plan_does_not_undo_it(sf):
    before = list(uplinks(1, np.array([6.0]), 300, sf, loss=0))
    _, (first,) = planned(under_adr(before), tx_power_dbm=16)
    level_db = 6 + float(first["tx_power_dbm"]) - 16
    assert level_db <= 0
    after = [
        up._replace(counter=up.counter + 300, time_s=up.time_s + 300 * 600)
        for up in uplinks(1, np.array([level_db]), 300, int(first["sf"]), loss=0)
    ]
    _, (second,) = planned(under_adr(before + after), "b", devices_file="a")
    assert second["left_because"] == ""
    assert (second["sf"], float(second["tx_power_dbm"])) == (
        first["sf"],
        pytest.approx(float(first["tx_power_dbm"]), abs=2),
    )
    assert planned(under_adr(before + after), "c")[1][0]["left_because"]


@pytest.mark.parametrize("offset_s", [-7200, 45, 10**8])
def test_a_gateways_wrong_clock_changes_nothing(offset_s):
    rows = [
        up._replace(heard=[heard], time_s=up.time_s + offset_s * (heard[0] == "gw-1"))
        for up in UPS
        for heard in up.heard
    ]
    found = only(surveyed(table(sorted(rows, key=lambda up: up.time_s))))
    assert (found.received, found.sent, found.sessions) == (len(UPS), 120, 1)


def test_wrong_times_among_events_in_order_change_nothing():
    ups = [up._replace(time_s=up.time_s - 10**8 * (40 <= up.counter < 44)) for up in UPS]
    found = only(surveyed(lines(map(chirpstack4, ups))))
    assert (found.sent, found.sessions, found.packet_rate_hz) == (120, 1, 0.001667)


@pytest.mark.parametrize(
    ("titles", "row"),
    [
        ("fcnt,sf,gw1_id,gw1_snr,gw2_id,gw2_snr", "{},9,a,1.5,b,-3"),
        ("fcnt,sf,gateway_1,snr_1,gateway_2,snr_2", "{},9,a,1.5,b,-3"),
        (
            "fCnt,sf,rxInfo[0].gatewayId,rxInfo[0].snr,rxInfo[1].gatewayId,rxInfo[1].snr",
            "{},9,a,1.5,b,-3",
        ),
        ("fcnt,sf,gateway,snr", "{},9,a|b,1.5|-3"),
        ("fcnt,sf,gateway,snr", '{},9,"[a, b]","[1.5, -3]"'),
    ],
)
def test_several_gateways_in_one_row(titles, row):
    found = only(surveyed("\n".join([titles, *map(row.format, range(30))])))
    assert [(link.gateway, link.received) for link in found.links] == [("a", 30), ("b", 30)]


@pytest.mark.parametrize("mark", [",", ".", " ", "'"])
def test_a_counter_may_have_a_thousands_separator(mark):
    rows = "".join(
        f"a;{count:,};9;1,5\n".replace(",", mark, count > 999) for count in range(990, 1010)
    )
    found = only(surveyed(f"device;fcnt;sf;snr\n{rows}"))
    assert (found.received, found.sent) == (20, 20)


def test_numbers_in_a_spreadsheets_accounting_format_are_read():
    rows = "".join(
        f'a,{k},9,{["(3.5)", "3.5-"][k % 2]},"{46119 + k / 144:,.6f}"\n' for k in range(30)
    )
    found = only(surveyed(f"device,fcnt,sf,snr,time\n{rows}"))
    assert (found.received, found.packet_rate_hz) == (30, 0.001667)
    assert found.links[0].snr_db == pytest.approx(-3.5, abs=0.3)


def test_a_period_that_could_be_read_two_ways_is_refused():
    folder = LOGS / "site_thousands"
    files = {f"{kind}_file": folder / f"{kind}.csv" for kind in ("devices", "gateways")}
    with pytest.raises(InputError, match="period_s is 1,800"):
        load_scenario(**files)
    Path("d.csv").write_text('id,lat,lon,period_s\na,51.1,4.21,1 800\nb,51.1,4.22,"3,600.0"\n')
    assert load_scenario(**files | {"devices_file": "d.csv"}).packet_rate_hz.tolist() == [
        1 / 1800,
        1 / 3600,
    ]


def test_an_archive_of_events_reads_like_its_files():
    parts = {f"may/{k}.json": lines(map(chirpstack4, UPS[k::3])).encode() for k in range(3)}
    parts |= {"README": b"Uplinks of May", "__MACOSX/._0.json": b"\0"}
    parts["may/2.json"] = gzip.compress(parts["may/2.json"])
    with zipfile.ZipFile("a.zip", "w") as archive, tarfile.open("a.tgz", "w:gz") as tape:
        for name, data in parts.items():
            archive.writestr(name, data)
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            tape.addfile(entry, io.BytesIO(data))
    for name in ("a.zip", "a.tgz"):
        found = survey(name, "eu868")
        assert found.devices == surveyed(lines(map(chirpstack4, UPS))).devices
        assert "left out: 1." in found.warnings[0]


@pytest.mark.parametrize("start", [table(UPS), "", '{"data": "'])
def test_an_endless_line_is_refused_before_it_is_read(start):
    """The file is cut off after its first megabytes, so a reader that went on would say that."""
    Path("log.gz").write_bytes(gzip.compress(start.encode() + b"7" * 2**25, 1)[:-1000])
    with pytest.raises(InputError, match="line of over 1,048,576 characters"):
        survey("log.gz", "eu868")
