"""A small, quick regression that stands in for the full fit while filters are compared."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polysteer.basis import Degrees, cheapest_terms, design
from polysteer.plant import Array, Basis

# As a share of half the output's range. No filter earns credit for explaining less than this,
# or the pilot's own misfit would pass for lag or drift in rows that have no noise.
NOISE_FLOOR = 1e-3
_SHRINK = 0.67  # a term's prior deviation falls by this with each degree
_STRENGTHS = np.logspace(-3, 9, 37)  # the prior's variance over the noise's


@dataclass(frozen=True, eq=False)
class Pilot:
    """The lowest terms but the constant, scaled so that their prior is a multiple of I."""

    bases: Sequence[Basis]
    degrees: Degrees
    deviations: Array

    @staticmethod
    def of(bases: Sequence[Basis], u: Array, count: int) -> "Pilot":
        """Return at most `count` terms in the variables that vary in `u`, (n, variables)."""
        costs = [
            _costs(basis)[: None if np.ptp(column) > 0 else 1]
            for basis, column in zip(bases, u.T, strict=True)
        ]
        degrees = cheapest_terms(costs, count=count + 1, ceiling=16.5, interaction_order=3)[1:]
        total = sum((cost[degrees[:, i]] for i, cost in enumerate(costs)), np.zeros(len(degrees)))
        return Pilot(bases, degrees, 2 ** (len(bases) / 2) * _SHRINK**total)

    def __call__(self, u: Array) -> Array:
        """Return the scaled design, (n, T)."""
        # A polynomial explodes beyond its bounds, and one far row would swamp the rest.
        phi = design(self.bases, self.degrees, np.clip(u, -1.0, 1.0))
        return np.multiply(phi, self.deviations, order="C")


def _costs(basis: Basis) -> Array:
    if basis == "wavelet":
        return np.asarray(np.log2(np.arange(1.0, 33.0)))
    # Slightly concave, so that a variable's own powers come before products of as high a degree.
    return np.asarray(np.arange(21.0) ** 0.9)


@dataclass(frozen=True, eq=False)
class Regression:
    """The posterior of z = Φw + noise, under w ~ N(0, strength · noise² · I).

    Attributes:
        evidence: the log marginal likelihood, up to a constant, at the best strength and noise.
        covariance: of the weights, in units of the noise's variance.
    """

    evidence: float
    weights: Array
    noise: float
    strength: float
    covariance: Array


def regress(phi: Array, z: Array) -> Regression:
    """Return the regression of `z`, (n,), on `phi`, (n, T), by the eigenvalues of ΦᵀΦ."""
    count = max(len(z), 1)
    spectrum, axes = np.linalg.eigh(phi.T @ phi)
    spectrum, pull = np.maximum(spectrum, 0.0), (z @ phi) @ axes
    variances = 1 / (spectrum + 1 / _STRENGTHS[:, None])
    squares = np.maximum(z @ z - variances @ pull**2, 0.0) / count + NOISE_FLOOR**2
    evidence = -(count * np.log(squares) + np.log1p(_STRENGTHS[:, None] * spectrum).sum(axis=1)) / 2
    best = int(np.argmax(evidence))
    return Regression(
        evidence=float(evidence[best]),
        weights=axes @ (variances[best] * pull),
        noise=float(np.sqrt(squares[best])),
        strength=float(_STRENGTHS[best]),
        covariance=(axes * variances[best]) @ axes.T,
    )


def robust_deviation(residuals: Array) -> float:
    """Return the deviation of the bulk of `residuals`, which are about zero.

    It rests on the upper quartile of their sizes: with a coarse sensor the median is zero.
    """
    if len(residuals) == 0:
        return NOISE_FLOOR
    return float(np.hypot(np.quantile(np.abs(residuals), 0.75) / 1.15, NOISE_FLOOR))
