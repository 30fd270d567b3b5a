"""Putting one device's uplinks in order, and telling where its counter began anew."""

import bisect
from typing import NamedTuple

import numpy as np

from lora_env.arrays import BoolArray, FloatArray, IntArray
from mmalora.field.logs.times import A_CALENDAR_S

# A counter may fall this far, this soon after a higher one, and still be of the same session.
_LATE_FRAMES = 32
_LATE_S = 2.0
MOST_COPIES = 8  # of one frame; a counter that comes more often is stuck
_LARGEST_GAP = 16_384  # MAX_FCNT_GAP of LoRaWAN 1.0: a server takes no frame beyond it
_LONG_GAP = 100  # frames; a shorter gap is always believed
_SAME_CLOCK_S = 10.0
_FAR_OFF_S = 30 * 86_400


class Logged(NamedTuple):
    """One device's uplinks in the order of the log."""

    counter: IntArray
    time_s: FloatArray  # NaN where unknown
    address: IntArray  # stands for the session's address or key; 0 where unknown
    gateway: IntArray  # the first that reported it, whose clock the time may be from


class Sessions(NamedTuple):
    session: IntArray  # [uplink]
    time_s: FloatArray  # [uplink] corrected; all NaN if they are no clock
    stuck: int  # uplinks whose counter did not move
    jumps: int  # of the counter, that no device could have made


def find_sessions(logged: Logged) -> Sessions:
    counter = logged.counter
    order, time_s = _in_order(logged._replace(time_s=_on_one_clock(logged)))
    ordered = Logged(counter[order], time_s[order], logged.address[order], logged.gateway[order])
    stuck = _stuck(ordered)
    jumps = _impossible_jumps(ordered)
    starts = _falls_for_good(ordered.counter, ordered.time_s) | _new_address(ordered.address)
    session = np.empty(len(counter), np.int64)
    session[order] = np.cumsum(starts | stuck | jumps)
    if np.isnan(time_s[0]) and starts.any() and not (stuck.any() or logged.address.any()):
        session = min(session, _by_gateway(logged, session), key=np.max)
    return Sessions(session, time_s, int(stuck.sum()), int(jumps.sum()))


def _falls(counter: IntArray) -> int:
    return int((np.diff(counter) < 0).sum())


def _restarts_by_time(counter: IntArray, time_s: FloatArray) -> int:
    order = np.argsort(time_s, kind="stable")
    return int(_falls_for_good(counter[order], time_s[order]).sum())


