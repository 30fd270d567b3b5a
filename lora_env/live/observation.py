"""A device's observation, made of what a network server knows of it."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lora_env.arrays import Float32Array, FloatArray, IntArray
from lora_env.errors import InputError, check_name
from lora_env.kernels.compiling import kernel
from lora_env.live.actions import FRAMES
from lora_env.live.server import HISTORY, NEVER
from lora_env.live.state import Records
from lora_env.user_code import function_name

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
# `observation=["frames"]` appends these, each for the 20 frames of the history, the newest first.
# An empty place is 0 throughout. The age counts the frames that the device has sent since.
FRAME_FEATURES = {
    "frame_age": (-1.0, 20.0),
    "frame_snr_db": FEATURES["snr_mean_db"],
    "frame_rssi_dbm": FEATURES["rssi_mean_dbm"],
    "frame_gateways": (0.0, 1.0),
}
# `observation=["timing"]` appends when the latest frame came, as a share of the clocks' window, or
# of the period if there are no clocks.
TIMING = (0.5, 0.5)
FURTHER_OBSERVATIONS = {"frames": len(FRAME_FEATURES) * HISTORY, "timing": 1}  # with their widths
# A built-in name, a function of the plain observations or its `module:function`, or several.
Further = str | Callable[..., Any] | Iterable[str | Callable[..., Any]]

_CENTRES, _SCALES = np.array(list(FEATURES.values())).T.copy()
_FRAMES, _LOSS, _MEAN, _DEVIATION, _MIN, _MAX, _RSSI, _GATEWAYS, _UNHEARD = range(5, len(FEATURES))


def further_observations(names: Further) -> tuple[str, ...]:
    """Return the checked names, in the order in which they follow the plain observation.

    The built-in ones come first. A function goes by a `module:function` that holds it.
    """
    several = isinstance(names, Iterable) and not isinstance(names, str)
    given: list[Any] = list(names) if several else [names]  # type: ignore[arg-type]
    own = [entry for entry in given if callable(entry) or (isinstance(entry, str) and ":" in entry)]
    for name in given:
        if name not in own:
            check_name("observation", name, FURTHER_OBSERVATIONS)
    built_in = [name for name in FURTHER_OBSERVATIONS if name in given]
    return (*built_in, *(function_name("observation", entry) for entry in own))


def observation_size(further: Iterable[str]) -> int:
    """Return the width of a server's observation, without what functions and mechanisms add."""
    return len(FEATURES) + sum(FURTHER_OBSERVATIONS.get(name, 0) for name in further)


def observe(
    history: Records, frame: IntArray, setting: FloatArray, limits: FloatArray
) -> Float32Array:
    """The plain observations [env, device, feature].

    Args:
        history: [env, device] The server's.
        frame: [env] The number of the coming frame.
        setting: [env, device, 3] The SF, power in dBm and repeats that the server believes in.
        limits: [device, 2] The highest SF that the duty cycle allows, and the PDR floor.
    """
    observations = np.empty((*history.shape, len(FEATURES)), np.float32)
    _observe(history, frame, setting, limits, np.empty(len(FEATURES)), observations)
    return observations


