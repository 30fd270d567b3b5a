"""From uplinks as they were logged to each device's frames: in order, once each, and counted."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lora_env.arrays import BoolArray, FloatArray, IntArray
from mmalora.field.logs.store import Store

# A counter may fall this far, this soon after a higher one, and still be of the same session.
_LATE_FRAMES, _LATE_S = 32, 2.0


@dataclass(frozen=True, eq=False)
class Frames:
    """One device's frames that arrived, and their receptions."""

    session: IntArray
    counter: IntArray
    time_s: FloatArray  # all NaN if unknown
    sf: IntArray  # 0 if unknown
    tx_power_dbm: FloatArray  # NaN if unknown
    payload_bytes: IntArray  # 0 if unknown
    frame: IntArray  # [reception], by gateway and then by frame
    gateway: IntArray
    snr_db: FloatArray
    rssi_dbm: FloatArray

    @property
    def missed_before(self) -> IntArray:
        """The frames that the counters show to be lost just before each."""
        return np.append(0, np.where(np.diff(self.session) == 0, np.diff(self.counter) - 1, 0))

    @property
    def sent(self) -> int:
        return len(self.counter) + int(self.missed_before.sum())


def frames_by_device(store: Store) -> Iterator[tuple[str, Frames]]:
    """In the order of the ids."""
    device = np.asarray(store.device)
    uplinks, receptions = (
        _grouped(device, len(store.devices)),
        _grouped(device[np.asarray(store.uplink)], len(store.devices)),
    )
    for name in sorted(store.devices):
        yield name, _frames(store, uplinks[store.devices[name]], receptions[store.devices[name]])


def _grouped(device: IntArray, devices: int) -> list[IntArray]:
    ends = np.cumsum(np.bincount(device, minlength=devices))
    return np.split(np.argsort(device, kind="stable"), ends[:-1])


def _frames(store: Store, uplinks: IntArray, receptions: IntArray) -> Frames:
    counter = np.asarray(store.counter)[uplinks]
    order, time_s = _in_order(counter, np.asarray(store.time_s)[uplinks])
    session = np.empty(len(order), np.int64)
    session[order] = np.cumsum(_starts_session(counter[order], time_s[order]))
    _, first, frame_of = np.unique(session << 32 | counter, return_index=True, return_inverse=True)
    frame = frame_of[np.searchsorted(uplinks, np.asarray(store.uplink)[receptions])]
    gateway = np.asarray(store.gateway)[receptions].astype(np.int64)
    snr_db, rssi_dbm = (
        np.asarray(column)[receptions].astype(float) for column in (store.snr_db, store.rssi_dbm)
    )
    best_first = np.lexsort((-snr_db, frame, gateway))  # a gateway may report a frame twice
    kept = best_first[np.diff((gateway << 32 | frame)[best_first], prepend=-1) != 0]
    sf, power_dbm, payload = (
        np.asarray(column)[uplinks[first]]
        for column in (store.sf, store.tx_power_dbm, store.payload_bytes)
    )
    return Frames(
        session[first],
        counter[first],
        time_s[first],
        sf.astype(np.int64),
        power_dbm.astype(float).round(2),
        payload.astype(np.int64),
        frame[kept],
        gateway[kept],
        snr_db[kept],
        rssi_dbm[kept],
    )


def _falls(counter: IntArray) -> int:
    return int((np.diff(counter) < 0).sum())


def _in_order(counter: IntArray, time_s: FloatArray) -> tuple[IntArray, FloatArray]:
    """By time, unless that is no clock, as a gateway's timer is not. Else as in the file."""
    as_logged = np.arange(len(counter))
    if _falls(counter[::-1]) < _falls(counter):  # newest first
        as_logged = as_logged[::-1]
    timed = np.flatnonzero(~np.isnan(time_s[as_logged]))
    if len(timed):
        filled = np.empty(len(counter))
        filled[as_logged] = np.interp(np.arange(len(counter)), timed, time_s[as_logged][timed])
        by_time = as_logged[np.argsort(filled[as_logged], kind="stable")]
        if _starts_session(counter[by_time], filled[by_time]).sum() <= 10 + 5 * _falls(
            counter[as_logged]
        ):
            return by_time, filled
    if 4 * _falls(counter[as_logged]) > len(counter) + 10:  # shuffled, so sessions cannot be told
        as_logged = np.argsort(counter, kind="stable")
    return as_logged, np.full(len(counter), np.nan)


def _starts_session(counter: IntArray, time_s: FloatArray) -> BoolArray:
    fall = -np.diff(counter, prepend=counter[0])
    soon = ~(np.diff(time_s, prepend=time_s[0]) > _LATE_S)
    late = soon & (fall <= _LATE_FRAMES) & (fall <= np.maximum(counter, 2))
    return np.asarray((fall > 0) & ~late)
