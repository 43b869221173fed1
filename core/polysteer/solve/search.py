"""Branch and bound: prove the incumbent to be the minimum, or find the point that is."""

import math
from typing import NamedTuple

import numpy as np

from polysteer.solve.bounds import (
    Bounds,
    choose_split,
    covering_bound,
    narrow,
    new_bounds,
    touching_bound,
)
from polysteer.solve.chebyshev import expand
from polysteer.solve.compiled import allocating_kernel, copy, kernel, now
from polysteer.solve.dual import find_ranges
from polysteer.solve.frontier import Frontier, new_frontier, pop, push
from polysteer.solve.incumbent import Incumbent, polish_candidate, try_candidate
from polysteer.solve.problem import RELATIVE_GAP, Array
from polysteer.solve.task import Task, levels_around, round_to_allowed
from polysteer.solve.terms import Terms

# The search closes a little more of the gap than the certificate asks, to leave room for rounding.
_SHARE_OF_GAP = 0.9


class Search(NamedTuple):
    bounds: Bounds
    frontier: Frontier
    node: Array  # the box in hand, laid out as a row of `Frontier.nodes`


@allocating_kernel
def new_search(rows: int, inputs: int, closed: int, top: int) -> Search:
    width = 2 * inputs + rows
    return Search(new_bounds(rows, inputs, closed, top), new_frontier(width), np.empty(width))


@kernel
def search(
    terms: Terms, task: Task, best: Incumbent, work: Search, absolute_gap: float, deadline: float
) -> tuple[float, int, bool]:
    """Return a lower bound, the number of splits, and whether the search ran to its end.

    The incumbent must keep the limits. Every part of the box that is dropped has a bound that
    goes into `proven`, or holds nothing that costs less than the incumbent.
    """
    n, node, frontier = best.point.size, work.node, work.frontier
    lower, upper, multipliers = node[:n], node[n : 2 * n], node[2 * n :]
    _shrink(task, best.cost[0], lower, upper)
    copy(best.multipliers, multipliers)
    frontier.counts[0] = frontier.counts[1] = 0
    push(frontier, node, 0.0)
    proven, visits, splits, credit, finished = np.inf, 0, 0, 40.0, True
    while frontier.counts[0] > 0:
        bound = pop(frontier, node)
        goal = _goal(best, absolute_gap)
        # The first box is always bounded: that is cheap, and usually all that is needed.
        if bound >= goal or (visits > 0 and now(best.descent.clock) > deadline):
            proven, finished = min(proven, bound), finished and bound >= goal
            break
        visits += 1
        found = _bound_box(terms, task, best, work, goal)
        bound = found if found > bound else bound
        if bound < goal and narrow(task, work.bounds, lower, upper):
            credit += 0.3 - _look_inside(terms, task, best, work, credit > 0, deadline)
            outcome = _branch(terms, task, work, bound)
            splits += outcome == 2
            if outcome > 0:
                continue
            finished = False  # too small to split, or no room to
        elif bound < goal:
            continue
        proven = min(proven, bound)
    return min(proven, best.cost[0]), splits, finished or proven >= _goal(best, absolute_gap)


@kernel
def _goal(best: Incumbent, absolute_gap: float) -> float:
    return float(best.cost[0] - _SHARE_OF_GAP * (absolute_gap + RELATIVE_GAP * best.cost[0]))


@kernel
def _shrink(task: Task, cost: float, lower: Array, upper: Array) -> None:
    """Cut the box to where the move penalty alone is at most `cost`."""
    for i in range(lower.size):
        move = task.moves[i]
        reach = math.sqrt(cost / move.weight) * (1 + 1e-9) + 1e-15 if move.weight > 0 else np.inf
        lower[i] = levels_around(task, i, max(task.lower[i], move.centre - reach))[1]
        upper[i] = levels_around(task, i, min(task.upper[i], move.centre + reach))[0]


@kernel
def _bound_box(terms: Terms, task: Task, best: Incumbent, work: Search, goal: float) -> float:
    """Return a lower bound on the box in hand, by the cheapest route that reaches `goal`."""
    n, bounds, cutoff = best.point.size, work.bounds, best.cost[0]
    lower, upper, multipliers = work.node[:n], work.node[n : 2 * n], work.node[2 * n :]
    holds_best = single = True
    for i in range(n):
        holds_best = holds_best and lower[i] <= best.point[i] <= upper[i]
        single = single and lower[i] == upper[i]
        bounds.quadratic.keep[i, 0], bounds.quadratic.keep[i, 1] = -1.0, 1.0
    if single:  # one point, which is either the incumbent afterwards or no better than it
        copy(lower, best.candidate)
        try_candidate(terms, task, best)
        return np.inf
    expand(terms, task, lower, upper, bounds.box)
    if not find_ranges(terms, task, bounds.box, bounds.dual):
        return np.inf
    touching = -np.inf
    if holds_best:
        touching = touching_bound(terms, task, bounds, best.multipliers, best.point, goal, cutoff)
        if touching >= goal:
            return touching
    covering = covering_bound(terms, task, bounds, multipliers, goal, cutoff)
    return touching if touching > covering else covering


@kernel
def _look_inside(
    terms: Terms, task: Task, best: Incumbent, work: Search, may_descend: bool, deadline: float
) -> int:
    """Try the point that the bound found most promising. Return the Newton iterations spent."""
    n = best.point.size
    lower, upper = work.node[:n], work.node[n : 2 * n]
    for i in range(n):
        axis = work.bounds.box.axes[i]
        best.candidate[i] = axis.middle + axis.half * work.bounds.quadratic.point[i]
    round_to_allowed(task, lower, upper, best.candidate)
    better, spent = try_candidate(terms, task, best), 0
    if may_descend and not better:
        better, spent = polish_candidate(terms, task, best, lower, upper, deadline)
    if better:
        polish_candidate(terms, task, best, task.lower, task.upper, deadline)
    return spent


@kernel
def _branch(terms: Terms, task: Task, work: Search, bound: float) -> int:
    """Put the box back: whole if narrowing has paid, else in halves. Return the parts, or 0."""
    node, n = work.node, task.moves.size
    lower, upper = node[:n], node[n : 2 * n]
    i = choose_split(terms, task, work.bounds, node[2 * n :], lower, upper)
    if i < 0:
        for j in range(n):
            if upper[j] - lower[j] < work.bounds.box.axes[j].half:
                return 1 if push(work.frontier, node, bound) else 0
        return 0
    if upper[i] - lower[i] < 1.3 * work.bounds.box.axes[i].half:
        return 1 if push(work.frontier, node, bound) else 0
    end, middle = upper[i], 0.5 * (lower[i] + upper[i])
    upper[i] = levels_around(task, i, middle)[0]
    if not push(work.frontier, node, bound):
        return 0
    lower[i], upper[i] = levels_around(task, i, middle + 1e-300)[1], end
    return 2 if push(work.frontier, node, bound) else 0
