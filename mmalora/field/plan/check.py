"""A plan's forecast, held against the packet simulator."""

import dataclasses

import numpy as np

from lora_env import Scenario, simulate
from lora_env.arrays import BoolArray
from mmalora.field.plan.forecast import Forecast, as_sent, frame_pdr
from mmalora.runs.allocation_file import Orders

DEMODULATORS = 8  # of common gateways
PACKETS_PER_DEVICE = 4000
_TOLERANCE = 0.01  # by which a counted PDR may miss the floor, beside its own noise


def checked_by_packets(
    scenario: Scenario, orders: Orders, expected: Forecast, seed: int
) -> tuple[Forecast, BoolArray]:
    """Send a plan's packets, and take back the promises that the counts refute.

    Returns:
        The forecast, in which a refuted device has its counted PDR and is not served; and which
        devices those are.
    """
    allocation = orders.allocation
    metrics = expected.metrics
    busy = as_sent(scenario, allocation, orders.repeats)
    counted = simulate(busy, allocation, PACKETS_PER_DEVICE, seed, DEMODULATORS)
    sent = np.maximum(counted.sent, 1)
    noise = np.sqrt(np.maximum(counted.pdr * (1 - counted.pdr), 0.25 / sent) / sent)
    pdr, at_best = (
        expected.share_sent * frame_pdr(single, orders.repeats, scenario.logged_repeats)
        for single in (counted.pdr, np.minimum(counted.pdr + noise, 1))
    )
    refuted = metrics.served & (counted.sent > 0)
    refuted &= at_best < scenario.pdr_floor - _TOLERANCE
    pdr = np.where(refuted, pdr, metrics.pdr)
    ee = metrics.ee_bits_per_j * np.divide(pdr, metrics.pdr, out=np.ones(len(pdr)), where=refuted)
    served = metrics.served & ~refuted
    metrics = dataclasses.replace(metrics, pdr=pdr, ee_bits_per_j=ee, served=served)
    return expected._replace(metrics=metrics), refuted
