"""Checks of positions that are valid numbers, and yet cannot be what was meant."""

import warnings

import numpy as np

from lora_env.arrays import FloatArray
from lora_env.errors import InputError
from lora_env.files.sites.projection import middle_deg, nearest_m
from lora_env.files.sites.reader import Sites
from lora_env.files.text import SiteFileWarning
from lora_env.network.layout import distances_m

FAR_M = 200_000.0
TRUE_SCALE_WITHIN_M = 450_000.0  # the projection stretches by 0.1% near 490 km from its middle


def check_plausible(gateways: Sites, devices: Sites | None) -> None:
    files = [gateways] if devices is None else [gateways, devices]
    _check_not_degrees(files)
    if devices is not None and devices.geographic != gateways.geographic:
        in_degrees, in_metres = files if gateways.geographic else files[::-1]
        raise InputError(
            f"{in_degrees.path} is in degrees and {in_metres.path} in metres; use one for both"
        )
    if gateways.geographic:
        _check_fixes(files)
    if devices is not None:
        _check_near(gateways, devices)
    if gateways.geographic:
        _check_extent(files)


def _check_not_degrees(files: list[Sites]) -> None:
    """Bare x and y that would put a whole network on one desk are longitude and latitude."""
    if any(sites.unit_stated for sites in files):
        return
    points = np.concatenate([sites.east_north for sites in files])
    if np.abs(points).max() <= 180 and np.ptp(points, axis=0).max() < 3 and (points % 0.25).any():
        raise InputError(
            f"{files[0].path}: x and y look like degrees; call the columns lon and lat, "
            "or x_m and y_m if they are metres"
        )


def _check_fixes(files: list[Sites]) -> None:
    points = np.concatenate([sites.east_north for sites in files])
    fixed = points[points.any(axis=1)]
    if len(fixed) and nearest_m(np.zeros((1, 2)), fixed)[0] > FAR_M:
        for sites in files:
            for row in np.flatnonzero(~sites.east_north.any(axis=1)):
                raise InputError(
                    f"{sites.rows[row]}: {sites.ids[row]!r} is at 0, 0, far from the rest, which "
                    "is what a GPS with no fix reports; correct or remove it"
                )


def _check_near(gateways: Sites, devices: Sites) -> None:
    def gap_m(points: FloatArray) -> float:
        if gateways.geographic:
            return float(nearest_m(points, gateways.east_north).min())
        return min(float(distances_m(points, one[None]).min()) for one in gateways.east_north)

    gap = gap_m(devices.east_north)
    if gap > FAR_M:
        pair = "latitude and longitude" if gateways.geographic else "x and y"
        mended = gap_m(devices.east_north[:, ::-1]) <= FAR_M
        advice = f"swapping {pair} in one of the files would mend it" if mended else "check both"
        raise InputError(
            f"every device in {devices.path} is {gap / 1000:,.0f} km or more from any gateway in "
            f"{gateways.path}; {advice}"
        )


def _check_extent(files: list[Sites]) -> None:
    middle = np.array([middle_deg(files[0].east_north)[::-1]])
    for sites in files:
        out_m = nearest_m(sites.east_north, middle)
        if out_m.max() > TRUE_SCALE_WITHIN_M:
            warnings.warn(
                f"{sites.rows[out_m.argmax()]}: this lies {out_m.max() / 1000:,.0f} km from the "
                "gateways' middle; check it, since distances that far out are off by 0.1% or more",
                SiteFileWarning,
                stacklevel=2,
            )
