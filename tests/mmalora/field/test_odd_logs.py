"""Logs whose devices, counters or times are not where one would look for them."""

import json
import re
from pathlib import Path

import pytest

from lora_env import InputError, load_scenario
from mmalora import survey
from mmalora.field.logs.times import both_readings, seconds
from tests.helpers.samples import CASES

REPORTS = CASES / "reports"
INDEX = json.loads((REPORTS / "index.json").read_bytes())
TWO = (REPORTS / "unknown_device_title/two.csv").read_text()
COUNTS = {"gate-n": (22, 24), "gate-s": (21, 24)}


def counts(text, **options):
    Path("log.csv").write_text(text)
    found = survey("log.csv", "eu868", **options).devices
    return {name: (device.received, device.sent) for name, device in found.items()}


@pytest.mark.parametrize(
    "case", [one for one in INDEX if one["arguments"][0] == "survey"], ids=lambda one: one["kind"]
)
def test_each_reported_log_is_counted_rightly(case):
    found = survey(REPORTS / case["arguments"][1], "eu868").devices
    assert found.keys() == case["right"].keys()
    for name, right in case["right"].items():
        if isinstance(right, str):
            assert found[name].received == 15
            assert found[name].sent <= 30
            assert (found[name].packet_rate_hz or 0) < 1
        else:
            assert [found[name].received, found[name].sent] == right
        if "period_s" in case:
            assert 1 / found[name].packet_rate_hz == pytest.approx(case["period_s"], rel=0.01)


def rearranged(text, key):
    header, *rows = text.splitlines()
    return "\n".join([header, *sorted(rows, key=key)])


@pytest.mark.parametrize(
    "text",
    [
        rearranged(TWO, lambda row: row.split(",")[1]),
        rearranged(TWO, lambda row: [-ord(c) for c in row]),
        re.sub(r"(?m)^[^,]*,", "", TWO),
        re.sub(r"(gate-s,)3(\d\d)", lambda found: f"{found[1]}{int(found[2])}", TWO),
        re.sub(r"(?m)^(?=\d)", "farm,", TWO).replace("time,", "name,time,"),
    ],
    ids=["by device", "newest first", "no times", "same counters", "another column looks right"],
)
def test_the_column_that_explains_the_counters_names_the_devices(text):
    assert counts(text) == COUNTS


def test_counters_that_nothing_explains_are_refused():
    with pytest.raises(InputError, match=r"no sense.*'asset'"):
        counts(re.sub("gate-.", "gate", TWO))


def test_a_column_of_sessions_is_no_device():
    rows = [f"{1_776_000_000 + 600 * k},boot{k // 6},{k % 6},9,1" for k in range(36)]
    assert counts("\n".join(["time,run,fcnt,sf,snr", *rows])) == {"log": (36, 36)}


@pytest.mark.parametrize("row", ["Grand Total:,,259,8,2", ",Average,11,8,2", "sump Total,,259,8,2"])
def test_a_row_of_totals_is_no_uplink(row):
    text = (REPORTS / "total_row/sheet.csv").read_text().rpartition("Total")[0]
    assert counts(text + row) == {"sump": (23, 24)}
    assert counts(text.replace("sump", "total")) == {"total": (23, 24)}


@pytest.mark.parametrize(
    "text",
    [
        "11 May 2026 18:05:00",
        "May 11, 2026 6:05 PM",
        "11-May-26 18:05",
        "Mon, 11 May 2026 18:05:00 +0000",
        "Mon May 11 18:05:00 UTC 2026",
        "May 11th, 2026 @ 18:05:00.000",
        "11. Mai 2026, 18:05",
        "mardi 11 mai 2026 18:05",
        "2026-May-11 18:05",
    ],
)
def test_a_month_may_have_a_name(text):
    assert both_readings(text) == (seconds("2026-05-11T18:05:00Z"),) * 2


@pytest.mark.parametrize("filler", ["," * 20_000_000, ",\n" * 2_000_000], ids=["wide", "long"])
def test_a_vast_empty_site_file_is_refused_by_its_size(filler):
    Path("sites.csv").write_text(f"id,x,y\n{filler}")
    with pytest.raises(InputError, match="empty rows and columns"):
        load_scenario(gateways_file="sites.csv")


@pytest.mark.parametrize(
    "text",
    [
        "20240305140000",
        "202403051400",
        "20240305140000000",
        "20240305T150000+0100",
        "Tue Mar 05 2024 16:00:00 GMT+0200 (Eastern European Standard Time)",
        "5 Mar 2024 09:00 UTC-5",
        "2024-03-05 16:00:00 CEST",
        "2024-03-05 15:00:00 +0100 CET",
        "2024/3/5 下午2:00:00",
        "2024年3月5日 午後2:00",
        "2024. 3. 5. 오후 2:00:00",
        "5 de marzo de 2024, 2:00 p. m.",
    ],
)
def test_a_time_is_read_with_its_zone_and_its_half_of_the_day(text):
    assert both_readings(text) == (1_709_647_200,) * 2


def test_a_compact_time_may_be_a_number():
    assert seconds(20240305140000) == seconds(1_709_647_200_000) == 1_709_647_200


def log_with(title, cells):
    rows = [f"{k},9,1,{cell}" for k, cell in enumerate(cells)]
    Path("log.csv").write_text("\n".join([f"fcnt,sf,snr,{title}", *rows]), "utf-8")
    return survey("log.csv", "eu868")


@pytest.mark.parametrize("ending", ["CST", "IST", "μ.μ.", "CET+1"])
def test_times_with_an_ambiguous_or_unknown_word_are_refused_by_their_column(ending):
    found = log_with("Received at", [f"2024-03-05 2:{k:02}:00 {ending}" for k in range(30)])
    assert found.devices["log"].packet_rate_hz is None
    assert any("'Received at'" in text for text in found.warnings)


@pytest.mark.parametrize(
    ("title", "cells", "size"),
    [
        ("data", ["AAAAAAAB"] * 29 + ["AAAAAAAG"], 6),
        ("data", ["00000000"] * 29 + ["\\x000000ff"], 4),
        ("data", [f"{k:08x}" for k in range(30)], 4),
        ("payload_hex", ["AAAAAAAB"] * 30, 4),
        ("data", ["AAAAAAAB"] * 30, None),
    ],
)
def test_a_column_of_payloads_has_one_encoding(title, cells, size):
    found = log_with(title, cells)
    assert found.devices["log"].payload_bytes == (size and size + 13)
    assert any("hex or base64" in text for text in found.warnings) == (size is None)
