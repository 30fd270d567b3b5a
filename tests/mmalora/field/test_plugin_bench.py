"""Any ChirpStack plug-in as a method of the live game."""

import functools
import gzip
import json
from pathlib import Path

import pytest

from lora_env import live_batch_env
from mmalora.field.bench import engine
from mmalora.field.bench.server import Plugin
from tests.helpers.commands import mmalora
from tests.helpers.engine import handler
from tests.helpers.samples import DATA
from tests.helpers.session import default_rule, play, recording
from tests.helpers.stage import replay

pytestmark = pytest.mark.usefixtures("blank_pictures")

RECORDINGS = json.loads((DATA / "sessions/index.json").read_bytes())
SMALL = "--game", "live", "--preset", "town", "--devices", 6, "--networks", 2
PRESENT = "{ dr: r.dr, txPowerIndex: r.txPowerIndex, nbTrans: r.nbTrans }"
# ChirpStack's rule, without its repeats.
RULE = """
const snrs = r.uplinkHistory.map((frame) => frame.maxSnr);
let steps = Math.trunc((Math.max(...snrs) - r.requiredSnrForDr - r.installationMargin) / 3);
if (steps < 0 && snrs.length < 20) steps = 0;
const faster = Math.min(Math.max(steps, 0), r.maxDr - r.dr);
const index = Math.min(Math.max(r.txPowerIndex + steps - faster, 0), r.maxTxPowerIndex);
return { dr: r.dr + faster, txPowerIndex: index, nbTrans: 1 };
"""


def plugin(body, before=""):
    names = 'export function id() { return "x"; }\nexport const name = () => "x";'
    return f"{before}\n{names}\nfunction mine(r) {{ {body} }}\nexport {{ mine as handle }};"


def released(region):
    """As release 43d24f1 exports its policy; only the region's name differs between two."""
    source = gzip.decompress((DATA / "format_2/shipped.js.gz").read_bytes()).decode()
    return source.replace('"region":"EU868"', f'"region":"{region}"')


def score(source, *more, name="adr.js"):
    Path("adr.js").write_text(source)
    return mmalora("evaluate", *SMALL, "--methods", name, *more, "--json")


@pytest.mark.parametrize("name", [name for name in RECORDINGS if "_policy" in name])
def test_the_released_plug_in_repeats_a_real_servers_recordings(name, monkeypatch):
    region, variables = RECORDINGS[name]["region"], RECORDINGS[name]["variables"]
    policy = functools.partial(Plugin(released(region)), **variables)
    policy = functools.partial(policy, dwell_share=region == "AS923")
    downlinks = replay(monkeypatch, name, policy, region=region)
    if region == "EU868":  # the game does not count a refused command's downlink
        assert downlinks[1:] == [
            r["downlink"] not in ("", "status") for r in recording(name)[0][:-1]
        ]


@pytest.mark.parametrize("name", [name for name in RECORDINGS if "_plan" not in name])
def test_the_session_model_repeats_them_too(name):
    (rows, snr_db), about = recording(name), RECORDINGS[name]
    handle = default_rule if "_rule" in name else handler(released(about["region"]))
    lost = [number for number, row in enumerate(rows) if row["downlink_lost"] == "1"]
    region = {"EU868": "eu868", "AS923": "as923-1"}[about["region"]]
    played = play(
        handle, snr_db, lost, region, int(rows[0]["dr"]), deviceVariables=about["variables"]
    )
    numbers = "dr", "tx_power_index", "nb_trans", "copies", "received"
    assert played == [
        (*(int(row[key]) for key in numbers), row["downlink"].replace("status", "")) for row in rows
    ]


def test_the_rule_as_a_plug_in_scores_as_the_rule_does():
    found = score(plugin(RULE), "chirpstack", "--link-loss", 0, "--cell-radius-m", 900).methods
    assert found["adr.js"]["score"] == pytest.approx(found["chirpstack"]["score"], abs=0.03)
    assert found["adr.js"]["commands"] > 0.1


