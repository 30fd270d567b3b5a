import gzip
import json
import random
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from lora_env import (
    InputError,
    evaluate,
    live_env,
    load_scenario,
    parallel_env,
    simulate,
)
from mmalora.field.survey import survey
from tests.helpers.commands import contents, mmalora
from tests.helpers.invented import (
    chirpstack3,
    chirpstack4,
    lines,
    orchard,
    table,
    things_stack,
    uplinks,
)
from tests.helpers.samples import ROOT, real_log

UPS = [
    *uplinks(1, np.array([0.0, -12]), 60),
    *uplinks(2, np.array([-12.0]), 60, period_s=60, size=30),
]
EVENTS = list(map(chirpstack4, UPS))
SHUFFLED = random.Random(0).sample(EVENTS, len(EVENTS))
JOIN = {
    "time": "2026-01-01T00:00:00Z",
    "deviceInfo": {"devEui": "00aa000000000001"},
    "devAddr": "1",
}


def surveyed(content, **options):
    Path("log").write_bytes(content.encode() if isinstance(content, str) else content)
    return survey("log", "eu868", **options)


def newest_first(text):
    header, *rows = text.splitlines(keepends=True)
    return header + "".join(rows[::-1])


@pytest.mark.parametrize(
    "content",
    [
        lines(map(chirpstack3, UPS)),
        lines(map(things_stack, UPS)),
        lines({"result": things_stack(up)} for up in UPS),
        lines({"topic": "a/b", "payload": json.dumps(event)} for event in EVENTS),
        lines(SHUFFLED + EVENTS),
        lines([JOIN, *EVENTS], "2026-01-01 INFO {main} application/1/device/x/event/up "),
        lines(EVENTS).encode("utf-16"),
        gzip.compress(lines(EVENTS).encode()),
        json.dumps(EVENTS),
        json.dumps({"result": EVENTS}, indent=2),
        "".join(json.dumps(event, indent=1) for event in EVENTS),
        table(UPS),
        newest_first(table(UPS))
        .replace(",", ";")
        .replace(".", ",")
        .replace(";9;gw", ";SF9BW125;gw"),
        table(UPS).replace(",sf,", ",DR,").replace(",9,gw", ",3,gw").replace(",", "\t"),
        table(UPS).replace("2026-01-01T", "01.01.2026 ").replace("Z,", ",").replace("\n", "\r\n"),
    ],
    ids=lambda content: type(content).__name__,
)
def test_every_shape_of_a_log_gives_the_same_survey(content):
    found = surveyed(content).devices
    assert found == surveyed(lines(EVENTS)).devices
    weak = found["00aa000000000002"]
    assert (weak.received, weak.sent) == (sum(up.size == 30 for up in UPS), 60)
    assert (weak.payload_bytes, weak.packet_rate_hz) == (43, 0.01667)


def test_a_folder_is_read_and_its_strangers_named():
    Path("logs/deep").mkdir(parents=True)
    Path("logs/README").write_text("Uplinks of May")
    for number, event in enumerate(EVENTS):
        Path(f"logs/deep/{number}.json").write_text(json.dumps(event, indent=2))
    found = survey("logs", "EU868")
    assert found.devices == surveyed(lines(EVENTS)).devices
    assert "README" in found.warnings[0]


def test_a_log_larger_than_the_window_loses_nothing():
    ups = list(uplinks(1, np.array([5.0, 5]), 14_000, loss=0))
    for text in (lines(map(chirpstack4, ups)), json.dumps({"result": list(map(chirpstack4, ups))})):
        found = surveyed(text)
        assert (found.devices["00aa000000000001"].received, found.skipped) == (len(ups), {})


def test_damage_and_other_events_are_counted_and_skipped():
    rows = lines(EVENTS).splitlines()
    rows[5:5] = [rows[5][:90], rows[5][:200], json.dumps(JOIN), "restarted", '{"fCnt": []}']
    found = surveyed("\n".join(rows))
    assert found.devices == surveyed(lines(EVENTS)).devices
    assert found.skipped == {"damaged": 3, "other_events": 1, "lines_of_text": 1}
    assert "cut off" in surveyed(gzip.compress(lines(EVENTS).encode())[:-200]).warnings[0]


