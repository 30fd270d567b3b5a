"""The live game's kernels in plain NumPy, written straight from the rules, for one environment."""

import numpy as np

from lora_env import Scenario
from lora_env.kernels.links import lead_s
from lora_env.live.actions import frames_needed, live_actions
from lora_env.live.observation import FEATURES
from lora_env.live.world import SNR_CAP_DB
from lora_env.radio.transceivers import sensitivity_at_dbm


class Episode:
    """The hidden state, drawn from NumPy's own generator."""

    def __init__(self, settings, preset, seed, env=0):
        self.settings, self.actions = settings, live_actions(settings)
        self.rng = rng = np.random.default_rng([seed, env, 7])
        self.links = Scenario.drawn(settings, preset, int(rng.integers(2**63))).links
        self.drift_db = rng.normal(0, settings.drift_db, self.links.loss.shape)
        self.snr_cap_db = rng.uniform(*SNR_CAP_DB, settings.gateways)
        self.rssi_error_db = rng.normal(0, 3, settings.gateways)
        self.sensitivity_dbm = sensitivity_at_dbm(settings.sensitivity_dbm, settings.bandwidth_hz)

    def next_round(self):
        """Draws `gain_db` and `kept` [device, frame, repeat, gateway], `start_s` and `channel`."""
        settings, rng, kept = self.settings, self.rng, self.settings.drift_correlation
        step_db = rng.normal(0, settings.drift_db * np.sqrt(1 - kept**2), self.drift_db.shape)
        self.drift_db = kept * self.drift_db + step_db
        packets = settings.devices, 20, 3
        words = rng.bit_generator.random_raw(np.prod(packets) * settings.gateways // 2)
        fade, loss = words.view(np.uint16).reshape(2, *packets, settings.gateways)
        level_db, fading_db, lossiness = (
            table[:, None, None] for table in (self.links.gain_db + self.drift_db, *self.links[1:])
        )
        self.gain_db, self.kept = (
            level_db + settings.fades.level_db + fading_db * settings.fades.standard[fade],
            loss / 2**16 >= lossiness,
        )
        self.start_s = (np.arange(20)[:, None] + rng.random(packets)) / settings.packet_rate_hz
        self.channel = (rng.random(packets, np.float32).astype(float) * settings.channels).astype(
            int
        )

    def received(self, action, silent=None):
        """[device, frame, repeat, gateway], and the power in dBm likewise."""
        actions, settings = self.actions, self.settings
        power_dbm = self.gain_db + actions.tx_power_dbm[action][:, None, None, None]
        sent = np.arange(3) < actions.repeats[action][:, None, None] + np.zeros((1, 20, 1))
        if silent is not None:
            sent[silent] = False
        device = sent.nonzero()[0]
        sf, got_dbm, start_s = actions.sf[action][device] - 7, power_dbm[sent], self.start_s[sent]
        end_s, channel = start_s + settings.airtime_s[sf], self.channel[sent]
        overlaps = (start_s < end_s[:, None]) & (end_s > (start_s + lead_s(settings)[sf])[:, None])
        overlaps &= (channel == channel[:, None]) & (device != device[:, None])
        good = self.kept[sent] & (got_dbm >= self.sensitivity_dbm[sf, None])
        capture_db = np.array(settings.capture_db)
        if settings.interference == "summed":
            overlap_s = overlaps * (
                np.minimum.outer(end_s, end_s) - np.maximum.outer(start_s, start_s)
            )
            got_mw = 10 ** (got_dbm / 10)
            for other in range(6):
                energy = overlap_s[:, sf == other] @ got_mw[sf == other]
                eta = 10 ** (capture_db[sf, other, None] / 10)
                good &= got_mw * (end_s - start_s)[:, None] >= eta * energy
        else:
            for ours, theirs in np.argwhere(overlaps):
                good[ours] &= got_dbm[ours] - got_dbm[theirs] >= capture_db[sf[ours], sf[theirs]]
        received = np.zeros(power_dbm.shape, bool)
        received[sent] = good
        return received, power_dbm

    def frames(self, action):
        """For each device, a row for each frame that arrived: number, SNR, RSSI and gateways."""
        received, power_dbm = self.received(action)
        true = 10 ** ((power_dbm - self.settings.noise_dbm) / 10)
        snr_db = -10 * np.log10(1 / true + 10 ** (-self.snr_cap_db / 10))
        rssi_dbm = self.settings.noise_dbm + 10 * np.log10(1 + true) + self.rssi_error_db
        rows = [[] for _ in action]
        for device, frame in np.argwhere(received.any(axis=(2, 3))):
            at = device, frame, received[device, frame].any(axis=1).argmax()
            heard = received[at]
            rows[device].append(
                (frame, snr_db[at][heard].max(), rssi_dbm[at][heard].max(), heard.sum())
            )
        return rows

    def scores(self, action, commanded, silent=None):
        actions, needed = self.actions, frames_needed(self.settings.pdr_floor)
        cheapest_mj = np.zeros(len(action))
        for other in actions.by_cost[::-1]:
            least_db = self.sensitivity_dbm[actions.sf[other] - 7] - actions.tx_power_dbm[other]
            heard = (self.kept & (self.gain_db >= least_db))[:, :, : actions.repeats[other]]
            serves = heard.any(axis=(2, 3)).sum(axis=1) >= needed
            cheapest_mj[serves] = 20 * actions.repeats[other] * actions.transmission_mj[other]
        spent_mj = (20 * actions.repeats[action] + commanded) * actions.transmission_mj[action]
        arrived = self.received(action, silent)[0].any(axis=(2, 3)).sum(axis=1)
        return (arrived >= needed) * cheapest_mj / spent_mj


def observation_of(frames, *, sf, tx_power_dbm, repeats, max_sf, pdr_floor, unheard=False):
    """One device's. `frames` has a row for each that arrived: counter, SNR, RSSI and gateways."""
    centres, scales = np.array(list(FEATURES.values())).T
    values = centres.copy()
    values[:6], values[-1] = (sf, tx_power_dbm, repeats, max_sf, pdr_floor, len(frames)), unheard
    if len(frames):
        counter, snr_db, rssi_dbm, gateways = np.array(frames, float).T
        loss = 1 - len(frames) / (counter[-1] - counter[0] + 1)
        spread = snr_db.mean(), snr_db.std(), snr_db.min(), snr_db.max()
        values[6:-1] = loss, *spread, rssi_dbm.mean(), gateways.mean()
    return ((values - centres) / scales).clip(-8, 8).astype(np.float32)
