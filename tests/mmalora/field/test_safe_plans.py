import csv
import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from agents.baselines import adjust_for_deployment, search
from agents.policies import Weights
from lora_env import Allocation, InputError, Scenario, evaluate
from lora_env.network.allocation import Actions
from mmalora.field.export import Fleet
from mmalora.field.export.plan_plugin import plan_plugin
from mmalora.field.export.policy_plugin import policy_plugin
from mmalora.field.export.things_stack import tts_commands
from tests.helpers.commands import mmalora
from tests.helpers.engine import handler, request_of, setting_of
from tests.helpers.samples import CASES, DATA, ROOT
from tests.helpers.session import delivered, invented, play, recording

pytestmark = pytest.mark.usefixtures("blank_pictures")

SITES = ("--gateways-file", CASES / "gateways.csv", "--devices-file", CASES / "devices.csv")


def planned(*flags):
    result = mmalora("plan", *flags, "--out", "plan", "--json")
    assert result.code == 0, result.err
    with Path("plan/allocation.csv").open(encoding="utf-8", newline="") as file:
        return result, {row["id"]: row for row in csv.DictReader(file)}


def test_a_device_that_misses_the_floor_still_delivers():
    _, rows = planned("--config", CASES / "abandoned/near_miss.toml", "--max-repeats", 1)
    assert float(rows["pond"]["pdr"]) == pytest.approx(0.777, abs=0.001)


def test_no_unserved_device_could_deliver_more_without_unserving_another():
    scenario = Scenario.preset(
        "town", 2, devices=30, packet_rate_hz=0.05, duty_cycle=1, pdr_floor=0.97
    )
    found = search(scenario, moves=0)
    plan = adjust_for_deployment(scenario, found)
    before, after = evaluate(scenario, found), evaluate(scenario, plan)
    assert after.served[before.served].all()
    assert after.pdr[~before.served].sum() > before.pdr[~before.served].sum() + 0.3
    for device in np.flatnonzero(~after.served):
        for setting in zip(*Actions.of(scenario.settings).columns.values(), strict=True):
            sf, power_dbm = plan.sf.copy(), plan.tx_power_dbm.copy()
            sf[device], power_dbm[device] = setting
            other = evaluate(scenario, Allocation(plan.channel, sf, power_dbm))
            assert (
                other.pdr[device] < after.pdr[device] + 2e-4 or not other.served[after.served].all()
            )


def test_frames_that_the_duty_cycle_holds_back_count_as_lost():
    scenario = Scenario.from_positions(
        [[1000, 0]], [[0, 0]], region="eu868", model="joint", packet_rate_hz=0.05
    )
    assert adjust_for_deployment(scenario, Allocation([0], [12], [2])).sf[0] <= 9
    _, rows = planned("--config", CASES / "regions/too_often.toml")
    # On SF12 it would deliver 0.78 of the 13% that it may send, and not be served either.
    assert (rows["pond"]["sf"], rows["pond"]["served"]) == ("9", "False")
    result = mmalora("plan", *SITES, "--region", "eu868", "--packet-rate-hz", 1)
    assert "'well' 15% (SF7)" in result.err
    assert "serves 0 of 3" in result.err


def test_no_sf_is_planned_that_cannot_carry_the_payload():
    result, rows = planned("--config", CASES / "regions/big_payload.toml")
    assert max(int(row["sf"]) for row in rows.values()) == 9
    assert "SF10, SF11, SF12" in result.err
    assert "was made with" not in mmalora("evaluate", "plan", "--methods").err


def test_an_old_run_still_scores_on_an_sf_that_is_no_longer_offered():
    folder = shutil.copytree(DATA / "format_1/plan_big_payload", "old")
    saved = json.loads(Path(folder, "run.json").read_bytes())["scores"]["search"]
    result = mmalora("evaluate", folder, "--methods", "--json")
    assert result.methods["search"]["served_ee"] == pytest.approx(saved["served_ee"])
    assert "plan again" in result.err
    assert "cannot carry" in mmalora("export", folder, "--to", "tts", "--out", "x").err


def test_a_sub_band_sets_the_frequencies():
    _, rows = planned(
        "--config", CASES / "regions/us_subband.toml", "--sub-band", 2, "--hopping", False
    )
    assert all(
        int(row["frequency_hz"]) == 903_900_000 + 200_000 * int(row["channel"])
        for row in rows.values()
    )