def test_options_are_fields_of_the_request_or_device_variables():
    checks = "r.installationMargin === 4 && r.deviceVariables.mine === '7'"
    checks += " && Object.keys(r.deviceVariables).length === 1"
    source = plugin(f"if (!({checks})) throw new Error(JSON.stringify(r)); return {PRESENT};")
    assert score(source, name="adr.js,installationMargin=4,mine=7").code == 0
    assert score(source).code == 2


@pytest.mark.parametrize(
    ("count", "start"),
    [("calls", "let calls = 0;"), ("globalThis.calls", "globalThis.calls ??= 0;")],
)
def test_no_state_survives_a_call(count, start):
    body = f"if (++{count} > 1 || !r.uplinkHistory[0].fCnt) throw new Error('state');"
    source = plugin(f"{body} r.uplinkHistory[0].fCnt = 0; return {PRESENT};", start)
    assert score(source).methods["adr.js"]["commands"] == 0


def test_two_refusals_end_a_devices_adr():
    answer = "return { dr: r.uplinkHistory.at(-1).fCnt < %d ? 0 : 5, txPowerIndex: 0, nbTrans: 1 };"
    for refusals, sf in ((1, 7), (2, 10)):
        options = {
            "frames_per_step": 1,
            "observation": "frames",
            "link_loss": 0,
            "cell_radius_m": 99,
        }
        options |= {"region": "as923", "dwell_time": True, "payload_bytes": 20, "devices": 1}
        batch = live_batch_env("rural", 1, **options)
        observations, act = batch.reset(0), Plugin(plugin(answer % (20 + refusals)))(batch.settings)
        for _ in range(20):
            observations = batch.step(act(observations))[0]
        assert batch.allocation().sf[0] == sf


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("throw new Error('no luck');", "it threw: Error: no luck"),
        ("while (true) {}", "did not answer within"),
        ("return { dr: -1, txPowerIndex: 0, nbTrans: 1 };", "dr -1"),
        ("return { dr: '3', txPowerIndex: 0, nbTrans: 1 };", 'dr "3"'),
        ("return { dr: 3, txPowerIndex: 0 };", "nbTrans undefined"),
        ("console.log(r);", "console"),
    ],
)
def test_a_faulty_plug_in_fails_its_cell_with_the_cause(body, cause, monkeypatch):
    monkeypatch.setattr(engine, "TIME_LIMIT_S", 1)
    result = score(plugin(body))
    assert result.code == 2
    assert cause in result.err


@pytest.mark.parametrize(
    ("odd", "plain", "warning"),
    [
        ("dr: 9, txPowerIndex: 1, nbTrans: 1", "dr: 5, txPowerIndex: 1, nbTrans: 1", "nearest"),
        ("dr: 4.7, txPowerIndex: NaN, nbTrans: 0", "dr: 4, txPowerIndex: 0, nbTrans: 1", ""),
        ("dr: 16, txPowerIndex: 0, nbTrans: 1", PRESENT[1:-1], "above 15"),
        ("dr: 5, txPowerIndex: 8, nbTrans: 1", PRESENT[1:-1], "refused"),
    ],
)
def test_an_odd_answer_has_the_effect_that_it_has_in_the_server(odd, plain, warning):
    result = score(plugin(f"return {{ {odd} }};"))
    assert result.methods == score(plugin(f"return {{ {plain} }};")).methods
    assert warning in result.err


def test_a_call_that_throws_keeps_the_setting():
    result = score(plugin(f"if (r.dr > 2) throw new Error('now and then'); {RULE}"))
    assert result.methods["adr.js"]["commands"] > 0
    assert result.err.count("now and then") == 1


def test_a_file_must_be_utf_8():
    Path("adr.js").write_bytes(plugin(f"return {PRESENT};", "// lässt").encode("cp1252"))
    result = mmalora("evaluate", *SMALL, "--methods", "adr.js")
    assert result.code == 2
    assert "UTF-8" in result.err


NEAR = "--link-loss", 0, "--cell-radius-m", 300


def always(dr, index=0):
    return plugin(f"return {{ dr: {dr}, txPowerIndex: {index}, nbTrans: 1 }};")


