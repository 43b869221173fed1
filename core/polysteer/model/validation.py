"""Cross-validation: it chooses the garrote's M (equation 18), and tests `std` on held-out rows."""

from dataclasses import dataclass

import numpy as np

from polysteer.model.garrote import garrote_path
from polysteer.model.posterior import posterior
from polysteer.model.selection import Candidate
from polysteer.plant import Array

_PRICES = 2.0 ** np.concatenate([np.arange(-24, -6, 2), np.arange(-6, 20, 0.5)])
# Fewer terms make steps faster, so pruning may cost this share of the squared error.
_AFFORDABLE = 0.02
_NEGLIGIBLE = 0.5  # of the standard error of the rows' mean


@dataclass(frozen=True, eq=False)
class Validated:
    """The final coefficients, and how fits that never saw a row did on it.

    Attributes:
        coefficients: (T,), exactly 0 where pruned.
        bound: the garrote's M, or None without the garrote.
        rmspe: equation 18 over all folds.
        scores: held-out errors in units of their predicted standard deviation.
        freedom: the rows less the number of coefficients that they determine.
    """

    coefficients: Array
    bound: float | None
    rmspe: float
    scores: Array
    freedom: float


def validate(candidate: Candidate, *, garrote: bool) -> Validated:
    """Refit the posterior without each fold, and prune as far as the held-out error allows."""
    summary, whole = candidate.summary, candidate.tuned.posterior
    noise, count = whole.noise_variance, summary.total.count
    prices = _PRICES if garrote else np.zeros(1)
    paths, means, variances = [], [], []
    for fold in summary.folds:
        without = posterior(whole.prior, summary.total - fold.moments)
        root = without.root(noise)
        means.append(without.mean)
        variances.append(noise + np.square(fold.phi @ root).sum(axis=1))
        paths.append(garrote_path(without.mean, root, prices))

    # With many rows at one point, a small share of the error could hide a ruined map elsewhere.
    # So pruning may also cost no more than estimating the coefficients does: σ² for each.
    root = whole.root(noise)
    determined = np.sum(root * (summary.total.gram @ root)) / noise
    affordable = min(_AFFORDABLE * count, max(determined, 1.0))
    least, chosen, error, held_out = np.inf, 0, np.inf, means
    for step, ws in enumerate(zip(*paths, strict=True)):
        here = sum(f.moments.squared_error(w) for f, w in zip(summary.folds, ws, strict=True))
        least = min(least, here)
        allowance = affordable * max(noise, least / count)
        if here <= least + allowance:
            chosen, error, held_out = step, here, list(ws)
        elif here > least + 4 * allowance and step > chosen + 2:
            break

    coefficients = next(garrote_path(whole.mean, root, prices[chosen:]))
    if garrote:
        unit = 2 ** (summary.degrees.shape[1] / 2)  # the coefficient of the constant 1
        _drop_smallest(coefficients[1:], _NEGLIGIBLE * np.sqrt(noise / count) * unit)
    kept = np.flatnonzero(coefficients[1:]) + 1
    bound = float(np.abs(coefficients[kept] / whole.mean[kept]).sum()) if garrote else None
    scores = [
        (fold.y - fold.phi @ w) / np.sqrt(variance + np.square(fold.phi @ (w - mean)))
        for fold, w, mean, variance in zip(summary.folds, held_out, means, variances, strict=True)
    ]
    rmspe = float(np.sqrt(error / count))
    return Validated(coefficients, bound, rmspe, np.concatenate(scores), count - determined)


def _drop_smallest(coefficients: Array, size: float) -> None:
    """Zero, in place, the smallest coefficients whose norm together is at most `size`.

    The prior ties high orders to low ones, so the garrote keeps some that are too small to
    matter. The terms are orthonormal, so that norm measures the change over the whole domain.
    """
    order = np.argsort(np.abs(coefficients))
    coefficients[order[np.cumsum(np.square(coefficients[order])) <= size**2]] = 0.0
