"""A finished plan, and the sentences that describe it."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lora_env.arrays import BoolArray
from lora_env.errors import some_of
from lora_env.radio.regions import REGIONS
from mmalora.console import command_line
from mmalora.field.plan.forecast import Forecast
from mmalora.field.plan.rivals import Resilience
from mmalora.results.rows import Row
from mmalora.results.scores import Reach, devices_table, rows_by_method
from mmalora.runs.allocation_file import Orders

REPEATS_ARE_NOISY = (
    "ChirpStack logs a warning, UPLINK_F_CNT_RETRANSMISSION, for each further copy that arrives"
)


@dataclass(frozen=True, eq=False)
class Plan:
    """What a plan orders, and what that is expected to deliver."""

    folder: Path
    reach: Reach
    scores: dict[str, Row]  # the plan's, and then each rival's
    orders: Orders
    expected: Forecast
    refuted: BoolArray  # [device] served by the model, but not in the check by packets
    safety_db: float
    resilience: list[Resilience]
    command: tuple[object, ...]  # that makes this plan again; it ends in --include and its ids

    @property
    def left(self) -> dict[str, str]:
        """The devices that it leaves as they are, and why."""
        pairs = zip(self.reach.scenario.device_ids, self.orders.left, strict=True)
        return {name: why for name, why in pairs if why}

    @property
    def rows(self) -> list[Row]:
        return rows_by_method(self.scores)

    @property
    def devices(self) -> list[Row]:
        """The rows of `allocation.csv`."""
        rows = devices_table(self.reach.scenario, self.orders.allocation, self.expected.metrics)
        if self.reach.scenario.settings.hopping or self.left or self.orders.repeats.max() > 1:
            for row, repeats, why in zip(
                rows, self.orders.repeats.tolist(), self.orders.left, strict=True
            ):
                row |= {"nb_trans": repeats, "left_because": why}
        return rows

    @property
    def summary(self) -> list[str]:
        return [*describe_gain(self), describe_resilience(self)]

    def document(self) -> Row:
        """Return what `--json` prints beside the scores."""
        ids = self.reach.scenario.device_ids
        sent = self.expected.share_sent
        return {
            "safety_db": self.safety_db,
            "served_share_if_off": [entry._asdict() for entry in self.resilience],
            "share_sent": {ids[device]: sent[device] for device in np.flatnonzero(sent < 1)},
            "left_as_they_are": self.left,
            "refuted_by_packets": self.reach.scenario.ids_of(self.refuted),
        }


def rival_name(name: str, scores: Row) -> str:
    if name == "logged":
        return "the settings in the log"
    return f"ADR at {'its best margin, ' if name == 'adr-best' else ''}{scores['margin_db']:g} dB"


def describe_gain(plan: Plan) -> list[str]:
    devices = len(plan.expected.metrics.pdr)
    lines = [f"The plan serves {plan.expected.metrics.served.sum():,} of {devices:,} devices."]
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

    def at_least_as_good(scores: Row) -> bool:
        if scores["served_share"] != ours["served_share"]:
            return bool(scores["served_share"] > ours["served_share"])
        return bool(scores.get("common_energy_j", 0) <= scores.get("plan_common_energy_j", 0))

    if better := [rival_name(name, s) for name, s in rivals.items() if at_least_as_good(s)]:
        sentences.append(
            f"If your server can run {better[0]}, that does at least as well, and follows the "
            "links as they change. Apply this plan only if it cannot."
        )
    else:
        sentences.append("The plan serves more than ADR, or as many on less energy: apply it.")
    return " ".join(sentences)


def describe_resilience(plan: Plan) -> str:
    devices = len(plan.expected.metrics.pdr)
    errors = ", ".join(f"{entry.error_db:g}" for entry in plan.resilience)
    counts = ", ".join(f"{entry.at_random * devices:,.0f}" for entry in plan.resilience)
    return (
        f"If each link is off at random by {errors} dB, about {counts} stay served. The plan "
        f"leaves {plan.safety_db:g} dB of room; --safety-db sets that."
    )


def describe_left(left: Mapping[str, str]) -> str:
    """Sum up why devices are left as they are, from each one's reason."""
    named = [f"{name!r:.80} ({why})" for name, why in itertools.islice(left.items(), 10)]
    rest = f", and {len(left) - 10:,} more, which allocation.csv names" if len(left) > 10 else ""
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
    if savable := [
        ids[k] for k in doubted if not plan.expected.metrics.served[k] and ids[k] not in lost
    ]:
        texts.append(
            f"another setting could serve {some_of(savable)}, but doubted devices are not changed. "
            f"To include them: {command_line(*plan.command, *savable)}"
        )
    elif doubted:
        texts.append(f"to change the doubted devices too: {command_line(*plan.command, 'all')}")
    if refuted := scenario.ids_of(plan.refuted):
        texts.append(
            f"the model would serve {some_of(refuted)}, but in the packet simulator, with 8 "
            "demodulators in a gateway, they miss the floor; they do not count as served"
        )
    if unserved := scenario.ids_of(~plan.expected.metrics.served & plan.orders.changed):
        texts.append(
            f"not served: {some_of(unserved)}. Each is set to deliver what is worth its energy, "
            "without unserving another"
        )
    if repeating := scenario.ids_of(plan.orders.changed & (plan.orders.repeats > 1)):
        texts.append(
            f"these send each frame more than once: {some_of(repeating)}. {REPEATS_ARE_NOISY}"
        )
    if len(held := np.flatnonzero(plan.expected.share_sent < 1)):
        sf = plan.orders.allocation.sf
        shares = [f"{ids[d]!r} {plan.expected.share_sent[d]:.0%} (SF{sf[d]})" for d in held[:10]]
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
