"""The nonnegative garrote (equation 8), traced exactly as its bound M falls.

The squared error includes the prior's penalty, σ² wᵀ(τ²Σ)⁻¹w. Then it is (w − w̃)ᵀC⁻¹(w − w̃) up
to a constant, for the posterior's mean w̃ and covariance C, and the path starts at the posterior
mean. Without the penalty it would start at least squares, which is wild or undefined when terms
outnumber what the rows determine. The constant is not shrunk, so the output's zero is irrelevant.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.linalg import blas

from polysteer.plant import Array

_LEAST_PIVOT = 1e-13  # a smaller conditional variance is rounding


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
    # Row t gives term t's w / unit while it is kept, and the multiplier of c_t ≥ 0 once it is
    # pruned, from: the complementary quantities, which are all 0; then 1; then μ.
    tableau = np.empty((size, size + 2), order="F")
    scaled = root / units[:, None]
    tableau[:, :size] = scaled @ scaled.T
    level, slope = tableau[:, size], tableau[:, size + 1]
    level[:], slope[:] = scores, -tableau[:, :size] @ weights
    kept = np.full(size, True)
    movable = np.arange(size) > 0
    pivots_left = 10 * size  # rounding could make degenerate events cycle
    for price in prices:
        while pivots_left:
            due = np.flatnonzero((level + price * slope < 0) & (slope < 0) & movable)
            if not len(due):
                break
            term = due[np.argmax(level[due] / slope[due])]
            if tableau[term, term] < _LEAST_PIVOT:
                movable[term] = False
                continue
            _pivot(tableau, term)
            kept[term] = not kept[term]
            pivots_left -= 1
        yield np.where(kept, (level + price * slope) * units, 0.0)


def _pivot(tableau: Array, term: int) -> None:
    """Exchange, in place, the quantity that row `term` gives with that of its column."""
    pivot = tableau[term, term]
    column, row = tableau[:, term] / pivot, tableau[term].copy()
    blas.dger(-1.0, column, row, a=tableau, overwrite_a=1)
    tableau[:, term], tableau[term] = column, -row / pivot
    tableau[term, term] = 1 / pivot
