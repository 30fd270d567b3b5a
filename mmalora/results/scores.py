"""The scores of one allocation, what its network allows, and the sentences that describe both."""

import itertools
import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist

import numpy as np

from lora_env import Allocation, Metrics, Scenario, Simulation, simulate, upper_bound
from lora_env.arrays import FloatArray
from lora_env.custom_model import actions_of
from lora_env.errors import some_of, warn
from lora_env.metrics import alone, share_of_bound
from lora_env.network.layout import reach_m
from mmalora.results.rows import RESERVED_COLUMNS, Row, group_by, grouped, rows_of_columns
from mmalora.results.tables import COLUMNS

SIMULATED = "simulated_"  # precedes the key of a score by simulated packets


def scores_of(scenario: Scenario, metrics: Metrics) -> Row:
    """Return the columns of the static game."""
    return {
        "share_of_bound": share_of_bound(metrics.served_ee, upper_bound(scenario)),
        "served_share": metrics.served_share,
        "served_ee": metrics.served_ee,
        "system_ee": metrics.system_ee,
        "mean_pdr": float(metrics.pdr.mean()),
        "min_pdr": float(metrics.pdr.min()),
        "min_ee": float(metrics.ee_bits_per_j.min()),
        "fairness": metrics.fairness,
        "energy_mj": metrics.system_energy_mj,
        "throughput_bps": float(metrics.throughput_bps.sum()),
        "battery_days": float(np.median(metrics.battery_days)),
    }


def simulated_scores(
    scenario: Scenario,
    allocation: Allocation,
    predicted: Metrics,
    packets: int,
    seed: int,
    demodulators: int | None,
) -> Row:
    """Return the scores by counted packets, and how far chance alone moves the served share."""
    counted = simulate(scenario, allocation, packets, seed, demodulators)
    floor = scenario.pdr_floor
    noise = np.sqrt(floor * (1 - floor) / np.maximum(counted.sent, 1))
    return scores_of(scenario, counted) | {
        "pdr_error": float(np.abs(counted.pdr - predicted.pdr).mean()),
        **_noise_of_scores(scenario, counted),
        "pdr_noise": float(noise.mean()),
        "near_floor_share": float((np.abs(predicted.pdr - floor) < 2 * noise).mean()),
    }


def _noise_of_scores(scenario: Scenario, counted: Simulation) -> Row:
    """Return the standard errors of two scores. Chance moves a PDR, even past its floor."""
    pdr = counted.pdr
    variance = np.maximum(pdr * (1 - pdr), 1e-12) / np.maximum(counted.sent, 1)
    served = np.array(list(map(NormalDist().cdf, (pdr - scenario.pdr_floor) / np.sqrt(variance))))
    bits_per_j = counted.ee_bits_per_j / np.maximum(pdr, 1e-12)
    ee_variance = bits_per_j**2 * served * (variance + pdr**2 * (1 - served))
    return {
        "share_of_bound_noise": share_of_bound(math.sqrt(ee_variance.sum()), upper_bound(scenario)),
        "served_share_noise": math.sqrt(np.sum(served * (1 - served))) / len(pdr),
    }


def devices_table(scenario: Scenario, allocation: Allocation, metrics: Metrics) -> list[Row]:
    """Return a row for each device, with its settings and its metrics."""
    outcome = {key: getattr(metrics, key) for key in ("pdr", "ee_bits_per_j", "served")}
    return rows_of_columns({"id": scenario.device_ids} | vars(allocation) | outcome)


def rows_by_method(scores: Mapping[str, Row]) -> list[Row]:
    """Return the rows of some methods' scores on one given network."""
    return [{"preset": "given", "method": name} | row for name, row in scores.items()]


def within_noise(rows: Sequence[Row]) -> list[tuple[str, str, str]]:
    """Return each score and two methods whose counts differ in it by under two standard errors."""
    return [
        (key, ours["method"], theirs["method"])
        for key in ("share_of_bound", "served_share")
        for ours, theirs in itertools.combinations(rows, 2)
        if abs(ours[SIMULATED + key] - theirs[SIMULATED + key])
        <= 2 * math.hypot(ours[f"{SIMULATED}{key}_noise"], theirs[f"{SIMULATED}{key}_noise"])
    ]


def describe_simulation(rows: Sequence[Row]) -> list[str]:
    """Say how far chance moves the counts, and which differences they cannot tell from it."""
    sentences = [
        "{method}: {simulated_served_share:.1%} served by count. A counted PDR is off by about "
        "±{simulated_pdr_noise:.3f} by chance, and {simulated_near_floor_share:.1%} of devices are "
        "tuned to within twice that of the floor, so they fall either side of it. The model's "
        "PDRs are {simulated_pdr_error:.4f} from the counts on average.".format_map(row)
        for row in rows
    ]
    close = group_by(within_noise(rows), lambda pair: COLUMNS["static"][pair[0]][0])
    for score, pairs in close.items():
        names = "; ".join(f"{first} and {second}" for _, first, second in pairs)
        sentences.append(
            f"Within the noise of the counts, in {score.replace('served', 'share served')}: "
            f"{names}."
        )
    if rows[1:] and not close:
        sentences.append(
            "No difference in share of bound or share served is within the noise of the counts."
        )
    return sentences