def test_a_safe_plan_holds_on_links_that_much_weaker():
    result, _ = planned("--preset", "tiny", "--cell-radius-m", 5000, "--safety-db", 6)
    off = json.loads(result.out)["served_share_if_off"]
    assert [entry["all_weaker"] == 1 for entry in off] == [True, True, False]
    plain = json.loads(mmalora("plan", "--preset", "tiny", "--cell-radius-m", 5000, "--json").out)
    assert plain["served_share_if_off"][0]["at_random"] < off[0]["at_random"] - 0.15


def test_real_sites_are_never_tuned_to_drawn_shadowing():
    result = mmalora("plan", *SITES, "--preset", "rural")
    assert result.code == 2
    assert "--safety-db" in result.err
    assert "survey" in result.err


def test_evaluate_takes_the_plans_margin():
    result, _ = planned(*SITES, "--adr-margin-db", 20)
    later = mmalora("evaluate", "plan", "--methods", "adr", "--json").methods["adr"]
    assert later["served_share"] == result.methods["adr"]["served_share"] == 1


def test_a_config_files_other_keys_are_used_or_named():
    config = ("--config", CASES / "ignored/train.toml")
    assert mmalora("train", *config, "--workers", 1, "--out", "run").code == 0
    assert json.loads(Path("run/run.json").read_bytes())["training"]["updates"] == 5
    assert "no use for 'updates'" in mmalora("plan", *config).err
    empty = mmalora("evaluate", "--config", CASES / "ignored/empty.toml", "--methods", "rcst").err
    assert "is empty" in empty
    assert "invented" in empty
    Path("drift.toml").write_text('preset = "tiny"\ndrift_db = 2')
    assert "drift_db has no effect" in mmalora("plan", "--config", "drift.toml").err
    assert "--drift-db belongs to the live game" in mmalora("plan", "--drift-db", 2).err


def network(ids, **settings):
    xy_m, settings = (
        np.ones((len(ids), 2)),
        {"region": "eu868", "model": "joint", "hopping": True} | settings,
    )
    count = np.arange(len(ids))
    allocation = Allocation(0 * count, 7 + count % 6, 16 - 2 * (count % 8))
    return Scenario.from_positions(xy_m, [[0, 0]], device_ids=ids, **settings), allocation


def test_the_plug_in_holds_10000_devices_and_never_lowers_their_repeats():
    euis = [f"{number * 0x1_0000_0001:016X}" for number in range(10_000)]
    call, strong = handler(plan_plugin(*network(euis))), [12.0] * 20
    for number in range(0, 10_000, 97):
        answer = call(request_of(strong, devEui=euis[number].lower(), nbTrans=1 + number % 3))
        assert answer == {
            "dr": 5 - number % 6,
            "txPowerIndex": number % 8,
            "nbTrans": 1 + number % 3,
        }
    known = {"devEui": euis[7].lower()}
    for changes in ({"adr": False}, {"regionCommonName": "US915"}):
        request = request_of(strong, **known | changes)
        assert call(request) == setting_of(request)
    assert call(request_of(strong, **known, maxTxPowerIndex=5))["txPowerIndex"] == 5
    assert call(request_of(strong, **known, maxDr=3))["dr"] == 3
    old = request_of(strong, **known, maxRr=5)  # before ChirpStack 4.5
    del old["maxDr"], old["deviceVariables"]
    assert call(old) == {"dr": 4, "txPowerIndex": 7, "nbTrans": 1}


def pinning(eui="00aa000000000001"):
    """A plan's plug-in that pins DR5 and power index 4, as in the recording of a fall."""
    scenario = network([eui])[0]
    return handler(plan_plugin(scenario, Allocation([0], [7], [8])))


def test_a_planned_device_is_moved_to_safety_while_its_link_is_down_and_back_afterwards():
    assert delivered(play(pinning(), recording("plan_fall_plan.csv.gz")[1])[-100:]) > 0.9
    frames = play(pinning(), invented([6] * 200 + [-4] * 300 + [6] * 100))
    assert {frame[:3] for frame in frames[20:200] + frames[-40:]} == {(5, 4, 1)}
    assert delivered(frames[350:500]) > 0.9


@pytest.mark.parametrize("fall_db", [10, 14, 18])
def test_a_plan_recovers_from_a_fall_about_as_well_as_the_policy(fall_db):
    def after(handle):
        falls = (invented([5] * 150 + [5 - fall_db] * 500, seed) for seed in range(8))
        return np.mean([delivered(play(handle, snr_db)[-100:]) for snr_db in falls])

    assert (
        after(pinning())
        > after(handler(policy_plugin(Weights.read(), fleet=Fleet(20, 600)))) - 0.15
    )


