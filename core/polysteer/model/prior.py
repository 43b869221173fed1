"""The prior of the coefficients: a Gaussian process projected on the terms (equations 12, 15).

The correlation (equation 3) is a product over variables, so Σ[t, s] = Π_i K_i[t_i, s_i] with one
small matrix K_i for each. On terms that are closed downward the Cholesky factor of Σ is the same
product of the factors of the K_i, so Σ itself is never formed or factorised.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from polysteer.basis import FAMILIES, Degrees
from polysteer.plant import Array, Basis

Method: TypeAlias = Literal["integral", "simulation"]
Index: TypeAlias = NDArray[np.intp]

# Quadrature leaves errors near 1e-16 in K_i. This keeps it positive definite despite them.
_JITTER = 1e-13
_SIMULATION_POINTS = 256


@cache
def _projection(basis: Basis, method: Method) -> tuple[Array, Array, Index]:
    """Return P, with K = P Ψ Pᵀ, and the points' separations: the distinct ones, and a map."""
    family = FAMILIES[basis]
    if method == "integral":
        points, weights = family.quadrature()
        projection = family.values(family.max_degree, points).T * weights
    else:
        points = (2 * np.arange(_SIMULATION_POINTS) + 1.0) / _SIMULATION_POINTS - 1
        projection = np.linalg.pinv(family.values(family.max_degree, points)).astype(np.float64)
    separations = family.separation(points[:, None] - points)
    distinct, places = np.unique(separations, return_inverse=True)
    return np.ascontiguousarray(projection), distinct, places.reshape(separations.shape)


def one_variable(basis: Basis, method: Method, k: float, max_degree: int) -> tuple[Array, Array]:
    """Return K, the prior covariance of one variable's coefficients at τ = 1, and dK/d log k."""
    projection, separations, places = _projection(basis, method)
    projection = projection[: max_degree + 1]
    correlations = np.exp(np.maximum(-k * separations, -100))  # subnormal numbers are slow
    covariance = projection @ correlations[places] @ projection.T
    covariance.flat[:: max_degree + 2] += _JITTER
    return covariance, projection @ (-k * separations * correlations)[places] @ projection.T


@dataclass(frozen=True, eq=False)
class TermPrior:
    """What Σ over one set of terms needs, apart from k. Build it with `term_prior`.

    Attributes:
        degrees: (T, variables), closed downward, each term after those below it.
        rows, columns: where the Cholesky factor of Σ is not zero.
        cells: for each variable, the same places in its own factor, as flat indices.
        along: for each variable, those places whose two terms differ in no other variable.
    """

    bases: tuple[Basis, ...]
    method: Method
    degrees: Degrees
    rows: Index
    columns: Index
    cells: list[Index]
    along: list[Index]

    def factor(self, k: Array) -> tuple[Array, list[Array]]:
        """Return L, with Σ = L Lᵀ, and each variable's E_i, with dΣ/d log k_i = L E_i Lᵀ.

        E_i is symmetric, and is given by its entries at `along[i]`.
        """
        entries = np.ones(len(self.rows))
        slopes = []
        for i, highest in enumerate(self.degrees.max(axis=0)):
            covariance, slope = one_variable(self.bases[i], self.method, k[i], highest)
            lower = lapack.dpotrf(covariance, lower=True)[0]
            entries *= lower.take(self.cells[i])
            inverse = lapack.dtrtri(lower, lower=True)[0]
            slopes.append((inverse @ slope @ inverse.T).take(self.cells[i][self.along[i]]))
        factor = np.zeros((len(self.degrees),) * 2, order="F")
        factor[self.rows, self.columns] = entries
        return factor, slopes


def term_prior(bases: Sequence[Basis], method: Method, degrees: Degrees) -> TermPrior:
    """Return the prior of the terms `degrees`, which come as `cheapest_terms` gives them."""
    sizes = degrees.max(axis=0) + 1
    linked = np.full((len(degrees),) * 2, True)
    for basis, size, own in zip(bases, sizes, degrees.T, strict=True):
        gap = np.subtract.outer(np.arange(size), np.arange(size))
        linked &= ((gap >= 0) & FAMILIES[basis].coupled(gap))[:, own][own]
    rows, columns = np.nonzero(linked)
    differs = degrees[rows] != degrees[columns]
    others = differs.sum(axis=1, keepdims=True) - differs
    return TermPrior(
        bases=tuple(bases),
        method=method,
        degrees=degrees,
        rows=rows,
        columns=columns,
        cells=list(np.ascontiguousarray((degrees[rows] * sizes + degrees[columns]).T)),
        along=[np.flatnonzero(count == 0) for count in others.T],
    )
