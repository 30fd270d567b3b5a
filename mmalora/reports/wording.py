"""Sentences that both the terminal and the reports use."""

import math

import numpy as np

from lora_env import Scenario
from lora_env.errors import some_of
from mmalora.runs.results import Reach, Result
from mmalora.runs.scores import Scores
from mmalora.system.progress import tell


def describe_network(scenario: Scenario) -> str:
    settings = scenario.settings
    return (
        f"Devices: {settings.devices:,}. Gateways: {settings.gateways}. "
        f"Channels: {settings.channels}{', hopping' * settings.hopping}. Model: {settings.model}. "
        + (f"Region: {settings.region}. " if settings.region else "")
        + f"Each device sends {settings.payload_bytes} bytes every "
        f"{1 / settings.packet_rate_hz:,.6g} s, and is served at a PDR of {settings.pdr_floor:g}."
    )


def describe_range(reach: Reach) -> str:
    settings = reach.scenario.settings
    ranges_km, factors = reach.range_m / 1000, settings.spreading_factors
    law = "the paper's Friis loss"
    if settings.reference_loss_db is not None:
        law = f"{settings.reference_loss_db:g} dB of loss at {settings.reference_distance_m:g} m"
    return (
        f"With {law} and exponent {settings.path_loss_exponent:g}, one gateway serves a lone "
        f"device at {settings.max_tx_power_dbm:g} dBm to a range of {ranges_km[0]:,.3g} km on "
        f"SF{factors[0]} and {ranges_km[-1]:,.3g} km on SF{factors[-1]}."
    )


def out_of_reach(reach: Reach) -> str | None:
    """A warning, if most devices cannot be served at all."""
    lost, devices = len(reach.unreachable), reach.scenario.settings.devices
    if 2 * lost <= devices:
        return None
    return (
        f"{lost:,} of {devices:,} devices are out of reach: the range is "
        f"{reach.range_m.max() / 1000:,.3g} km, and the median distance to a gateway "
        f"{np.median(reach.scenario.distance_m.min(axis=1)) / 1000:,.3g} km. Check the positions, "
        "path_loss_exponent, reference_loss_db and antenna_gain_db."
    )


def warn_of_reach(reach: Reach) -> None:
    if trouble := out_of_reach(reach):
        tell(f"warning: {trouble}")
    elif reach.unreachable:
        tell(f"warning: unreachable at any setting: {some_of(reach.unreachable_ids)}")


def describe_gain(result: Result) -> str:
    plan, adr, devices = result.scores["search"], result.scores["adr"], len(result.metrics.pdr)
    served, rival = round(plan["served_share"] * devices), round(adr["served_share"] * devices)
    text = f"The plan serves {served:,} of {devices:,} devices, "
    text += f"and ADR {rival:,} ({served - rival:+,})."
    ours, theirs = (held.get("energy_per_delivery_j", math.inf) for held in (plan, adr))
    if math.isinf(max(ours, theirs)):
        return text
    return (
        f"{text} The energy per delivered packet is {1000 * ours:,.4g} mJ, against "
        f"{1000 * theirs:,.4g} mJ with ADR ({ours / theirs - 1:+.0%})."
    )


def describe_adr(margin_db: float) -> str:
    return (
        f"ADR is ChirpStack's default algorithm with a margin of {margin_db:g} dB. It goes by the "
        "best of 20 uplinks and knows no PDR floor, so under Rayleigh fading it leaves many below "
        "the floor. A wider margin (--adr-margin-db) serves more devices, for more energy."
    )


def describe_chance(method: str, simulated: Scores) -> str:
    return (
        f"{method}: {simulated['served_share']:.1%} served by count. A counted PDR is off by about "
        f"±{simulated['pdr_noise']:.3f} by chance, and {simulated['near_floor_share']:.1%} of "
        "devices are tuned to within twice that of the floor, so they fall either side of it. "
        f"The model's PDRs are {simulated['pdr_error']:.4f} from the counts on average."
    )
