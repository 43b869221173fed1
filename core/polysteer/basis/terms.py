"""Terms: products of one basis function per variable, each named by a row of degrees."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from polysteer.basis.families import values
from polysteer.plant import Array, Basis, Variable

Degrees: TypeAlias = NDArray[np.int64]

_CACHED_NUMBERS = 32_768  # products are formed in pieces that stay in the processor's cache


def to_unit(variables: Sequence[Variable], x: Array) -> Array:
    """Return `x`, (n, variables) in own units, with each variable's bounds mapped to [−1, 1]."""
    low, high = np.array([(variable.min, variable.max) for variable in variables]).T
    return np.asarray((x - low) / (high - low) * 2 - 1)


def design(bases: Sequence[Basis], degrees: Degrees, u: Array) -> Array:
    """Return Φ, (n, T), with Φ[r, t] = Π_i φ_{degrees[t, i]}(u[r, i]).

    Args:
        bases: the basis of each variable.
        degrees: (T, variables).
        u: (n, variables), mapped to [−1, 1].
    """
    highest = degrees.max(axis=0, initial=0)
    # A term involves few of the variables. With each function divided by φ₀ the others
    # contribute ones, so only as many factors are needed as the widest term has.
    table = np.empty((1 + highest.sum(), len(u)))
    table[0] = 1.0
    starts = np.cumsum(highest) - highest
    for i in np.flatnonzero(highest).tolist():
        functions = values(bases[i], highest[i], u[:, i]).T[1:]
        table[starts[i] + 1 : starts[i] + 1 + highest[i]] = functions * np.sqrt(2)
    width = np.count_nonzero(degrees, axis=1).max(initial=1)
    factors = np.sort(np.where(degrees > 0, starts + degrees, 0), axis=1)[:, -width:]

    phi = np.empty((len(degrees), len(u)))
    step = max(1, _CACHED_NUMBERS // max(1, len(u)))
    for start in range(0, len(degrees), step):
        piece, needed = phi[start : start + step], factors[start : start + step]
        np.multiply(table[needed[:, -1]], 0.5 ** (len(bases) / 2), out=piece)
        for column in needed.T[:-1]:
            if column.any():
                piece *= table[column]
    return phi.T


def cheapest_terms(
    costs: Sequence[Array], *, count: int, ceiling: float, interaction_order: int
) -> Degrees:
    """Return the `count` cheapest terms that cost at most `ceiling`, cheapest first.

    A term costs Σ_i costs[i][degree_i] and involves at most `interaction_order` variables. Each
    `costs[i]` starts at 0 and rises strictly. So the constant comes first, and the set is closed
    downward: with a term, it holds every term whose degrees are all at most as high.
    """
    degrees = np.zeros((1, 0), dtype=np.int64)
    totals = np.zeros(1)
    for cost in costs:
        # Further variables only add cost, so a term that is cut here could not return.
        grid = totals[:, None] + cost
        grid[np.count_nonzero(degrees, axis=1) >= interaction_order, 1:] = np.inf
        order = np.argsort(grid, axis=None, kind="stable")[:count]
        order = order[np.isfinite(grid.flat[order]) & (grid.flat[order] <= ceiling)]
        parents, added = np.divmod(order, len(cost))
        degrees, totals = np.column_stack([degrees[parents], added]), grid.flat[order]
    return degrees
