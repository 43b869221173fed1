"""One output's recent past, in bounded space.

A history is a table of (time, settled, lagged, measurement), oldest first, packed into bytes so
that adding to it and storing it cost next to nothing. `settled` held during the interval that
ends at `time`; `measurement` is NaN where there was none. Old records are merged, so the
resolution falls with age and a few dozen records span thousands of samples.
"""

import math
import struct
from bisect import bisect_left

import numpy as np

from polysteer.plant import Array

TIME, SETTLED, LAGGED, MEASUREMENT = range(4)
_RECORD = struct.Struct("4d")
_MOST, _AFTER_THINNING, _UNTOUCHED = 64, 48, 12
_REMEMBERED = 5000  # intervals


def to_table(history: bytes) -> Array:
    """Return a writable copy, (records, 4)."""
    return np.frombuffer(history).reshape(-1, 4).copy()


def start_of(history: bytes) -> float:
    """Return the time of the oldest record."""
    return float(_RECORD.unpack_from(history)[TIME])


def append(history: bytes, time: float, settled: float, lagged: float) -> bytes:
    """Return `history` with a newest record."""
    if len(history) >= _MOST * _RECORD.size:
        history = _thin(history)
    return history + _RECORD.pack(time, settled, lagged, math.nan)


def note(history: bytes, time: float, lagged: float, measurement: float) -> bytes:
    """Return `history` with a measurement at `time`, which is not after its newest record."""
    newest = _RECORD.unpack_from(history, len(history) - _RECORD.size)
    if newest[TIME] == time:
        return history[: -_RECORD.size] + _RECORD.pack(time, newest[SETTLED], lagged, measurement)
    if len(history) >= _MOST * _RECORD.size:
        history = _thin(history)
    numbers = memoryview(history).cast("d")
    index = min(bisect_left(numbers[TIME::4], time), len(numbers) // 4 - 1)
    record = _RECORD.pack(time, numbers[4 * index + SETTLED], lagged, measurement)
    after = index + (numbers[4 * index + TIME] == time)
    return history[: index * _RECORD.size] + record + history[after * _RECORD.size :]


def respond(
    history: bytes, lagged: float, start: float, end: float, time_constant: float, dead_time: float
) -> float:
    """Return z(end) from z(start) = `lagged`, where τ·z′(t) = settled(t − θ) − z(t)."""
    numbers = memoryview(history).cast("d")
    times, last = numbers[TIME::4], len(numbers) // 4 - 1
    # A dead time of whole samples must not slip into the next interval by rounding.
    slack = 1e-4 * (end - start)
    start, end = start - dead_time, end - dead_time
    if time_constant == 0:
        return float(numbers[4 * min(bisect_left(times, end - slack), last) + SETTLED])
    index = min(bisect_left(times, start), last)
    while start < end:
        until = end if index == last else min(times[index], end)
        settled = numbers[4 * index + SETTLED]
        lagged = settled + (lagged - settled) * math.exp((start - until) / time_constant)
        start, index = until, index + 1
    return lagged


def lagged_at(history: bytes, time: float, time_constant: float, dead_time: float) -> float:
    """Return the lagged prediction at an earlier `time`."""
    numbers = memoryview(history).cast("d")
    index = bisect_left(numbers[TIME::4], time) - 1
    if index < 0:
        return float(numbers[LAGGED])
    start, lagged = numbers[4 * index + TIME], numbers[4 * index + LAGGED]
    return respond(history, lagged, start, time, time_constant, dead_time)


def replay(history: bytes, lagged: float, time_constant: float, dead_time: float) -> Array:
    """Return the table with its lagged column redone for another lag, starting at `lagged`."""
    table = to_table(history)
    times = table[:, TIME].tolist()
    for index, time in enumerate(times):
        start = times[max(index - 1, 0)]
        lagged = respond(history, lagged, start, time, time_constant, dead_time)
        table[index, LAGGED] = lagged
    return table


def _thin(history: bytes) -> bytes:
    """Merge the records that say least into their successors."""
    table = to_table(history)
    times, settled = table[:, TIME], table[:, SETTLED]
    older = slice(1, len(table) - _UNTOUCHED)
    later = slice(2, older.stop + 1)
    own, next_own = np.diff(times)[: older.stop - 1], np.diff(times)[older]
    merged = own + next_own + 1e-300
    steps = settled[later] - settled[older]
    loss = merged / (times[-1] - times[older] + 1e-300)
    loss *= 1 + 10 * np.abs(steps) / (np.ptp(settled) + 1e-300)
    loss[np.isnan(table[older, MEASUREMENT])] *= 0.3
    means = settled[later] - steps * own / merged

    dropped: set[int] = set()
    for index in np.argsort(loss).tolist():
        if index - 1 not in dropped and index + 1 not in dropped:
            dropped.add(index)
            if len(dropped) == len(table) - _AFTER_THINNING:
                break
    chosen = np.fromiter(dropped, np.intp)
    settled[chosen + 2] = means[chosen]
    keep = np.ones(len(table), dtype=bool)
    keep[chosen + 1] = False
    recent = (times[-1] - times[-_UNTOUCHED]) / _UNTOUCHED
    keep[0] = not 0 < _REMEMBERED * recent < times[-1] - times[2]
    return table[keep].tobytes()
