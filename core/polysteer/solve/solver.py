"""The solver: the cheapest proof that works, within the time given."""

import dataclasses
import math
import time
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from polysteer.solve.engine import Engine, with_plain_arrays
from polysteer.solve.problem import Problem, Solution, certifies

if TYPE_CHECKING:
    from polysteer.solve.sos.prover import Prover

# The largest SOS program of use within a step. An iteration costs the cube of this.
MAX_GRAM_SIDE = 100
# With fewer inputs, splitting closes a step long before SCS would. In less time, SCS closes
# none of the steps that splitting leaves, and what it takes from splitting loses certificates.
_FALLBACK_INPUTS, _FALLBACK_SECONDS = 6, 0.5

_LEAST_SECONDS = 1e-4  # even with no time left, a step takes this long to find a sensible point
_USABLE = 0.96  # the share of the time to plan for, so that the last piece of work ends within it


def warm_up() -> None:
    """Load the kernels, compiling them if this is their first use on this machine."""
    one, none = np.ones(1), np.full(1, np.inf)
    problem = Problem(np.ones((1, 1)), one, one, -none, none, one, one, -one, one)
    Solver(np.ones((1, 1), dtype=np.int64)).solve(problem, seconds=1.0)


class Solver:
    """Finds and proves the global minimum of problems that share the terms `degrees` (T, n).

    It holds only caches, and may be called from several threads.

    Attributes:
        sos_fits: whether the full SOS program is small enough to be used.
    """

    __slots__ = ("_degree", "_engine", "_prover", "sos_fits")

    def __init__(self, degrees: NDArray[np.int64]) -> None:
        degrees = np.asarray(degrees, dtype=np.int64)
        if degrees.ndim != 2 or not degrees.shape[1] or degrees.min(initial=0) < 0:
            raise ValueError("degrees must be a (terms, inputs) table with no negative entry.")
        self._engine = Engine(degrees)
        self._degree = int(degrees.sum(axis=1).max(initial=1))
        self._prover: Prover | None = None
        self.sos_fits = math.comb(degrees.shape[1] + self._degree, self._degree) <= MAX_GRAM_SIDE

    def prepare(self, *, limits: int, sos: bool, seconds: float = math.inf) -> None:
        """Compile the SOS program if steps of at most `seconds` may need it.

        `limits` counts the finite floors and ceilings.

        This blocks for seconds when a process first meets a shape, though without holding the
        GIL. Until it is done, and if it fails, steps use the other proofs.
        """
        may_help = self._engine.terms.top.size >= _FALLBACK_INPUTS and self._degree > 1
        if self.sos_fits and (sos or (may_help and seconds > _FALLBACK_SECONDS)):
            from polysteer.solve.sos.prover import Prover

            self._prover = Prover.compile(self._engine, self._degree, limits)

    def solve(self, problem: Problem, *, seconds: float, sos: bool = False) -> Solution:
        """Return the best allowed point found within `seconds`, with a proven lower bound.

        With `sos`, the full program is solved even where a cheaper proof has closed the step.
        """
        seconds = max(_LEAST_SECONDS, _USABLE * seconds)
        if self._prover is not None and (sos or seconds > _FALLBACK_SECONDS):
            return self._solve_with(self._prover, with_plain_arrays(problem), seconds, sos)
        try:
            return self._engine.search(problem, problem.centre, seconds)
        except TypeError:  # checking the arrays at every step would cost as much as solving it
            problem = with_plain_arrays(problem)
            return self._engine.search(problem, problem.centre, seconds)

    def _solve_with(
        self, prover: "Prover", problem: Problem, seconds: float, sos: bool
    ) -> Solution:
        """Search, then run the program; if a gap stays, search again from its moments."""
        deadline = time.perf_counter() + seconds
        shares_time = seconds > _FALLBACK_SECONDS
        found = self._engine.search(problem, problem.centre, seconds / (2 if shares_time else 1))
        if not (shares_time if found.cut_short else sos):
            return found
        proof = None
        if not found.cut_short:
            proof = prover.prove(problem, found, deadline)
        elif not found.violation:  # the program cannot show that a violation is the least
            proof = prover.prove(problem, found, deadline - 0.1 * seconds)
        if proof is not None and certifies(found.cost, proof.bound):
            return dataclasses.replace(
                found, lower_bound=proof.bound, certified=True, method="sos", cut_short=False
            )
        if found.cut_short:
            guess = found.point if proof is None else proof.guess
            again = self._engine.search(problem, guess, deadline - time.perf_counter())
            found = _better(found, again)
        if proof is None:
            return found
        bound = min(max(found.lower_bound, proof.bound), found.cost)
        return _with_bound(dataclasses.replace(found, method=f"sos+{found.method}"), bound)


def _better(first: Solution, second: Solution) -> Solution:
    """Return the better of two answers to one problem, with the better bound."""
    first_wins = second.cut_short and (first.violation, first.cost) < (
        second.violation,
        second.cost,
    )
    best = first if first_wins else second
    if first.violation or second.violation:  # their bounds are about different sets of points
        return best
    return _with_bound(best, min(max(first.lower_bound, second.lower_bound), best.cost))


def _with_bound(solution: Solution, bound: float) -> Solution:
    certified = certifies(solution.cost, bound)
    cut_short = solution.cut_short and not certified
    return dataclasses.replace(
        solution, lower_bound=bound, certified=certified, cut_short=cut_short
    )
