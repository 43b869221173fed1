"""Each of the paper's equations, against a literal and slow version of it."""

from itertools import product

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss
from scipy.optimize import approx_fprime, minimize, nnls
from scipy.stats import multivariate_normal

from polysteer.basis import FAMILIES, cheapest_terms, design
from polysteer.model.evidence import assess, gradient
from polysteer.model.garrote import garrote_path
from polysteer.model.posterior import Moments, posterior
from polysteer.model.prior import one_variable, term_prior
from polysteer.model.term_sets import Space, informative_terms
from tests.model.plants import bowl, noisy, points

BASES = ("legendre", "legendre")
K = np.array([1.5, 0.6])


def up_to(degree, variables=2):
    costs = [np.arange(degree + 1.0)] * variables
    return cheapest_terms(costs, count=999, ceiling=degree, interaction_order=variables)


def correlation(u, v):
    return np.exp(-((u[:, None] - v) ** 2) @ K)


def moments_of(phi, y):
    return Moments(phi.T @ phi, phi.T @ y, y @ y, len(y))


def test_the_prior_is_the_double_integral_of_equation_12():
    nodes, weights = leggauss(24)
    u = np.array(list(product(nodes, repeat=2)))
    weighted = design(BASES, up_to(5), u) * np.outer(weights, weights).reshape(-1, 1)
    factor = term_prior(BASES, "integral", up_to(5)).factor(K)[0]
    expected = weighted.T @ correlation(u, u) @ weighted
    np.testing.assert_allclose(factor @ factor.T, expected, atol=1e-10)


def test_the_simulated_prior_is_close_to_equation_15_on_scattered_points():
    u = points(1500, 2)
    projection = np.linalg.pinv(design(BASES, up_to(8), u))
    factor = term_prior(BASES, "simulation", up_to(8)).factor(K)[0]
    expected = projection @ correlation(u, u) @ projection.T
    np.testing.assert_allclose(factor @ factor.T, expected, atol=2e-4)


@pytest.mark.parametrize("basis", FAMILIES)
@pytest.mark.parametrize("k", [1e-4, 1.0, 30.0])
def test_both_priors_agree_and_are_positive_definite(basis, k):
    top = FAMILIES[basis].max_degree
    integral, simulated = (one_variable(basis, m, k, top)[0] for m in ("integral", "simulation"))
    np.testing.assert_allclose(integral, simulated, atol=2e-3)
    assert min(np.linalg.eigvalsh(integral)[0], np.linalg.eigvalsh(simulated)[0]) > 0


def test_the_posterior_is_equation_17_and_tends_to_the_exact_process():
    u, new, ratio = points(40, 2), points(30, 2, seed=1), 400.0
    y, terms = noisy(bowl(u)), up_to(16)
    phi, phi_new = design(BASES, terms, u), design(BASES, terms, new)
    prior = np.sqrt(ratio) * term_prior(BASES, "integral", terms).factor(K)[0]
    found = posterior(prior, moments_of(phi, y))

    sigma = prior @ prior.T
    literal = sigma @ phi.T @ np.linalg.solve(phi @ sigma @ phi.T + np.eye(40), y)
    np.testing.assert_allclose(found.mean, literal, atol=1e-9)

    across = ratio * correlation(new, u)
    gain = np.linalg.solve(ratio * correlation(u, u) + np.eye(40), across.T).T
    np.testing.assert_allclose(phi_new @ found.mean, gain @ y, atol=1e-4)
    variance = np.square(phi_new @ found.root(1.0)).sum(axis=1)
    np.testing.assert_allclose(variance, ratio - (gain * across).sum(axis=1), rtol=1e-3)


def test_the_noise_is_the_one_that_makes_the_rows_likeliest():
    u, terms = points(30, 2), up_to(4)
    phi, y = design(BASES, terms, u), noisy(bowl(u))
    prior = 20 * term_prior(BASES, "integral", terms).factor(K)[0]
    shape = phi @ prior @ prior.T @ phi.T + np.eye(30)
    best = minimize(lambda t: -multivariate_normal.logpdf(y, cov=np.exp(t[0]) * shape), [-5.0])
    found = posterior(prior, moments_of(phi, y)).noise_variance
    assert found == pytest.approx(np.exp(best.x[0]), rel=1e-3)


@pytest.mark.parametrize("bases", [BASES, ("fourier", "wavelet")])
@pytest.mark.parametrize("method", ["integral", "simulation"])
def test_the_gradient_of_the_evidence_matches_finite_differences(bases, method):
    u, prior = points(60, 2), term_prior(bases, method, up_to(5))
    moments = moments_of(design(bases, up_to(5), u), noisy(bowl(u)))
    theta = np.log([50.0, *K])
    expected = approx_fprime(theta, lambda t: assess(prior, moments, t)[0].loss, 1e-6)
    found = gradient(prior, *assess(prior, moments, theta))
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_the_garrote_path_solves_the_nonnegative_problem_at_every_price(seed):
    random, size = np.random.default_rng(seed), 70
    root = random.standard_normal((size, size)) + 3 * random.standard_normal((size, 1))
    root += 4 * np.eye(size)
    mean = 20 * random.standard_normal(size)
    prices = [0.0, *np.geomspace(1e-3, 1e5, 12)]
    # With the constant eliminated, ½|Z(c − 1)|² + μ Σc is a nonnegative least-squares problem.
    z = np.linalg.inv(np.linalg.cholesky((root @ root.T)[1:, 1:])) * mean[1:]
    counts = []
    for price, w in zip(prices, garrote_path(mean, root, prices), strict=True):
        target = z.sum(axis=1) - price * np.linalg.solve(z.T, np.ones(size - 1))
        np.testing.assert_allclose(w[1:] / mean[1:], nnls(z, target, maxiter=9999)[0], atol=1e-5)
        counts.append(np.count_nonzero(w))
    assert (counts[0], counts[-1]) == (size, 1)


def test_terms_that_repeat_others_on_the_rows_do_not_use_up_the_budget():
    u = points(500, 3)
    u[:, 1] = u[:, 0]
    space = Space(("legendre",) * 3, (32,) * 3, 3, "integral")
    terms = informative_terms(space, np.log([1e6, 3, 3, 3]), up_to(0, 3), u, 500, 56)
    rank = np.linalg.matrix_rank(design(space.bases, terms, u))
    assert rank >= 2 * np.linalg.matrix_rank(design(space.bases, up_to(5, 3), u))
    listed = list(map(tuple, terms))
    for place, term in enumerate(terms):
        below = (tuple(term - step) for step in np.eye(3, dtype=int) if (term >= step).all())
        assert set(below) <= set(listed[:place])
