"""One device's links, traffic and outages, from its frames."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from lora_env import Settings
from lora_env.arrays import BoolArray, FloatArray, IntArray
from lora_env.model import fit_link
from lora_env.radio import MIN_SF, clear_chance, sensitivity_at_dbm
from mmalora.field.logs import Frames, Store
from mmalora.runs.surveys import Device, Link, Outage, moment

OUTAGE_FRAMES = 20
FEW_FRAMES = 50
HIGH_LOSS = 0.2
AT_THE_FLOOR_DB = 3.0
MOVING_DB = 15.0  # between the levels of stretches of 20 frames
SATURATING_DB = 7.0
NOISE_FLOORS_DBM = (-122.0, -110.0)
_BY_CHANCE = 0.01


def signal_dbm(snr_db: FloatArray, rssi_dbm: FloatArray) -> FloatArray:
    """An RSSI less the noise in it."""
    return np.asarray(rssi_dbm + snr_db - 10 * np.log10(1 + 10 ** (snr_db / 10)))


def noise_floors_dbm(store: Store) -> FloatArray:
    """Each gateway's, from SNRs too low to saturate. Without those, the highest that is usual."""
    snr_db, rssi_dbm, count = (
        np.asarray(store.snr_db),
        np.asarray(store.rssi_dbm),
        len(store.gateways),
    )
    usable = (np.abs(snr_db) < SATURATING_DB - 2) & ~np.isnan(rssi_dbm)
    noise_dbm, gateway = (
        signal_dbm(snr_db[usable], rssi_dbm[usable]) - snr_db[usable],
        np.asarray(store.gateway)[usable],
    )
    readings = np.bincount(gateway, minlength=count)
    mean_dbm = np.bincount(gateway, noise_dbm, count) / np.maximum(readings, 1)
    return np.where(readings >= 10, mean_dbm, 0).clip(*NOISE_FLOORS_DBM)


def measure(
    frames: Frames,
    gateways: Sequence[str],
    floors_dbm: FloatArray,
    settings: Settings,
    assumed_dbm: float,
) -> tuple[Device, float]:
    """Also a factor on each link's delivery, so that together they promise no more than came."""
    power_dbm = np.nan_to_num(frames.tx_power_dbm, nan=assumed_dbm)
    usable = (frames.sf > 0) & (
        np.bincount(frames.frame, ~np.isnan(frames.snr_db), len(frames.sf)) > 0
    )
    floor_db = (
        sensitivity_at_dbm(settings.sensitivity_dbm, settings.bandwidth_hz) - settings.noise_dbm
    )
    least_db = floor_db[np.maximum(frames.sf - MIN_SF, 0)] - power_dbm  # as an SNR at 0 dBm
    outages, missed = _outages(frames)
    # A lost frame is taken to have had the setting of a neighbour.
    stands_for = usable * (1 + (missed + np.append(missed[1:], 0)) / 2)
    needs_db, kind = np.unique(least_db, return_inverse=True)
    tried = np.bincount(kind, stands_for).astype(float)
    typical = int(np.flatnonzero(kind == tried.argmax())[-1])
    links, swing_db = [], 0.0
    edges = np.flatnonzero(np.diff(frames.gateway, prepend=-1, append=-1))
    for start, end in itertools.pairwise(edges):
        at = start + np.flatnonzero(
            usable[frames.frame[start:end]] & ~np.isnan(frames.snr_db[start:end])
        )
        if len(at):
            gateway, frame = frames.gateway[start], frames.frame[at]
            seen_db = (
                _unsaturated_db(frames.snr_db[at], frames.rssi_dbm[at], floors_dbm[gateway])
                - power_dbm[frame]
            )
            lost = tried - np.bincount(kind[frame], minlength=len(tried))
            level_db, fading_db, loss = fit_link(seen_db, needs_db, lost)
            figures = (
                round(level_db + float(power_dbm[typical]), 2),
                round(min(fading_db, 20), 2),
                round(loss, 4),
            )
            links.append(Link(gateways[gateway], len(at), *figures))
            swing_db = max(swing_db, _swing_db(seen_db))
    links.sort(key=lambda link: -link.received)
    sf = int(frames.sf[typical]) or settings.spreading_factors[-1]
    margin_db = (
        round(max(link.snr_db for link in links) - float(floor_db[sf - MIN_SF]), 1)
        if links
        else None
    )
    device = Device(
        received=len(frames.counter),
        sent=frames.sent,
        sessions=len(np.unique(frames.session)),
        sf=sf,
        tx_power_dbm=float(power_dbm[typical]),
        margin_db=margin_db,
        packet_rate_hz=_packet_rate_hz(frames),
        payload_bytes=_payload_bytes(frames.payload_bytes, settings),
        links=links,
        outages=outages,
        doubts=[],
    )
    keep = _calibration(links, needs_db + power_dbm[typical], tried, int(usable.sum()))
    device.doubts.extend(_doubts(device, swing_db, keep, usable))
    return device, keep