def scores_in(row: Row) -> Row:
    """Return a result's scores, with those by simulated packets under one key."""
    scores = {key: row[key] for key in row if key not in {*RESERVED_COLUMNS, "decider"}}
    plain = {key: scores[key] for key in scores if not key.startswith(SIMULATED)}
    simulated = {key.removeprefix(SIMULATED): scores[key] for key in scores if key not in plain}
    return plain | {"simulated": simulated} if simulated else plain


def scores_document(rows: Sequence[Row], reach: "Reach | None") -> Row:
    """Return what `--json` prints. A static game has a `reach`; `methods` are of the first task."""
    methods = {
        preset: {row["method"]: scores_in(row) for row in own}
        for (preset,), own in grouped(rows, "preset").items()
    }
    document: Row = {"methods": next(iter(methods.values()))}
    if reach is None:
        tasks = {row["preset"]: row["task"] for row in rows}
        return {"game": "live"} | document | {"presets": methods, "tasks": tasks}
    if f"{SIMULATED}pdr_error" in rows[0]:
        document["within_noise"] = within_noise(rows)
    return document | {"upper_bound": reach.upper_bound, "unreachable": reach.unreachable_ids}


class Reach:
    """What a network allows, whatever the method.

    Args:
        scenario: The network.
        lone_pdr: Each device's PDR alone, as [device, repeats - 1, action]; by default without
            repeats.

    Attributes:
        unreachable: For each device that no setting serves, the best that it can do alone.
    """

    def __init__(self, scenario: Scenario, lone_pdr: FloatArray | None = None) -> None:
        pdr = alone(scenario).pdr[:, None] if lone_pdr is None else lone_pdr
        self.scenario = scenario
        self.upper_bound = upper_bound(scenario)
        self.any_setting = "at any setting " + (
            f"with up to {pdr.shape[1]} repeats" if pdr.shape[1] > 1 else "without repeats"
        )
        self.unreachable: list[Row] = []
        for device in np.flatnonzero(pdr.max(axis=(1, 2)) < scenario.pdr_floor):
            best = pdr[device].max()
            more, action = max(np.argwhere(pdr[device] == best), key=lambda pair: pair[1])
            setting = actions_of(scenario).values(action)
            self.unreachable.append({"device": device, "pdr": best, "repeats": more + 1} | setting)
        self.unreachable_ids = [scenario.device_ids[row["device"]] for row in self.unreachable]

    def describe_range(self) -> str:
        """Say how far the law of path loss lets a device reach."""
        settings = self.scenario.settings
        if self.scenario.known.links:
            return "The links are measured."
        if settings.has_custom_model:
            return f"The model is {settings.model}."
        ranges_km = reach_m(settings) / 1000
        exponent = f"exponent {settings.path_loss_exponent:g}"
        if not isinstance(settings.path_loss, str):
            law = "the table of path_loss"
        elif settings.path_loss.startswith("hata_"):
            law = f"Hata's {settings.path_loss.removeprefix('hata_')} law"
        elif settings.path_loss == "friis" or settings.reference_loss_db is None:
            law = f"the paper's Friis loss and {exponent}"
        else:
            law = f"{settings.reference_loss_db:g} dB of loss at "
            law += f"{settings.reference_distance_m:g} m and {exponent}"
        return (
            f"With {law}, one gateway serves a lone device at {settings.max_tx_power_dbm:g} dBm to "
            f"a range of {ranges_km[0]:,.3g} km on SF7 and {ranges_km[-1]:,.3g} km on "
            f"SF{settings.spreading_factors[-1]}."
        )

    def trouble(self) -> str | None:
        """Return a warning if most devices cannot be served at all."""
        scenario = self.scenario
        lost = f"{len(self.unreachable):,} of {scenario.settings.devices:,} devices"
        if 2 * len(self.unreachable) <= scenario.settings.devices:
            return None
        if scenario.known.links or scenario.settings.has_custom_model:
            return f"{lost} cannot reach the floor {self.any_setting}."
        return (
            f"{lost} are out of reach: the range is {reach_m(scenario.settings).max() / 1000:,.3g} "
            "km, and the median distance to a gateway "
            f"{np.median(scenario.distance_m.min(axis=1)) / 1000:,.3g} km. Check the positions, "
            "path_loss_exponent, reference_loss_db and antenna_gain_db."
        )

    def warn_of_unreachable(self) -> None:
        """Warn of the devices that no setting serves."""
        if self.unreachable:
            warn(
                self.trouble() or f"unreachable {self.any_setting}: {some_of(self.unreachable_ids)}"
            )
