"""The paper's system model in plain NumPy, with one method for each equation.

The equations are numbered as in Lin et al., "Matching-Driven Deep Reinforcement Learning for
Energy-Efficient Transmission Parameter Allocation in Multi-Gateway LoRa Networks". Search the
source for "Eq. 11" to find equation 11. The rewards are in `static/rewards.py`, and Algorithm 1
is in `matching.py`.

To change the model, subclass `PaperModel` and pass `model=MyModel`. The rewards, the upper bound,
the matching, the baselines and the learners then all use your methods. Editing this file does not
change `model="paper"`, which runs compiled kernels that the tests hold equal to this class.
"""

import functools
from types import SimpleNamespace

import numpy as np
from numpy.typing import ArrayLike

from lora_env.arrays import BoolArray, FloatArray
from lora_env.network.allocation import Actions
from lora_env.network.scenario import Scenario
from lora_env.radio.airtime import LOCK_SYMBOLS, LOW_DATA_RATE_SYMBOL_S, MIN_SF
from lora_env.radio.path_loss import from_db
from lora_env.radio.transceivers import sensitivity_at_dbm

_TINY = 1e-200  # stands for 0 in a division or a logarithm


class Choice(SimpleNamespace):
    """What some devices have chosen, as arrays with one value for each of those devices.

    `device` holds their indices in the scenario. There is one further array for each component of
    `PaperModel.actions`, such as `sf` and `tx_power_dbm`.
    """


