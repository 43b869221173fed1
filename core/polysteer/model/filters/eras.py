"""Weigh the evidence that a map differs before and after some row, and learn how."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from polysteer.model.filters.pilot import NOISE_FLOOR
from polysteer.model.filters.timeline import Mask
from polysteer.plant import Array

FEWEST_BEFORE, FEWEST_AFTER = 8, 5  # moves on either side of a change
_CLEAR = 12.0  # margin in log likelihood
_SMALLEST_GAIN, _SMALLEST_SHAPE = 0.04, 0.1  # change, as a share of the movement that it affects
_SHAPE_PRICE = 8.0  # the margin that a change of shape needs over one of gain alone
_SLIGHT_MOVE, _FEWEST_TURNS = 0.08, 2  # the first of half the output's range
_ONE_ROW = 0.75  # a row that holds this share of the evidence is a misreading
_GAIN_DEVIATION = 0.5
_SHAPE_DEVIATIONS = (1e-4, 3e-3, 0.03, 0.3)  # of a change in shape, beside the map's size


@dataclass(frozen=True, eq=False)
class Split:
    """A change of weights from `old` to `new`, before one of the moves `earliest` to `latest`."""

    earliest: int
    latest: int
    old: Array
    new: Array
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
        covariance = np.asarray(np.linalg.solve(factor, self.covariance), dtype=np.float64)
        step = covariance @ pull
        squares = max(float(error @ gram @ error - pull @ step), 0.0)
        return _Belief(self.mean + step, covariance, squares, np.linalg.slogdet(factor)[1])

    def loosened(self, shape: float, noise: float) -> "_Belief":
        """Return the belief after a change of gain, and one of `shape` in each weight."""
        gain = _GAIN_DEVIATION**2 * np.outer(self.mean, self.mean)
        other = shape**2 * (self.mean @ self.mean) * np.eye(len(self.mean))
        return _Belief(self.mean, self.covariance + (gain + other) / noise**2)


@dataclass(frozen=True, eq=False)
class Moves:
    """The whitened rows in which the output moved, and the experiments: z = phi · w + noise.

    Attributes:
        u: (k, 2, variables), where each was made, and where the output came from.
        live: which of them have a time.
        strength: the prior's variance of w over the noise's.
    """

    phi: Array
    z: Array
    u: Array
    live: Mask
    noise: float
    strength: float

    def eras(self, cuts: list[int]) -> list[Array]:
        """Return the weights between each two `cuts`, each era starting from the one before."""
        beliefs = [self._fitted(self._gram(0, cuts[0]))]
        for start, stop in pairwise([*cuts, len(self.z)]):
            count = max(stop - start, 1) + cuts[0]
            beliefs.append(self._changed(beliefs[-1], self._gram(start, stop), count)[1])
        return [belief.mean for belief in beliefs]

    def best_split(self, start: int, stop: int) -> Split | None:
        """Return where the map changed within these moves, if it clearly did."""
        first, last, count = start + FEWEST_BEFORE, stop - FEWEST_AFTER, stop - start
        if last <= first:
            return None
        # Closely spaced near the end, where a change has had little time to show.
        back = np.geomspace(FEWEST_AFTER, stop - first, 12).round()
        places = np.r_[stop - back, np.linspace(first, last, 8)].astype(np.intp)
        whole, before, done = self._gram(start, stop), self._gram(start, start), start
        found = []
        for place in np.unique(places):
            before, done = before + self._gram(done, place), place
            old = self._fitted(before)
            found.append((*self._changed(old, whole - before, count, _SHAPE_DEVIATIONS[::2]), old))
        margin, new, old = max(found, key=lambda candidate: candidate[0])
        if margin < _CLEAR / 2:
            return None

        phi, z = self.phi[start:stop], self.z[start:stop]
        for _ in range(3):
            lead = np.cumsum(_gained(phi, z, old, new))
            lead = lead[first - start - 1 : last - start]
            # A timed row must begin an era: experiments say nothing of when they were made.
            lead[~self.live[first : last + 1]] = np.inf
            cut = first + int(np.argmin(lead))
            old = self._fitted(self._gram(start, cut))
            margin, new = self._changed(old, self._gram(cut, stop), count)
        if not self.live[cut] or margin < _CLEAR:
            return None
        gained = _gained(phi, z, old, new)[cut - start :]
        if gained.max() > _ONE_ROW * gained.sum():
            return None
        likely = first + np.flatnonzero(lead <= lead.min() + 16 * self.noise**2)
        matters = self._matters(old, new, start, cut, stop)
        return Split(likely[0], likely[-1], old.mean, new.mean, matters)

    def _gram(self, start: int, stop: int) -> Array:
        rows = np.column_stack([self.phi[start:stop], self.z[start:stop]])
        return rows.T @ rows

    def _fitted(self, gram: Array) -> _Belief:
        terms = self.phi.shape[1]
        return _Belief(np.zeros(terms), self.strength * np.eye(terms)).after(gram)

    def _changed(
        self, old: _Belief, gram: Array, count: int, shapes: tuple[float, ...] = _SHAPE_DEVIATIONS
    ) -> tuple[float, _Belief]:
        """Return the margin of a change over none for the rows in `gram`, and the new belief.

        `count` is the number of those rows and of the ones that led to `old`.
        """

        def evidence(belief: _Belief) -> float:
            squares = (old.squares + belief.squares) / count + NOISE_FLOOR**2
            return -(count * float(np.log(squares)) + belief.volume) / 2

        # A new shape is a guess wherever the output has not been since, so it must earn its place.
        beliefs = [old.loosened(shape, self.noise).after(gram) for shape in shapes]
        prices = _SHAPE_PRICE * (np.array(shapes) > _SHAPE_DEVIATIONS[0])
        best = beliefs[int(np.argmax([evidence(belief) for belief in beliefs] - prices))]
        return evidence(best) - evidence(old.after(gram)), best

    def _matters(self, old: _Belief, new: _Belief, start: int, cut: int, stop: int) -> bool:
        """Tell whether the change is large, and well beyond what the pilot misses anyway.

        Only moves where the old map was known count: another gain in another place is a bend in
        one map. And any misfit shrinks when rows are split, so a new shape needs far better proof
        than a new gain does.
        """
        phi, z, u, seen = self.phi[cut:stop], self.z[cut:stop], self.u[cut:stop], self.u[start:cut]
        low, high = seen.min(axis=(0, 1)), seen.max(axis=(0, 1))
        margin = 0.05 * (high - low) + 0.01
        shared = ((u >= low - margin) & (u <= high + margin)).all(axis=(1, 2))
        doubt = self.noise * np.sqrt(np.abs(np.einsum("ij,ij->i", phi @ old.covariance, phi)))
        shared &= doubt <= np.maximum(2 * self.noise, 0.03 * np.abs(z))
        if shared.sum() < FEWEST_AFTER:
            return False
        # One slight move, with a misreading or a load in it, must not rescale the whole map.
        turns = np.count_nonzero(np.diff(np.sign(z[shared])))
        if np.abs(z[shared]).max() < _SLIGHT_MOVE and turns < _FEWEST_TURNS:
            return False
        regained = old.loosened(0.0, self.noise).after(self._gram(cut, stop))
        phi, z = phi[shared], z[shared]
        missed = _size(z - phi @ new.mean)
        only_gain = _size(z - phi @ regained.mean) <= 1.2 * missed
        size = _size(phi @ ((regained if only_gain else new).mean - old.mean))
        worst = max(missed, _size(self.z[start:cut] - self.phi[start:cut] @ old.mean))
        if size * np.sqrt(len(z)) < 7 * worst:
            return False
        if only_gain:
            misfit = np.sqrt(max(worst**2 - self.noise**2, 0.0))
            least = max(_SMALLEST_GAIN * _size(z), 0.6 * missed, 1.5 * misfit)
            return bool(size > least and _size(z) > 2.5 * missed)
        return size > max(_SMALLEST_SHAPE * _size(z), 2.5 * worst) and _size(z) > 8 * missed


def _gained(phi: Array, z: Array, old: _Belief, new: _Belief) -> Array:
    """Return by how much `new` lowers each row's squared error."""
    return np.asarray((z - phi @ old.mean) ** 2 - (z - phi @ new.mean) ** 2)


def _size(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
