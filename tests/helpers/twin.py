"""The joint model in plain NumPy, straight from the equations of docs/model.md."""

import itertools

import numpy as np

from lora_env import PaperModel
from lora_env.paper import Choice
from lora_env.radio.transceivers import RADIOS


class Twin:
    """One channel of a scenario. What does not depend on the actions is worked out once."""

    def __init__(self, scenario, devices):
        self.s = s = scenario.settings
        gap = scenario.device_xy_m[devices, None] - scenario.gateway_xy_m
        d = np.maximum(np.linalg.norm(gap, axis=-1), 1)
        gain = (299_792_458 / (4 * np.pi * s.frequency_hz * d)) ** s.path_loss_exponent
        if s.reference_loss_db is not None:
            gain = 10 ** (-s.reference_loss_db / 10)
            gain = gain * (s.reference_distance_m / d) ** s.path_loss_exponent
        self.gain = gain * 10 ** (s.antenna_gain_db / 10)
        if s.shadowing_db:
            self.gain = scenario.gain[devices]
        self.sigma, self.kept = scenario.links.fading_db[devices], 1 - scenario.links.loss[devices]
        self.airtime = s.airtime_s
        self.sensitivity = 10 ** (np.array(s.sensitivity_dbm) / 10) * s.bandwidth_hz / 125e3
        self.eta = 10 ** (np.array(s.capture_db) / 10)

    def _pairs(self, sf, power_dbm):
        s, row = self.s, sf - 7
        received = 10 ** (power_dbm[:, None] / 10) * self.gain
        t, rate, duty = self.airtime[row], s.packet_rate_hz, s.duty_cycle
        window = (t - (s.preamble_symbols - 5) * 2.0**sf / s.bandwidth_hz)[:, None] + t
        h = np.minimum(1, rate / (1 + rate * t / duty) * window / (s.channels if s.hopping else 1))
        np.fill_diagonal(h, 0)
        x = self.eta[row[:, None], row][:, :, None] * received[None] / received[:, None]
        n = self.sensitivity[row, None] / received
        if s.fading == "none":
            return h, self.kept * (n <= 1), 1.0 * (x <= 1)
        if s.fading == "weibull":
            rayleigh_db, scale = 10 / np.log(10) * np.pi / 6**0.5, np.exp(-np.euler_gamma)
            beta = rayleigh_db / self.sigma
            mixed = rayleigh_db / np.sqrt((self.sigma[:, None] ** 2 + self.sigma**2) / 2)
            with np.errstate(over="ignore"):
                beaten = np.exp(-scale * (n[:, None] / x) ** beta) / (1 + x**-mixed)
                return h, self.kept * np.exp(-scale * n**beta), 1 - beaten
        with np.errstate(divide="ignore"):
            return h, self.kept * np.exp(-n), 1 - np.exp(-n[:, None] / x) * x / (1 + x)

    def pdr(self, sf, power_dbm):
        h, clear, q = self._pairs(sf, power_dbm)
        order = np.argsort(-self.gain, axis=1, kind="stable")
        clear = np.take_along_axis(clear, order, axis=1)
        q = np.take_along_axis(q, order[:, None, :], axis=2)
        if order.shape[1] > 4:  # one gateway stands for all but the four strongest
            heard = 1 - (1 - clear[:, 4:]).prod(axis=1)
            received = 1 - (1 - clear[:, None, 4:] * q[..., 4:]).prod(axis=2)
            clear = np.column_stack([clear[:, :4], heard])
            q = np.dstack([q[..., :4], received / np.maximum(heard, 1e-300)[:, None]])
        union = 0
        for size in range(1, clear.shape[1] + 1):
            for k in itertools.combinations(range(clear.shape[1]), size):
                survives = q[..., k].prod(axis=2)
                at_all = clear[:, k].prod(axis=1) * (1 - h * (1 - survives)).prod(axis=1)
                union = union + (-1) ** (size + 1) * at_all
        return union

    def bits_per_j(self, sf, power_dbm):
        energy_j = (
            RADIOS[self.s.radio].draw_w(power_dbm) * self.airtime[sf - 7]
            + self.s.overhead_mj / 1000
        )
        return 8 * self.s.payload_bytes / energy_j


def pdr_and_ee(scenario, devices, sf, power_dbm):
    """Return both for the devices of one channel, by the plain form of the scenario's model."""
    if scenario.settings.model == "joint":
        twin = Twin(scenario, devices)
        pdr = twin.pdr(sf, power_dbm)
        return pdr, pdr * twin.bits_per_j(sf, power_dbm)
    model, choice = PaperModel(scenario), Choice(device=devices, sf=sf, tx_power_dbm=power_dbm)
    pdr = model.pdr(choice, np.ones((1, len(devices)), bool))[0]
    return pdr, model.ee(choice, pdr)


def rewards(scenario, devices, sf, power_dbm, name):
    """In bits per joule. Each silence is worked out by taking the device away."""

    def scores(keep):
        pdr, ee = pdr_and_ee(scenario, devices[keep], sf[keep], power_dbm[keep])
        return ee, pdr >= scenario.settings.pdr_floor

    n = len(devices)
    ee, served = scores(np.arange(n))
    without = [scores(np.arange(n) != i) for i in range(n)]
    system = np.array([rest.sum() for rest, _ in without])
    paper = ee.sum() / n + (1 - 1 / n) * (ee.sum() / n - system / max(n - 1, 1))
    return {
        "paper": served * paper,
        "difference": ee @ served - np.array([rest @ ok for rest, ok in without]),
        "selfish": served * ee,
        "team": np.full(n, ee @ served / n),
    }[name]