class PaperModel:
    """The paper's model of packet delivery rate (PDR) and energy efficiency (EE).

    Most methods take a `choice`, which describes the devices of one channel. It has the array
    `device`, their indices in the scenario, and an array for each action component: `sf`,
    `tx_power_dbm`, and any that a subclass adds. Devices on different channels never interfere.

    Args:
        scenario: The network. A subclass may take further keywords, which can be swept.

    Attributes:
        scenario: The network.
        settings: The network's settings.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.settings = scenario.settings

    def actions(self) -> dict[str, ArrayLike]:
        """Return the values of each action component (Eq. 21 and Eq. 22).

        The action space is their product, with the last component varying fastest. A subclass may
        add components. One named `channel` replaces the matching: the whole network then plays
        together, without a quota.
        """
        return {
            "sf": self.settings.spreading_factors,
            "tx_power_dbm": self.settings.power_levels_dbm,
        }

    def airtime_s(self, choice: Choice, coding_rate: ArrayLike | None = None) -> FloatArray:
        """Return each packet's time on air, as [device] (Eq. 4).

        Args:
            choice: The devices and their actions.
            coding_rate: 5 to 8, for 4/5 to 4/8. By default it is that of the settings.
        """
        symbol_s = 2.0**choice.sf / self.settings.bandwidth_hz
        low_data_rate = symbol_s >= LOW_DATA_RATE_SYMBOL_S
        bits = 8 * self.scenario.payload_bytes[choice.device] - 4 * choice.sf + 44
        blocks = np.maximum(np.ceil(bits / (4 * (choice.sf - 2 * low_data_rate))), 0)
        coded = blocks * (self.settings.coding_rate if coding_rate is None else coding_rate)
        return np.asarray((self.settings.preamble_symbols + 4.25 + 8 + coded) * symbol_s)

    def overlap(self, choice: Choice) -> FloatArray:
        """Return the probability that another packet overlaps a device's, as [device, interferer].

        Eq. 3 is the vulnerable window. A receiver locks on with the last five preamble symbols, so
        an overlap before them is harmless. Eq. 5 is the probability that Poisson traffic (Eq. 1
        and Eq. 2) starts a packet in that window, after the duty cycle has thinned the traffic.
        """
        airtime_s = self.airtime_s(choice)
        symbol_s = 2.0**choice.sf / self.settings.bandwidth_hz
        harmless_s = (self.settings.preamble_symbols - LOCK_SYMBOLS) * symbol_s
        window_s = (airtime_s - harmless_s)[:, None] + airtime_s[None, :]  # Eq. 3

        rate_hz = self.scenario.packet_rate_hz[choice.device]
        duty_cycle = self.settings.duty_cycle
        active = np.maximum(0, 1 - rate_hz * airtime_s * (1 - duty_cycle) / duty_cycle)
        return np.asarray(-np.expm1(-rate_hz * active * window_s))  # Eq. 5

    def received_mw(self, choice: Choice) -> FloatArray:
        """Return the mean received power, as [device, gateway] (Eq. 6).

        `scenario.gain` is the attenuation of Eq. 7, (c / (4 pi f d)) ** tau, unless the settings
        choose another law. It also includes any antenna gain and shadowing.
        """
        gain = self.scenario.gain[choice.device]
        return np.asarray(from_db(choice.tx_power_dbm)[:, None] * gain)

    def sensitivity_mw(self, choice: Choice) -> FloatArray:
        """Return the least power at which a gateway decodes each packet, as [device] (Table I)."""
        by_sf_dbm = sensitivity_at_dbm(self.settings.sensitivity_dbm, self.settings.bandwidth_hz)
        return from_db(by_sf_dbm[choice.sf - MIN_SF])

    def capture_ratio(self, choice: Choice) -> FloatArray:
        """Return the SIR with which a packet survives another, as [device, interferer] (Eq. 8)."""
        row = choice.sf - MIN_SF
        return np.asarray(from_db(np.clip(self.settings.capture_db, -1000, 1000))[row][:, row])

    def pdr_at_gateways(self, choice: Choice, sending: BoolArray) -> FloatArray:
        """Return the PDR at each gateway, as [case, device, gateway] (Eq. 10 and Eq. 11).

        Args:
            choice: The devices and their actions.
            sending: [case, device] Who transmits on the channel, which is the paper's X_j. Each
                row is a separate case, so one call can silence each device in turn. The result
                for a silent device is ignored.
        """
        received_mw = np.maximum(self.received_mw(choice), _TINY)
        heard = self._fade_exceeds(self.sensitivity_mw(choice)[:, None] / received_mw)

        # These are [gateway, device, interferer]. An interferer's fading takes its mean.
        by_gateway_mw = np.ascontiguousarray(received_mw.T)
        needed_mw = self.capture_ratio(choice) * by_gateway_mw[:, None, :]  # Eq. 9
        captured = self._fade_exceeds(needed_mw / by_gateway_mw[:, :, None])
        overlap = self.overlap(choice) * (1 - np.eye(len(choice.device)))
        survives = 1 - overlap * (1 - captured)

        # The product over the interferers that send is a sum of logarithms.
        log_survives_all = np.log(survives + _TINY) @ sending.T
        return np.asarray(heard * np.exp(log_survives_all).T)

    def pdr(self, choice: Choice, sending: BoolArray) -> FloatArray:
        """Return the probability that any gateway receives a packet, as [case, device] (Eq. 12)."""
        return np.asarray(1 - (1 - self.pdr_at_gateways(choice, sending)).prod(axis=-1))

    def energy_j(self, choice: Choice) -> FloatArray:
        """Return the energy of one packet, as [device]. It is e(p) T in Eq. 13."""
        settings = self.settings
        draw_w = settings.transmitter.draw_w(choice.tx_power_dbm - settings.gain_in_power_db)
        return draw_w * self.airtime_s(choice) + settings.overhead_mj / 1000

    def ee(self, choice: Choice, pdr: FloatArray) -> FloatArray:
        """Return the delivered bits per joule, in the shape of `pdr` (Eq. 13).

        Its sum over the devices is the system EE of Eq. 14, which problem P1 (Eq. 15) maximises.
        """
        bits = 8 * self.scenario.payload_bytes[choice.device]
        return np.asarray(bits * pdr / self.energy_j(choice))

    def observation(self, choice: Choice, pdr: FloatArray, ee: FloatArray) -> FloatArray:
        """Return what each agent observes after a step, as [device, feature] (Eq. 20).

        Args:
            choice: The devices and their actions.
            pdr: [device] The PDR in that step.
            ee: [device] The EE in that step.

        Returns:
            The PDR, the EE divided by `best_ee`, and the distance to each gateway in cell radii.
        """
        distances = self.scenario.distance_m[choice.device] / self.settings.cell_radius_m
        return np.column_stack([pdr, ee / self.best_ee, distances])

    @functools.cached_property
    def best_ee(self) -> float:
        """The highest EE that any action gives any device at a PDR of 1."""
        device = np.arange(self.settings.devices)
        actions = Actions(self.actions())
        choices = (Choice(device=device, **actions.values(0 * device + k)) for k in actions.numbers)
        return max(float(self.ee(choice, np.ones(len(device))).max()) for choice in choices)

    def _fade_exceeds(self, ratio: FloatArray) -> FloatArray:
        """Return the probability that a received power is at least `ratio` times its mean."""
        if self.settings.fading == "none":
            return np.where(ratio <= 1 + 1e-13, 1.0, 0)  # so that rounding cannot lose a tie
        return np.exp(-ratio)  # Rayleigh fading
