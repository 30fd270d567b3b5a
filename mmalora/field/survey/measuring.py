"""One device's links, traffic and outages, from its frames."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lora_env import Settings
from lora_env.arrays import BoolArray, FloatArray, IntArray
from lora_env.live.actions import MOST_REPEATS
from lora_env.radio.airtime import MIN_SF
from lora_env.radio.fading import clear_chance
from lora_env.radio.transceivers import sensitivity_at_dbm
from mmalora.field.logs import Frames, Store
from mmalora.field.survey.fit import fit_link
from mmalora.field.survey.records import Device, Link, Outage, moment

OUTAGE_FRAMES = 20
SATURATING_DB = 7.0
NOISE_FLOORS_DBM = (-122.0, -110.0)
_BY_CHANCE = 0.01
_GONE_BY_CHANCE = 1e-5  # the chance of a gateway's silence, below which it is an outage
_LEAST_SILENCE = 3  # frames
_DRIFT_DB = 2.0  # the deviation of a real link's level over time
_SURE_STEP = 4  # standard errors of a change of level


class Given(NamedTuple):
    """What the user knows of a device. Its power holds since its setting last changed."""

    sf: int | None = None
    tx_power_dbm: float | None = None
    repeats: int | None = None


class Measured(NamedTuple):
    device: Device  # without its doubts
    keep: float  # a factor on each link's delivery, so that together they promise no more than came
    swing_db: float  # between the levels of stretches of 20 frames
    fall_db: float  # of the latest frames' level, below that of all
    gone: list[Link]  # links whose gateway no longer hears the device; they are not among its own
    unusable: int  # frames without an SNR at SF7..12 and 125 kHz
    fitted: int  # frames that the links rest on


def signal_dbm(snr_db: FloatArray, rssi_dbm: FloatArray) -> FloatArray:
    """An RSSI less the noise in it."""
    return np.asarray(rssi_dbm + snr_db - 10 * np.log10(1 + 10 ** (snr_db / 10)))


def noise_floors_dbm(store: Store) -> FloatArray:
    """Each gateway's, from SNRs too low to saturate. Without those, the highest that is usual."""
    snr_db = np.asarray(store.snr_db)
    rssi_dbm = np.asarray(store.rssi_dbm)
    count = len(store.gateways)
    usable = (np.abs(snr_db) < SATURATING_DB - 2) & ~np.isnan(rssi_dbm)
    noise_dbm = signal_dbm(snr_db[usable], rssi_dbm[usable]) - snr_db[usable]
    gateway = np.asarray(store.gateway)[usable]
    readings = np.bincount(gateway, minlength=count)
    mean_dbm = np.bincount(gateway, noise_dbm, count) / np.maximum(readings, 1)
    return np.where(readings >= 10, mean_dbm, 0).clip(*NOISE_FLOORS_DBM)


