"""Between degrees and metres, by an azimuthal equidistant projection about the network's middle."""

from typing import Any

import numpy as np

from lora_env.arrays import BoolArray, FloatArray
from lora_env.errors import InputError

EARTH_RADIUS_M = 6_371_000.0
LOCAL = "local"  # in place of a reference system: plain metres
_MERCATOR_RADIUS_M = 6_378_137.0


class System:
    """A coordinate reference system, in any form that pyproj knows."""

    def __init__(self, text: str, what: str) -> None:
        from pyproj import CRS, Transformer
        from pyproj.exceptions import ProjError

        try:
            self._crs = CRS.from_user_input(f"EPSG:{text}" if text.isdigit() else text)
            self._to_wgs84 = Transformer.from_crs(self._crs, 4326, always_xy=True)
        except (ProjError, ValueError):
            raise InputError(
                f"{what} is {text!r:.80}, which is no known reference system; give a code such as "
                f"EPSG:25832, or {LOCAL} for plain metres"
            ) from None
        self.name = str(self._crs.name)
        self.geographic = bool(self._crs.is_geographic)

    def to_degrees(self, points: FloatArray, *, in_metres: bool) -> FloatArray:
        """Points are in the system's own unit, unless `in_metres`."""
        if in_metres and not self.geographic:
            points = points / self._crs.axis_info[0].unit_conversion_factor
        return np.array(self._to_wgs84.transform(*points.T.tolist())).T

    def covers(self, lon_lat_deg: FloatArray) -> BoolArray:
        """Give or take a few degrees, since countries stretch a zone over their whole land."""
        if self._crs.area_of_use is None:
            return np.ones(len(lon_lat_deg), bool)
        (west, south, east, north) = self._crs.area_of_use.bounds
        (lon, lat) = lon_lat_deg.T
        across = (lon - west + 4) % 360 <= ((east - west) % 360 or 360) + 8
        return np.asarray(across & (south - 2 <= lat) & (lat <= north + 2))


def mercator_stretch(xy_m: FloatArray) -> float:
    """What Web Mercator would do to distances here; 1 if these cannot be its coordinates."""
    if np.abs(xy_m).max() > np.pi * _MERCATOR_RADIUS_M:
        return 1.0
    return float(np.cosh(np.median(xy_m[:, 1]) / _MERCATOR_RADIUS_M))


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
    others = _directions(to_deg).T
    parts = np.array_split(from_deg, len(from_deg) // 1000 + 1)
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
