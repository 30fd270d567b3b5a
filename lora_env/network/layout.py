"""Random positions. The order of the draws defines each preset's network, and must not change."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

from lora_env.arrays import BoolArray, FloatArray
from lora_env.errors import InputError
from lora_env.network.settings import Settings
from lora_env.radio.fading import LEVELS
from lora_env.radio.transceivers import sensitivity_at_dbm

_BATCH = 512
_FIRST_LOOK = 24  # layouts of a batch; where there is room, one of these will do
_MOST_PAIRS = 5_000_000
_MOST_BATCHES = 60  # four gateways fit the paper's square in one draw of 700
_ONE_BY_ONE_ATTEMPTS = 3
_PROBED_SEEDS = 20


def distances_m(from_xy_m: FloatArray, to_xy_m: FloatArray) -> FloatArray:
    """[..., A, 2] and [..., B, 2] give [..., A, B]."""
    east_m = from_xy_m[..., :, None, 0] - to_xy_m[..., None, :, 0]
    north_m = from_xy_m[..., :, None, 1] - to_xy_m[..., None, :, 1]
    return np.sqrt(east_m**2 + north_m**2)


def place_gateways(settings: Settings, seed: int) -> FloatArray:
    """Uniform in the square, given that all keep their distance."""
    rng = np.random.default_rng([seed, 0])
    count = settings.gateways
    if count == 1:
        return rng.random((1, 2)) * settings.area_side_m
    for _ in range(min(_MOST_BATCHES, _MOST_PAIRS // (_BATCH * count**2))):
        layouts = rng.random((_BATCH, count, 2)) * settings.area_side_m
        for some in (layouts[:_FIRST_LOOK], layouts[_FIRST_LOOK:]):
            apart = distances_m(some, some) >= settings.gateway_separation_m
            valid = apart.reshape(len(some), -1).sum(axis=1) >= count * (count - 1)
            if valid.any():
                return np.array(some[valid.argmax()])
    # Many gateways almost never keep their distance in one draw, even where there is room.
    for _ in range(_ONE_BY_ONE_ATTEMPTS):
        layout = _one_by_one(settings, rng)
        if len(layout) == count:
            return layout
    raise InputError(
        f"cannot place {count} gateways {settings.gateway_separation_m:g} m apart in a square of "
        f"{settings.area_side_m:g} m; lower gateways or gateway_separation_m, or raise area_side_m"
    )


def placeable_layout(settings: Settings, seeds: Callable[[], int]) -> tuple[int, FloatArray]:
    """The first of the `seeds` whose gateways can be placed, and their positions.

    Where there is little room, some seeds find no layout. An environment that draws a network for
    each episode passes over those, unless the settings fail on all of seeds 0 to 19.
    """
    while True:
        seed = seeds()
        try:
            return seed, place_gateways(settings, seed)
        except InputError:
            first_placeable_seed(settings)


@functools.lru_cache(64)
def first_placeable_seed(settings: Settings) -> int:
    """The lowest seed whose gateways can be placed. Raises an `InputError` if none below 20 is."""
    for seed in range(_PROBED_SEEDS - 1):
        with contextlib.suppress(InputError):
            place_gateways(settings, seed)
            return seed
    place_gateways(settings, _PROBED_SEEDS - 1)
    return _PROBED_SEEDS - 1


def _one_by_one(settings: Settings, rng: np.random.Generator) -> FloatArray:
    spots = rng.random((_BATCH + 8 * settings.gateways, 2)) * settings.area_side_m
    placed: list[FloatArray] = []
    while len(spots) and len(placed) < settings.gateways:
        placed.append(spots[0])
        spots = spots[1:][distances_m(spots[:1], spots[1:])[0] >= settings.gateway_separation_m]
    return np.array(placed)


def scatter_devices(gateway_xy_m: FloatArray, settings: Settings, seed: int) -> FloatArray:
    """Uniform over the union of the cells, however they overlap or lie apart.

    Points are drawn on the grid tiles that touch a cell, and kept if they fall inside one.
    """
    rng = np.random.default_rng([seed, 1])
    radius_m = settings.cell_radius_m
    centres = np.floor(gateway_xy_m / radius_m).tolist()
    around = list(itertools.product((-1, 0, 1), repeat=2))
    tiles = np.array(sorted({(x + east, y + north) for x, y in centres for east, north in around}))
    kept: list[FloatArray] = []
    while sum(map(len, kept)) < settings.devices:
        draws = rng.random((min(6 * settings.devices, _BATCH), 3)).T
        points = (tiles.T.take((draws[2] * len(tiles)).astype(int), 1) + draws[:2]) * radius_m
        inside: BoolArray = distances_m(gateway_xy_m, points.T).min(axis=0) <= radius_m
        kept.append(points.T[inside])
    return np.concatenate(kept)[: settings.devices]


def check_law_reaches(
    settings: Settings, gateway_xy_m: FloatArray | None = None, radius_m: float | None = None
) -> None:
    """Refuse a table of path loss that ends before the longest link that could come about.

    Args:
        settings: They have the table.
        gateway_xy_m: The gateways, unless they are drawn anew.
        radius_m: How far from any one gateway a device can be; the cell's radius unless given.
    """
    if isinstance(settings.path_loss, str):
        return
    if gateway_xy_m is None:
        apart_m = math.sqrt(2) * settings.area_side_m * (settings.gateways > 1)
    else:
        apart_m = distances_m(gateway_xy_m, gateway_xy_m).max()
    radius_m = settings.cell_radius_m if radius_m is None else radius_m
    settings.distance_law.loss_db(np.array([apart_m + radius_m]))


def equivalent_distance_m(settings: Settings, gain_db: FloatArray) -> FloatArray:
    """How far the distance law would put each link, up to 10 dB beyond any setting's reach."""
    most_db = settings.max_tx_power_dbm - min(settings.sensitivity_dbm) + 10
    return settings.distance_law.distance_m(np.minimum(-gain_db, most_db))


def sketch(settings: Settings, gain_db: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Stand-ins for unknown positions: gateways on a ring, and devices around their best one."""

    def around(turns: FloatArray) -> FloatArray:
        return np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])

    devices, gateways = gain_db.shape
    away_m = np.minimum(equivalent_distance_m(settings, gain_db.max(axis=1)), 1e6)
    ring = around(np.arange(gateways) / gateways) * away_m.max() * gateways / np.pi
    spread = around(np.arange(devices) * (5**0.5 - 1) / 2) * away_m[:, None]
    return (ring[gain_db.argmax(axis=1)] + spread).round(), ring.round()


def reach_m(settings: Settings) -> FloatArray:
    """Return how far from one gateway a lone device at full power is served, for each SF.

    The link is a typical one: no shadowing, the median fading deviation, and the mean loss.
    """
    sensitivity_dbm = sensitivity_at_dbm(settings.sensitivity_dbm, settings.bandwidth_hz)
    budget_db = settings.max_tx_power_dbm + settings.gain_in_link_db - sensitivity_dbm
    floor = min(max(settings.pdr_floor / (1 - settings.link_loss / 2), 1e-12), 1 - 1e-12)
    budget_db = budget_db + np.interp(floor * LEVELS - 0.5, np.arange(LEVELS), settings.fades.db)
    return settings.distance_law.distance_m(budget_db[: len(settings.spreading_factors)])
