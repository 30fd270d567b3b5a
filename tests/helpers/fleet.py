"""Invented devices of many payloads, periods and links, and what a plug-in does to them."""

from typing import NamedTuple

import numpy as np

from lora_env import Settings
from lora_env.radio.regions import REGIONS
from tests.helpers.session import default_rule, invented, play

FRAMES, SETTLING, FLOOR = 300, 60, 0.9
MOST_BYTES = {False: (242, 242, 115, 51, 51, 51), True: (242, 125, 53, 11, 0, 0)}  # by dwell time


class Device(NamedTuple):
    seed: int
    app_payload_bytes: int
    period_s: float
    snr_db: float  # at full power
    fading_db: float
    loss: float
    top_dbm: float
    region: str
    dwell_time: bool

    @property
    def variables(self):
        return {"app_payload_bytes": str(self.app_payload_bytes), "period_s": f"{self.period_s:f}"}


def draw_devices(count, region="eu868", first_seed=0, dwell_time=False):
    """Payloads are of 6 to 190 bytes, with a frame in 20 to 900 s."""
    for seed in range(first_seed, first_seed + count):
        rng = np.random.default_rng([seed, 43])
        size, period_s = np.exp(rng.uniform(np.log([6, 20]), np.log([190, 900])))
        link = rng.uniform(-14, 12), rng.uniform(1.5, 4), rng.choice([0, 0.03, 0.15])
        top_dbm = 16 if region == "eu868" else rng.choice([16, 20, 22, 30])
        yield Device(seed, int(size), period_s, *link, top_dbm, region, dwell_time)


def outcome(handle, device, told=False):
    """The share of its payloads that arrive, and the mJ for each.

    It starts on the slowest rate that carries its payload within the duty cycle.
    """
    region, most = REGIONS[device.region], np.array(MOST_BYTES[device.dwell_time])
    airtime_s = Settings().airtime_of(device.app_payload_bytes + 13)
    budget_s = device.period_s * region.duty_cycle
    fitting = (device.app_payload_bytes <= most) & (airtime_s <= budget_s)
    frames = play(
        handle,
        invented([device.snr_db] * FRAMES, device.seed, device.fading_db, device.loss),
        region=device.region,
        dr=5 - max(int(fitting.sum()) - 1, 0),
        top_dbm=device.top_dbm,
        dwell_time=device.dwell_time,
        devEui=f"{device.seed:016x}",
        deviceVariables=device.variables if told else {},
    )
    dr, index, _, copies, received, _ = map(np.array, zip(*frames[SETTLING:], strict=True))
    on_air_s = copies * airtime_s[5 - dr]
    periods = np.maximum(on_air_s / budget_s, 1).sum()  # a long frame holds the next ones back
    delivered = np.sum(received & (device.app_payload_bytes <= most[5 - dr]))
    power_dbm = np.minimum(region.max_power_dbm - 2 * index, min(device.top_dbm, 20))
    spent_mj = 1000 * Settings().transmitter.draw_w(power_dbm) @ on_air_s + 5 * copies.sum()
    return delivered / periods, spent_mj / max(delivered, 1)


class Comparison(NamedTuple):
    harmed: int  # devices that deliver 0.1 less than both the rule and the floor
    mean_pdr: float
    good_link_energy: float  # over the rule's, on links where the rule delivers 98%


def under_the_rule(devices):
    return np.array([outcome(default_rule, device) for device in devices]).T


def compare(handle, devices, rule, told):
    pdr, energy_mj = np.array([outcome(handle, device, told) for device in devices]).T
    good = rule[0] >= 0.98
    harmed = pdr < np.minimum(rule[0], FLOOR) - 0.1
    return Comparison(int(harmed.sum()), pdr.mean(), energy_mj[good].sum() / rule[1][good].sum())
