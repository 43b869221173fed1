"""The three bases of one variable. Each is orthonormal on [−1, 1] and starts with φ₀ = 1/√2."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from numpy.typing import ArrayLike, NDArray

from polysteer.plant import Array, Basis
from polysteer.plant.model_settings import MAX_DEGREE


@dataclass(frozen=True)
class Family:
    """All that the rest of the library knows about one basis.

    Attributes:
        values: (max_degree, u of shape (n,)) -> φ₀ … φ_max_degree at u, (n, max_degree + 1).
        max_degree: the highest degree that a model may use.
        quadrature: () -> nodes and weights that integrate φ times a correlation over [−1, 1].
        separation: u − u′ -> the s in the correlation exp(−k·s) of equation 3.
        coupled: difference of two degrees -> whether that correlation links their coefficients.
        resolvable: number of distinct values seen -> the highest degree that they determine.
        periodic: whether the two bounds are the same point.
        symbol: what an equation calls these functions.
    """

    values: Callable[[int, Array], Array]
    max_degree: int
    quadrature: Callable[[], tuple[Array, Array]]
    separation: Callable[[Array], Array]
    coupled: Callable[[NDArray[np.int64]], NDArray[np.bool_]]
    resolvable: Callable[[int], int]
    periodic: bool
    symbol: str


def values(basis: Basis, max_degree: int, u: ArrayLike) -> Array:
    """Return φ₀(u) … φ_max_degree(u) for one variable, of shape (n, max_degree + 1)."""
    return FAMILIES[basis].values(max_degree, np.asarray(u, dtype=np.float64).reshape(-1))


def _legendre(max_degree: int, u: Array) -> Array:
    """φ_k = √(k + ½) · P_k(u)."""
    return np.asarray(legvander(u, max_degree) * np.sqrt(np.arange(max_degree + 1) + 0.5))


def _fourier(max_degree: int, u: Array) -> Array:
    """φ_{2m−1} = cos(mπu) and φ_{2m} = sin(mπu): one period spans the bounds."""
    table = np.empty((max_degree + 1, len(u)))
    table[0] = np.sqrt(0.5)
    angles = np.pi * np.outer(np.arange(1, (max_degree + 1) // 2 + 1), u)
    table[1::2] = np.cos(angles)
    table[2::2] = np.sin(angles[: max_degree // 2])
    return table.T


def _haar(max_degree: int, u: Array) -> Array:
    """φ_{2^j + m} = ±√(2^j / 2) on the left and right half of cell m of 2^j equal cells.

    Cells include their left edge. The outermost ones reach beyond the bounds.
    """
    levels = int(max_degree).bit_length()
    table = np.zeros((2**levels, len(u)))
    table[0] = np.sqrt(0.5)
    for level in range(levels):
        cells = 2**level
        half = np.clip(np.floor((u + 1) * cells), 0, 2 * cells - 1).astype(np.intp)
        table[cells + half // 2, np.arange(len(u))] = np.sqrt(cells / 2) * (1 - 2 * (half % 2))
    return table[: max_degree + 1].T


def _midpoints(count: int) -> tuple[Array, Array]:
    return (2 * np.arange(count) + 1.0) / count - 1, np.full(count, 2 / count)


_HAAR_CELLS = 128

FAMILIES: dict[Basis, Family] = {
    "legendre": Family(
        values=_legendre,
        max_degree=MAX_DEGREE,
        quadrature=lambda: leggauss(96),
        separation=np.square,
        coupled=lambda gap: gap % 2 == 0,
        resolvable=lambda distinct: distinct - 1,
        periodic=False,
        symbol="φ",
    ),
    "fourier": Family(
        values=_fourier,
        max_degree=MAX_DEGREE,
        quadrature=lambda: _midpoints(128),
        # The chord of the circle, so that the two bounds are neighbours.
        separation=lambda gap: np.square(np.sin(np.pi / 2 * gap) * 2 / np.pi),
        coupled=lambda gap: gap == 0,
        resolvable=lambda distinct: distinct // 2 * 2,
        periodic=True,
        symbol="F",
    ),
    "wavelet": Family(
        values=_haar,
        max_degree=_HAAR_CELLS - 1,
        quadrature=lambda: _midpoints(_HAAR_CELLS),
        # Not squared: that would rule out jumps, which are what wavelets are chosen for. This
        # gives each level the mean square that a jump at an unknown place has.
        separation=np.abs,
        coupled=lambda gap: np.full(gap.shape, True),
        # Two values may share every cell but the finest.
        resolvable=lambda distinct: _HAAR_CELLS - 1 if distinct > 1 else 0,
        periodic=False,
        symbol="W",
    ),
}
