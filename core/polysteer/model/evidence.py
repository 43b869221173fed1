"""Learn τ, σ and k by maximising the marginal likelihood of the rows.

The parameters are θ = (log τ²/σ², log k_1, …, log k_d). Given them, σ has a closed form.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from polysteer.model.posterior import Moments, Posterior, posterior
from polysteer.model.prior import TermPrior
from polysteer.plant import Array

K_RANGE = (1e-4, 300.0)  # beyond the upper end, no degree on offer could follow the process
# Rows times τ²/σ² is the largest eigenvalue of B, which rounding limits.
_LARGEST_EIGENVALUE = 1e13
# A wide normal prior on θ. It decides only what the rows leave open, and keeps a handful of rows
# from being read as proof of no noise, or of a straight line.
_USUAL_RATIO, _RATIO_WIDTH = 100.0, 6.0
_USUAL_K, _K_WIDTH = 0.3, 2.5


@dataclass(frozen=True, eq=False)
class Tuned:
    """The best θ found for one set of terms, its `loss`, and the posterior that it gives."""

    theta: Array
    loss: float
    posterior: Posterior

    @property
    def k(self) -> Array:
        return np.exp(self.theta[1:])

    @property
    def tau(self) -> float:
        return float(np.sqrt(np.exp(self.theta[0]) * self.posterior.noise_variance))


def assess(prior: TermPrior, moments: Moments, theta: Array) -> tuple[Tuned, list[Array]]:
    """Return θ with its loss, n/2 · log σ² + ½ log |B| less θ's log prior, and the prior's E_i.

    Up to a constant that is the negative log posterior of θ, so sets of terms compare by it.
    """
    factor, slopes = prior.factor(np.exp(theta[1:]))
    factor *= np.exp(theta[0] / 2)
    found = posterior(factor, moments)
    loss = moments.count / 2 * np.log(found.noise_variance) + np.log(found.lower.diagonal()).sum()
    return Tuned(theta.copy(), float(loss + _surprise(theta)[0]), found), slopes


def gradient(prior: TermPrior, tuned: Tuned, slopes: list[Array]) -> Array:
    """Return the loss's gradient, ½ tr(E (I − B⁻¹ − z zᵀ/σ²)), where E = I for the ratio."""
    found, rows, columns = tuned.posterior, prior.rows, prior.columns
    inverse = lapack.dpotri(found.lower, lower=1)[0]
    outer = found.whitened[rows] * found.whitened[columns] / found.noise_variance
    diagonal = rows == columns
    # Only the lower triangle is listed, so an entry off the diagonal counts twice.
    weights = (diagonal - inverse[rows, columns] - outer) * np.where(diagonal, 0.5, 1.0)
    by_k = [weights[along] @ slope for along, slope in zip(prior.along, slopes, strict=True)]
    return np.asarray(np.add([weights[diagonal].sum(), *by_k], _surprise(tuned.theta)[1]))


def tune(prior: TermPrior, moments: Moments, starts: Iterable[Array]) -> Tuned:
    """Return the θ of least loss that a descent from the best of `starts` finds."""
    variables = prior.degrees.shape[1]
    # A filter can amplify the rows, so their size is read from the Gram matrix.
    size = max(moments.count, moments.gram.diagonal().max() * 2.0**variables)
    low = np.log([1e-4, *[K_RANGE[0]] * variables])
    high = np.log([_LARGEST_EIGENVALUE / size, *[K_RANGE[1]] * variables])
    tried = (assess(prior, moments, np.clip(start, low, high))[0] for start in starts)
    best = min(tried, key=lambda tuned: tuned.loss)
    origin = best.loss
    # The first trial step is the gradient itself. Unscaled, that would land on the bounds.
    unit = np.sqrt(len(prior.degrees))

    def objective(theta: Array) -> tuple[float, Array]:
        nonlocal best
        tuned, slopes = assess(prior, moments, theta)
        if tuned.loss < best.loss:
            best = tuned
        return (tuned.loss - origin) / unit, gradient(prior, tuned, slopes) / unit

    minimize(
        objective,
        best.theta,
        jac=True,
        method="L-BFGS-B",
        bounds=list(zip(low, high, strict=True)),
        options={"maxfun": 40, "ftol": 1e-3, "gtol": 0.02, "maxls": 8},
    )
    return best


def _surprise(theta: Array) -> tuple[float, Array]:
    """Return the negative log prior of θ, and its gradient."""
    others = len(theta) - 1
    widths = np.array([_RATIO_WIDTH, *[_K_WIDTH] * others])
    scores = (theta - np.log([_USUAL_RATIO, *[_USUAL_K] * others])) / widths
    return float(scores @ scores / 2), scores / widths