def test_sessions_repeats_and_outages_are_counted_by_the_counters():
    first = next(uplinks(1, np.array([0.0])))
    counters = [*range(5, 30), 29, *range(70, 100), *range(10), 12]
    ups = [
        first._replace(counter=c, time_s=first.time_s + 60 * k, heard=first.heard * 2)
        for k, c in enumerate(counters)
    ]
    device = surveyed(lines(map(things_stack, ups))).devices[first.eui]
    assert (device.received, device.sent, device.sessions) == (66, 95 + 13, 2)
    assert [outage.frames for outage in device.outages] == [40]
    assert device.links[0].received == 66
    assert device.links[0].loss < 0.1


@pytest.mark.parametrize(
    ("level_db", "fading_db", "loss"),
    [(-14, 2.5, 0.02), (-9, 4, 0.05), (-3, 1.5, 0.3), (25, 2.5, 0.05)],
)
def test_a_link_is_recovered_from_what_came_and_what_did_not(level_db, fading_db, loss):
    ups = uplinks(3, np.array([level_db]), 3000, fading_db=fading_db, loss=loss)
    beside = uplinks(4, np.array([-3.0]), period_s=60_000)  # shows the gateway's noise floor
    found = surveyed(table([*ups, *beside]))
    link = found.devices["00aa000000000003"].links[0]
    assert link.snr_db == pytest.approx(level_db, abs=0.7)
    assert link.fading_db == pytest.approx(fading_db, rel=0.15)
    assert link.loss == pytest.approx(loss, abs=0.04)
    assert found.scenario.links.gain_db[0, 0] == pytest.approx(link.snr_db - 117 - 16)


