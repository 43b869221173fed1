"""One whole solve, as a single call from Python."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from polysteer.solve.compiled import (
    EPSILON,
    Indices,
    allocating_kernel,
    copy,
    entry_point,
    now,
    source_digest,
)
from polysteer.solve.incumbent import Incumbent, new_incumbent, polish_candidate, restart
from polysteer.solve.problem import ABSOLUTE_GAP, Array
from polysteer.solve.search import Search, new_search, search
from polysteer.solve.task import (
    MOVE,
    ROW,
    Task,
    levels_around,
    round_to_allowed,
    set_costs,
    set_limits,
    set_polynomials,
)
from polysteer.solve.terms import Terms

# A descent may overrun a deadline that has already passed by this much, to return a sane point.
_GRACE = 2e-4


@allocating_kernel
def _new_task(
    terms: Terms, coefficients: Array, lower: Array, upper: Array, levels: Array, starts: Indices
) -> Task:
    rows, n = coefficients.shape[0], terms.top.size
    task = Task(
        np.empty((rows, terms.rounding.size)),
        np.empty(rows, ROW),
        np.empty(n, MOVE),
        np.empty(n),
        np.empty(n),
        levels,
        starts,
    )
    set_polynomials(terms, task, coefficients)
    for i in range(n):
        task.lower[i] = levels_around(task, i, lower[i])[1]
        task.upper[i] = levels_around(task, i, upper[i])[0]
    return task


@allocating_kernel
def _least_violation(
    terms: Terms, task: Task, best: Incumbent, work: Search, deadline: float
) -> tuple[bool, int, bool]:
    """Look for a point that keeps the limits; failing that, relax them to the least violation.

    Returns whether they were relaxed, the number of splits, and whether that is proven least.
    """
    rows, n = task.rows.size, task.moves.size
    floors, ceilings, ones, zeros = np.empty(rows), np.empty(rows), np.empty(rows), np.empty(n)
    for k in range(rows):
        row = task.rows[k]
        floors[k], ceilings[k] = row.floor, row.ceiling
        ones[k] = 1.0 if row.floor > -np.inf or row.ceiling < np.inf else 0.0
        row.floor, row.ceiling = -np.inf, np.inf
    for i in range(n):
        zeros[i] = 0.0
    set_costs(task, ones, floors, ceilings, zeros, zeros)
    restart(terms, task, best)
    polish_candidate(terms, task, best, task.lower, task.upper, deadline)
    _, splits, finished = search(terms, task, best, work, 1e-24, deadline)
    relaxed = False
    for k in range(rows):
        row, value = task.rows[k], best.values[k]
        row.floor = floors[k] if value >= floors[k] else value - row.margin
        row.ceiling = ceilings[k] if value <= ceilings[k] else value + row.margin
        relaxed = relaxed or not floors[k] <= value <= ceilings[k]
    return relaxed, splits, finished


def compile_step() -> Callable[..., tuple[float, float, float, int, bool]]:
    """Return the compiled step. See `Solver.solve` for its arguments."""
    digest = source_digest()

    def step(  # type: ignore[no-untyped-def]
        places, norms, slots, factors, fibres, members, top, rounding, closed,
        coefficients, weights, targets, floors, ceilings, centre, move_weights, lower, upper,
        levels, level_starts, guess, seconds, point, values,
    ):  # fmt: skip
        terms = Terms(places, norms, slots, factors, fibres, members, top, rounding, closed)
        rows, n, highest = values.size, point.size, digest * 0
        for i in range(n):
            highest = max(highest, top[i])
        task = _new_task(terms, coefficients, lower, upper, levels, level_starts)
        best = new_incumbent(point, values, rounding.size, highest)
        work = new_search(rows, n, closed, highest)
        started = now(best.descent.clock)
        deadline = started + seconds
        set_limits(task, floors, ceilings)
        constant, scale = set_costs(task, weights, targets, targets, centre, move_weights)
        copy(guess, point)
        round_to_allowed(task, task.lower, task.upper, point)
        restart(terms, task, best)
        polish_candidate(terms, task, best, task.lower, task.upper, max(deadline, started + _GRACE))
        relaxed, splits, settled = False, 0, True
        if best.cost[0] == np.inf:
            relaxed, splits, settled = _least_violation(
                terms, task, best, work, started + 0.8 * seconds
            )
            set_costs(task, weights, targets, targets, centre, move_weights)
            restart(terms, task, best)
            polish_candidate(terms, task, best, task.lower, task.upper, deadline)
        bound, finished = 0.0, False
        if best.cost[0] < np.inf:
            gap = ABSOLUTE_GAP / max(scale, 1.0)
            bound, more, finished = search(terms, task, best, work, gap, deadline)
            splits += more
        cost = violation = 0.0
        for k in range(rows):
            if weights[k] > 0:
                cost += weights[k] * (values[k] - targets[k]) ** 2
            if relaxed:
                violation += max(floors[k] - values[k], values[k] - ceilings[k], 0.0) ** 2
        for i in range(n):
            if move_weights[i] > 0:
                cost += move_weights[i] * (point[i] - centre[i]) ** 2
        bound = (constant + scale * bound) * (1 - EPSILON * (16 + rows + n))
        if not (settled and 0 < bound < np.inf):
            bound = 0.0
        return cost, min(bound, cost), violation, splits, finished and settled

    vector, matrix = types.float64[::1], types.float64[:, ::1]
    indices, table = types.uint32[::1], types.uint32[:, ::1]
    signature: tuple[Any, ...] = (
        *(indices, vector, table, table, table, indices, indices, vector, types.int64),
        *(matrix, *[vector] * 8),
        *(vector, indices, vector, types.float64, vector, vector),
    )
    return entry_point(step, signature)
