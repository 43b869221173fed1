import numpy as np
import pytest
from scipy.special import eval_legendre

from polysteer.basis import FAMILIES, values


@pytest.mark.parametrize("basis", FAMILIES)
def test_every_basis_is_orthonormal(basis):
    count = 128 * 2000
    u = (2 * np.arange(count) + 1) / count - 1
    table = values(basis, min(40, FAMILIES[basis].max_degree), u)
    np.testing.assert_allclose(table.T @ table * 2 / count, np.eye(table.shape[1]), atol=1e-4)


@pytest.mark.parametrize("basis", FAMILIES)
@pytest.mark.parametrize("degree", [0, 1, 2, 5, 8])
def test_a_function_does_not_depend_on_how_many_are_asked_for(basis, degree):
    u = np.linspace(-1, 1, 37)
    np.testing.assert_array_equal(values(basis, degree, u), values(basis, 20, u)[:, : degree + 1])


def test_legendre_matches_scipy():
    u, k = np.linspace(-1, 1, 50), np.arange(33)
    expected = np.sqrt(k + 0.5) * eval_legendre(k, u[:, None])
    np.testing.assert_allclose(values("legendre", 32, u), expected, atol=1e-11)


def test_fourier_degrees_alternate_cosine_and_sine_and_wrap():
    angle = 0.3 * np.pi
    expected = [0.5**0.5, np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)]
    np.testing.assert_allclose(values("fourier", 4, [0.3, 2.3, -1.7]), [expected] * 3)


def test_wavelet_cells_include_their_left_edge_and_reach_beyond_the_bounds():
    h = 0.5**0.5
    table = values("wavelet", 3, [-5, -1, -0.5, 0, 0.5, 1, 5])
    expected = [
        [h, h, 1, 0],
        [h, h, 1, 0],
        [h, h, -1, 0],
        [h, -h, 0, 1],
        [h, -h, 0, -1],
        [h, -h, 0, -1],
        [h, -h, 0, -1],
    ]
    np.testing.assert_allclose(table, expected)
