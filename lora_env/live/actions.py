"""What a command can set, what each setting costs, and what the duty cycle leaves of it."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lora_env.arrays import FloatArray, IntArray, read_only
from lora_env.errors import InputError
from lora_env.kernels.links import packet_energy_j
from lora_env.network.allocation import Actions
from lora_env.network.scenario import Scenario
from lora_env.network.settings import Settings
from lora_env.radio.airtime import MIN_SF

FRAMES = 20  # in a round
MOST_REPEATS = 3


class LiveActions(NamedTuple):
    """Each array is by action: `((repeats - 1) * SFs + SF - 7) * levels + level`.

    Where the devices decide there are no repeats, and the channel stands for `repeats - 1`.
    """

    sf: IntArray
    level: IntArray
    tx_power_dbm: FloatArray
    repeats: IntArray
    transmission_mj: FloatArray
    allowed: IntArray  # the action that takes effect in its place, once the duty cycle has its way

    @property
    def pairs(self) -> int:
        """The number of combinations of an SF and a power."""
        return int((self.sf[-1] - MIN_SF + 1) * (self.level[-1] + 1))

    @property
    def channel(self) -> IntArray:
        """Each action's channel; 0 where devices hop."""
        return np.arange(len(self.sf)) // self.pairs - (self.repeats - 1)

    @property
    def max_sf(self) -> int:
        """The highest at which one transmission fits the duty cycle."""
        return int(self.sf[self.allowed].max())

    @property
    def opening(self) -> int:
        """The highest SF and power, sent once."""
        return int(self.number(self.max_sf, self.level[-1], 1))

    @property
    def by_cost(self) -> IntArray:
        """The allowed actions, cheapest first."""
        usable = np.unique(self.allowed)
        return usable[np.argsort((self.repeats * self.transmission_mj)[usable], kind="stable")]

    def number(
        self, sf: ArrayLike, level: ArrayLike, repeats: ArrayLike = 1, channel: ArrayLike = 0
    ) -> IntArray:
        """Return the action that has these parts."""
        block = np.asarray(repeats) - 1 + np.asarray(channel)
        row = block * (self.sf[-1] - MIN_SF + 1) + np.asarray(sf) - MIN_SF
        return np.asarray(row * (self.level[-1] + 1) + np.asarray(level))

    def nearest(self, sf: ArrayLike, tx_power_dbm: ArrayLike, repeats: ArrayLike = 1) -> IntArray:
        """The action of a setting whose values may be a little off, as an observation's are."""
        levels_dbm = self.tx_power_dbm[: self.level[-1] + 1]
        level = np.searchsorted((levels_dbm[1:] + levels_dbm[:-1]) / 2, np.asarray(tx_power_dbm))
        return self.number(np.rint(sf), level, np.rint(repeats)).astype(np.int64)

    def present(self, seen: Mapping[str, Any]) -> IntArray:
        """Return the action of the setting in some named observations, without any channel."""
        return self.nearest(seen["sf"], seen["tx_power_dbm"], seen.get("repeats", 1))


@functools.lru_cache(64)
def live_actions(settings: Settings) -> LiveActions:
    """Return the table of the live game's actions: each one's SF, power, repeats and energy."""
    table = server_actions(settings)
    if settings.decider == "server":
        return table
    channel, pair = np.divmod(np.arange(settings.groups * table.pairs), table.pairs)
    own = LiveActions._make(column[pair] for column in table)
    return LiveActions(*map(read_only, own._replace(allowed=own.allowed + channel * table.pairs)))


@functools.lru_cache(64)
def server_actions(settings: Settings) -> LiveActions:
    """Return the actions that a server has. The kernels and the score always use these."""
    sf, power_dbm = Actions.of(settings).columns.values()
    sf = np.tile(sf, MOST_REPEATS)
    power_dbm = np.tile(power_dbm, MOST_REPEATS)
    level = np.arange(len(sf)) % settings.power_levels
    repeats = np.repeat(np.arange(1, MOST_REPEATS + 1), len(sf) // MOST_REPEATS)
    budget_s = settings.duty_cycle / settings.packet_rate_hz
    fitting = np.floor(np.minimum(budget_s / settings.airtime_s + 1e-9, MOST_REPEATS)).astype(int)
    if not fitting[0]:
        raise InputError(
            f"at packet_rate_hz={settings.packet_rate_hz:g} and duty_cycle={settings.duty_cycle:g} "
            f"a frame may be on the air for {budget_s:.3g} s, and even SF7 takes "
            f"{settings.airtime_s[0]:.3g} s; lower packet_rate_hz or payload_bytes"
        )
    energy_mj = 1000 * packet_energy_j(settings, sf, power_dbm)
    asked = LiveActions(sf, level, power_dbm, repeats, energy_mj, np.arange(len(sf)))
    lowered = np.minimum(sf, MIN_SF + np.count_nonzero(fitting) - 1)
    allowed = asked.number(lowered, level, np.minimum(repeats, fitting[lowered - MIN_SF]))
    return LiveActions(*map(read_only, asked._replace(allowed=allowed)))


class DeviceKinds(NamedTuple):
    """Devices with the same traffic are of one kind, and have the same costs and limits."""

    kind: IntArray  # [device]
    transmission_mj: FloatArray  # [kind, action]
    allowed: IntArray  # [kind, action]
    max_sf: IntArray  # [device]


def device_kinds(settings: Settings, scenario: Scenario | None = None) -> DeviceKinds:
    """Return the kinds of a `scenario`, whose devices may differ in traffic, or else just one."""
    kind = np.zeros(settings.devices, np.int64)
    kinds = [settings]
    if scenario is not None and scenario.own_traffic:
        traffic = np.column_stack([scenario.packet_rate_hz, scenario.payload_bytes])
        pairs, kind = np.unique(traffic, axis=0, return_inverse=True)
        kinds = [settings.replace(packet_rate_hz=hz, payload_bytes=int(size)) for hz, size in pairs]
    asked = server_actions(settings)
    costs = []
    allowed = []
    for number, of_kind in enumerate(kinds):
        try:
            # A larger payload may have fewer SFs, and so other numbers.
            own = server_actions(of_kind)
        except InputError as error:
            name = scenario.device_ids[(kind == number).argmax()] if scenario else ""
            raise InputError(f"device {name!r}: {error}") from None
        at = own.allowed[own.number(np.minimum(asked.sf, own.sf[-1]), asked.level, asked.repeats)]
        costs.append(own.transmission_mj[at])
        allowed.append(asked.number(own.sf[at], own.level[at], own.repeats[at]))
    max_sf = asked.sf[np.array(allowed)].max(axis=1)[kind.ravel()]
    return DeviceKinds(kind.ravel(), np.array(costs), np.array(allowed), max_sf)


def frames_needed(pdr_floor: float) -> int:
    """Return how many of a round's 20 frames must arrive for a device to be served."""
    return math.ceil(pdr_floor * FRAMES - 1e-6)