@pytest.mark.parametrize(
    ("flags", "carrying"),
    [
        (("--region", "as923"), 3),
        (("--region", "au915", "--downlinks"), 3),
        (("--region", "us915"), 1),
        (("--payload-bytes", 100, "--packet-rate-hz", 0.001), 3),
    ],
)
def test_a_frame_whose_payload_does_not_fit_is_lost(flags, carrying):
    assert score(always(carrying), *NEAR, *flags).methods["adr.js"]["pdr"] > 0.9
    result = score(always(carrying - 1), *NEAR, *flags)
    assert result.methods["adr.js"]["pdr"] < 0.01
    assert result.methods["adr.js"]["score"] == 0
    assert "empty frames" in result.err
    assert ("rules of eu868" in result.err) == ("--downlinks" in flags)


def test_devices_keep_to_the_dwell_time_unless_the_task_says_otherwise():
    flags = *NEAR, "--region", "as923", "--packet-rate-hz", 0.001
    assert "stopped their ADR" in score(always(1), *flags).err
    assert "stopped" not in score(always(1), *flags, "--dwell-time", False).err


def test_a_device_of_1_0_2_refuses_a_high_power_index():
    flags, old = (*NEAR, "--region", "us915"), "adr.js,macVersion=1.0.2,regParamsRevision=B"
    lowest = plugin("return { dr: 3, txPowerIndex: r.maxTxPowerIndex, nbTrans: 1 };")
    assert "stopped" not in score(lowest, *flags).err
    assert "stopped their ADR" in score(lowest, *flags, name=old).err


def test_in_a_benchmark_the_other_cells_go_on():
    Path("bad.js").write_text(plugin("throw new Error('no luck');"))
    flags = "--game", "live", "--presets", "town", "--devices", 4, "--networks", 1, "--seeds", 0
    result = mmalora(
        "benchmark", *flags, "--methods", "bad.js", "random", "--workers", 1, "--out", "b"
    )
    assert result.code == 1
    assert "no luck" in Path("b/failures.csv").read_text()
    assert "random" in Path("b/results.csv").read_text()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("export function (", "cannot be loaded"),
        ("export function handle() {}", "no function id"),
        (plugin("").replace('return "x"', "return 7"), "id() returns no text"),
    ],
)
def test_a_file_that_the_server_would_not_load_is_refused(source, message):
    assert message in score(source).err


def test_a_plug_in_needs_its_file_and_the_live_game():
    assert "absent.js" in mmalora("evaluate", *SMALL, "--methods", "absent.js").err
    assert "--game live" in mmalora("evaluate", "--preset", "tiny", "--methods", "adr.js").err


def test_a_told_plug_in_has_a_row_of_its_own_and_the_tasks_facts():
    facts = "[v.app_payload_bytes, v.period_s, v.pdr_floor].map(Number).join() === '20,60,0.8'"
    source = plugin(f"const v = r.deviceVariables; return {{ ...{PRESENT}, dr: {facts} ? 5 : 2 }};")
    rows = score(source, "adr.js,told=true", *NEAR).methods
    assert rows["adr.js"]["commands"] == 0
    assert rows["adr.js,told=true"]["commands"] > 0


def test_frames_that_the_duty_cycle_holds_back_are_lost():
    share_sent = 0.01 * 60 / 1.8104  # of 33 bytes on SF12, once a minute
    assert score(always(0), *NEAR).methods["adr.js"]["pdr"] == pytest.approx(share_sent, abs=0.03)


def test_the_bench_mixes_devices_with_and_without_a_dwell_time():
    """20 bytes do not fit SF10 under a dwell time, so only the others deliver there."""
    task = *NEAR, "--region", "au915", "--dwell-time", False, "--packet-rate-hz", 0.001
    delivered = {
        share: next(
            iter(score(always(2), *task, name=f"adr.js,dwell_share={share}").methods.values())
        )["pdr"]
        for share in (0, 0.5, 1)
    }
    assert delivered[0] > 0.9
    assert 0.3 < delivered[0.5] < 0.7
    assert delivered[1] == 0