def _on_one_clock(logged: Logged) -> FloatArray:
    """The times, less any gateway's lasting offset from the one that heard most."""
    counter = logged.counter
    time_s = logged.time_s
    gateway = logged.gateway
    timed = ~np.isnan(time_s)
    if not timed.any() or not _restarts_by_time(counter[timed], time_s[timed]):
        return time_s
    names, counts = np.unique(gateway[timed], return_counts=True)
    main = np.flatnonzero(timed & (gateway == names[counts.argmax()]))
    main = main[np.argsort(counter[main], kind="stable")]
    corrected = time_s.copy()
    for name in np.delete(names, counts.argmax()):
        own = np.flatnonzero(timed & (gateway == name))
        first = np.searchsorted(counter[main], counter[own])
        nearby = main[np.minimum(first[:, None] + np.arange(MOST_COPIES), len(main) - 1)]
        same = counter[nearby] == counter[own, None]
        same[:, 1:] &= np.diff(nearby) != 0
        offsets_s = np.sort((time_s[own, None] - time_s[nearby])[same])
        agreeing = np.searchsorted(offsets_s, offsets_s + _SAME_CLOCK_S) - np.arange(len(offsets_s))
        if len(offsets_s) and 2 * agreeing.max() > same.any(axis=1).sum():
            offset_s = offsets_s[agreeing.argmax() + agreeing.max() // 2]
            # Two gateways that each heard one session would look the same, but for this.
            meanwhile = (
                time_s[own].min() < time_s[main].max() and time_s[main].min() < time_s[own].max()
            )
            if abs(offset_s) > (_SAME_CLOCK_S if meanwhile else _FAR_OFF_S):
                corrected[own] -= offset_s
    return min(time_s, corrected, key=lambda times: _restarts_by_time(counter[timed], times[timed]))


def _in_order(logged: Logged) -> tuple[IntArray, FloatArray]:
    """Order the frames by time; or as in the file, where the time is only a gateway's timer."""
    counter = logged.counter
    time_s = logged.time_s
    as_logged = np.arange(len(counter))
    if _falls(counter[::-1]) < _falls(counter):  # newest first
        as_logged = as_logged[::-1]
    falls = _falls(counter[as_logged])
    timed = np.flatnonzero(~np.isnan(time_s[as_logged]))

    def filled_from(places: IntArray) -> FloatArray:
        filled = np.empty(len(counter))
        filled[as_logged] = np.interp(np.arange(len(counter)), places, time_s[as_logged][places])
        return filled

    if len(timed):
        filled = filled_from(timed)
        restarts = _restarts_by_time(counter[as_logged], filled[as_logged])
        if restarts > falls and np.diff(counter[as_logged]).all():  # then some times may be wrong
            rising = timed[_longest_rise(time_s[as_logged][timed])]
            if 2 * len(rising) > len(timed):
                return as_logged, filled_from(rising)
        if restarts <= 10 + 5 * falls:
            return as_logged[np.argsort(filled[as_logged], kind="stable")], filled
    each_once = 2 * len(np.unique(logged.gateway << 32 | counter)) > len(counter)
    if 4 * falls > len(counter) + 10 and each_once:  # shuffled, so sessions cannot be told
        as_logged = np.argsort(counter, kind="stable")
    return as_logged, np.full(len(counter), np.nan)


def _longest_rise(values: FloatArray) -> IntArray:
    """The places of the longest subsequence that never falls."""
    ends: list[float] = []
    lengths = []
    for value in values.tolist():
        lengths.append(length := bisect.bisect_right(ends, value))
        ends[length : length + 1] = [value]
    kept = []
    wanted = len(ends) - 1
    for place in reversed(range(len(values))):
        if lengths[place] == wanted:
            kept.append(place)
            wanted -= 1
    return np.array(kept[::-1])


def _falls_for_good(counter: IntArray, time_s: FloatArray) -> BoolArray:
    """Where the counter falls, but for a frame that was only logged late."""
    fall = -np.diff(counter, prepend=counter[0])
    waited_s = np.diff(time_s, prepend=time_s[0])
    # Without times, a late frame is known by the next, which goes on from before it.
    following = counter[
        np.minimum(np.searchsorted(runs := np.cumsum(fall != 0), runs + 1), len(fall) - 1)
    ]
    soon = np.where(np.isnan(waited_s), following > counter + fall, waited_s <= _LATE_S)
    late = soon & (fall <= _LATE_FRAMES) & (fall <= np.maximum(counter, 2))
    return (fall > 0) & ~late


def _new_address(address: IntArray) -> BoolArray:
    known = np.flatnonzero(address)
    changes = np.zeros(len(address), bool)
    changes[known[1:]] = np.diff(address[known]) != 0
    return changes


def _stuck(ordered: Logged) -> BoolArray:
    """The uplinks that are new frames, though their counter is that of the last."""
    same = np.append(False, np.diff(ordered.counter) == 0)
    waited_s = np.diff(ordered.time_s, prepend=ordered.time_s[0])
    run = np.cumsum(~same)
    again = waited_s > _LATE_S
    if np.isnan(waited_s[0]):  # then a frame is new when the run's first gateway reports again
        again = ordered.gateway == ordered.gateway[np.flatnonzero(~same)[run - 1]]
    again &= same
    return np.asarray(again & (np.bincount(run, again)[run] >= MOST_COPIES))


def _impossible_jumps(ordered: Logged) -> BoolArray:
    """Where the counter rises by far more frames than there was time for."""
    rise = np.diff(ordered.counter)
    waited_s = np.diff(ordered.time_s)
    steps = rise[rise != 0]
    unordered = np.isnan(waited_s).any() or 5 * np.sum(steps < 0) > len(steps)
    if len(steps) >= 4 and unordered and np.median(abs(steps)) > _LONG_GAP:  # it is random
        return np.append(False, rise > _LONG_GAP)
    moving = (rise > 0) & (waited_s > 0)
    if not moving.any():
        return np.append(False, rise > _LARGEST_GAP)
    shortest_s = np.quantile(waited_s[moving] / rise[moving], 0.1, method="higher")
    too_fast = 20 * waited_s < shortest_s * rise
    if ordered.time_s[0] > A_CALENDAR_S:  # then they are seconds, and each frame takes one
        too_fast |= waited_s < rise / 2
    return np.append(False, (rise > _LONG_GAP) & too_fast)


def _by_gateway(logged: Logged, otherwise: IntArray) -> IntArray:
    """Sessions of a log that has one gateway after another, if all saw equally many."""
    session = np.empty(len(otherwise), np.int64)
    counts = set()
    for name in np.unique(logged.gateway):
        own = np.flatnonzero(logged.gateway == name)
        own = own[::-1] if _falls(logged.counter[own[::-1]]) < _falls(logged.counter[own]) else own
        session[own] = np.cumsum(_falls_for_good(logged.counter[own], logged.time_s[own]))
        counts.add(int(session[own].max()))
    return session if len(counts) == 1 else otherwise
