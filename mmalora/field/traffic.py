"""What is sure of each device's traffic, and so which rates and repeats it may be given."""

import numpy as np

from lora_env import Scenario
from lora_env.arrays import BoolArray, IntArray
from lora_env.live.actions import MOST_REPEATS
from lora_env.radio.airtime import MIN_SF
from lora_env.radio.regions import REGIONS
from mmalora.field.device_limits import limits_of


def longest_bytes(scenario: Scenario) -> IntArray:
    """Return each device's longest frame, or 0 where its log does not say."""
    seen = np.array(scenario.known.longest_payload_bytes or scenario.payload_bytes)
    return np.where(seen > 0, np.maximum(seen, scenario.payload_bytes), 0)


def period_known(scenario: Scenario) -> BoolArray:
    """Return whose packet rate was measured or given, and is no stand-in."""
    return np.broadcast_to(scenario.known.period_known or 1, scenario.settings.devices) > 0


def slowest_safe_sf(scenario: Scenario) -> IntArray:
    """Return the highest SF to which each device may be moved.

    It carries the device's longest frame, in any LoRaWAN version. A device whose frames or period
    are unknown is made no slower than it is.
    """
    settings = scenario.settings
    logged = scenario.known.logged
    sizes, kind = np.unique(longest_bytes(scenario), return_inverse=True)
    slowest = []
    for size in sizes.tolist():
        factors = settings.replace(payload_limits=True).factors_carrying(size)
        if settings.region is not None:
            most = limits_of(REGIONS[settings.region], "").most_bytes
            factors = tuple(sf for sf in factors if size <= most[sf - MIN_SF])
        slowest.append(max(factors, default=MIN_SF))
    sf = np.minimum(np.array(slowest)[kind], scenario.max_sf)
    if logged is None:
        return np.asarray(sf)
    known = period_known(scenario) & (longest_bytes(scenario) > 0)
    return np.asarray(np.where(known, sf, np.minimum(sf, logged.sf)))


def most_safe_repeats(scenario: Scenario) -> IntArray:
    """Return how many copies of a frame surely fit the duty cycle, as [device, SF7..12].

    A frame of unknown size is taken to be as long as the device's present SF can carry.
    """
    settings = scenario.settings
    logged = scenario.known.logged
    sizes = scenario.payload_bytes
    if logged is not None and settings.region is not None:
        most = np.take(REGIONS[settings.region].max_payload_bytes, logged.sf - MIN_SF)
        sizes = np.where(longest_bytes(scenario) > 0, sizes, np.maximum(most, sizes))
    sizes, kind = np.unique(sizes, return_inverse=True)
    airtime_s = np.array([settings.airtime_of(size) for size in sizes.tolist()])[kind]
    budget_s = period_known(scenario) * settings.duty_cycle / scenario.packet_rate_hz
    copies = np.minimum(budget_s[:, None] / airtime_s + 1e-9, MOST_REPEATS)
    return np.asarray(copies.astype(np.int64))
