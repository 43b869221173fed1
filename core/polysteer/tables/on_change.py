"""Logs that a historian wrote only when a value changed.

A row's input stands for the interval that ends at the row. In such a log the row is instead the
moment at which the input changed, often after a long quiet spell with the old value.
"""

import numpy as np
from numpy.typing import NDArray

from polysteer.plant import Array, Rows

_FEWEST = 4  # changes of an input that tell how a log was written
_UNEVEN = 1.9  # long intervals beside short ones
_QUIETER = 3.0  # the interval up to a change, beside one midway to the next
_ANSWERED = 0.25  # share of the response that may show in the row of the change
_PIECE, _MOST_PIECES = 5.0, 32  # in the intervals that follow; the fit takes ten for a gap


def as_observations(
    rows: Rows, logged: str | None, notes: list[str]
) -> tuple[Rows, NDArray[np.intp]]:
    """Return `rows` as the fit means them, and the row that each came from."""
    if logged is None and _is_uneven(rows.time):
        steps = [found for column in rows.x.T if len(found := _steps(column)) >= _FEWEST]
        if any(_is_on_change(rows, *found.T) for found in steps):
            logged = "on_change"
        elif steps:
            notes.append("rows are unevenly spaced; set logged=on_change if only changes were kept")
    if logged != "on_change" or np.isnan(rows.time).any():
        return rows, np.arange(len(rows))
    notes.append(
        "rows were written on change, so each input is stored with the next row, up to which it "
        "held; else set logged=regularly"
    )
    return _bridged(Rows(np.concatenate([rows.x[:1], rows.x[:-1]]), rows.y, rows.time))


def _is_uneven(time: Array) -> bool:
    intervals = np.diff(time)
    if len(intervals) < 2 * _FEWEST or not np.isfinite(time).all():
        return False
    short, long = np.quantile(intervals, [0.1, 0.97])
    return bool(long > _UNEVEN * short > 0)


def _steps(column: Array) -> NDArray[np.intp]:
    """Return the first and last row of each new value that stayed for more than one row."""
    first = np.flatnonzero(np.diff(column)) + 1
    steps = np.column_stack([first, np.r_[first[1:], len(column)][: len(first)] - 1])
    return np.asarray(steps[steps[:, 1] > steps[:, 0]])


def _is_on_change(rows: Rows, first: NDArray[np.intp], last: NDArray[np.intp]) -> bool:
    """Say whether an output answers the steps only later, and rows come because it moved."""
    intervals = np.diff(rows.time)
    before, midway = intervals[first - 1], intervals[(first + last) // 2]
    by_chance = len(first) / 2 + 1.3 * np.sqrt(len(first))  # a sign test, at about 0.5%
    quiet = np.median(before) > _QUIETER * np.median(midway) and (before > midway).sum() > by_chance
    held = ~np.diff(rows.x, axis=0).any(axis=1)
    for y in rows.y.T:
        moves = np.abs(np.diff(y))
        if not np.nansum(moves[first - 1]) < _ANSWERED * np.nansum(np.abs(y[last] - y[first - 1])):
            continue
        own = moves[held & np.isfinite(moves)]
        # Under a deadband the output never moves a little, except in an input's row.
        deadband, usual = np.quantile(own, [0.05, 0.5]) if len(own) else (0.0, 0.0)
        if quiet or (deadband > usual / 4 and np.mean(moves[first - 1] < deadband) > 0.6):
            return True
    return False


def _bridged(rows: Rows) -> tuple[Rows, NDArray[np.intp]]:
    """Put rows without outputs into the quiet after a step, which is dead time and no gap."""
    intervals = np.diff(rows.time, prepend=rows.time[:1])
    pieces = np.ones(len(rows), dtype=np.intp)
    for row in (np.flatnonzero(np.diff(rows.x[:-1], axis=0).any(axis=1)) + 1).tolist():
        longest = _PIECE * intervals[row + 1]
        if intervals[row] > longest > 0:
            pieces[row] = min(np.ceil(intervals[row] / longest), _MOST_PIECES)
    source = np.repeat(np.arange(len(rows)), pieces)
    to_come = (np.cumsum(pieces) - 1)[source] - np.arange(len(source))
    y, time, added = rows.y[source], rows.time[source], to_come > 0
    y[added] = np.nan
    time[added] -= (intervals[source] * to_come / pieces[source])[added]
    return Rows(rows.x[source], y, time), source
