"""Settings that are allowed, but do not do what their user is likely to expect."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lora_env.errors import warn
from lora_env.network.settings import Settings
from lora_env.radio.airtime import MIN_SF
from lora_env.radio.fading import LAWS
from lora_env.radio.path_loss import HATA_DISTANCES_M, HATA_LAWS, HATA_RANGES, from_db
from lora_env.radio.regions import LEAST_FRAME_BYTES, OVERHEAD_BYTES, REGIONS

_POWER = {"min_tx_power_dbm", "max_tx_power_dbm", "power_levels"}


def changed(base: Settings, changes: Mapping[str, Any]) -> Settings:
    """`base.replace`, with a caution about each change that deserves one."""
    settings = base.replace(**changes)
    new = {name for name in changes if getattr(settings, name) != getattr(base, name)}
    if settings.region and settings.frequency_hz == REGIONS[settings.region].carrier_hz:
        new.discard("frequency_hz")
    for name, needed in idle_settings(settings).items():
        if name in new:
            warn(f"{name} has no effect {needed}")
    for text in _against_the_physics(settings, new):
        warn(text)
    levels = settings.power_levels_dbm
    if settings.region:
        for text in _against_the_region(settings, new, changes):
            warn(text)
    elif new & _POWER and (abs(levels - levels.round()) > 1e-9).any():
        span_db = levels[-1] - levels[0]
        advice = (
            f"; power_levels={span_db / 2 + 1:g} gives steps of 2 dB" if span_db % 2 == 0 else ""
        )
        odd_dbm = levels[abs(levels - levels.round()).argmax()]
        warn(
            f"{len(levels)} power_levels from {levels[0]:g} to {levels[-1]:g} dBm give powers such "
            f"as {odd_dbm:.2f} dBm, which a radio cannot be set to{advice}"
        )
    return settings


def _against_the_physics(settings: Settings, new: set[str]) -> Iterator[str]:
    for name, (least, most) in HATA_RANGES.items() if settings.path_loss in HATA_LAWS else ():
        if new & {name, "path_loss"} and not least <= getattr(settings, name) <= most:
            yield (
                f"{name} is {getattr(settings, name):g}, outside the range of Hata's laws, "
                f"{least:g} to {most:g}"
            )
    if "radio" in new and not isinstance(settings.radio, str):
        level_dbm, draw_mw = settings.radio[-1]
        if draw_mw < 0.99 * from_db(level_dbm):
            yield (
                f"the table of radio draws {draw_mw:g} mW at {level_dbm:g} dBm, which is less than "
                "it radiates; is it in milliwatts?"
            )


def warn_of_distances(settings: Settings, nearest_m: ArrayLike) -> None:
    """Warn of devices that lie outside the law's range, given how far their nearest gateway is."""
    if settings.path_loss in HATA_LAWS:
        least_m, most_m = HATA_DISTANCES_M
        for outside, side in (
            (np.min(nearest_m) < least_m, "nearer to a gateway than 1 km"),
            (np.max(nearest_m) > most_m, "farther from all gateways than 20 km"),
        ):
            if outside:
                warn(f"devices lie {side}, outside the range of Hata's laws, which are extended")
    elif not isinstance(settings.path_loss, str):
        first_m = settings.path_loss[0][0]
        if max(np.min(nearest_m), 1) < first_m:
            warn(
                f"the table of path_loss begins at {first_m:,g} m; the devices that lie nearer to "
                "a gateway are given the loss at that distance"
            )


def warn_of_cells(settings: Settings) -> None:
    """Warn likewise of drawn networks, leaving out the nearest twentieth of their devices."""
    warn_of_distances(settings, settings.cell_radius_m * np.sqrt([1 / 20, 1]))