def test_collisions_in_the_log_are_not_counted_twice():
    ups = [up for n in range(60) for up in uplinks(n, np.array([0.0]), period_s=100, loss=0.25)]
    found = surveyed(table(ups), channels=1)
    counted = simulate(found.scenario, found.scenario.known.logged, 2000)
    assert counted.lost_to_collision.sum() > 0.08 * counted.sent.sum()
    assert counted.pdr.mean() == pytest.approx(0.75, abs=0.02)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no uplinks"),
        (lines([JOIN] * 3), "no uplinks.*3 other events"),
        (lines({k: v for k, v in e.items() if k != "fCnt"} for e in EVENTS), "no frame counters"),
        (table(UPS).replace("fcnt", "n"), "no frame counters.*--columns"),
        ("id,lat,lon\na,1,2\n", "neither JSON events"),
        (b"%PDF-1.4", "is a PDF"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_log_that_cannot_be_surveyed_says_why(content, message):
    with pytest.raises(InputError, match=message):
        surveyed(content)


def test_the_power_is_assumed_and_said_to_be():
    usual, told = surveyed(table(UPS)), surveyed(table(UPS), tx_power_dbm=10)
    assert "16 dBm" in usual.assumed[0]
    assert told.scenario.links.gain_db[0, 0] == pytest.approx(
        usual.scenario.links.gain_db[0, 0] + 6
    )


def test_site_files_add_positions_and_traffic():
    Path("g.csv").write_text("id,lat,lon\ngw-0,51,7\ngw-1,51.01,7\n")
    Path("d.csv").write_text(
        "name,DevEUI,lat,lon,period_s\na,00AA000000000001,51,7.01,100\nb,00-AA-00-00-00-00-00-02,51,7.02,\n"
    )
    scenario = surveyed(table(UPS), gateways_file="g.csv", devices_file="d.csv").scenario
    assert scenario.distance_m[:, 0] == pytest.approx([702, 1404], abs=1)
    assert scenario.packet_rate_hz.tolist() == [0.01, 0.01667]


def test_the_example_goes_from_a_log_to_every_command():
    log = ROOT / "examples/orchard.ndjson.gz"
    assert gzip.decompress(log.read_bytes()).decode() == lines(map(things_stack, orchard()))
    result = mmalora("survey", log, "--region", "eu868", "--out", "site", "--json")
    assert json.loads(result.out)["devices"]["00aa000000000003"]["sent"] == 360
    assert not any(
        b"c2VjcmV0" in data or b"secret" in data for data in contents(Path("site")).values()
    )
    page = Path("site/report.html").read_text(encoding="utf-8")
    assert "at the floor" in page
    assert re.findall('<th class="words">(.*?)<', page) == ["reasons to doubt"]  # it alone wraps
    scenario, config = load_scenario("site/scenario.toml"), ("--config", "site/scenario.toml")
    assert scenario == survey(log, "eu868").scenario
    plan = mmalora("plan", *config, "--out", "plan", "--json")
    assert "no effect" not in plan.err
    assert (
        plan.methods["logged"]["plan_common_energy_j"]
        < plan.methods["logged"]["common_energy_j"] / 2
    )
    assert (
        mmalora("evaluate", "plan", "--simulate", "--json").methods["search"]["simulated"][
            "pdr_error"
        ]
        < 0.02
    )
    assert mmalora("train", *config, "--updates", 20, "--out", "maac").code == 0
    live = mmalora(
        "evaluate",
        *config,
        "--game",
        "live",
        "--methods",
        "learned",
        "random",
        "--networks",
        2,
        "--json",
    ).methods
    assert live["learned"]["score"] > 2 * live["random"]["score"]
    for env in (
        parallel_env(scenario, render_mode="rgb_array"),
        live_env(scenario, render_mode="rgb_array"),
    ):
        observations, _ = env.reset(0)
        assert env.observation_space("node_0").contains(observations["node_0"])
        assert env.render().std() > 0
    assert "would overwrite" in mmalora("survey", log, "--region", "in865", "--out", "site").err


@pytest.mark.parametrize(
    ("name", "received", "sent"),
    [
        ("cs3_sainteynard_33.ndjson.gz", 5805, 5847),
        ("cs3_sainteynard_32.ndjson.gz", 9417, 13_786),
        ("requea_gouter_33.csv.gz", 8373, 30_635),
        ("cs3_base64_darmstadt.ndjson.gz", 263, 524),
        ("cs4_bridge.log.gz", 50, 50),
        ("cs4_export_sfcycle.csv", 561, 564),
        ("tts_ufjf_nlos.ndjson.gz", 508, 560),
    ],
)
def test_real_logs_give_their_known_counts(name, received, sent):
    (device,) = survey(real_log(name), "au915" if "tts" in name else "eu868").devices.values()
    assert (device.received, device.sent) == (received, sent)
    assert "darmstadt" not in name or "moving" in device.doubts[0]


def test_real_links_are_forecast(tmp_path):
    script = runpy.run_path(str(ROOT / "benchmarks/survey.py"))
    assert script["lyon"](real_log("lyon_sweep.csv").parent, tmp_path)[0] < 0.035
    for number in (32, 33):
        ours, past = script["next_stretch"](
            real_log(f"cs3_sainteynard_{number}.ndjson.gz"), tmp_path
        )
        assert ours < past + 0.02


def test_gateways_that_lose_the_same_frames_promise_no_more_than_came():
    ups = list(uplinks(1, np.array([5.0, 5, 5]), 401, loss=0))
    scenario = surveyed(lines(chirpstack4(up) for up in ups if up.counter % 4 != 1)).scenario
    assert evaluate(scenario, scenario.known.logged).pdr[0] == pytest.approx(0.75, abs=0.02)


def test_a_logged_power_is_taken_off_the_signal():
    def gain_db(power_dbm):
        rows = (
            f"a,{up.counter},g,{up.heard[0][1]},9,{power_dbm}\n"
            for up in uplinks(1, np.array([-3.0]))
        )
        scenario = surveyed("device,fcnt,gateway,snr,sf,tx_power_dbm\n" + "".join(rows)).scenario
        assert scenario.known.logged.tx_power_dbm[0] == power_dbm
        return scenario.links.gain_db[0, 0]

    assert (gain_db(16), gain_db(6)) == pytest.approx((-3 - 117 - 16, -3 - 117 - 6), abs=0.7)


@pytest.mark.parametrize("power", ["", 41])
def test_a_told_power_must_be_a_plausible_number(power):
    with pytest.raises(InputError, match="tx_power_dbm"):
        surveyed(table(UPS), tx_power_dbm=power)