def _outages(frames: Frames) -> tuple[list[Outage], IntArray]:
    """And the frames lost before each, without those of outages that chance does not explain."""
    missed, time_s = frames.missed_before, frames.time_s
    long = missed >= OUTAGE_FRAMES
    if not long.any():
        return [], missed
    # The share lost outside outages, from the median gap, which they do not move.
    lost_share = 0.5 ** (1 / (np.median(missed[1:]) + 0.5)) if len(missed) > 3 else 0.0
    by_chance = len(missed) * lost_share ** missed.astype(float) > _BY_CHANCE
    outages = [
        Outage(int(missed[k]), moment(time_s[k - 1]), moment(time_s[k]), bool(by_chance[k]))
        for k in np.flatnonzero(long)
    ]
    return outages, np.where(long & ~by_chance, 0, missed)


def _unsaturated_db(snr_db: FloatArray, rssi_dbm: FloatArray, floor_dbm: float) -> FloatArray:
    """An SNR stops at 9 to 15 dB. An RSSI does not, but on a weak link it is mostly noise."""
    if 4 * np.count_nonzero(snr_db >= SATURATING_DB) < len(snr_db):
        return snr_db
    return np.asarray(np.fmax(snr_db, signal_dbm(snr_db, rssi_dbm) - floor_dbm))


def _swing_db(seen_db: FloatArray) -> float:
    if len(seen_db) < 2 * OUTAGE_FRAMES:
        return 0.0
    stretches = seen_db[: len(seen_db) // OUTAGE_FRAMES * OUTAGE_FRAMES].reshape(-1, OUTAGE_FRAMES)
    return float(np.ptp(stretches.mean(axis=1)))


def _packet_rate_hz(frames: Frames) -> float | None:
    """Frames over time, within sessions, and without pauses in which the device sent nothing."""
    within = np.diff(frames.session) == 0
    count, took_s = np.diff(frames.counter)[within], np.diff(frames.time_s)[within]
    if not took_s.sum() > 0:
        return None
    each_s = took_s / count
    steady = each_s <= 20 * np.quantile(each_s[each_s > 0], 0.9)
    return float(
        f"{np.clip(count[steady].sum() / max(took_s[steady].sum(), 1e-3), 1e-7, 1000):.4g}"
    )


def _payload_bytes(sizes: IntArray, settings: Settings) -> int | None:
    """The median; but the largest, if that rules an SF out."""
    sizes = np.sort(sizes[sizes > 0])
    if not len(sizes):
        return None
    usual, largest = int(sizes[len(sizes) // 2]), int(sizes[-1])
    alike = usual == largest or settings.factors_carrying(usual) == settings.factors_carrying(
        largest
    )
    return usual if alike else largest


def _calibration(links: list[Link], needs_db: FloatArray, tried: FloatArray, arrived: int) -> float:
    """Gateways are taken to lose frames independently. Where the counts deny that, trust them."""
    if not links:
        return 1.0
    level_db, fading_db, loss = np.array([link[2:] for link in links]).T[:, :, None]
    chance = (1 - loss) * clear_chance(level_db - needs_db, fading_db)

    def forecast(keep: float) -> float:
        return float((1 - np.prod(1 - keep * chance, axis=0)) @ tried / tried.sum())

    share, promised = arrived / tried.sum(), forecast(1)
    if promised - share <= max(
        0.01, 2 * math.sqrt(max(promised * (1 - promised), 0) / tried.sum())
    ):
        return 1.0
    keeps = np.linspace(0, 1, 21)
    return float(np.interp(share, list(map(forecast, keeps)), keeps))


def _doubts(device: Device, swing_db: float, keep: float, usable: BoolArray) -> list[str]:
    if device.margin_db is None:
        return ["no frame has an SNR at SF7..12 and 125 kHz, so it is taken to be unheard"]
    best, apart = (
        device.links[0],
        sum(outage.frames for outage in device.outages if not outage.fitted),
    )
    reasons = {
        f"few frames: {device.received}": device.received < FEW_FRAMES,
        f"at the floor, with {device.margin_db:g} dB of margin": device.margin_db < AT_THE_FLOOR_DB,
        f"its best gateway loses {best.loss:.0%} of frames, however strong": best.loss > HIGH_LOSS,
        f"its level moves by {swing_db:.0f} dB: it may be moving, or changing its power": swing_db
        > MOVING_DB,
        f"it fades by {best.fading_db:.1f} dB, as a device that moves does": best.fading_db > 6,
        f"outages took {apart:,} frames, which are not held against its links": apart > 0,
        "frames are lost at all gateways at once, so its links' losses are raised to fit": keep < 1
        and len(device.links) > 1,
        f"its counter restarts {device.sessions - 1} times, which hides losses": device.sessions
        > max(3, device.received / FEW_FRAMES),
        f"{(~usable).sum():,} frames have no SNR at SF7..12 and 125 kHz": 10 * (~usable).sum()
        > len(usable),
    }
    return [reason for reason, holds in reasons.items() if holds]
