"""Choose the terms that enter the posterior: all up to a degree, or those the prior favours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polysteer.basis import Degrees, cheapest_terms
from polysteer.model.errors import FitError
from polysteer.model.evidence import Tuned, tune
from polysteer.model.prior import Method, one_variable, term_prior
from polysteer.model.summary import Source, Summary
from polysteer.plant import Array, Basis

MAX_FIT_TERMS = 2000
FIRST_BUDGET, LAST_BUDGET = 150, 1200
_WORTH_DOUBLING = 0.02  # the share of the error that twice the terms must save
_FAINTEST = 0.01  # the least prior variance of a term, in units of what the rows can detect
_ROUNDS = 8


@dataclass(frozen=True)
class Space:
    """The terms on offer: each variable's basis and highest degree, and the most in one term."""

    bases: tuple[Basis, ...]
    highest: tuple[int, ...]
    interaction_order: int
    method: Method


@dataclass(frozen=True, eq=False)
class Candidate:
    """A set of terms, with the rows' moments and the learned θ."""

    summary: Summary
    tuned: Tuned


def terms_up_to(space: Space, degree: int) -> Degrees:
    """Return every term on offer whose degrees sum to at most `degree`."""
    degrees = cheapest_terms(
        [np.arange(highest + 1.0) for highest in space.highest],
        count=MAX_FIT_TERMS + 1,
        ceiling=degree,
        interaction_order=space.interaction_order,
    )
    if len(degrees) > MAX_FIT_TERMS:
        raise FitError(
            f"model.degree {degree} in {len(space.bases)} variables makes over {MAX_FIT_TERMS} "
            'terms; lower it or model.interaction_order, or use "auto"'
        )
    return degrees


def with_terms(space: Space, summary: Summary, starts: Sequence[Array]) -> Candidate:
    """Return the terms of `summary` with θ learned for them."""
    prior = term_prior(space.bases, space.method, summary.degrees)
    return Candidate(summary, tune(prior, summary.total, starts))


def starting_points(variables: int, warm: Array | None) -> list[Array]:
    """Return values of θ to descend from, since the likelihood can have several peaks.

    Short length scales are tried even with a warm start: with fewer rows, fine detail may have
    passed for noise.
    """
    pairs = [(300.0, 4.0), (300.0, 30.0)]
    if warm is None:
        pairs += [(3.0, 0.1), (3.0, 1.0), (3.0, 15.0), (300.0, 0.1), (300.0, 1.0)]
        pairs += [(1e5, 0.1), (1e5, 1.0), (1e5, 10.0)]
    cold = [np.log([ratio, *[k] * variables]) for ratio, k in pairs]
    return cold if warm is None else [warm, *cold]


def choose_terms(space: Space, source: Source, warm: Array | None, warm_terms: int) -> Candidate:
    """Return the terms of largest prior variance, learning θ and choosing again in turn.

    Their number doubles for as long as that pays. `warm` and `warm_terms` are θ and the number
    of terms of an earlier fit.
    """
    variables, count = len(space.bases), len(source.rows.used)
    budget = FIRST_BUDGET
    while budget < min(warm_terms * 0.8, LAST_BUDGET):
        budget *= 2
    theta = np.log([1e8, *[1.0] * variables]) if warm is None else warm
    # High orders of single variables let the first round notice fine detail.
    degrees = _favoured(space, theta, count, budget, alone=max(3, 48 // variables))
    latest = best = with_terms(space, source.summarise(degrees), starting_points(variables, warm))
    before_doubling = np.inf
    settled = False
    for _ in range(_ROUNDS):
        degrees = _favoured(space, best.tuned.theta, count, budget)
        if settled or _new_share(degrees, best.summary.degrees) < 0.05:
            # Per row, the loss is the logarithm of the error.
            saved = (before_doubling - best.tuned.loss) / count
            if len(degrees) < budget or budget >= LAST_BUDGET or saved < _WORTH_DOUBLING:
                break
            before_doubling, budget = best.tuned.loss, 2 * budget
            degrees = _favoured(space, best.tuned.theta, count, budget)
        summary = latest.summary.restricted_to(degrees) or source.summarise(degrees)
        latest = with_terms(space, summary, [best.tuned.theta])
        settled = best.tuned.loss - latest.tuned.loss < max(2.0, _WORTH_DOUBLING * count)
        best = min(best, latest, key=lambda candidate: candidate.tuned.loss)
    return best


def _favoured(space: Space, theta: Array, count: int, budget: int, *, alone: int = 3) -> Degrees:
    """Return at most `budget` terms by prior variance, and each variable `alone` to a degree.

    Without the latter, a variable that one round drops could never return.
    """
    costs, constant = [], 0.0
    for basis, highest, log_k in zip(space.bases, space.highest, theta[1:], strict=True):
        variances = one_variable(basis, space.method, np.exp(log_k), highest)[0].diagonal()
        cost = np.maximum.accumulate(np.log(variances[0] / variances))
        costs.append(cost + 1e-6 * np.arange(highest + 1))
        constant += np.log(variances[0] / 2)
    ceiling = max(0.0, theta[0] + constant + np.log(count / _FAINTEST))
    degrees = cheapest_terms(
        costs, count=budget, ceiling=ceiling, interaction_order=space.interaction_order
    )
    axes = np.eye(len(costs), dtype=np.int64)
    singles = [
        degree * axes[i]
        for i, reached in enumerate(degrees.max(axis=0))
        for degree in range(reached + 1, min(alone, space.highest[i]) + 1)
    ]
    return np.vstack([degrees, *singles])


def _new_share(degrees: Degrees, known: Degrees) -> float:
    keys = {term.tobytes() for term in known}
    return sum(term.tobytes() not in keys for term in degrees) / len(degrees)
