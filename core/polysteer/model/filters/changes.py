"""Find where the plant itself changed, and restate older rows as it would answer today.

Dropping the rows from before a change would forget the parts of the map that have not been
visited since. Instead the change is learned, as a new gain and as little else as the rows allow.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from polysteer.model.filters.eras import FEWEST_BEFORE, Moves, Split
from polysteer.model.filters.lag import Lag
from polysteer.model.filters.levels import Levels
from polysteer.model.filters.outliers import LASTING, running_median
from polysteer.model.filters.pilot import regress, robust_deviation
from polysteer.model.filters.series import Felt, Series
from polysteer.model.filters.timeline import Index, Mask
from polysteer.plant import Array

LOUD = 2.5  # deviations of the noise, above which an expected movement can be checked
_MOST_CHANGES = 12
_EXACT = 0.004  # share of the gain, within which an era's is not worth correcting
_AROUND = 60  # measurements on either side of a possible onset, by which it is judged


def level_shifts(felt: Felt, weights: Array, drift: float | None) -> Index:
    """Return the measurements at which the level jumps and stays, while the map's part does not."""
    expected = felt.phi @ weights
    residuals = felt.y - expected
    surprises = felt.levels.whitener(max(drift or 0.0, 0.1))(residuals)
    noise = robust_deviation(surprises)
    jumps = np.diff(running_median(residuals), prepend=np.nan)
    found = (
        (np.abs(jumps) > max(5 * noise, 0.02))
        & (np.abs(surprises) > 6 * noise)
        # A jump that comes with a move of the input is an error of the map.
        & (np.abs(np.diff(expected, prepend=np.nan)) < np.abs(jumps))
        & (felt.levels.felt > 0)
    )
    found[-LASTING + 1 :] = False
    return np.flatnonzero(found)


@dataclass(frozen=True, eq=False)
class Changes:
    """Where a map changed.

    Attributes:
        certain: the positions at which a new map begins, ascending.
        suspected: those, and others that fit better with a change but still fit poorly, as they
            would under a lag that was learned across the change.
        differences: for the era before each certain change, today's weights less its own.
    """

    certain: Index
    suspected: Index
    differences: list[Array]

    def correction(self, at: Index, phi: Array) -> Array:
        """Return what to add to the measurements `at`, whose lagged design is `phi`."""
        correction = np.zeros(len(at))
        eras = pairwise([0, *np.searchsorted(at, self.certain)])
        for (start, stop), difference in zip(eras, self.differences, strict=True):
            correction[start:stop] = phi[start:stop] @ difference
        return correction

    def regained(
        self, at: Index, felt: Felt, weights: Array, drift: float | None
    ) -> "Changes | None":
        """Return these changes with truer gains, or None if `felt`, as they restate it, has none.

        They were sized under a drift that they themselves had inflated, which feedback biases.
        """
        whiten, mapped = felt.levels.whitener(drift or 0.0), felt.phi @ weights
        z, expected = whiten(felt.y), whiten(mapped)
        loud = np.abs(expected) > LOUD * robust_deviation(z - expected)
        loud |= felt.levels.felt == 0
        eras = np.searchsorted(self.certain, at, side="right")[:, None]
        own = mapped[:, None] * (eras == np.arange(len(self.certain)))
        excess = regress(whiten(np.c_[own, felt.phi])[loud], z[loud]).weights[: own.shape[1]]
        if not _EXACT < np.abs(excess).max() < 0.5:
            return None
        pairs = zip(self.differences, excess / (1 + excess), strict=True)
        return replace(self, differences=[old - share * weights for old, share in pairs])


