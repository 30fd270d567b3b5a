"""Rounds of the live game that are built by hand."""

import numpy as np

from lora_env import live_batch_env, live_features
from lora_env.live import world
from tests.helpers.session import recording, reported_db

# 33 bytes on the SX1272 at 3 V, and 5 mJ of overhead.
SF7_2_DBM_MJ = 3 * 24 * 0.071936 + 5
SF7_8_DBM_MJ = 3 * 25 * 0.071936 + 5
SF7_16_DBM_MJ = 3 * 85 * 0.071936 + 5


def action(sf, power_dbm, repeats=1):
    return ((repeats - 1) * 6 + sf - 7) * 8 + (power_dbm - 2) // 2


class Stage:
    """Devices that one gateway hears at given SNRs when they send at 2 dBm, far apart in time.

    `start`, `fade_db` and `kept` are by device, frame and repeat. `downlink_kept` is by device and
    by the frame that the downlink precedes. All may be changed at any time.
    """

    def __init__(self, monkeypatch, snrs_db, reward="selfish", preset="rural", **settings):
        count = len(snrs_db)
        self.snr_db, self.snr_cap_db = np.array(snrs_db, float), 10
        self.start = np.tile((np.arange(3 * count) / (3 * count)).reshape(count, 1, 3), (1, 20, 1))
        self.fade_db, self.kept = np.zeros((count, 20, 3)), np.ones((count, 20, 3), bool)
        self.downlink_kept = np.ones((count, 20), bool)
        monkeypatch.setattr(
            "lora_env.network.settings.WEIBULL_FADES",
            (np.arange(2**16, dtype=np.float32) - 2**15) / 128,
        )
        monkeypatch.setattr(world.World, "next_round", lambda hidden, envs: None)
        monkeypatch.setattr(world.World, "draw_packets", lambda hidden, envs: self.set(hidden))
        self.batch = live_batch_env(preset, 1, reward, devices=count, gateways=1, **settings)
        self.seen = self.features(self.batch.reset(0))

    def set(self, hidden):
        hidden.links[0, :, 0] = [(snr_db - 119, 1, 0.5) for snr_db in self.snr_db]
        hidden.snr_cap[...], hidden.rssi_error[...] = 10 ** (self.snr_cap_db / 10), 10**0.2
        draws = hidden.draws
        draws.fade[0, ..., 0] = np.rint(128 * self.fade_db) + 2**15
        draws.loss[0, ..., 0], draws.start[0], draws.hop[0] = (
            65535 * self.kept,
            self.start * 2**64,
            0,
        )
        if hidden.downlink_bits.size:
            hidden.downlink_bits[0, ..., 0] = 2**15
            hidden.downlink_bits[0, ..., 1] = 65535 * self.downlink_kept

    @staticmethod
    def features(observations):
        return {name: values.tolist() for name, values in live_features(observations[0]).items()}

    def step(self, *actions):
        self.set(self.batch._world)
        self.observations, rewards, _ = self.batch.step([actions])
        self.seen = self.features(self.observations)
        return rewards[0]

    @property
    def true_settings(self):
        """Each device's SF, power in dBm and repeats for its latest frame."""
        used, table = self.batch._traffic.devices["action"][0], self.batch.actions
        return [(table.sf[a], table.tx_power_dbm[a], table.repeats[a]) for a in used]


def replay(monkeypatch, name, policy, **settings):
    """Play a recording's SNRs in the game, and hold the device to its recorded settings.

    Returns, for each frame, whether a downlink came before it.
    """
    rows, snrs_db = recording(name)
    settings |= {
        "downlinks": True,
        "frames_per_step": 1,
        "max_cycles": 100,
        "observation": "frames",
    }
    added_channels = not name.startswith("dwell_time")  # AS923 has none
    stage = Stage(monkeypatch, [60], resend_channels=added_channels, **settings)
    # The recording begins at the join, so undo the game's opening round.
    batch, joined = stage.batch, action(12 - int(rows[0]["dr"]), 16)
    play = batch._play
    play.sessions.open(np.array([0]), joined)
    batch._traffic.devices["action"], play.history["length"] = joined, 0
    act, ring, downlinks = policy(batch.settings), play.history[0, 0], []
    for number, row in enumerate(rows):
        sf, index, frame = 12 - int(row["dr"]), int(row["tx_power_index"]), number % 20
        got_db = snrs_db[number, :, 0] - 2 * index
        stage.kept[0, frame] = arrives = got_db >= -7.5 - 2.5 * (sf - 7)
        stage.downlink_kept[0, frame] = not (number and rows[number - 1]["downlink_lost"] == "1")
        before = batch._traffic.devices["downlinks"][0, 0]
        stage.step(*act(batch._observations())[0])
        counts = batch.last_round.downlinks if frame == 19 else batch._traffic.devices["downlinks"]
        downlinks.append(counts[0, 0] > before)
        assert stage.true_settings == [(sf, 16 - 2 * index, int(row["nb_trans"]))], number
        if row["downlink"] == "status" and row["downlink_lost"] == "0":  # the game sends none
            play.sessions.devices["unanswered"] = 0
        if row["received"] == "1":  # with the readings of the recordings' gateway
            place, first_db = (ring["length"] - 1) % 20, got_db[arrives.argmax()]
            ring["snr_db"][place] = reported_db(first_db)
            ring["rssi_dbm"][place] = round(-117 + 10 * np.log10(1 + 10 ** (first_db / 10)))
    return downlinks
