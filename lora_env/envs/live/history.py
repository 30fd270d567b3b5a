"""What a network server knows of a device, and the one way from that to an observation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lora_env.arrays import Float32Array, FloatArray, IntArray
from lora_env.errors import InputError

HISTORY = 20
LIMIT = 8.0  # of a scaled feature, either side of 0

# Each feature's centre and scale, in its own unit. An empty history reads as the centres.
FEATURES = {
    "sf": (9.5, 2.5),
    "tx_power_dbm": (9.0, 7.0),
    "repeats": (2.0, 1.0),
    "max_sf": (9.5, 2.5),
    "pdr_floor": (0.75, 0.25),
    "frames": (10.0, 10.0),
    "loss": (0.0, 0.25),
    "snr_mean_db": (-4.0, 10.0),
    "snr_deviation_db": (2.0, 2.0),
    "snr_min_db": (-8.0, 10.0),
    "snr_max_db": (0.0, 10.0),
    "rssi_mean_dbm": (-112.0, 10.0),
    "gateways": (1.5, 1.0),
    "unheard": (0.0, 1.0),
}
_CENTRES, _SCALES = np.array(list(FEATURES.values())).T
_FROM_HISTORY = slice(list(FEATURES).index("loss"), list(FEATURES).index("unheard"))


class History(NamedTuple):
    """Each device's last arrived frames as [..., 20], oldest first. Only `length` of them count."""

    length: IntArray
    counter: IntArray
    snr_db: FloatArray
    rssi_dbm: FloatArray
    gateways: IntArray

    @classmethod
    def empty(cls, *shape: int) -> "History":
        whole, real = np.zeros((2, *shape, HISTORY), np.int64), np.zeros((2, *shape, HISTORY))
        return cls(np.zeros(shape, np.int64), whole[0], real[0], real[1], whole[1])


def observe(
    history: History,
    *,
    sf: ArrayLike,
    tx_power_dbm: ArrayLike,
    repeats: ArrayLike,
    max_sf: ArrayLike,
    pdr_floor: ArrayLike,
    unheard: ArrayLike = False,
) -> Float32Array:
    """Observations [..., feature], from what ChirpStack hands to an ADR plug-in."""
    length, count = history.length, np.maximum(history.length, 1)
    held = np.arange(HISTORY) < length[..., None]
    weights = held / count[..., None]

    def mean(values: FloatArray | IntArray) -> FloatArray:
        return np.asarray(np.einsum("...k,...k->...", weights, values))

    last = np.take_along_axis(history.counter, count[..., None] - 1, axis=-1)[..., 0]
    snr_db, mean_db = np.where(held, history.snr_db, history.snr_db[..., :1]), mean(history.snr_db)
    columns = (
        *(sf, tx_power_dbm, repeats, max_sf, pdr_floor, length),
        1 - count / np.maximum(last - history.counter[..., 0] + 1, count),
        mean_db,
        np.sqrt(mean((snr_db - mean_db[..., None]) ** 2)),
        snr_db.min(axis=-1),
        snr_db.max(axis=-1),
        mean(history.rssi_dbm),
        mean(history.gateways),
        unheard,
    )
    scaled = (np.stack(np.broadcast_arrays(*columns), axis=-1) - _CENTRES) / _SCALES
    scaled[..., _FROM_HISTORY] *= held[..., :1]
    return np.asarray(scaled.clip(-LIMIT, LIMIT), np.float32)


def live_features(observations: ArrayLike) -> dict[str, FloatArray]:
    """The features of observations [..., feature] by name, in their own units."""
    scaled = np.asarray(observations, np.float64)
    if scaled.shape[-1:] != (len(FEATURES),):
        raise InputError(
            f"observations have shape {scaled.shape}; the live game's end in {len(FEATURES)}"
        )
    values = np.round(scaled * _SCALES + _CENTRES, 5)  # so that whole numbers come back whole
    return dict(zip(FEATURES, np.moveaxis(values, -1, 0), strict=True))