@kernel
def _observe(
    history: Records,
    frame: IntArray,
    setting: FloatArray,
    limits: FloatArray,
    row: FloatArray,
    observations: Float32Array,
) -> None:
    for env in range(history.shape[0]):
        for device in range(history.shape[1]):
            ring = history[env, device]
            length = ring["length"]
            snrs_db = ring["snr_db"]
            counters = ring["counter"]
            held = length if length < HISTORY else HISTORY
            total_db = squares = rssi_dbm = gateways = 0.0
            least_db = most_db = snrs_db[0]
            for slot in range(held):
                snr_db = snrs_db[slot]
                above_db = snrs_db[slot] - snrs_db[0]
                total_db = total_db + snr_db
                squares = squares + above_db * above_db
                least_db = snr_db if snr_db < least_db else least_db
                most_db = snr_db if snr_db > most_db else most_db
                rssi_dbm = rssi_dbm + ring["rssi_dbm"][slot]
                gateways = gateways + ring["gateways"][slot]
            count = held + (held == 0)
            mean_db = total_db / count
            above_db = mean_db - snrs_db[0]
            span = counters[(length - 1) % HISTORY] - counters[(length - count) % HISTORY] + 1
            row[0] = setting[env, device, 0]
            row[1] = setting[env, device, 1]
            row[2] = setting[env, device, 2]
            row[3] = limits[device, 0]
            row[4] = limits[device, 1]
            row[_FRAMES] = held
            row[_LOSS] = (span - count) / span
            row[_MEAN] = mean_db
            row[_DEVIATION] = math.sqrt(abs(squares / count - above_db * above_db))
            row[_MIN] = least_db
            row[_MAX] = most_db
            row[_RSSI] = rssi_dbm / count
            row[_GATEWAYS] = gateways / count
            row[_UNHEARD] = ring["latest_counter"] < frame[env] - FRAMES
            for column in range(len(row)):
                known = (held > 0) | (column < _LOSS) | (column == _UNHEARD)
                scaled = (row[column] - _CENTRES[column]) / _SCALES[column] if known else 0.0
                scaled = scaled if scaled > -LIMIT else -LIMIT
                observations[env, device, column] = scaled if scaled < LIMIT else LIMIT


def frame_by_frame(history: Records, frame: IntArray) -> FloatArray:
    """[env, device, 80] The further observation "frames". `frame` [env] is the coming one."""
    number = history["length"][..., None] - 1 - np.arange(HISTORY)  # the newest first
    age = frame[:, None, None] - 1 - history["counter"]
    tables = age, history["snr_db"], history["rssi_dbm"], history["gateways"]
    columns = [
        (np.take_along_axis(table, number % HISTORY, -1) - centre) / scale * (number >= 0)
        for table, (centre, scale) in zip(tables, FRAME_FEATURES.values(), strict=True)
    ]
    return np.asarray(np.concatenate(columns, axis=-1).clip(-LIMIT, LIMIT))


def timing(history: Records, window_s: float) -> FloatArray:
    """[env, device] The further observation "timing"; 0 for a device that was never heard."""
    scaled = (history["latest_start_s"] / window_s - TIMING[0]) / TIMING[1]
    return np.asarray(scaled.clip(-LIMIT, LIMIT) * (history["latest_counter"] != NEVER))


def live_features(
    observations: ArrayLike, observation: Iterable[str] | None = None
) -> dict[str, FloatArray]:
    """Name the numbers that a server observes, and give each in its own unit.

    Args:
        observations: [..., feature] From the live game.
        observation: The game's further observations. Unless they are given, they are recognised by
            the width, which only works where no function or mechanism adds to it.

    Returns:
        Each feature as [...]; those of "frames" are [..., 20]. What functions and mechanisms add
        comes last in `observations`, and is left out.
    """
    scaled = np.asarray(observations, np.float64)
    width = scaled.shape[-1] if scaled.ndim else 0
    first = len(FEATURES)
    recognise = observation is None
    if observation is None:
        choices = ["timing"], ["frames"], ["frames", "timing"]
        observation = next((choice for choice in choices if observation_size(choice) == width), ())
    further = further_observations(observation)
    if width < observation_size(further):
        raise InputError(
            f"observations have shape {scaled.shape}; the live game's end in {len(FEATURES)}, "
            f'with {FURTHER_OBSERVATIONS["frames"]} more for "frames" and 1 more for "timing"'
        )
    plain = scaled[..., :first] * _SCALES + _CENTRES
    max_sf = plain[..., list(FEATURES).index("max_sf")]
    if recognise and width > first and not np.allclose(max_sf, max_sf.round(), atol=1e-3):
        raise InputError(
            "these are not a server's observations; where the devices decide, use device_features"
        )
    # Rounding makes whole numbers come back whole.
    found = dict(zip(FEATURES, np.moveaxis(np.round(plain, 5), -1, 0), strict=True))
    for name, (centre, scale) in FRAME_FEATURES.items() if "frames" in further else ():
        found[name] = np.round(scaled[..., first : first + HISTORY] * scale + centre, 4)
        first += HISTORY
    if "timing" in further:
        found["timing"] = scaled[..., first] * TIMING[1] + TIMING[0]
    return found
