"""Checks of positions that are valid numbers, and yet cannot be what was meant."""

import numpy as np

from lora_env.arrays import FloatArray
from lora_env.errors import InputError, some_of
from lora_env.files.projection import middle_deg, nearest_m
from lora_env.files.site_list import Sites
from lora_env.files.sites.placing import FAR_M
from lora_env.files.text import warn_of_file
from lora_env.network.layout import distances_m

TRUE_SCALE_WITHIN_M = 450_000.0  # the projection stretches by 0.1% near 490 km from its middle


def check_plausible(files: list[Sites]) -> None:
    """Check the gateways, and any devices that follow them."""
    gateways = files[0]
    _check_apart(gateways)
    if len(files) > 1:
        devices = files[1]
        if devices.geographic != gateways.geographic:
            in_degrees, in_metres = files if gateways.geographic else files[::-1]
            raise InputError(
                f"{in_degrees.path} is in degrees and {in_metres.path} in metres; use one for "
                "both, or name the system of the metres with --crs"
            )
        _check_near(gateways, devices)
    if gateways.geographic:
        _check_extent(files)


def _check_apart(gateways: Sites) -> None:
    _, spot, counts = np.unique(
        gateways.east_north, axis=0, return_inverse=True, return_counts=True
    )
    if shared := np.flatnonzero(counts > 1).tolist():
        names = [gateways.ids[k] for k in np.flatnonzero(spot.ravel() == shared[0])]
        warn_of_file(
            f"{gateways.path}: gateways {some_of(names)} stand at one point"
            + f", as others do at {len(shared) - 1} more" * (len(shared) > 1)
            + ". Each counts as a chance of its own to hear a packet; if one is listed twice, "
            "remove it"
        )


def _check_near(gateways: Sites, devices: Sites) -> None:
    def gap_m(points: FloatArray) -> float:
        if gateways.geographic:
            return float(nearest_m(points, gateways.east_north).min())
        return min(
            float(distances_m(points, gateway[None]).min()) for gateway in gateways.east_north
        )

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
            warn_of_file(
                f"{sites.rows[out_m.argmax()]}: this lies {out_m.max() / 1000:,.0f} km from the "
                "gateways' middle; check it, since distances that far out are off by 0.1% or more"
            )