def map_changes(
    series: Series, lag: Lag, felt: Felt, weights: Array, drift: float | None
) -> Changes:
    """Return the changes of the map that `felt`, which is `series` under `lag`, shows."""
    gain, at, live = min(max(drift or 0.0, 0.1), 0.4), series.sampling.at, series.sampling.live
    whiten = felt.levels.whitener(gain)
    phi, z = whiten(felt.phi), whiten(felt.y)
    expected = phi @ weights
    noise = robust_deviation(z - expected)
    # Under feedback, small moves of the input are echoes of the noise and show a false gain.
    loud = np.flatnonzero(~live | (np.minimum(np.abs(expected), 2 * np.abs(z)) > LOUD * noise))
    # A whitened row compares the present with the last few, through the lag.
    felt_u = series.sampling.lagged(lag, series.u)
    places = np.stack([series.u[at[loud]], (felt_u - whiten(felt_u))[loud]], axis=1)
    strength = regress(phi[loud], z[loud]).strength
    moves = Moves(phi[loud], z[loud], np.clip(places, -1, 1), live[loud], noise, strength)

    marked = series
    for _ in range(3):
        if len(series.onsets):
            certain = suspected = (
                np.diff(np.searchsorted(series.onsets, at, "right"), prepend=0) > 0
            )
        else:
            certain, suspected = _Finder(series, lag, gain, moves, loud, phi, z).changes()
        if np.isin(at[suspected], marked.shifts).all():
            break
        # The level jumps with the map, and that jump must not be taken for part of its shape.
        marked = replace(series, shifts=np.union1d(series.shifts, at[suspected]))
        whiten = Levels.of(series.sampling, lag, marked.shifts, series.stride).whitener(gain)
        moves = replace(moves, phi=whiten(felt.phi)[loud], z=whiten(felt.y)[loud])
    if not certain.any():
        return Changes(at[certain], at[suspected], [])
    *older, today = moves.eras(np.searchsorted(loud, np.flatnonzero(certain)).tolist())
    return Changes(at[certain], at[suspected], [today - era for era in older])


@dataclass(frozen=True, eq=False)
class _Finder:
    """The search for changes: `moves` are the `loud` ones of the whitened rows `phi` and `z`."""

    series: Series
    lag: Lag
    gain: float
    moves: Moves
    loud: Index
    phi: Array
    z: Array

    def changes(self) -> tuple[Mask, Mask]:
        """Split the moves in two for as long as that pays. Mark certain and suspected changes."""
        certain, suspected = np.zeros((2, len(self.z)), dtype=np.bool_)
        pending = [(0, len(self.loud))]
        while pending and certain.sum() < _MOST_CHANGES:
            start, stop = pending.pop()  # The newest first: it matters most.
            if (split := self.moves.best_split(start, stop)) is None:
                continue
            place = self._likeliest(self._onsets(split, start), split, start, stop)
            suspected[place], certain[place] = True, split.matters
            if split.matters:
                cut = int(np.searchsorted(self.loud, place))
                pending += [(start, cut), (cut, stop)]
        return certain, suspected

    def _onsets(self, split: Split, start: int) -> Index:
        """Return the measurements with which `split` may have begun.

        The moves only bracket a change, and the one that it came with fits neither map. So
        these are the starts of the last few moves, and of the last few stretches of errors.
        """
        loud, sampling = self.loud, self.series.sampling
        span = np.arange(loud[start + FEWEST_BEFORE - 1] + 1, loud[split.latest] + 1)
        span = span[sampling.live[span]]
        surprise = np.abs(self.z[span] - self.phi[span] @ split.old) / self.moves.noise
        onsets = [span[-1:], span[[np.argmax(surprise)]]]
        for marks in (np.intersect1d(loud, span), span[surprise > 3.5]):
            firsts = marks[np.diff(marks, prepend=-10) > 3]
            near = np.searchsorted(firsts, loud[split.earliest], side="right")
            onsets.append(firsts[max(near - 3, 0) : near + 1])
        onsets.append(span[np.isin(sampling.at[span], self.series.shifts)][-3:])
        return np.unique(np.concatenate(onsets))

    def _likeliest(self, onsets: Index, split: Split, start: int, stop: int) -> int:
        """Return the one of `onsets` that explains the measurements around them all best."""
        near = (onsets[:, None] + np.arange(-_AROUND, _AROUND)).ravel()
        near = np.unique(np.clip(near, self.loud[start], self.loud[stop - 1]))
        local, maps = self.series.take(near), self.series.phi @ np.c_[split.old, split.new]

        def evidence(onset: int) -> float:
            position = self.series.sampling.at[onset]
            mapped = np.r_[maps[:position, 0], maps[position:, 1]][:, None]
            changed = replace(local, phi=mapped, shifts=np.union1d(local.shifts, [position]))
            return changed.felt(self.lag).fit(self.gain).evidence

        return int(max(onsets, key=evidence))
