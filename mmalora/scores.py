"""The figures by which methods are compared."""

import math

import numpy as np

from lora_env import Allocation, Metrics, Scenario, simulate, upper_bound
from lora_env.model.bound import share_of_bound
from lora_env.model.links import packet_energy_j

Scores = dict[str, float]

# Heading and format of each score.
COLUMNS = {
    "share_of_bound": ("share of bound", "{:.3f}"),
    "served_share": ("served", "{:.1%}"),
    "served_ee": ("served EE (bit/J)", "{:,.0f}"),
    "system_ee": ("system EE (bit/J)", "{:,.0f}"),
    "mean_pdr": ("mean PDR", "{:.3f}"),
    "min_pdr": ("lowest PDR", "{:.3f}"),
    "fairness": ("fairness", "{:.3f}"),
}


def scores_of(scenario: Scenario, metrics: Metrics) -> Scores:
    return {
        "share_of_bound": share_of_bound(metrics.served_ee, upper_bound(scenario)),
        "served_share": metrics.served_share,
        "served_ee": metrics.served_ee,
        "system_ee": metrics.system_ee,
        "mean_pdr": float(metrics.pdr.mean()),
        "min_pdr": float(metrics.pdr.min()),
        "fairness": metrics.fairness,
    }


def score_table(scores: dict[str, Scores]) -> list[list[str]]:
    """A header, and a row for each method."""
    header = ["method", *(heading for heading, _ in COLUMNS.values())]
    return [header] + [
        [name, *(form.format(held[key]) for key, (_, form) in COLUMNS.items())]
        for name, held in scores.items()
    ]


def energy_per_delivery_j(scenario: Scenario, allocation: Allocation, metrics: Metrics) -> float:
    """Energy of one packet from every device, over the packets that then arrive."""
    spent_j = packet_energy_j(scenario.settings, allocation.sf, allocation.tx_power_dbm).sum()
    return float(spent_j / metrics.pdr.sum()) if metrics.pdr.sum() > 0 else math.inf


def simulated_scores(
    scenario: Scenario,
    allocation: Allocation,
    predicted: Metrics,
    packets: int,
    seed: int,
    demodulators: int | None,
) -> Scores:
    """Scores by counted packets, and how far chance alone moves the served share."""
    counted, floor = (
        simulate(scenario, allocation, packets, seed, demodulators),
        scenario.settings.pdr_floor,
    )
    noise = np.sqrt(floor * (1 - floor) / np.maximum(counted.sent, 1))
    return scores_of(scenario, counted) | {
        "pdr_error": float(np.abs(counted.pdr - predicted.pdr).mean()),
        "pdr_noise": float(noise.mean()),
        "near_floor_share": float((np.abs(predicted.pdr - floor) < 2 * noise).mean()),
    }
