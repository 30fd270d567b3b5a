"""Sentences that both the terminal and the reports use."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lora_env import Scenario
from lora_env.errors import some_of
from lora_env.network import caution
from lora_env.radio import REGIONS
from mmalora.runs.comparisons import Battery, Plan, Reach
from mmalora.runs.scores import Scores, within_noise
from mmalora.runs.surveys import Survey
from mmalora.system.progress import command_line
from mmalora.system.rows import group_by

REPEATS_ARE_NOISY = (
    "ChirpStack logs a warning, UPLINK_F_CNT_RETRANSMISSION, for each further copy that arrives"
)


def describe_network(scenario: Scenario) -> str:
    settings = scenario.settings
    return (
        f"Devices: {settings.devices:,}. Gateways: {settings.gateways}. "
        f"Channels: {settings.channels}{', hopping' if settings.hopping else ''}. "
        f"Model: {settings.model}. "
        + (f"Region: {settings.region}. " if settings.region else "")
        + f"Each device sends {_span(scenario.payload_bytes)} bytes every "
        f"{_span(1 / scenario.packet_rate_hz)} s, and is served at a PDR of "
        f"{_span(scenario.pdr_floor)}."
    )


def rounded(value: float) -> str:
    """Three digits, or all before the point."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _span(values: NDArray[Any]) -> str:
    return " to ".join(dict.fromkeys(map(rounded, (values.min(), values.max()))))


def describe_range(reach: Reach) -> str:
    settings = reach.scenario.settings
    ranges_km = reach.range_m / 1000
    factors = settings.spreading_factors
    exponent = f"exponent {settings.path_loss_exponent:g}"
    if not isinstance(settings.path_loss, str):
        law = "the table of path_loss"
    elif settings.path_loss.startswith("hata_"):
        law = f"Hata's {settings.path_loss.removeprefix('hata_')} law"
    elif settings.path_loss == "friis" or settings.reference_loss_db is None:
        law = f"the paper's Friis loss and {exponent}"
    else:
        loss = f"{settings.reference_loss_db:g} dB of loss at {settings.reference_distance_m:g} m"
        law = f"{loss} and {exponent}"
    return (
        f"With {law}, one gateway serves a lone "
        f"device at {settings.max_tx_power_dbm:g} dBm to a range of {ranges_km[0]:,.3g} km on "
        f"SF{factors[0]} and {ranges_km[-1]:,.3g} km on SF{factors[-1]}."
    )


def at_any_setting(reach: Reach) -> str:
    if reach.max_repeats > 1:
        return f"at any setting with up to {reach.max_repeats} repeats"
    return "at any setting without repeats"


def out_of_reach(reach: Reach) -> str | None:
    """A warning, if most devices cannot be served at all."""
    lost = len(reach.unreachable)
    devices = reach.scenario.settings.devices
    if 2 * lost <= devices:
        return None
    if reach.scenario.known.links:
        return f"{lost:,} of {devices:,} devices cannot reach the floor {at_any_setting(reach)}."
    return (
        f"{lost:,} of {devices:,} devices are out of reach: the range is "
        f"{reach.range_m.max() / 1000:,.3g} km, and the median distance to a gateway "
        f"{np.median(reach.scenario.distance_m.min(axis=1)) / 1000:,.3g} km. Check the positions, "
        "path_loss_exponent, reference_loss_db and antenna_gain_db."
    )


def warn_of_reach(reach: Reach) -> None:
    if trouble := out_of_reach(reach):
        caution(trouble)
    elif reach.unreachable:
        caution(f"unreachable {at_any_setting(reach)}: {some_of(reach.unreachable_ids)}")


def rival_name(name: str, scores: Scores) -> str:
    if name == "logged":
        return "the settings in the log"
    return f"ADR at {'its best margin, ' if name == 'adr-best' else ''}{scores['margin_db']:g} dB"


