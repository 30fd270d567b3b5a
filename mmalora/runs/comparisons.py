"""Methods side by side on one task, and a plan: what a run's report and the terminal show."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from lora_env import Allocation, Metrics, Scenario, upper_bound
from lora_env.arrays import BoolArray, Float32Array, FloatArray, IntArray
from lora_env.model import Battery as ModelBattery
from lora_env.model import alone, reach_m, spending_under
from lora_env.network import action_table
from mmalora.runs.scores import within_noise
from mmalora.system.rows import Row, distinct, select

LIVE_SCORES = (
    *("score", "served_share", "pdr", "energy_per_frame_mj", "throughput_bps", "battery_days"),
    *("commands", "downlinks"),
)


@dataclass(frozen=True)
class Solution:
    """A method's allocation. A learner's also has curves, for the network and by channel."""

    allocation: Allocation
    curve: list[Row] = field(default_factory=list)
    group_curves: dict[int, list[Row]] = field(default_factory=dict)


class Attention(NamedTuple):
    """Whom each agent attends to, at one step of an episode.

    Attributes:
        weights: [head, agent, other]. A critic's rows sum to 1. What an actor's lack of 1 goes to
            nobody.
        scenario: The network.
        devices: Each agent's place among the scenario's devices.
        clocks_s: When in the period each agent sends, in a live game with clocks; otherwise None.
    """

    weights: Float32Array
    scenario: Scenario
    devices: IntArray
    clocks_s: FloatArray | None = None


class Unreachable(NamedTuple):
    """A device that no setting serves, and the best that it can do alone."""

    device: int
    pdr: float
    sf: int
    tx_power_dbm: float
    repeats: int


@dataclass(frozen=True, eq=False)
class Reach:
    """What a network allows, whatever the method."""

    scenario: Scenario
    upper_bound: float
    range_m: FloatArray  # for each usable SF
    unreachable: list[Unreachable]
    max_repeats: int  # that were considered

    @property
    def unreachable_ids(self) -> list[str]:
        return [self.scenario.device_ids[lost.device] for lost in self.unreachable]


def reach_of(scenario: Scenario, lone_pdr: FloatArray | None = None) -> Reach:
    """Find the devices that no setting serves, by their PDR alone [device, repeats - 1, action]."""
    pdr = alone(scenario).pdr[:, None] if lone_pdr is None else lone_pdr
    (sf, power_dbm) = action_table(scenario.settings)
    unreachable = []
    for device in np.flatnonzero(pdr.max(axis=(1, 2)) < scenario.pdr_floor).tolist():
        best = pdr[device].max()
        more, action = max(np.argwhere(pdr[device] == best).tolist(), key=lambda pair: pair[1])
        unreachable.append(Unreachable(device, best, sf[action], power_dbm[action], more + 1))
    ranges_m = reach_m(scenario.settings)
    return Reach(scenario, upper_bound(scenario), ranges_m, unreachable, pdr.shape[1])


@dataclass(frozen=True, eq=False)
class Assessment:
    """Methods' scores on one network."""

    reach: Reach
    scores: dict[str, Any]
    own_metrics: tuple[str, ...] = field(default=(), kw_only=True)  # the user's, among the scores

    @property
    def simulated(self) -> dict[str, dict[str, float]]:
        """The scores by counted packets, of the methods that have them."""
        return {
            name: held["simulated"] for name, held in self.scores.items() if "simulated" in held
        }

    def document(self) -> dict[str, Any]:
        noise: dict[str, Any] = (
            {"within_noise": within_noise(self.simulated)} if self.simulated else {}
        )
        return noise | {
            "upper_bound": self.reach.upper_bound,
            "methods": self.scores,
            "unreachable": self.reach.unreachable_ids,
        }


@dataclass(frozen=True, eq=False)
class StaticScores(Assessment):
    """Methods' scores on one network, with what the first of them found."""

    solution: Solution
    metrics: Metrics

    def further_columns(self) -> dict[str, list[Any]]:
        """Return the columns that `allocation.csv` has beyond the usual ones."""
        return {}


class Orders(NamedTuple):
    """What a plan tells the devices."""

    allocation: Allocation
    repeats: IntArray  # [device] LoRaWAN's NbTrans
    left: tuple[str, ...]  # why a device is left as it is; empty if it is not

    @property
    def changed(self) -> BoolArray:
        return np.asarray(np.array(self.left) == "")


class Battery(ModelBattery):
    """The battery of a plan's or a survey's devices."""

    def life_days(self, scenario: Scenario, allocation: Allocation) -> FloatArray:
        return self.days(spending_under(scenario, allocation))


class Resilience(NamedTuple):
    """The share that stays served if the links are not as they were thought to be."""

    error_db: float
    at_random: float  # each link off by a normal error of that deviation
    all_weaker: float


@dataclass(frozen=True, eq=False)
class Plan(StaticScores):
    """The scores of its rivals also hold what `field.rivals` compares."""

    safety_db: float
    resilience: list[Resilience]
    share_sent: FloatArray  # [device] of its packets, as the duty cycle allows
    battery: Battery
    life_days: FloatArray  # [device]
    orders: Orders
    logged_pdr: FloatArray | None  # [device] as forecast for the settings in the log
    refuted: BoolArray  # [device] served by the model, but not in the check by packets
    command: tuple[object, ...]  # that makes this plan again; it ends in --include and its ids

    @property
    def left(self) -> dict[str, str]:
        """The devices that it leaves as they are, and why."""
        pairs = zip(self.reach.scenario.device_ids, self.orders.left, strict=True)
        return {name: why for name, why in pairs if why}

    def further_columns(self) -> dict[str, list[Any]]:
        if not (self.reach.scenario.settings.hopping or self.left or self.orders.repeats.max() > 1):
            return {}
        return {"nb_trans": self.orders.repeats.tolist(), "left_because": list(self.orders.left)}

    def document(self) -> dict[str, Any]:
        ids = self.reach.scenario.device_ids
        held_back = np.flatnonzero(self.share_sent < 1)
        return super().document() | {
            "safety_db": self.safety_db,
            "served_share_if_off": [entry._asdict() for entry in self.resilience],
            "share_sent": {ids[device]: self.share_sent[device] for device in held_back},
            "left_as_they_are": self.left,
            "refuted_by_packets": [ids[device] for device in np.flatnonzero(self.refuted)],
        }


@dataclass(frozen=True)
class LiveScores:
    """Each of the `rows` has a preset, a task, a method, its scores and perhaps a trace."""

    rows: list[Row]
    margins: list[Row] = field(default_factory=list)  # the ADR rules', on training networks
    curve: list[Row] = field(default_factory=list)

    def scores(self, by: str = "method") -> dict[str, dict[str, float]]:
        kept = (*LIVE_SCORES, "margin_db", "action")
        return {row[by]: {key: row[key] for key in kept if key in row} for row in self.rows}

    def document(self) -> dict[str, Any]:
        """`methods` holds the scores on the first preset."""
        presets = {
            preset: LiveScores(select(self.rows, preset=preset)).scores()
            for preset in distinct(self.rows, "preset")
        }
        tasks = {row["preset"]: row["task"] for row in self.rows}
        first = next(iter(presets.values()))
        return {"game": "live", "methods": first, "presets": presets, "tasks": tasks}
