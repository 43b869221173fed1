"""Turn any Gram matrices, however far from the solution, into a true bound.

Nothing here trusts SCS, its status, or cvxpy's compilation.
"""

import numpy as np

from polysteer.solve.problem import Array
from polysteer.solve.sos.shape import Shape

_EPSILON = float(np.finfo(np.float64).eps)


def proven_bound(shape: Shape, cost: Array, limits: Array, grams: list[Array]) -> float:
    """Return a lower bound on the polynomial `cost` where v is in [-1, 1]^n and each limit ≥ 0.

    Each Gram matrix is replaced by a product B Bᵀ, so its σ is a sum of squares. Then
    J − σ_0 − Σ σ_i (1 − v_i²) − Σ σ_l g_l is a polynomial below J, and since |T_α| ≤ 1, it is at
    least its constant term less the absolute sum of its other coefficients.
    """
    inputs = shape.terms.shape[1]
    squares = [_positive_part(gram) for gram in grams]
    rest = cost - shape.squares @ squares[0].ravel()
    rest -= shape.boxes @ np.concatenate([square.ravel() for square in squares[1 : 1 + inputs]])
    if len(limits):
        multipliers = np.array([shape.halves @ square.ravel() for square in squares[1 + inputs :]])
        rest -= shape.multiply(limits, multipliers)
    # No map above enlarges an absolute sum, and that of |B||Bᵀ| is at most side · trace.
    factors = [1.0] * (1 + inputs) + np.abs(limits).sum(axis=1).tolist()
    size = np.abs(cost).sum()
    size += sum(f * len(s) * np.trace(s) for f, s in zip(factors, squares, strict=True))
    summands = len(cost) + sum(square.size for square in squares)
    return float(rest[0] - np.abs(rest[1:]).sum() - _EPSILON * summands * size)


def _positive_part(gram: Array) -> Array:
    values, vectors = np.linalg.eigh(gram)
    root = vectors * np.sqrt(np.maximum(values, 0.0))
    return np.asarray(root @ root.T)
