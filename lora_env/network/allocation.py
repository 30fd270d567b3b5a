"""What each device uses, and the numbered actions it can choose from."""

import math
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lora_env.arrays import BoolArray, FloatArray, IntArray, finite_copy, whole_copy
from lora_env.errors import InputError
from lora_env.network.settings import Settings
from lora_env.radio.airtime import MAX_SF, MIN_SF

MAX_ACTIONS = 100_000


class Allocation:
    """The settings of every device in a network. Its arrays are read-only.

    Args:
        channel: Each device's channel, counted from 0.
        sf: Each device's spreading factor, from 7 to 12.
        tx_power_dbm: Each device's transmit power.
        **components: Further action components of a custom model, such as `coding_rate`. Each
            argument becomes an attribute, and `vars(allocation)` has them all.
    """

    channel: IntArray
    sf: IntArray
    tx_power_dbm: FloatArray

    def __init__(
        self, channel: ArrayLike, sf: ArrayLike, tx_power_dbm: ArrayLike, **components: ArrayLike
    ) -> None:
        given = {"channel": channel, "sf": sf, "tx_power_dbm": tx_power_dbm} | components
        vars(self).update({name: _component(name, values) for name, values in given.items()})
        shapes = [array.shape for array in vars(self).values()]
        if len(set(shapes)) > 1 or self.sf.ndim != 1:
            raise InputError(
                f"{', '.join(given)} have shapes {shapes}; each needs one value a device"
            )
        _refuse("channel", self.channel, self.channel < 0, "channels count from 0")
        _refuse("sf", self.sf, (self.sf < MIN_SF) | (self.sf > MAX_SF), "it must be 7 to 12")

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"an Allocation is read-only; make a new one to change {name}")

    def __setstate__(self, state: dict[str, Any]) -> None:
        Allocation.__init__(self, **state)  # locks the arrays again

    def __len__(self) -> int:
        return len(self.sf)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Allocation) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    def __repr__(self) -> str:
        return f"Allocation({', '.join(f'{name}={array!r}' for name, array in vars(self).items())})"

    def _values(self) -> frozenset[tuple[Any, ...]]:
        return frozenset((name, *array.tolist()) for name, array in vars(self).items())


def _component(name: str, values: ArrayLike) -> NDArray[Any]:
    """Return a read-only copy. A further component holds integers if it was given integers."""
    array = finite_copy(name, values)
    given_whole = name != "tx_power_dbm" and np.asarray(values).dtype.kind in "biu"
    return whole_copy(name, array) if given_whole or name in ("channel", "sf") else array


class Actions:
    """The numbered actions: the product of some components, with the last varying fastest.

    Attributes:
        components: Each component's values.
        numbers: The actions, from 0.
        places: For each component, the index of each action's value.
        columns: For each component, each action's value.
    """

    def __init__(self, components: Mapping[str, ArrayLike]) -> None:
        self.components = {name: _component(name, values) for name, values in components.items()}
        self._shape = tuple(map(len, self.components.values()))
        if (count := math.prod(self._shape)) > MAX_ACTIONS:
            raise InputError(f"there would be {count:,} actions; the limit is {MAX_ACTIONS:,}")
        self.numbers = np.arange(count)
        self.places = np.unravel_index(self.numbers, self._shape)
        pairs = zip(self.components.items(), self.places, strict=True)
        self.columns = {name: values[place] for (name, values), place in pairs}

    @classmethod
    def of(cls, settings: Settings) -> "Actions":
        """Return the actions of the built-in models: `(SF - 7) * power_levels + level`."""
        return cls({"sf": settings.spreading_factors, "tx_power_dbm": settings.power_levels_dbm})

    def values(self, actions: IntArray) -> dict[str, NDArray[Any]]:
        """Return each component's values under these actions."""
        return {name: column[actions] for name, column in self.columns.items()}

    def allocation(self, channel: ArrayLike, actions: IntArray) -> Allocation:
        """Return the allocation of these actions. A component `channel` overrides the argument."""
        return Allocation(**{"channel": channel} | self.values(actions))

    def nearest(self, allocation: Allocation) -> IntArray:
        """Return each device's nearest action. A component that it lacks takes its first value."""
        places = [
            np.abs(np.reshape(vars(allocation).get(name, values[0]), (-1, 1)) - values).argmin(1)
            for name, values in self.components.items()
        ]
        return np.asarray(np.ravel_multi_index(places, self._shape))


def groups_of(settings: Settings, channel: IntArray) -> IntArray:
    """Return each device's group: its channel, which is ignored where devices hop."""
    return np.zeros_like(channel) if settings.hopping else channel.copy()


def check_ranges(settings: Settings, allocation: Allocation) -> None:
    """Refuse a channel that does not exist, or a power that the radio does not have."""
    beyond = groups_of(settings, allocation.channel) >= settings.channels
    _refuse("channel", allocation.channel, beyond, f"it must be 0 to {settings.channels - 1}")
    power_dbm = allocation.tx_power_dbm
    least_dbm, most_dbm = settings.power_range_dbm
    rule = f"{settings.radio_text} covers {least_dbm:g} to {most_dbm:g} dBm"
    _refuse("tx_power_dbm", power_dbm, (power_dbm < least_dbm) | (power_dbm > most_dbm), rule)


def check_scorable(settings: Settings, allocation: Allocation, actions: Actions) -> None:
    """Refuse an allocation of other devices or action components, or one outside the ranges."""
    if not isinstance(allocation, Allocation):
        raise InputError(f"got a {type(allocation).__name__} where an Allocation is needed")
    if len(allocation) != settings.devices:
        raise InputError(
            f"the allocation has {len(allocation)} devices; the network has {settings.devices}"
        )
    if unmatched := sorted(vars(allocation).keys() ^ {"channel", *actions.components}):
        raise InputError(
            f"only one of the allocation and the model {settings.model} has {', '.join(unmatched)}"
        )
    check_ranges(settings, allocation)


def check_allowed(settings: Settings, allocation: Allocation, actions: Actions) -> None:
    """Refuse, besides, an allocation that breaks the quota or is not among the `actions`."""
    check_scorable(settings, allocation, actions)
    sizes = np.bincount(groups_of(settings, allocation.channel))
    if sizes.max() > settings.quota and "channel" not in actions.components:
        raise InputError(
            f"channel {sizes.argmax()} holds {sizes.max()} devices; the quota is {settings.quota}"
        )
    for name, nearest in actions.values(actions.nearest(allocation)).items():
        given = getattr(allocation, name)
        allowed = ", ".join(f"{value:g}" for value in actions.components[name])
        _refuse(name, given, np.abs(given - nearest) > 1e-5, f"this network allows {allowed}")


def _refuse(name: str, values: NDArray[Any], wrong: BoolArray, rule: str) -> None:
    if wrong.any():
        raise InputError(f"{name} of device {wrong.argmax()} is {values[wrong][0]:g}; {rule}")


def balanced_channels(settings: Settings, rng: np.random.Generator) -> IntArray:
    """Return random channels whose sizes differ by at most one, the lowest being the larger."""
    return rng.permutation(np.arange(settings.devices) % settings.groups)
