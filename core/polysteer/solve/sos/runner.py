"""Run SCS on a compiled program, in short bursts, so that a deadline is kept.

The only module that imports SCS, and so the owner of its quirks:

- Its time limit leaves out the set-up and is checked rarely, so bursts are limited by iterations.
- It returns NaN without raising, and that must not become a warm start.
- `update` then `solve` is not atomic, so a workspace is lent to one step at a time.
- It takes over SIGINT while it works, and looks for one only at every 25th iteration. So a burst
  ends on such an iteration, and a Ctrl-C that SCS reports is raised again.
- It prefers MKL, whose threads and set-up cost more than they save at this size.
"""

import signal
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scs

from polysteer.solve.problem import Array
from polysteer.solve.sos.conic import ConicProgram
from polysteer.solve.sos.shape import Shape

_ROUND = 25  # iterations between SCS's checks
_FEWEST_ITERATIONS, _MOST_ITERATIONS = 8, 5000
# With the cost's coefficients of order one, this fixed step size certified nearly every step of the
# benchmark, and SCS's own adaptive one, on two or three inputs, about one in ten.
_SCALE = 100.0


@dataclass(frozen=True)
class Iterate:
    x: Array
    y: Array  # starts with the moments E[T_α(v)] of the minimisers
    s: Array
    iterations: int


class Runner:
    """One compiled program, shared by every solver of its shape."""

    def __init__(self, shape: Shape, program: ConicProgram, limits: int) -> None:
        self.shape, self.limits = shape, limits
        self._program = program
        self._sides = shape.gram_sides(limits)
        self._equations = shape.squares.shape[0]
        self._padding = np.zeros(sum(side * (side + 1) // 2 for side in self._sides))
        self._unpacking = list(_unpacking(self._sides, self._equations))
        self._idle: list[Any] = []
        # Seconds for a set-up, an iteration, and the caller's look at an iterate. They are CPU
        # time, so that one stall of the machine does not scare later steps off the program.
        self._set_up = self._iteration = self._look = 0.0
        # Trial runs measure them, and leave a workspace for the first step.
        cost = shape.squares @ np.eye(len(shape.terms)).ravel() / len(shape.terms)
        polynomials = np.ones((limits, len(shape.terms)))
        for _ in range(2):  # the first also pays for loading libraries
            self._set_up = self._iteration = 0.0
            workspace = self._workspace(cost, polynomials, np.inf)
            self._burst(workspace, None, _FEWEST_ITERATIONS)
        self._give_back(workspace)
        self._look = 5 * self._iteration

    def grams(self, iterate: Iterate) -> list[Array]:
        return [iterate.s[index] * scale for index, scale in self._unpacking]

    def affordable(self, deadline: float) -> int:
        """Return how many iterations would end by `deadline`, or 0 if too few to be of use."""
        left = deadline - time.perf_counter() - 2 * self._look
        iterations = int(min(left / (1.3 * self._iteration + 1e-9), _MOST_ITERATIONS))
        return iterations if iterations >= _FEWEST_ITERATIONS else 0

    def iterate(
        self, cost: Array, limits: Array, start: Iterate | None, deadline: float
    ) -> Iterator[Iterate]:
        """Yield ever better finite iterates, for as long as the next would end by `deadline`."""
        workspace = self._workspace(cost, limits, deadline)
        if workspace is None:
            return
        done, rounds = 0, 1
        try:
            while done < _MOST_ITERATIONS:
                affordable = self.affordable(deadline)
                if affordable <= (_ROUND if done else 0):
                    return
                whole = min(rounds, (affordable - 1) // _ROUND)
                result = self._burst(workspace, start, 1 + whole * _ROUND if whole else affordable)
                done += max(result["info"]["iter"], 1)
                if not all(np.isfinite(result[name]).all() for name in "xys"):
                    start, rounds = None, 2 * rounds  # too early to tell, or the start was bad
                    continue
                start = Iterate(result["x"], result["y"], result["s"], done)
                began = time.thread_time()
                yield start
                self._look = _follow(self._look, time.thread_time() - began)
                if result["info"]["status_val"] == scs.SOLVED:
                    return
                rounds = 1 + done // (4 * _ROUND)
        finally:
            self._give_back(workspace)

    def _burst(self, workspace: Any, start: Iterate | None, iterations: int) -> Any:
        """Run SCS from `start`, or cold: never from what another step left in the workspace."""
        began = time.thread_time()
        workspace.update(max_iters=iterations)
        guess = {} if start is None else {"x": start.x, "y": start.y, "s": start.s}
        result = workspace.solve(warm_start=start is not None, **guess)
        if result["info"]["status_val"] == scs.SIGINT:
            signal.raise_signal(signal.SIGINT)
        elif result["info"]["iter"] >= _FEWEST_ITERATIONS:
            each = (time.thread_time() - began) / result["info"]["iter"]
            self._iteration = _follow(self._iteration, each)
        return result

    def _give_back(self, workspace: Any) -> None:
        if not self.limits:
            self._idle.append(workspace)

    def _workspace(self, cost: Array, limits: Array, deadline: float) -> Any:
        """Return a workspace with this data, or None if there is no time to set one up.

        Without limits only the right side changes, and the factorisation is kept.
        """
        right = np.r_[cost, self._padding]
        try:
            workspace = self._idle.pop()
        except IndexError:
            began = time.thread_time()
            if time.perf_counter() + 1.5 * self._set_up + self._look > deadline:
                return None
            workspace = scs.SCS(
                {"A": self._program.matrix(limits), "b": right, "c": self._program.objective},
                {"z": self._equations, "s": self._sides},
                linear_solver="qdldl",
                eps_abs=1e-7,
                eps_rel=1e-7,
                verbose=False,
                scale=_SCALE,
                adaptive_scale=False,
            )
            self._set_up = _follow(self._set_up, time.thread_time() - began)
        else:
            workspace.update(b=right)
        return workspace


def _follow(estimate: float, measured: float) -> float:
    """Update an estimate of a duration: one odd measurement can move it only so far."""
    return 0.7 * estimate + 0.3 * min(measured, 2 * estimate) if estimate else measured


def _unpacking(sides: list[int], first: int) -> Iterator[tuple[Any, Array]]:
    """Yield where each matrix's entries are in s: its lower triangle by columns, times √2."""
    for side in sides:
        index = np.zeros((side, side), dtype=np.intp)
        columns, rows = np.triu_indices(side)
        index[rows, columns] = index[columns, rows] = first + np.arange(len(rows))
        yield index, np.where(np.eye(side, dtype=bool), 1.0, np.sqrt(0.5))
        first += len(rows)