def describe_gain(plan: Plan) -> list[str]:
    devices = len(plan.metrics.pdr)
    lines = [f"The plan serves {plan.metrics.served.sum():,} of {devices:,} devices."]
    lines[0] += " The packet simulator has checked that."
    if plan.left:
        lines[0] += f" It leaves {len(plan.left):,} as they are, and claims no saving for them."
    for name, scores in list(plan.scores.items())[1:]:
        served = round(scores["served_share"] * devices)
        line = f"With {rival_name(name, scores)}, the number served is {served:,}."
        if "common_devices" in scores:
            ours = scores["plan_common_energy_j"]
            theirs = scores["common_energy_j"]
            common, both = scores["common_devices"], scores["both_serve"]
            which = f"the {both:,.0f} that both serve"
            if common < both:
                which = f"{common:,.0f} of {which}, which are not doubted or left as they are"
            line += (
                f" On {which}, the plan spends "
                f"{1000 * ours:,.4g} mJ a delivered packet, against {1000 * theirs:,.4g} mJ "
                f"({ours / theirs - 1:+.0%})."
            )
        lines.append(line)
    return [*lines, _verdict(plan)]


def _verdict(plan: Plan) -> str:
    """Say why ADR scores higher than the plan, if it does, and whether to apply the plan."""
    ours, *_ = plan.scores.values()
    rivals = {name: plan.scores[name] for name in ("adr", "adr-best")}
    sentences = []
    if any(scores["share_of_bound"] > ours["share_of_bound"] for scores in rivals.values()):
        reasons = ["it puts serving devices before saving energy"]
        if plan.safety_db:
            reasons.append(f"it spends energy on {plan.safety_db:g} dB of room (--safety-db)")
        if plan.left:
            reasons.append(f"it leaves {len(plan.left):,} devices as they are (--include)")
        sentences.append(f"The plan's share of bound is below ADR's, since {'; '.join(reasons)}.")

    def at_least_as_good(scores: Scores) -> bool:
        if scores["served_share"] != ours["served_share"]:
            return scores["served_share"] > ours["served_share"]
        return scores.get("common_energy_j", 0) <= scores.get("plan_common_energy_j", 0)

    if better := [rival_name(name, s) for name, s in rivals.items() if at_least_as_good(s)]:
        sentences.append(
            f"If your server can run {better[0]}, that does at least as well, and follows the "
            "links as they change. Apply this plan only if it cannot."
        )
    else:
        sentences.append("The plan serves more than ADR, or as many on less energy: apply it.")
    return " ".join(sentences)


def describe_resilience(plan: Plan) -> str:
    devices = len(plan.metrics.pdr)
    errors = ", ".join(f"{entry.error_db:g}" for entry in plan.resilience)
    counts = ", ".join(f"{entry.at_random * devices:,.0f}" for entry in plan.resilience)
    return (
        f"If each link is off at random by {errors} dB, about {counts} stay served. The plan "
        f"leaves {plan.safety_db:g} dB of room; --safety-db sets that."
    )


def describe_left(left: Mapping[str, str]) -> str:
    """Sum up why devices are left as they are, from each one's reason."""
    named = [f"{name!r:.80} ({why})" for name, why in itertools.islice(left.items(), 10)]
    rest = f", and {len(left) - 10:,} more, which allocation.csv names" * (len(left) > 10)
    return f"left as they are: {', '.join(named)}{rest}"