def idle_settings(settings: Settings) -> dict[str, str]:
    """Return the settings that play no part, each with the reason."""
    region = REGIONS[settings.region] if settings.region else None
    law = settings.path_loss
    hata = law in HATA_LAWS
    by_exponent = law in ("log_distance", "friis")
    by_reference = law == "log_distance" and settings.reference_loss_db is not None
    by_server = settings.decider == "server"
    still = not settings.moving_share
    dwells = region and (region.optional_dwell_time or region.dwell_time_s < 1)
    rules = {
        "fading_db": (settings.fading != "weibull", 'without fading="weibull"'),
        "fading_spread": (settings.fading != "weibull", 'without fading="weibull"'),
        **{
            law.setting: (settings.fading != name, f'without fading="{name}"')
            for name, law in LAWS.items()
        },
        "gateway_duty": (not settings.downlinks, "without downlinks"),
        "path_loss_exponent": (not by_exponent, "under this path_loss"),
        "reference_loss_db": (law != "log_distance", "under this path_loss"),
        "reference_distance_m": (not by_reference, "without reference_loss_db"),
        "frequency_hz": (
            by_reference or not (hata or by_exponent),
            "beside reference_loss_db" if by_reference else "beside a table of path_loss",
        ),
        "gateway_height_m": (not hata, "without one of Hata's laws"),
        "device_height_m": (not hata, "without one of Hata's laws"),
        "speed_m_per_s": (still, "without moving_share"),
        "decorrelation_m": (still, "without moving_share"),
        "foreign_change": (not settings.foreign_loss, "without foreign_loss"),
        "drift_correlation": (not settings.drift_db, "without drift_db"),
        "resend_channels": (
            not (settings.downlinks and by_server),
            "without downlinks" if by_server else "where the devices decide",
        ),
        "jitter_s": (settings.window_s is None, "without window_s"),
        "step_chance": (not settings.step_db, "without step_db"),
        "step_db": (not settings.step_chance, "without step_chance"),
        "channel_quota": (settings.hopping, "where devices hop"),
        "dwell_time": (not dwells, "without region au915 or as923"),
        "payload_limits": (not region, "without a region"),
    }
    return {name: reason for name, (idle, reason) in rules.items() if idle}


def _against_the_region(
    settings: Settings, new: set[str], changes: Mapping[str, Any]
) -> Iterator[str]:
    name = str(settings.region)
    payload = settings.payload_bytes
    region = REGIONS[name]
    top_sf = settings.spreading_factors[-1]
    dropped = [
        f"SF{sf}" for sf in range(top_sf + 1, MIN_SF + 6) if region.max_payload_bytes[sf - MIN_SF]
    ]
    if new & {"region", "payload_bytes", "dwell_time", "coding_rate", "preamble_symbols"}:
        if dropped:
            most = region.max_payload_bytes[top_sf + 1 - MIN_SF]
            limit = f"{most} bytes" if payload > most else f"{settings.dwell_time_s} s on air"
            yield (
                f"{', '.join(dropped)} cannot carry {payload} bytes in region {name!r} and "
                f"{'are' if dropped[1:] else 'is'} not offered; the limit on {dropped[0]} is "
                f"{limit}"
            )
        if payload < LEAST_FRAME_BYTES:
            yield (
                f"payload_bytes is {payload}, but a LoRaWAN frame has at least "
                f"{LEAST_FRAME_BYTES}; add {OVERHEAD_BYTES} to the application's payload"
            )
    for setting, usual in (("coding_rate", 5), ("preamble_symbols", 8)):
        if new & {"region", setting} and getattr(settings, setting) != usual:
            yield f"{setting} is {getattr(settings, setting)}, but LoRaWAN always uses {usual}"
    if new & {"region", "downlinks"} and settings.downlinks and name != "eu868":
        yield (
            f"downlinks are played by the rules of eu868, with its duty cycles, receive windows "
            f"and added channels, and those of region {name!r} differ"
        )
    low_mhz, high_mhz = region.band_mhz
    if "frequency_hz" in new and not low_mhz <= settings.frequency_hz / 1e6 <= high_mhz:
        yield (
            f"frequency_hz is {settings.frequency_hz / 1e6:g} MHz, outside the band of region "
            f"{name!r}, {low_mhz:g} to {high_mhz:g} MHz"
        )
    for setting in ("min_tx_power_dbm", "max_tx_power_dbm"):
        level_dbm = getattr(settings, setting)
        if abs(float(changes.get(setting, level_dbm)) - level_dbm) > 1e-9:
            yield (
                f"{setting} is {changes[setting]}, which is no level of region {name!r} on this "
                f"radio; {level_dbm:g} dBm is used"
            )
