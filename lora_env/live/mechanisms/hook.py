"""What a mechanism is given. An instance lives for one episode of one environment.

    class Churn:
        def __init__(self, world, rng): ...         # at each reset
        def before_round(self, world, rng): ...     # the opening round too
        def after_round(self, world, last): ...     # `last` has the round's metrics
        def observe(self, world): ...               # [device, feature], appended to the observation
        def draw(self, world, axes): ...            # on the map, which is in kilometres
        def forked(self, world, rng): ...           # in a fork: draw anew what was drawn ahead

Every method may be left out. `rng` is a generator of the mechanism's own.
"""

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lora_env.arrays import BoolArray, FloatArray, read_only
from lora_env.errors import InputError
from lora_env.live.actions import FRAMES
from lora_env.live.reward import Round
from lora_env.live.state import Records
from lora_env.network.settings import Settings

_WRITABLE = ("extra_gain_db", "sending", "channel_loss", "prices_energy", "device_xy_m")


class EpisodeWorld:
    """One environment, as its mechanisms share it. What they write stays until they change it.

    Writing to an attribute that is not marked as writable raises an error.

    Attributes:
        settings: Those of the network.
        round: The number of the round; the unscored opening round is 0.
        rounds: The number of the episode's last round.
        period_s: The time from one frame to the next. A round has 20 frames.
        placed: Whether the positions are real ones, and not a sketch of measured links.
        device_xy_m: [device, 2] To write: it moves a device on the map, but changes no link.
        gateway_xy_m: [gateway, 2] The gateways' positions.
        gain_db: [device, gateway] Each link's lasting gain, without drift and fading.
        extra_gain_db: [device, frame, gateway] To write: it is added to the links, both ways.
        sending: [device] To write: a silent device spends nothing, disturbs nobody and scores 0.
        channel_loss: [channel] To write: the chance that foreign traffic destroys an uplink.
        prices_energy: To write: if False, a served device scores 1, whatever it spent.
    """

    settings: Settings
    round: int
    rounds: int
    period_s: float
    placed: bool
    device_xy_m: FloatArray
    gateway_xy_m: FloatArray
    gain_db: FloatArray
    sending: BoolArray
    channel_loss: FloatArray
    prices_energy: bool
    gains_db: NDArray[Any] | None  # `extra_gain_db`, once any mechanism has asked for it

    def __init__(self, **attributes: Any) -> None:
        self.__setstate__(attributes | {"prices_energy": True, "gains_db": None})

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Set all attributes. A copied array is writable again, so two are locked here."""
        vars(self).update(state)
        read_only(self.gateway_xy_m)
        read_only(self.gain_db)

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in _WRITABLE:
            raise InputError(f"world.{name} cannot be set; only {', '.join(_WRITABLE)} can")
        super().__setattr__(name, value)

    @property
    def extra_gain_db(self) -> NDArray[Any]:
        if self.gains_db is None:  # a link's frames lie together, as the kernels read them
            shape = self.settings.gateways, self.settings.devices, FRAMES
            vars(self)["gains_db"] = np.zeros(shape, np.float32).transpose(1, 2, 0)
        return cast(NDArray[Any], self.gains_db)

    @extra_gain_db.setter
    def extra_gain_db(self, gains_db: ArrayLike) -> None:
        vars(self)["gains_db"] = np.asarray(gains_db)


class LastRound:
    """One environment's part of a `Round`: each of its fields, by device.

    `score` and `served` may be changed in place, or replaced. The others are read-only.
    """

    score: FloatArray
    served: BoolArray

    def __init__(self, metrics: Records, row: int) -> None:
        vars(self).update(_metrics=metrics, _row=row)

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in ("score", "served"):
            raise InputError(f"last.{name} cannot be set; only score and served can")
        super().__setattr__(name, value)

    def __getattr__(self, name: str) -> Any:
        if name not in Round._fields:
            raise AttributeError(f"a round has no {name!r}; it has {', '.join(Round._fields)}")
        vars(self)[name] = values = self._metrics[name][self._row]
        return values if name in ("score", "served") else read_only(values)