def plan_warnings(plan: Plan) -> list[str]:
    scenario = plan.reach.scenario
    texts = []
    settings = scenario.settings
    ids = scenario.device_ids
    if plan.left:
        texts.append(describe_left(plan.left))
    lost = set(plan.reach.unreachable_ids)
    doubted = [
        device
        for device, doubt in enumerate(scenario.known.doubts)
        if doubt and doubt == plan.orders.left[device]
    ]
    if savable := [ids[k] for k in doubted if not plan.metrics.served[k] and ids[k] not in lost]:
        texts.append(
            f"another setting could serve {some_of(savable)}, but doubted devices are not changed. "
            f"To include them: {command_line(*plan.command, *savable)}"
        )
    elif doubted:
        texts.append(f"to change the doubted devices too: {command_line(*plan.command, 'all')}")
    if refuted := list(itertools.compress(ids, plan.refuted)):
        texts.append(
            f"the model would serve {some_of(refuted)}, but in the packet simulator, with 8 "
            "demodulators in a gateway, they miss the floor; they do not count as served"
        )
    if unserved := [
        ids[device] for device in np.flatnonzero(~plan.metrics.served & plan.orders.changed)
    ]:
        texts.append(
            f"not served: {some_of(unserved)}. Each is set to deliver what is worth its energy, "
            "without unserving another"
        )
    if repeating := [
        ids[device] for device in np.flatnonzero(plan.orders.changed & (plan.orders.repeats > 1))
    ]:
        texts.append(
            f"these send each frame more than once: {some_of(repeating)}. {REPEATS_ARE_NOISY}"
        )
    if len(held := np.flatnonzero(plan.share_sent < 1)):
        sf = plan.solution.allocation.sf
        shares = [f"{ids[d]!r} {plan.share_sent[d]:.0%} (SF{sf[d]})" for d in held[:10]]
        texts.append(
            f"the duty cycle lets {len(held):,} of the devices send only a share of their packets: "
            f"{', '.join(shares)}{' and others' * (len(held) > 10)}. The rest count as lost; "
            "lower packet_rate_hz or payload_bytes"
        )
    if settings.region and not settings.hopping:
        texts.append(
            "this plan pins each device to a channel, which no network server can apply; "
            "plan without --hopping False"
        )
        if REGIONS[settings.region].sub_bands and settings.sub_band is None:
            texts.append(
                "the frequencies count from the region's first channel; if your gateways listen "
                "elsewhere, give sub_band (The Things Network uses 2 in us915 and au915)"
            )
    return texts


def describe_survey(survey: Survey) -> str:
    devices = survey.devices.values()
    settings = survey.scenario.settings
    received = sum(device.received for device in devices)
    sent = sum(device.sent for device in devices)
    skipped = ", ".join(f"{kind.replace('_', ' ')} {n:,}" for kind, n in survey.skipped.items())
    text = (
        f"Devices: {len(devices):,}. Gateways: {settings.gateways:,}. Frames: {received:,} "
        f"received of {sent:,} sent ({received / sent:.1%})."
    )
    floors = dict(zip(survey.scenario.device_ids, survey.scenario.pdr_floor, strict=True))
    worst_first = sorted(survey.devices.items(), key=lambda pair: pair[1].pdr)
    troubles = {
        "Devices below their PDR floor": [n for n, one in worst_first if one.pdr < floors[n]],
        "Devices with a reason to doubt their links": [n for n, one in worst_first if one.doubts],
    }
    for trouble, names in troubles.items():
        text += f" {trouble}: {len(names):,}" + (f" ({some_of(names)})." if names else ".")
    return text + (f" Skipped: {skipped}." if skipped else "")


def describe_battery(battery: Battery) -> str:
    return (
        f"Battery life is for {battery.capacity_mah:,g} mAh and {battery.sleep_ua:g} µA asleep "
        "(--battery-mah, --sleep-ua). It counts transmissions and overhead_mj, but no sensor and "
        "no self-discharge."
    )


def describe_chance(method: str, simulated: Scores) -> str:
    return (
        f"{method}: {simulated['served_share']:.1%} served by count. A counted PDR is off by about "
        f"±{simulated['pdr_noise']:.3f} by chance, and {simulated['near_floor_share']:.1%} of "
        "devices are tuned to within twice that of the floor, so they fall either side of it. "
        f"The model's PDRs are {simulated['pdr_error']:.4f} from the counts on average."
    )


def describe_noise(simulated: dict[str, Scores]) -> list[str]:
    """Say which differences between methods the counts cannot tell from chance."""
    sentences = []
    for key, pairs in group_by(within_noise(simulated), lambda pair: pair[0]).items():
        names = "; ".join(f"{first} and {second}" for _, first, second in pairs)
        score = "share of bound" if key == "share_of_bound" else "share served"
        sentences.append(f"Within the noise of the counts, in {score}: {names}.")
    if len(simulated) > 1 and not sentences:
        return [
            "No difference in share of bound or share served is within the noise of the counts."
        ]
    return sentences
