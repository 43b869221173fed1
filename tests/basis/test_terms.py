from itertools import product
from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polysteer.basis import FAMILIES, cheapest_terms, design, values


@given(st.lists(st.sampled_from(list(FAMILIES)), min_size=1, max_size=5), st.integers(0, 99))
def test_design_is_the_product_of_one_function_for_each_variable(bases, seed):
    random = np.random.default_rng(seed)
    degrees = random.integers(0, 7, (12, len(bases))) * random.integers(0, 2, (12, len(bases)))
    u = random.uniform(-1, 1, (seed, len(bases)))
    factors = [values(basis, 6, u[:, i])[:, degrees[:, i]] for i, basis in enumerate(bases)]
    np.testing.assert_allclose(design(bases, degrees, u), np.prod(factors, axis=0), atol=1e-12)


@pytest.mark.parametrize(("variables", "degree"), [(1, 10), (2, 6), (5, 2), (8, 3)])
def test_a_ceiling_on_the_total_degree_gives_every_such_term(variables, degree):
    costs = [np.arange(degree + 1.0)] * variables
    terms = cheapest_terms(costs, count=10**4, ceiling=degree, interaction_order=variables)
    assert len(np.unique(terms, axis=0)) == len(terms) == comb(variables + degree, degree)


@given(st.integers(0, 999), st.integers(1, 60), st.integers(1, 3))
def test_the_cheapest_terms_are_those_of_an_exhaustive_search(seed, count, order):
    random = np.random.default_rng(seed)
    costs = [np.cumsum([0, *random.uniform(0.1, 2, 4)]) for _ in range(3)]
    allowed = [term for term in product(range(5), repeat=3) if np.count_nonzero(term) <= order]
    allowed.sort(key=lambda term: sum(cost[k] for cost, k in zip(costs, term, strict=True)))
    found = cheapest_terms(costs, count=count, ceiling=np.inf, interaction_order=order)
    assert list(map(tuple, found)) == allowed[:count]
