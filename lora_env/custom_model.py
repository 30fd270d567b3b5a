"""Runs a subclass of `PaperModel`, and checks what its methods return."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lora_env.arrays import BoolArray, FloatArray, IntArray, finite_copy
from lora_env.errors import InputError
from lora_env.kernels.links import warn_outside_range
from lora_env.network.allocation import Actions, Allocation, check_ranges
from lora_env.network.scenario import Scenario, once_per_scenario
from lora_env.paper import Choice, PaperModel
from lora_env.user_code import function_name

_POSITIVE = (1e-300, np.inf, "above 0")
_NOT_NEGATIVE = (0, np.inf, "at least 0")
_PROBABILITY = (-1e-9, 1 + 1e-9, "from 0 to 1")
# The axes of each method's result, and its range.
_RESULTS = {
    "airtime_s": ("device", _POSITIVE),
    "overlap": ("device, device", _PROBABILITY),
    "received_mw": ("device, gateway", _NOT_NEGATIVE),
    "sensitivity_mw": ("device", _NOT_NEGATIVE),
    "capture_ratio": ("device, device", _NOT_NEGATIVE),
    "pdr_at_gateways": ("case, device, gateway", _PROBABILITY),
    "pdr": ("case, device", _PROBABILITY),
    "energy_j": ("device", _POSITIVE),
    "ee": ("as pdr", _NOT_NEGATIVE),
    "observation": ("device, feature", (-np.inf, np.inf, "finite")),
}
_RESERVED = ("device", "id", "pdr", "ee_bits_per_j", "served")


class CustomModel:
    """The model that a scenario's settings give as a class.

    Attributes:
        equations: The instance of that class.
        actions: Its numbered actions.
        overridden: The names of the methods that it has replaced.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        scenario.settings.refuse_live_only()
        name = function_name("model", scenario.settings.model)
        given: Any = getattr(name.function, "func", name.function)
        if not (isinstance(given, type) and issubclass(given, PaperModel)):
            raise InputError(f"model {name} must be a subclass of lora_env.PaperModel")
        self.equations: PaperModel = name.function(scenario)
        self._name = given.__name__
        self._sizes = {"gateway": scenario.settings.gateways}
        self.overridden = {k for k in _RESULTS if getattr(given, k) is not getattr(PaperModel, k)}
        for method in self.overridden:
            setattr(self.equations, method, self._checked(method, getattr(self.equations, method)))
        if not self.overridden & {"overlap", "pdr_at_gateways", "pdr"}:
            warn_outside_range(scenario)
        try:
            self.actions = self._checked_actions(self.equations.actions())
        except InputError as error:
            raise InputError(f"{self._name}.actions: {error}") from None

    def choice(self, devices: IntArray, actions: IntArray) -> Choice:
        """Return the choice of some devices, given their numbered actions."""
        return Choice(device=devices, **self.actions.values(actions))

    def choice_of(self, allocation: Allocation, devices: IntArray) -> Choice:
        """Return the choice of some devices, given the whole network's allocation."""
        values = {name: getattr(allocation, name)[devices] for name in self.actions.components}
        return Choice(device=devices, **values)

    def pdr_and_ee(self, choice: Choice, sending: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Return the PDR and the EE on one channel, as [case, device]. A silent device has 0."""
        carries_payload = choice.sf <= self.scenario.silent_above_sf[choice.device]
        pdr = self.equations.pdr(choice, sending.copy()) * (sending & carries_payload)
        return pdr, self.equations.ee(choice, pdr.copy()) * sending

    def play(
        self, choice: Choice, channel: IntArray, silences: bool = False
    ) -> tuple[FloatArray, FloatArray]:
        """Return the PDR and the EE of devices on any channels, as [case, device].

        In case 0 all devices send. With `silences`, device i is silent in case 1 + i.
        """
        count = len(channel)
        result = np.empty((2, 1 + count * silences, count))
        for number in np.unique(channel):
            members = np.flatnonzero(channel == number)
            group = Choice(**{name: values[members] for name, values in vars(choice).items()})
            sending = ~np.eye(1 + len(members) * silences, len(members), -1, bool)
            outcome = np.array(self.pdr_and_ee(group, sending))
            if len(members) == count:
                return outcome[0], outcome[1]
            result[:, :, members] = outcome[:, :1]  # silence on another channel changes nothing
            if silences:
                result[:, 1 + members[:, None], members] = outcome[:, 1:]
        return result[0], result[1]

    def alone(self) -> FloatArray:
        """Return the PDR and the EE with nobody else transmitting, as [2, device, action]."""
        devices = np.arange(self.scenario.settings.devices)
        result = np.empty((2, len(devices), len(self.actions.numbers)))
        for some in np.array_split(devices, len(devices) // 32 + 1):  # small matrices are fastest
            for action in self.actions.numbers:
                choice = self.choice(some, 0 * some + action)
                outcome = self.pdr_and_ee(choice, np.eye(len(some), dtype=bool))
                result[:, some, action] = np.sum(outcome, axis=1)
        return result

    def _checked(self, method: str, call: Callable[..., Any]) -> Callable[..., FloatArray]:
        axes, (least, most, rule) = _RESULTS[method]
        name = f"the result of {self._name}.{method}"

        def checked(choice: Choice, *more: Any, **keywords: Any) -> FloatArray:
            values = finite_copy(name, call(choice, *more, **keywords))
            if values.ndim == 2 and method == "observation":
                self._sizes.setdefault("feature", values.shape[1])
            second = np.shape(next(iter([*more, *keywords.values()]), 0))
            sizes = self._sizes | {"device": len(choice.device), "case": (*second, 0)[0]}
            shape = second if method == "ee" else tuple(sizes.get(k, k) for k in axes.split(", "))
            if values.shape != shape:
                raise InputError(f"{name} has shape {values.shape}; it must be {shape} [{axes}]")
            if (wrong := values[(values < least) | (values > most)]).size:
                raise InputError(f"{name} holds {wrong[0]:g}; it must be {rule}")
            return values.clip(0, 1) if rule == _PROBABILITY[2] else values.copy()

        return checked

    def _checked_actions(self, components: Any) -> Actions:
        if not (isinstance(components, Mapping) and {"sf", "tx_power_dbm"} <= components.keys()):
            raise InputError("it must return a dict with the keys sf and tx_power_dbm")
        for name, given in components.items():
            if not str(name).isidentifier() or name in _RESERVED:
                raise InputError(f"a component cannot be called {name!r}")
            values = finite_copy(name, given)
            if values.ndim != 1 or not 0 < len(values) == len(np.unique(values)):
                raise InputError(f"{name} must be a list of different numbers")
        actions = Actions(components)
        every = actions.allocation(0 * actions.numbers, actions.numbers)
        check_ranges(self.scenario.settings, every)
        return actions


@once_per_scenario
def custom_model(scenario: Scenario) -> CustomModel | None:
    """Return the scenario's model if it is given as a class, or None for a built-in one."""
    return CustomModel(scenario) if scenario.settings.has_custom_model else None


@once_per_scenario
def actions_of(scenario: Scenario) -> Actions:
    """Return the numbered actions of the scenario's model."""
    model = custom_model(scenario)
    return model.actions if model else Actions.of(scenario.settings)