def measure(
    frames: Frames,
    gateways: Sequence[str],
    floors_dbm: FloatArray,
    settings: Settings,
    assumed_dbm: float,
    given: Given,
) -> Measured:
    """`floors_dbm` is each gateway's noise, and `assumed_dbm` the power where nothing gives it."""
    power_dbm = np.nan_to_num(frames.tx_power_dbm, nan=assumed_dbm)
    usable = (frames.sf > 0) & (
        np.bincount(frames.frame, ~np.isnan(frames.snr_db), len(frames.sf)) > 0
    )
    unusable = int((~usable).sum())
    if given.tx_power_dbm is not None and np.isnan(frames.tx_power_dbm).all():
        power_dbm[:] = given.tx_power_dbm
        usable[: _last_change(frames)] = False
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
    links: list[Link] = []
    gone: list[Link] = []
    swing_db = 0.0
    edges = np.flatnonzero(np.diff(frames.gateway, prepend=-1, append=-1))
    for start, end in itertools.pairwise(edges):
        at = start + np.flatnonzero(
            usable[frames.frame[start:end]] & ~np.isnan(frames.snr_db[start:end])
        )
        if len(at):
            gateway = frames.gateway[start]
            frame = frames.frame[at]
            seen_db = (
                _unsaturated_db(frames.snr_db[at], frames.rssi_dbm[at], floors_dbm[gateway])
                - power_dbm[frame]
            )
            lost = tried - np.bincount(kind[frame], minlength=len(tried))
            level_db, fading_db, loss = fit_link(seen_db, needs_db, lost)
            measures = (
                round(level_db + float(power_dbm[typical]), 2),
                round(min(fading_db, 20), 2),
                round(loss, 4),
            )
            spare_db = np.array(level_db - least_db[typical] - _DRIFT_DB)
            after_drift = float(clear_chance(spare_db, np.array(fading_db)))
            found = gone if _has_gone(frame, usable, least_db, after_drift) else links
            found.append(Link(gateways[gateway], len(at), *measures))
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
        payload_bytes=_usual_bytes(frames.payload_bytes),
        longest_payload_bytes=int(frames.payload_bytes.max()) or None,
        links=links,
        outages=outages,
        doubts=[],
        repeats=given.repeats or _repeats(frames),
    )
    keep = _calibration(links, needs_db + power_dbm[typical], tried, int(usable.sum()))
    best_db = (_best_db(frames) - power_dbm)[usable]
    enough = len(best_db) >= 2 * OUTAGE_FRAMES
    fall_db = float(best_db.mean() - best_db[-OUTAGE_FRAMES // 2 :].mean()) if enough else 0.0
    return Measured(device, keep, swing_db, fall_db, gone, unusable, int(usable.sum()))


def _best_db(frames: Frames) -> FloatArray:
    """Each frame's best SNR; NaN if it has none."""
    best_db = np.full(len(frames.sf), np.nan)
    np.fmax.at(best_db, frames.frame, frames.snr_db)
    return best_db


def _last_change(frames: Frames) -> int:
    """The first frame at the latest SF, or after the clearest step of the level since then."""
    first = int(np.flatnonzero(np.diff(frames.sf, prepend=-1))[-1])
    best_db = _best_db(frames)
    places = first + np.flatnonzero(~np.isnan(best_db[first:]))
    if len(places) < OUTAGE_FRAMES:
        return first
    level_db = best_db[places]
    before = np.arange(1, len(places))
    noise_db = max(float(np.diff(level_db).std()) / math.sqrt(2), 0.1)
    excess_db = np.cumsum(level_db - level_db.mean())[:-1]
    errors = np.abs(excess_db) / noise_db / np.sqrt(before * before[::-1] / len(places))
    return int(places[errors.argmax() + 1]) if errors.max() > _SURE_STEP else first


def _has_gone(heard: IntArray, usable: BoolArray, least_db: FloatArray, after_drift: float) -> bool:
    """Whether a gateway that `heard` those frames has missed too many of the latest for chance.

    Frames at a weaker setting than any that it has heard say nothing of it. A link at its
    floor falls silent by ordinary drift, so it is held only to the share heard `after_drift`.
    """
    counts = usable & (least_db <= least_db[heard].max())
    silence = int(counts[heard[-1] + 1 :].sum())
    share = len(heard) / (int(counts[heard[0] : heard[-1] + 1].sum()) + 2)
    # A gateway that has paused as long before may only be pausing again.
    pauses = np.diff(np.cumsum(counts)[heard], prepend=np.cumsum(counts)[heard[0]]) - 1
    unusual = silence >= _LEAST_SILENCE and silence > pauses.max()
    return bool(
        unusual and (1 - np.clip(after_drift, share / 5, share)) ** silence < _GONE_BY_CHANCE
    )


def _repeats(frames: Frames) -> int | None:
    """The copies that a gateway has reported; 1 if the frames keep strictly to a period.

    A frame whose first copy is lost comes seconds late, so any other device may be repeating.
    """
    latest = frames.copies[-5 * OUTAGE_FRAMES :]
    if (latest > 1).sum() >= max(3, len(latest) / 10):
        return min(int(np.quantile(latest[latest > 1], 0.9, method="lower")), MOST_REPEATS)
    count, took_s = frames.steps
    if not took_s.sum() > 0:
        return None
    off_s = np.abs(took_s - count * np.median(took_s / count))
    return 1 if np.mean(off_s > 1.5) < 0.02 else None


def _outages(frames: Frames) -> tuple[list[Outage], IntArray]:
    """And the frames lost before each, without those of outages that chance does not explain."""
    missed = frames.missed_before
    time_s = frames.time_s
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
    return np.fmax(snr_db, signal_dbm(snr_db, rssi_dbm) - floor_dbm)


def _swing_db(seen_db: FloatArray) -> float:
    if len(seen_db) < 2 * OUTAGE_FRAMES:
        return 0.0
    stretches = seen_db[: len(seen_db) // OUTAGE_FRAMES * OUTAGE_FRAMES].reshape(-1, OUTAGE_FRAMES)
    return float(np.ptp(stretches.mean(axis=1)))


def _packet_rate_hz(frames: Frames) -> float | None:
    """Frames over time, within sessions, and without pauses in which the device sent nothing."""
    count, took_s = frames.steps
    if not took_s.sum() > 0:
        return None
    each_s = took_s / count
    steady = each_s <= 20 * np.quantile(each_s[each_s > 0], 0.9)
    return float(
        f"{np.clip(count[steady].sum() / max(took_s[steady].sum(), 1e-3), 1e-7, 1000):.4g}"
    )


def _usual_bytes(sizes: IntArray) -> int | None:
    """Return the median of the sizes that are known."""
    known = np.sort(sizes[sizes > 0])
    return int(known[len(known) // 2]) if len(known) else None


def _calibration(links: list[Link], needs_db: FloatArray, tried: FloatArray, arrived: int) -> float:
    """Gateways are taken to lose frames independently. Where the counts deny that, trust them."""
    if not links:
        return 1.0
    level_db, fading_db, loss = np.array([link[2:] for link in links]).T[:, :, None]
    chance = (1 - loss) * clear_chance(level_db - needs_db, fading_db)

    def forecast(keep: float) -> float:
        return float((1 - np.prod(1 - keep * chance, axis=0)) @ tried / tried.sum())

    share = arrived / tried.sum()
    promised = forecast(1)
    if promised - share <= max(
        0.01, 2 * math.sqrt(max(promised * (1 - promised), 0) / tried.sum())
    ):
        return 1.0
    keeps = np.linspace(0, 1, 21)
    return float(np.interp(share, list(map(forecast, keeps)), keeps))
