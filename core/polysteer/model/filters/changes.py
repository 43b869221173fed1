"""Find where the plant itself changed, and restate older rows as it would answer today.

Dropping the rows from before a change would forget the parts of the map that have not been
visited since. Instead the change is learned, as a new gain and as little else as the rows allow.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from polysteer.model.filters.lag import Lag
from polysteer.model.filters.levels import Levels
from polysteer.model.filters.outliers import LASTING, running_median
from polysteer.model.filters.pilot import NOISE_FLOOR, regress, robust_deviation
from polysteer.model.filters.series import Felt, Series
from polysteer.model.filters.timeline import Index, Mask
from polysteer.plant import Array

LOUD = 2.5  # deviations of the noise, above which an expected movement can be checked
_CLEAR = 12.0  # margin in log likelihood
_SMALLEST = 0.04  # change, as a share of the movement that it affects
_MOST_CHANGES = 12
_FEWEST_BEFORE, _FEWEST_AFTER = 8, 4  # moves on either side of a change
_GAIN_DEVIATION = 0.5
_SHAPE_DEVIATIONS = (1e-4, 3e-3, 0.03, 0.3)  # of a change in shape, beside the map's size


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


def map_changes(
    series: Series, lag: Lag, felt: Felt, weights: Array, drift: float | None
) -> Changes:
    """Return the changes of the map that `felt`, which is `series` under `lag`, shows."""
    gain, at = min(max(drift or 0.0, 0.1), 0.4), series.sampling.at
    live, shifted = series.sampling.live, np.isin(at, series.shifts)
    whiten = felt.levels.whitener(gain)
    phi, z = whiten(felt.phi), whiten(felt.y)
    expected = phi @ weights
    noise = robust_deviation(z - expected)
    # Under feedback, small moves of the input are echoes of the noise and show a false gain.
    loud = np.flatnonzero(~live | (np.minimum(np.abs(expected), 2 * np.abs(z)) > LOUD * noise))
    moves = _Moves(phi[loud], z[loud], live[loud], noise, regress(phi[loud], z[loud]).strength)

    for _ in range(3):
        certain, suspected = _split_up(moves, loud, phi, z, live, shifted)
        if not (suspected & ~shifted).any():
            break
        # The level jumps with the map, and that jump must not be taken for part of its shape.
        shifted |= suspected
        whiten = Levels.of(series.sampling, lag, at[shifted], series.stride).whitener(gain)
        phi, z = whiten(felt.phi), whiten(felt.y)
        moves = replace(moves, phi=phi[loud], z=z[loud])
    if not certain.any():
        return Changes(at[certain], at[suspected], [])
    *older, today = moves.eras(np.searchsorted(loud, np.flatnonzero(certain)).tolist())
    return Changes(at[certain], at[suspected], [today - era for era in older])


def _split_up(
    moves: "_Moves", loud: Index, phi: Array, z: Array, live: Mask, shifted: Mask
) -> tuple[Mask, Mask]:
    """Split the moves in two for as long as that pays. Mark certain and suspected changes."""
    certain, suspected = np.zeros((2, len(z)), dtype=np.bool_)
    pending = [(0, len(loud))]
    while pending and certain.sum() < _MOST_CHANGES:
        start, stop = pending.pop()  # The newest first: it matters most.
        if (split := moves.best_split(start, stop)) is None:
            continue
        span = slice(loud[start + _FEWEST_BEFORE - 1] + 1, loud[split.latest] + 1)
        surprise = np.abs(z[span] - phi[span] @ split.old) / moves.noise * live[span]
        surprise[shifted[span]] = np.inf
        place = span.start + _onset(surprise, loud[split.earliest - 1] + 1 - span.start)
        suspected[place], certain[place] = True, split.matters
        if split.matters:
            cut = int(np.searchsorted(loud, place))
            pending += [(start, cut), (cut, stop)]
    return certain, suspected


def _onset(surprise: Array, earliest: int) -> int:
    """Return where the old map began to fail, given its errors in deviations of the noise.

    The moves only bracket a change, from `earliest` on. It came with the first great error
    there, or with the stretch of errors that leads up to that one.
    """
    bracket = surprise[earliest:]
    first = earliest + int(np.argmax(bracket >= bracket.max() / 1.5))
    backwards = np.minimum(surprise[:first][::-1] ** 2, 25.0) - 6.0
    return first - int(np.argmax(np.r_[0.0, np.cumsum(backwards)]))


@dataclass(frozen=True, eq=False)
class _Split:
    """A change from the weights `old`, before one of the moves from `earliest` to `latest`."""

    earliest: int
    latest: int
    old: Array
    matters: bool


@dataclass(frozen=True, eq=False)
class _Belief:
    """Weights ~ N(mean, noise² · covariance), and what the rows that led to them cost."""

    mean: Array
    covariance: Array
    squares: float = 0.0
    volume: float = 0.0

    def after(self, gram: Array) -> "_Belief":
        """Return the belief after the rows whose [Φ z]ᵀ[Φ z] is `gram`."""
        error = np.append(-self.mean, 1.0)
        pull = gram[:-1] @ error
        factor = np.eye(len(pull)) + self.covariance @ gram[:-1, :-1]
        covariance = np.linalg.solve(factor, self.covariance)
        step = covariance @ pull
        squares = max(float(error @ gram @ error - pull @ step), 0.0)
        return _Belief(self.mean + step, covariance, squares, np.linalg.slogdet(factor)[1])

    def loosened(self, shape: float, noise: float) -> "_Belief":
        """Return the belief after a change of gain, and one of `shape` in each weight."""
        gain = _GAIN_DEVIATION**2 * np.outer(self.mean, self.mean)
        other = shape**2 * (self.mean @ self.mean) * np.eye(len(self.mean))
        return _Belief(self.mean, self.covariance + (gain + other) / noise**2)


@dataclass(frozen=True, eq=False)
class _Moves:
    """The whitened rows in which the output moved, and the experiments."""

    phi: Array
    z: Array
    live: Mask
    noise: float
    strength: float

    def gram(self, start: int, stop: int) -> Array:
        rows = np.column_stack([self.phi[start:stop], self.z[start:stop]])
        return rows.T @ rows

    def prior(self) -> _Belief:
        return _Belief(np.zeros(self.phi.shape[1]), self.strength * np.eye(self.phi.shape[1]))

    def eras(self, cuts: list[int]) -> list[Array]:
        """Return the weights between each two `cuts`, each era starting from the one before."""
        beliefs = [self.prior().after(self.gram(0, cuts[0]))]
        for start, stop in pairwise([*cuts, len(self.z)]):
            beliefs.append(self._changed(beliefs[-1], self.gram(start, stop), start, stop)[1])
        return [belief.mean for belief in beliefs]

    def best_split(self, start: int, stop: int) -> _Split | None:
        """Return where the map changed within these rows, if it clearly did."""
        first, last = start + _FEWEST_BEFORE, stop - _FEWEST_AFTER
        if last <= first:
            return None
        # Closely spaced near the end, where a change has had little time to show.
        back = np.geomspace(_FEWEST_AFTER, stop - first, 12).round()
        places = np.r_[stop - back, np.linspace(first, last, 8)].astype(np.intp)
        whole, before, done = self.gram(start, stop), self.gram(start, start), start
        found = []
        for place in np.unique(places):
            before, done = before + self.gram(done, place), place
            old = self.prior().after(before)
            margin, new = self._changed(old, whole - before, start, stop, _SHAPE_DEVIATIONS[::2])
            found.append((margin, int(place), old, new))
        margin, cut, old, new = max(found, key=lambda candidate: candidate[0])
        if margin < _CLEAR / 2:
            return None
        phi, z = self.phi[start:stop], self.z[start:stop]
        for _ in range(3):
            lead = np.cumsum((z - phi @ old.mean) ** 2 - (z - phi @ new.mean) ** 2)
            lead = lead[first - start - 1 : last - start]
            # A timed row must begin an era: experiments say nothing of when they were made.
            lead[~self.live[first : last + 1]] = np.inf
            cut = first + int(np.argmin(lead))
            old = self.prior().after(self.gram(start, cut))
            margin, new = self._changed(old, self.gram(cut, stop), start, stop)
        if not self.live[cut] or margin < _CLEAR:
            return None
        likely = first + np.flatnonzero(lead <= lead.min() + 16 * self.noise**2)
        return _Split(likely[0], likely[-1], old.mean, self._matters(old, new, start, cut, stop))

    def _changed(
        self,
        old: _Belief,
        gram: Array,
        start: int,
        stop: int,
        shapes: tuple[float, ...] = _SHAPE_DEVIATIONS,
    ) -> tuple[float, _Belief]:
        """Return the margin of a change over none for the rows in `gram`, and the new belief."""
        count = stop - start

        def evidence(belief: _Belief) -> float:
            squares = (old.squares + belief.squares) / count + NOISE_FLOOR**2
            return -(count * float(np.log(squares)) + belief.volume) / 2

        best = max((old.loosened(shape, self.noise).after(gram) for shape in shapes), key=evidence)
        return evidence(best) - evidence(old.after(gram)), best

    def _matters(self, old: _Belief, new: _Belief, start: int, cut: int, stop: int) -> bool:
        """Tell whether the change is large, and well beyond what the pilot misses anyway.

        Any misfit shrinks when the rows are split, so a new shape needs far better proof than a
        new gain does.
        """
        phi, z = self.phi[cut:stop], self.z[cut:stop]
        before, change = phi @ old.mean, phi @ (new.mean - old.mean)
        missed = _size(z - before - change)
        missed_before = _size(self.z[start:cut] - self.phi[start:cut] @ old.mean)
        if _size(change) < _SMALLEST * _size(z):
            return False
        if (before @ change) ** 2 >= 0.95 * (before @ before) * (change @ change):
            misfit = np.sqrt(max(max(missed, missed_before) ** 2 - self.noise**2, 0.0))
            return bool(_size(change) > max(missed, 1.5 * misfit) and _size(z) > 3 * missed)
        return _size(change) > 2 * max(missed, missed_before) and _size(z) > 10 * missed


def _size(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