def test_a_device_outside_the_plan_gets_adr():
    frames = play(pinning("f" * 16), invented([3] * 200))
    assert frames[-1].dr == 5
    assert frames[-1].tx_power_index > 0
    assert delivered(frames) > 0.93


@pytest.mark.parametrize("name", ["well", "7.07612E+15", '"); x("', "$(touch x)", "Upper", "a\nb"])
def test_an_id_that_the_server_could_not_know_is_refused_by_name(name):
    scenario, allocation = network(["00aa000000000001", name])
    exports = [plan_plugin] + [lambda *plan: tts_commands(*plan, "farm")] * (name != "well")
    for export in exports:
        with pytest.raises(InputError) as error:
            export(scenario, allocation)
        assert f"cannot export {name!r}:" in str(error.value)


def test_one_device_under_two_spellings_is_refused():
    with pytest.raises(InputError, match="one device"):
        plan_plugin(*network(["00aa000000000001", "00-AA-00-00-00-00-00-01"]))


def run_script(path, state=""):
    """Against a stand-in for ttn-lw-cli, which fails for sensor-02. Returns the calls that set."""
    Path("ttn-lw-cli").write_text(
        f"""#!/bin/sh\nif [ $2 = get ]; then echo '{state}'; exit; fi\n"""
        'echo "$@" >> calls\n[ "$6" != sensor-02 ]\n'
    )
    Path("ttn-lw-cli").chmod(0o755)
    Path("calls").write_text("")
    done = subprocess.run(
        [shutil.which("sh"), path], env={"PATH": "."}, capture_output=True, text=True
    )
    return done, Path("calls").read_text().splitlines()


@pytest.mark.skipif(os.name == "nt", reason="needs a POSIX shell")
def test_a_survey_is_planned_and_applied_on_both_servers():
    log = ROOT / "examples/orchard.ndjson.gz"
    assert mmalora("survey", log, "--region", "eu868", "--out", "site").code == 0
    result, rows = planned("--config", "site/scenario.toml")
    assert json.loads(result.out)["safety_db"] == 3
    left = [eui for eui, row in rows.items() if row["left_because"]]
    assert left == ["00aa000000000003", "00aa00000000000c"]
    for server in ("chirpstack", "tts"):
        said = mmalora("export", "plan", "--to", server, "--out", server).err
        assert all(eui in said for eui in left)
    assert "cannot guard" in said
    assert "cannot guard" in Path("tts").read_text()
    done, calls = run_script("tts")
    assert (done.returncode, done.stderr) == (1, "not set: sensor-02\n")
    static, call = "--mac-settings.adr.mode.static", handler(Path("chirpstack").read_text())
    assert calls == [
        f"end-devices set --application-id orchard --device-id sensor-{number:02} {static} "
        f"{static}.data-rate-index {row['dr']} {static}.tx-power-index {row['tx_power_index']} "
        f"{static}.nb-trans 1"
        for number, row in enumerate(rows.values(), 1)
        if not row["left_because"]
    ]
    for eui, row in rows.items():  # one that is left has SF11 in the plan's files
        answer = call(request_of([9.0] * 20, devEui=eui, dr=1))
        assert (answer["dr"], answer["txPowerIndex"]) == (
            int(row["dr"]),
            int(row["tx_power_index"]),
        )


@pytest.mark.skipif(os.name == "nt", reason="needs a POSIX shell")
def test_the_things_stacks_script_leaves_room_and_keeps_repeats_that_the_survey_could_not_see():
    log = CASES / "logs/repeats/nbtrans.ndjson"
    assert mmalora("survey", log, "--region", "eu868", "--out", "site").code == 0
    (row,) = planned("--config", "site/scenario.toml")[1].values()
    flags = "export", "plan", "--to", "tts", "--application-id", "farm", "--out", "tts"
    for more, louder in ((("--room-db", 0), 0), ((), 2)):
        assert mmalora(*flags, *more).code == 0
        state = json.dumps({"mac_state": {"current_parameters": {"adr_nb_trans": 3}}}, indent=2)
        (call,) = run_script("tts", state)[1]
        assert call.split()[8::2] == ["5", str(int(row["tx_power_index"]) - louder), "3"]
    done, calls = run_script("tts")
    assert (done.returncode, calls) == (1, [])
