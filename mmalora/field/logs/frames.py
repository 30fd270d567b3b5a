"""From uplinks as they were logged to each device's frames: in order, once each, and counted."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lora_env.arrays import FloatArray, IntArray
from mmalora.field.logs.sessions import Logged, find_sessions
from mmalora.field.logs.store import Store

_BETWEEN_COPIES_S = 1.0  # at the least: a repeat waits for the receive windows


@dataclass(frozen=True, eq=False)
class Frames:
    """One device's frames that arrived, and their receptions."""

    session: IntArray
    counter: IntArray
    time_s: FloatArray  # all NaN if unknown
    sf: IntArray  # 0 if unknown
    tx_power_dbm: FloatArray  # NaN if unknown
    payload_bytes: IntArray  # 0 if unknown
    adr: IntArray  # see `store.ADR_OFF`
    copies: IntArray  # that one gateway reported, at different times
    stuck: int  # frames whose counter did not move
    jumps: int  # of the counter, that no device could have made
    frame: IntArray  # [reception], by gateway and then by frame
    gateway: IntArray
    snr_db: FloatArray
    rssi_dbm: FloatArray

    @property
    def missed_before(self) -> IntArray:
        """The frames that the counters show to be lost just before each."""
        return np.append(0, np.where(np.diff(self.session) == 0, np.diff(self.counter) - 1, 0))

    @property
    def steps(self) -> tuple[IntArray, FloatArray]:
        """How far the counter and the time move from each frame to the next in its session."""
        within = np.diff(self.session) == 0
        return np.diff(self.counter)[within], np.diff(self.time_s)[within]

    @property
    def sent(self) -> int:
        return len(self.counter) + int(self.missed_before.sum())


def frames_by_device(store: Store) -> Iterator[tuple[str, Frames]]:
    """In the order of the ids."""
    device = np.asarray(store.device)
    uplinks = _grouped(device, len(store.devices))
    receptions = _grouped(device[np.asarray(store.uplink)], len(store.devices))
    for name in sorted(store.devices):
        yield name, _frames(store, uplinks[store.devices[name]], receptions[store.devices[name]])


def _grouped(device: IntArray, devices: int) -> list[IntArray]:
    ends = np.cumsum(np.bincount(device, minlength=devices))
    return np.split(np.argsort(device, kind="stable"), ends[:-1])


def _frames(store: Store, uplinks: IntArray, receptions: IntArray) -> Frames:
    counter, address = (
        np.asarray(at)[uplinks].astype(np.int64) for at in (store.counter, store.address)
    )
    uplink = np.searchsorted(uplinks, np.asarray(store.uplink)[receptions])
    gateway = np.asarray(store.gateway)[receptions].astype(np.int64)
    reporter = 0 * counter
    reporter[uplink[::-1]] = gateway[::-1]
    logged = Logged(counter, np.asarray(store.time_s)[uplinks], address, reporter)
    session, time_s, stuck, jumps = find_sessions(logged)
    _, first, frame_of = np.unique(session << 32 | counter, return_index=True, return_inverse=True)
    frame = frame_of[uplink]
    snr_db, rssi_dbm = (
        np.asarray(column)[receptions].astype(float) for column in (store.snr_db, store.rssi_dbm)
    )
    best_first = np.lexsort((-snr_db, frame, gateway))  # a gateway may report a frame twice
    kept = best_first[np.diff((gateway << 32 | frame)[best_first], prepend=-1) != 0]
    sf, power_dbm, payload, adr = (
        np.asarray(column)[uplinks[first]]
        for column in (store.sf, store.tx_power_dbm, store.payload_bytes, store.adr)
    )
    return Frames(
        session[first],
        counter[first],
        time_s[first],
        sf.astype(np.int64),
        power_dbm.astype(float).round(2),
        payload.astype(np.int64),
        adr.astype(np.int64),
        _copies(frame, gateway, time_s[uplink], len(first)),
        stuck,
        jumps,
        frame[kept],
        gateway[kept],
        snr_db[kept],
        rssi_dbm[kept],
    )


def _copies(frame: IntArray, gateway: IntArray, time_s: FloatArray, frames: int) -> IntArray:
    """From receptions to the most copies of each frame that any one gateway has."""
    order = np.lexsort((time_s, gateway, frame))
    new_link = np.diff((frame << 32 | gateway)[order], prepend=-1) != 0
    later = np.diff(time_s[order], prepend=0) >= _BETWEEN_COPIES_S
    copies = np.ones(frames, np.int64)
    by_link = np.bincount(np.cumsum(new_link) - 1, new_link | later).astype(np.int64)
    np.maximum.at(copies, frame[order][new_link], by_link)
    return copies
