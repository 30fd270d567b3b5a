"""LoRaWAN's protocol: against a real server's recordings, and in cases built by hand."""

import csv
import gzip

import numpy as np
import pytest

from agents.policies import chirpstack
from lora_env import live_batch_env
from tests.samples import DATA
from tests.stage import SF7_2_DBM_MJ, Stage, action

STEPWISE = {"downlinks": True, "frames_per_step": 1, "max_cycles": 100}


def reported_db(snr_db):
    """As the recordings' simulated gateway read an SNR."""
    saturated_db = max(-7.5, -10 * np.log10(10 ** (-snr_db / 10) + 1 / 12))
    return round(4 * (snr_db if snr_db < -7.5 else saturated_db)) / 4


@pytest.mark.parametrize("path", sorted(DATA.glob("sessions/*_rule.csv.gz")), ids=lambda p: p.name)
def test_the_protocol_repeats_a_real_chirpstack_frame_by_frame(path, monkeypatch):
    with gzip.open(path, "rt") as file:
        rows = list(csv.DictReader(file))
    added_channels = not path.name.startswith("dwell_time")  # AS923 has none
    stage = Stage(monkeypatch, [60], resend_channels=added_channels, **STEPWISE)
    stage.snr_cap_db, batch = 200, stage.batch
    # The recording begins at the join, so undo the game's opening round.
    joined = action(12 - int(rows[0]["dr"]), 16)
    batch._sessions.open(np.array([0]), joined)
    batch._traffic.devices["action"], batch._history["length"] = joined, 0
    rule, asked, downlinks = chirpstack(batch.settings), joined, []
    for number, row in enumerate(rows):
        sf, index, frame = 12 - int(row["dr"]), int(row["tx_power_index"]), number % 20
        for copy in range(3):
            snr_db = float(row[f"snr_{copy + 1}_db"]) - 2 * index
            stage.kept[0, frame, copy] = snr_db >= -7.5 - 2.5 * (sf - 7)
            # A hair above, so that a reading exactly at the sensitivity is received.
            stage.snr_db[0] = 60 + 1e-7
            stage.fade_db[0, frame, copy] = max(reported_db(snr_db), -30) - (60 + 14 - 2 * index)
        stage.downlink_kept[0, frame] = not (number and rows[number - 1]["downlink_lost"] == "1")
        before = batch._traffic.devices["downlinks"][0, 0]
        stage.step(asked)
        counts = batch.last_round.downlinks if frame == 19 else batch._traffic.devices["downlinks"]
        downlinks.append(counts[0, 0] > before)
        assert stage.true_settings == [(sf, 16 - 2 * index, int(row["nb_trans"]))], (
            f"frame {number}"
        )
        (asked,) = rule(stage.observations)[0]
    assert downlinks[1:] == [row["downlink"] not in ("", "status") for row in rows[:-1]]


def test_there_are_recordings():
    assert len(list(DATA.glob("sessions/*_rule.csv.gz"))) == 8


def test_after_a_lost_answer_the_server_sees_the_rate_and_stays_wrong_about_the_rest(monkeypatch):
    stage = Stage(monkeypatch, [10], **STEPWISE)
    stage.kept[0, 0] = False  # the one frame that carries the answer
    stage.step(action(7, 8, 2))
    assert (stage.true_settings, stage.seen["sf"]) == ([(7, 8, 2)], [12])
    stage.step(action(12, 16))
    believed = [stage.seen[name][0] for name in ("sf", "tx_power_dbm", "repeats")]
    assert (stage.true_settings, believed, stage.seen["frames"]) == ([(7, 8, 2)], [7, 16, 1], [1])


