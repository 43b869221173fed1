"""The nonnegative garrote (equation 8), traced exactly as its bound M falls.

The squared error includes the prior's penalty, σ² wᵀ(τ²Σ)⁻¹w. Then it is (w − w̃)ᵀC⁻¹(w − w̃) up
to a constant, for the posterior's mean w̃ and covariance C, and the path starts at the posterior
mean. Without the penalty it would start at least squares, which is wild or undefined when terms
outnumber what the rows determine. The constant is not shrunk, so the output's zero is irrelevant.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from polysteer.plant import Array

_LEAST_PIVOT = 1e-13  # a smaller conditional variance is rounding
_DELAYED = 48  # pivots whose updates are applied together, as one matrix product


def garrote_path(mean: Array, root: Array, prices: Iterable[float]) -> Iterator[Array]:
    """Yield w = c ∘ w̃ for each of the rising `prices` μ, the multipliers of Σ c ≤ M.

    c ≥ 0 minimises ½ (w − w̃)ᵀC⁻¹(w − w̃) + μ Σ c. An uncorrelated term leaves when μ reaches the
    square of its z-score. Between such events c is linear in μ, and each is one pivot.

    Args:
        mean: w̃, (T,), the constant first.
        root: (T, T), with C = root rootᵀ.
    """
    size = len(mean)
    units = np.copysign(np.linalg.norm(root, axis=1), mean)
    scores = mean / units
    weights = 1 / np.maximum(scores, 1e-4)
    weights[0] = 0.0
    scaled = root / units[:, None]
    correlation = scaled @ scaled.T
    tableau = _Tableau(correlation)
    # level + μ · slope is a term's w / unit while it is kept, and the multiplier of c ≥ 0 once it
    # is pruned. The tableau gives how each depends on the other of these two, which is 0.
    level, slope = scores, -correlation @ weights
    kept = np.full(size, True)
    movable = np.arange(size) > 0
    pivots_left = 10 * size  # rounding could make degenerate events cycle
    for price in prices:
        while pivots_left:
            due = np.flatnonzero((level + price * slope < 0) & (slope < 0) & movable)
            if not len(due):
                break
            term = int(due[np.argmax(level[due] / slope[due])])
            column = tableau.pivot(term)
            if column is None:
                movable[term] = False
                continue
            for vector in (level, slope):
                own, vector[term] = vector[term], 0.0
                vector -= own * column
            kept[term] = not kept[term]
            pivots_left -= 1
        yield np.where(kept, (level + price * slope) * units, 0.0)


class _Tableau:
    """A square matrix under principal pivots, held as `settled − left @ right`.

    Each pivot changes it by rank one. Applying that at once would be bound by memory's speed.
    """

    def __init__(self, matrix: Array) -> None:
        self.settled = matrix
        self.left = np.zeros((len(matrix), _DELAYED))
        self.right = np.zeros((_DELAYED, len(matrix)))
        self.pending = 0

    def pivot(self, term: int) -> Array | None:
        """Exchange a term's two quantities, and return its new column; or None if unsound."""
        if self.pending == _DELAYED:
            self.settled -= self.left @ self.right
            self.pending = 0
        left, right = self.left[:, : self.pending], self.right[: self.pending]
        row = self.settled[term] - left[term] @ right
        if (pivot := row[term]) < _LEAST_PIVOT:
            return None
        column: Array = (self.settled[:, term] - left @ right[:, term]) / pivot
        column[term] = 1 / pivot
        self.left[:, self.pending], self.right[self.pending] = column, row
        self.pending += 1
        self.left[term], self.right[:, term] = 0.0, 0.0
        self.settled[term], self.settled[:, term] = -row / pivot, column
        return column
