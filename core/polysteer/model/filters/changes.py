"""Find where the plant itself changed, and restate older rows as it would answer today.

Dropping the rows from before a change would forget the parts of the map that have not been
visited since. Instead the change is learned, as a new gain and as little else as the rows allow.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from polysteer.model.filters.outliers import LASTING, running_median
from polysteer.model.filters.pilot import NOISE_FLOOR, regress, robust_deviation
from polysteer.model.filters.series import Felt
from polysteer.model.filters.timeline import Index, Mask
from polysteer.plant import Array

LOUD = 2.5  # deviations of the noise, above which an expected movement can be checked
_CLEAR = 12.0  # margin in log likelihood
_SMALLEST = 0.04  # change, as a share of the movement that it affects
_MOST_CHANGES = 12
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


def map_changes(felt: Felt, weights: Array, drift: float | None) -> tuple[Index, Array]:
    """Return the measurements at which the map changed, and what to add to y to undo that."""
    whiten = felt.levels.whitener(min(max(drift or 0.0, 0.1), 0.4))
    phi, z = whiten(felt.phi), whiten(felt.y)
    expected, live = phi @ weights, felt.levels.felt > 0
    noise = robust_deviation(z - expected)
    # Under feedback, small moves of the input are echoes of the noise and show a false gain.
    loud = np.flatnonzero(~live | (np.minimum(np.abs(expected), 2 * np.abs(z)) > LOUD * noise))
    moves = _Moves(phi[loud], z[loud], live[loud], noise, regress(phi[loud], z[loud]).strength)

    cuts: list[int] = []
    pending = [(0, len(loud))]
    while pending and len(cuts) < _MOST_CHANGES:
        start, stop = pending.pop()  # The newest first: it matters most.
        if (cut := moves.best_cut(start, stop)) is not None:
            cuts.append(cut)
            pending += [(start, cut), (cut, stop)]
    correction = np.zeros(len(z))
    if not cuts:
        return loud[:0], correction
    cuts.sort()
    eras = moves.eras(cuts)
    # Between two moves, the change most likely came where the residual jumped.
    surprise = np.abs(z - expected)
    places = [loud[c - 1] + 1 + np.argmax(surprise[loud[c - 1] + 1 : loud[c] + 1]) for c in cuts]
    for (start, stop), era in zip(pairwise([0, *places]), eras, strict=False):
        correction[start:stop] = felt.phi[start:stop] @ (eras[-1] - era)
    return np.array(places), correction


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

    def best_cut(self, start: int, stop: int) -> int | None:
        """Return where the map changed within these rows, if it clearly did."""
        if stop - start < 16:
            return None
        back = np.geomspace(4, stop - start - 8, 12)
        places = np.r_[stop - back, np.linspace(start + 8, stop - 4, 8)].astype(np.intp)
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
            # A timed row must begin an era: experiments say nothing of when they were made.
            lead[:-1][~self.live[start + 1 : stop]] = np.inf
            cut = start + 8 + int(np.argmin(lead[7:-3]))
            old = self.prior().after(self.gram(start, cut))
            margin, new = self._changed(old, self.gram(cut, stop), start, stop)
        real = self.live[cut] and margin > _CLEAR and self._matters(old, new, start, cut, stop)
        return cut if real else None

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
        """Tell whether the change is large, and well beyond what the pilot misses anyway."""

        def size(values: Array) -> float:
            return float(np.sqrt(np.mean(values**2)))

        phi, z = self.phi[cut:stop], self.z[cut:stop]
        change, missed = size(phi @ (new.mean - old.mean)), size(z - phi @ new.mean)
        missed_before = size(self.z[start:cut] - self.phi[start:cut] @ old.mean)
        misfit = np.sqrt(max(min(missed, missed_before) ** 2 - self.noise**2, 0.0))
        return bool(change > max(_SMALLEST * size(z), 3 * misfit, missed) and missed < size(z) / 2)
