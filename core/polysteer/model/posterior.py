"""The posterior of the coefficients (equation 17), in weight space.

With the prior written as w = σ A z, where A = (τ/σ) L and z is standard normal, all follows from
B = I + AᵀΦᵀΦA. Its eigenvalues are at least 1 however few or alike the rows are.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from polysteer.model.errors import FitError
from polysteer.plant import Array

# The least noise variance, for an output of unit variance. Less is lost in the rounding of ΦᵀΦ.
NOISE_FLOOR = 1e-14


@dataclass(frozen=True, eq=False)
class Moments:
    """ΦᵀΦ (T, T), Φᵀy (T,), yᵀy and the number of rows."""

    gram: Array
    cross: Array
    square: float
    count: int

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(
            self.gram + other.gram,
            self.cross + other.cross,
            self.square + other.square,
            self.count + other.count,
        )

    def __sub__(self, other: "Moments") -> "Moments":
        return Moments(
            self.gram - other.gram,
            self.cross - other.cross,
            self.square - other.square,
            self.count - other.count,
        )

    def squared_error(self, w: Array) -> float:
        """Return |y − Φw|²."""
        return max(0.0, float(self.square + w @ (self.gram @ w - 2 * self.cross)))


@dataclass(frozen=True, eq=False)
class Posterior:
    """The coefficients given the rows.

    Attributes:
        prior: A, (T, T) lower triangular.
        lower: the Cholesky factor of B.
        whitened: B⁻¹AᵀΦᵀy, which A maps to the mean.
        noise_variance: the most likely σ².
    """

    prior: Array
    lower: Array
    whitened: Array
    noise_variance: float

    @property
    def mean(self) -> Array:
        """Equation 17."""
        return self.prior @ self.whitened

    def root(self, noise_variance: float) -> Array:
        """Return R, (T, T), where the covariance of the coefficients is R Rᵀ = σ² A B⁻¹ Aᵀ."""
        sigma = np.sqrt(noise_variance)
        return np.asarray(blas.dtrsm(sigma, self.lower, self.prior, side=1, lower=1, trans_a=1))


def posterior(prior: Array, moments: Moments) -> Posterior:
    """Return the posterior for the prior's factor A, where τ²Σ = σ² A Aᵀ."""
    # The transpose of the symmetric Gram matrix is in the order that BLAS wants.
    inner = blas.dtrmm(1.0, prior, moments.gram.T, side=1, lower=1)
    inner = blas.dtrmm(1.0, prior, inner, lower=1, trans_a=1, overwrite_b=1)
    # The second part outweighs the rounding in ΦᵀΦ, which could make B indefinite.
    inner[np.diag_indices_from(inner)] += 1 + 1e-15 * inner.diagonal()
    lower, failed = lapack.dpotrf(inner, lower=1, overwrite_a=1)
    if failed:
        raise FitError("the rows are too ill-conditioned to fit; set model.degree to a low number")
    projected = moments.cross @ prior
    whitened = lapack.dpotrs(lower, projected, lower=1)[0]
    misfit = max(0.0, moments.square - projected @ whitened)
    return Posterior(prior, lower, whitened, misfit / moments.count + NOISE_FLOOR)
