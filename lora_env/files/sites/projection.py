"""Between degrees and metres, by an azimuthal equidistant projection about the network's middle."""

from typing import Any

import numpy as np

from lora_env.arrays import FloatArray

EARTH_RADIUS_M = 6_371_000.0


def _directions(lon_lat_deg: FloatArray) -> FloatArray:
    lon, lat = np.radians(lon_lat_deg).T
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)


def middle_deg(lon_lat_deg: FloatArray) -> tuple[float, float]:
    """Latitude and longitude of the mean direction, which is right across the 180th meridian."""
    x, y, z = _directions(lon_lat_deg).mean(axis=0)
    lat, lon = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
    return round(float(lat), 6), round(float(lon), 6)


def nearest_m(from_deg: FloatArray, to_deg: FloatArray) -> FloatArray:
    """Rough great-circle distance from each point to the nearest of the others."""
    others, parts = _directions(to_deg).T, np.array_split(from_deg, len(from_deg) // 1000 + 1)
    cosines = np.concatenate([(_directions(part) @ others).max(axis=1) for part in parts])
    return np.asarray(EARTH_RADIUS_M * np.arccos(np.clip(cosines, -1, 1)))


def _projection(origin_deg: tuple[float, float]) -> Any:
    from pyproj import Proj

    return Proj(proj="aeqd", lat_0=origin_deg[0], lon_0=origin_deg[1], ellps="WGS84")


def to_metres(lon_lat_deg: FloatArray, origin_deg: tuple[float, float]) -> FloatArray:
    return np.array(_projection(origin_deg)(*lon_lat_deg.T.tolist())).T


def to_degrees(xy_m: FloatArray, origin_deg: tuple[float, float]) -> FloatArray:
    """As [site, 2]: longitude, then latitude."""
    return np.array(_projection(origin_deg)(*xy_m.T.tolist(), inverse=True)).T
