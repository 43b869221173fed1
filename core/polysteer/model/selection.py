"""Choose the terms from the data: pick them by the prior, learn the prior on them, pick again."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polysteer.basis import Degrees
from polysteer.model.evidence import Tuned, assess, tune
from polysteer.model.posterior import NOISE_FLOOR
from polysteer.model.prior import term_prior
from polysteer.model.summary import Source, Summary
from polysteer.model.term_sets import Space, informative_terms, likeliest_terms, with_low_orders
from polysteer.plant import Array

_BUDGETS = (150, 300, 600, 1000)
_LOW_ORDERS = 3
_ALWAYS = 40  # terms taken by prior variance alone: they keep the variance high off the rows
_ROUNDS = 4
# Shares of the error: what more terms must save to be kept, and a round for another to follow.
_WORTH_KEEPING, _WORTH_PURSUING = 0.004, 0.02
_PROMISING = 0.2  # how much worse a new start may be and still get a descent
_AWAKE_K, _AWAKE_RATIO = 0.5, 500.0


@dataclass(frozen=True, eq=False)
class Candidate:
    """A set of terms, with the rows' moments and the learned θ."""

    summary: Summary
    tuned: Tuned

    @cached_property
    def log_error(self) -> float:
        """The logarithm of the prediction error, up to a constant that the rows fix.

        That is the leave-one-out error where every row is at hand. With more rows, the loss per
        row tends to the same.
        """
        folds, found, count = self.summary.folds, self.tuned.posterior, self.summary.total.count
        if sum(len(fold.y) for fold in folds) < count:
            return self.tuned.loss / count
        phi, y = np.vstack([f.phi for f in folds]), np.concatenate([f.y for f in folds])
        leverage = np.square(phi @ found.root(1.0)).sum(axis=1)
        errors = (y - phi @ found.mean) / np.maximum(1 - leverage, 1e-12)
        return float(np.log(np.mean(np.square(errors)) + NOISE_FLOOR) / 2)


@dataclass(frozen=True)
class WarmStart:
    """What an earlier fit found: θ, its number of terms, and σ in units of the output's scale."""

    theta: Array
    terms: int
    noise: float


def with_terms(space: Space, summary: Summary, starts: Sequence[Array]) -> Candidate:
    """Return the terms of `summary` with θ learned for them."""
    prior = term_prior(space.bases, space.method, summary.degrees)
    return Candidate(summary, tune(prior, summary.total, starts))


def starting_points(variables: int, warm: WarmStart | None) -> list[Array]:
    """Return values of θ to descend from, since the likelihood can have several peaks.

    Short length scales are tried even with a warm start: with fewer rows, fine detail may have
    passed for noise.
    """
    pairs = [(300.0, 4.0), (300.0, 30.0)]
    if warm is None:
        pairs += [(3.0, 0.1), (3.0, 1.0), (3.0, 15.0), (300.0, 0.1), (300.0, 1.0)]
        pairs += [(1e5, 0.1), (1e5, 1.0), (1e5, 10.0), (1e10, 0.1), (1e10, 10.0)]
    cold = [np.log([ratio, *[k] * variables]) for ratio, k in pairs]
    return cold if warm is None else [warm.theta, *cold]


def choose_terms(space: Space, source: Source, warm: WarmStart | None) -> Candidate:
    """Return the terms and θ that predict best, with no more terms than pay."""
    search, variables = _Search(space, source), len(space.bases)
    if warm is None:
        budget = _BUDGETS[0]
        degrees = likeliest_terms(space, np.log([1e8, *[1.0] * variables]), search.rows, budget)
    else:
        budget = next((size for size in _BUDGETS if warm.terms <= 1.4 * size), _BUDGETS[-1])
        degrees = search.terms(warm.theta, budget)
    # High orders of single variables let the first round notice fine detail.
    degrees = with_low_orders(space, degrees, max(_LOW_ORDERS, 48 // variables))
    best = with_terms(space, source.summarise(degrees), starting_points(variables, warm))
    noise = np.sqrt(best.tuned.posterior.noise_variance)
    if warm is not None and abs(noise - warm.noise) <= 0.1 * warm.noise:
        return best  # the rows are explained as before, so a search would end as it did then

    best, budget = search.grow(search.refine(best, budget), budget)
    if variables > 2 and search.rows > _BUDGETS[1]:
        budget = max(budget, _BUDGETS[-2])
        woken = search.wake(best, budget)
        if woken is not None and best.log_error - woken.log_error >= _WORTH_PURSUING:
            best, _ = search.grow(woken, budget)
    return best


@dataclass(frozen=True)
class _Search:
    space: Space
    source: Source

    @property
    def rows(self) -> int:
        return len(self.source.rows.used)

    def terms(self, theta: Array, budget: int) -> Degrees:
        """Return the terms that θ calls for, or the most informative if there are too many."""
        likeliest = likeliest_terms(self.space, theta, self.rows, budget)
        if len(likeliest) < budget:
            return with_low_orders(self.space, likeliest, _LOW_ORDERS)
        seed = with_low_orders(self.space, likeliest[:_ALWAYS], _LOW_ORDERS)
        return informative_terms(self.space, theta, seed, self.source.sample, self.rows, budget)

    def refine(self, best: Candidate, budget: int) -> Candidate:
        """Choose terms and learn θ in turn, for as long as that pays."""
        for _ in range(_ROUNDS):
            degrees = self.terms(best.tuned.theta, budget)
            if np.mean(best.summary.places_of(degrees) < 0) < 0.05:
                break
            latest = with_terms(self.space, self.source.summarise(degrees), [best.tuned.theta])
            saved = best.log_error - latest.log_error
            best = latest if saved > 0 else best
            if saved < _WORTH_PURSUING:
                break
        return best

    def grow(self, best: Candidate, budget: int) -> tuple[Candidate, int]:
        """Double the budget for as long as it is used up and doubling pays."""
        for larger in _BUDGETS[_BUDGETS.index(budget) + 1 :]:
            if len(best.summary.degrees) < budget:
                break
            latest = self.refine(best, larger)
            saved = best.log_error - latest.log_error
            if saved >= _WORTH_KEEPING:
                best, budget = latest, larger
            if saved < _WORTH_PURSUING:
                break
        return best, budget

    def wake(self, best: Candidate, budget: int) -> Candidate | None:
        """Return a fit in which weak variables matter more, if that promises less noise.

        One that acts only together with several others looks like noise to a few terms. The
        likelihood then has a second peak, which no descent reaches from the first.
        """
        k = best.tuned.k
        if not (k < _AWAKE_K / 2)[np.array(self.space.highest) > 0].any():
            return None
        dormant = k * np.exp(best.tuned.theta[0]) < 0.5  # a slope, τ√(2k), below the noise
        raised = np.maximum(k, np.where(dormant, _AWAKE_K, np.minimum(4 * k, _AWAKE_K)))
        theta = np.log([_AWAKE_RATIO, *raised])
        summary = self.source.summarise(self.terms(theta, budget))
        prior = term_prior(self.space.bases, self.space.method, summary.degrees)
        start = assess(prior, summary.total, theta)[0]
        # With rows to spare, detail that the new terms can follow lowers the noise at once.
        noise_kept = start.posterior.noise_variance / best.tuned.posterior.noise_variance
        if self.rows > 3 * budget and noise_kept > 0.8:
            return None
        if start.loss > best.tuned.loss + _PROMISING * self.rows:
            return None
        return self.refine(with_terms(self.space, summary, [theta]), budget)
