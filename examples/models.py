"""Four changes to the paper's model. Train on one with

    python train.py --model examples.models:Reflector

or sweep a keyword with

    mmalora benchmark --model examples.models:Retransmissions --sweep cap=1,2,4 --presets paper
"""

import numpy as np

from lora_env import PaperModel


class Retransmissions(PaperModel):
    """A lost packet is sent again, up to `cap` times in all. The repeats add no traffic."""

    def __init__(self, scenario, cap=3):
        super().__init__(scenario)
        self.cap = cap

    def pdr(self, choice, sending):
        return 1 - (1 - super().pdr(choice, sending)) ** self.cap

    def ee(self, choice, pdr):
        # On average a packet takes pdr / once transmissions, so the EE is that of a single one.
        once = 1 - (1 - pdr) ** (1 / self.cap)
        return super().ee(choice, once)


class Reflector(PaperModel):
    """A reflecting surface adds `gain_db` for the devices east of the gateways' centre."""

    def __init__(self, scenario, gain_db=6.0):
        super().__init__(scenario)
        east = scenario.device_xy_m[:, 0] > scenario.gateway_xy_m[:, 0].mean()
        self.gain = np.where(east, 10 ** (gain_db / 10), 1)

    def received_mw(self, choice):
        return super().received_mw(choice) * self.gain[choice.device, None]


class CodingRate(PaperModel):
    """Devices choose a coding rate, 4/5 to 4/8. Assume that each step gains 0.5 dB."""

    def actions(self):
        return super().actions() | {"coding_rate": [5, 6, 7, 8]}

    def airtime_s(self, choice):
        return super().airtime_s(choice, choice.coding_rate)

    def sensitivity_mw(self, choice):
        return super().sensitivity_mw(choice) / 10 ** (0.05 * (choice.coding_rate - 5))


class ChosenChannel(PaperModel):
    """Devices choose their channels too, so there is no matching and no quota."""

    def actions(self):
        return {"channel": range(self.settings.channels)} | super().actions()
