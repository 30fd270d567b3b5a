"""Devices that walk between random waypoints."""

import functools
import math
from statistics import NormalDist
from typing import Any

import numpy as np

from lora_env.arrays import Float32Array
from lora_env.live.actions import FRAMES
from lora_env.live.mechanisms.hook import EpisodeWorld
from lora_env.network.links import law_gain_db

_WAYPOINTS = 16  # after the last, a device returns to its start, and walks the tour again
_ROUNDS_AHEAD = 16  # that are worked out at once, which is several times faster
# Normal numbers are looked up, as fades are, since drawing them would be a quarter of the work.
_NORMALS = np.array([NormalDist().inv_cdf((k + 0.5) / 4096) for k in range(4096)], np.float32)


class Motion:
    """`moving_share` of the devices walk at `speed_m_per_s`, without pausing.

    A waypoint lies around one of the gateways, no farther from it than the farthest device is from
    its own. The distance law follows a device frame by frame. Its shadowing decorrelates as
    exp(-way / `decorrelation_m`), after Gudmundson (1991). Positions here are complex numbers.
    """

    def __init__(self, world: EpisodeWorld, rng: np.random.Generator) -> None:
        settings = world.settings
        starts = world.device_xy_m @ [1, 1j]
        self._gateways = world.gateway_xy_m @ [1, 1j]
        distance_m = abs(starts - self._gateways[:, None])
        count = math.ceil(round(settings.moving_share * len(starts), 6))
        self.moving = moving = rng.permutation(len(starts))[:count]
        self._lasting_db = world.gain_db[moving].T  # like all that follows, by gateway first
        self._shadow_db = self._lasting_db - law_gain_db(settings, distance_m[:, moving])
        self._step_m = settings.speed_m_per_s * world.period_s
        self._rounds = range(0)

        gateway, area, turn = rng.random((3, count, _WAYPOINTS + 2))
        around = distance_m.min(axis=0).max() * np.sqrt(area) * np.exp(2j * np.pi * turn)
        self._tours = self._gateways[(gateway * len(self._gateways)).astype(int)] + around
        self._tours[:, 0] = self._tours[:, -1] = starts[moving]
        legs_m = abs(self._tours - np.roll(self._tours, 1, axis=1)) + 1e-6
        self._marks_m = legs_m.cumsum().reshape(legs_m.shape)  # with all tours end to end

    def _look_ahead(self, world: EpisodeWorld, rng: np.random.Generator) -> None:
        """Work out the coming rounds' positions [round, mover, frame], and their gains."""
        settings = world.settings
        self._rounds = range(world.round, world.round + _ROUNDS_AHEAD)
        way_m = self._step_m * (FRAMES * world.round + np.arange(1, FRAMES * _ROUNDS_AHEAD + 1))
        first_m = self._marks_m[:, :1]
        length_m = self._marks_m[:, -1:] - self._marks_m[:, :1]
        at_m = first_m + way_m - length_m * np.floor(way_m / length_m)
        places = np.interp(at_m, self._marks_m.ravel(), self._tours.ravel())
        self._places = places.reshape(len(places), -1, FRAMES).swapaxes(0, 1)
        self._ends_m = self._places[..., -1:].copy().view(float)
        east_m, north_m = (  # [round, gateway, mover, frame]
            np.ascontiguousarray(part(self._places), np.float32)[:, None]
            - part(self._gateways).astype(np.float32)[:, None, None]
            for part in (np.real, np.imag)
        )
        gain_db = law_gain_db(settings, np.sqrt(east_m * east_m + north_m * north_m))

        kept = math.exp(-self._step_m / settings.decorrelation_m)
        from_last, from_news = _autoregression(kept, settings.shadowing_db)
        drawn = rng.bit_generator.random_raw(gain_db.size // 4).view(np.uint16) >> 4
        news_db = _NORMALS.take(drawn).reshape(-1, FRAMES) @ from_news
        news_db = news_db.reshape(gain_db.shape)
        self._shadows_db = [self._shadow_db]
        for new_db in news_db[..., -1]:
            self._shadows_db.append(from_last[-1] * self._shadows_db[-1] + new_db)
        gain_db += news_db + np.array(self._shadows_db[:-1], np.float32)[..., None] * from_last
        self._added_db = np.zeros((*gain_db.shape[:2], settings.devices, FRAMES), np.float32)
        self._added_db[:, :, self.moving] = gain_db - self._lasting_db[..., None].astype(np.float32)

    def before_round(self, world: EpisodeWorld, rng: np.random.Generator) -> None:
        if world.round not in self._rounds:
            self._look_ahead(world, rng)
        self._now = now = world.round - self._rounds.start
        self._shadow_db = self._shadows_db[now + 1]
        world.extra_gain_db += self._added_db[now].transpose(1, 2, 0)
        world.device_xy_m[self.moving] = self._ends_m[now]

    def forked(self, world: EpisodeWorld, rng: np.random.Generator) -> None:
        self._rounds = range(0)

    def draw(self, world: EpisodeWorld, axes: Any) -> None:
        ways_km = np.pad(self._places[self._now], ((0, 0), (0, 1)), constant_values=np.nan) / 1000
        east_km = ways_km.real.ravel()
        north_km = ways_km.imag.ravel()
        axes.plot(east_km, north_km, color="0.5", lw=1, zorder=0, label="way in this round")


@functools.lru_cache(16)
def _autoregression(kept: float, deviation_db: float) -> tuple[Float32Array, Float32Array]:
    """Return what a round's frames keep of the last shadowing, and take of 20 standard normals."""
    age = np.arange(1, FRAMES + 1) - np.arange(FRAMES + 1)[:, None]
    weights = ((age >= 0) * kept ** np.maximum(age, 0)).astype(np.float32)
    return weights[0], weights[1:] * deviation_db * math.sqrt(1 - kept**2)