def test_a_lost_command_is_sent_again_after_the_next_frame_that_arrives(monkeypatch):
    stage = Stage(monkeypatch, [10], downlinks=True)
    stage.downlink_kept[0, :3] = stage.kept[0, 1] = False
    stage.step(action(7, 2))
    last = stage.batch.last_round
    # Frame 1 does not arrive, so nothing answers it. The third command gets through.
    assert (last.commands[0, 0], last.downlinks[0, 0], last.arrived[0, 0]) == (3, 3, 19)
    at_sf12_mj = stage.batch.actions.transmission_mj[action(12, 16)]
    assert last.energy_mj[0, 0] == pytest.approx(3 * at_sf12_mj + 18 * SF7_2_DBM_MJ)


@pytest.mark.parametrize(("after_s", "arrived"), [(1.5, 19), (2.2, 20)])
def test_a_gateway_hears_nothing_while_it_sends(monkeypatch, after_s, arrived):
    stage = Stage(monkeypatch, [10, 10], downlinks=True)
    # RX1 opens 1 s after the uplink of 1.81 s, and a command on SF12 lasts 1.155 s.
    stage.start[1] = stage.start[0] + (1.81 + after_s) / 600
    stage.step(action(7, 2), action(12, 16))
    assert stage.batch.last_round.arrived.tolist() == [[20, arrived]]


def test_a_gateways_duty_cycle_sends_the_second_command_to_rx2_and_drops_the_third(monkeypatch):
    stage = Stage(monkeypatch, [10] * 3, **STEPWISE)
    stage.start[:, :, 0] = np.array([[0], [5], [10]]) / 600
    stage.step(*[action(12, 16)] * 3)
    stage.step(*[action(7, 2)] * 3)
    assert [sf for sf, *_ in stage.true_settings] == [7, 7, 12]
    stage.step(*[action(7, 2)] * 3)
    assert [sf for sf, *_ in stage.true_settings] == [7, 7, 7]


def test_a_downlink_stops_the_repeats(monkeypatch):
    stage = Stage(monkeypatch, [10], downlinks=True)
    stage.step(action(7, 2, 3))
    stage.step(action(7, 2, 1))  # two repeats are saved, and the downlink costs one
    assert stage.batch.last_round.energy_mj[0, 0] == pytest.approx(19 * SF7_2_DBM_MJ)


def test_one_step_after_the_lowest_rate_a_device_gives_up_its_repeats(monkeypatch):
    stage = Stage(monkeypatch, [10], **STEPWISE)
    stage.step(action(11, 2, 3))
    stage.kept[...], changes = False, {}
    for frame in range(1, 200):
        stage.step(action(11, 2, 3))
        changes.setdefault(stage.true_settings[0], frame)
    assert changes == {(11, 2, 3): 1, (11, 16, 3): 96, (12, 16, 3): 128, (12, 16, 1): 160}


@pytest.mark.parametrize(("resend", "expected"), [(False, 9), (True, 18)])
def test_a_device_that_gets_no_command_asks_for_a_downlink_every_65_frames(
    monkeypatch, resend, expected
):
    stage, total = Stage(monkeypatch, [10], downlinks=True, resend_channels=resend), 0
    for _ in range(30):
        stage.step(action(12, 16))
        total += stage.batch.last_round.downlinks.sum()
    assert total == expected


@pytest.mark.parametrize(
    ("preset", "settings", "least", "most"),
    [
        ("rural", {}, 84, 84),
        ("town", {}, 92, 92),
        ("town", {"devices": 500, "channels": 8}, 73, 81),
    ],
)
def test_the_rule_serves_about_as_many_as_in_ns3(preset, settings, least, most):
    options = {"downlinks": True, "resend_channels": False, "frames_per_step": 1} | settings
    batch = live_batch_env(preset, 2 if settings else 24, "selfish", **options)
    observations, act, served = batch.reset(0), chirpstack(batch.settings), []
    for step in range(1, 601):
        observations = batch.step(act(observations))[0]
        served += [batch.last_round.served.mean()] * (step % 20 == 0)
    assert least - 5 < 100 * np.mean(served) < most + 5
