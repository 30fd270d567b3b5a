"""Rounds of the live game that are built by hand."""

import numpy as np

from lora_env import live_batch_env, live_features
from lora_env.envs.live import world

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
        monkeypatch.setattr(world, "FADES", (np.arange(2**16, dtype=np.float32) - 2**15) / 128)
        monkeypatch.setattr(world.World, "next_round", lambda hidden, envs: self.set(hidden))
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
