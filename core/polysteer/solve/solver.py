"""The solver: one per set of terms."""

import threading
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from polysteer.solve.problem import Array, Problem, Solution, certifies

_loading = threading.Lock()


@cache
def _load_step() -> Callable[..., tuple[float, float, float, int, bool]]:
    from polysteer.solve.step import compile_step

    return compile_step()


def warm_up() -> None:
    """Load the kernels, compiling them if this is their first use on this machine."""
    with _loading:
        _load_step()


class Solver:
    """Finds and proves the global minimum of problems that share the terms `degrees` (T, n)."""

    def __init__(self, degrees: NDArray[np.int64]) -> None:
        from polysteer.solve.terms import index_terms

        warm_up()
        self._step = _load_step()
        self._terms = index_terms(np.asarray(degrees))
        self._no_levels = np.empty(0), np.zeros(self._terms.top.size + 1, dtype=np.uint32)
        self.sos_fits = False

    def prepare(self, *, limits: int, sos: bool) -> None:
        """Compile the SOS programs that steps may need."""

    def solve(self, problem: Problem, *, seconds: float, sos: bool = False) -> Solution:
        """Return the best point found within `seconds`, with a proven lower bound."""
        levels = self._no_levels if problem.levels is None else _pack(problem.levels)
        arrays = (
            problem.coefficients,
            problem.weights,
            problem.targets,
            problem.floors,
            problem.ceilings,
            problem.centre,
            problem.move_weights,
            problem.lower,
            problem.upper,
        )
        point, values = np.empty(len(problem.centre)), np.empty(len(problem.weights))
        try:
            result = self._step(*self._terms, *arrays, *levels, arrays[5], seconds, point, values)
        except TypeError:
            arrays = tuple(np.array(a, dtype=np.float64, order="C") for a in arrays)
            result = self._step(*self._terms, *arrays, *levels, arrays[5], seconds, point, values)
        cost, bound, violation, splits, finished = result
        self.splits = splits
        method = "split" if splits else "closed_form"
        return Solution(
            point, values, cost, bound, certifies(cost, bound), method, violation, not finished
        )


def _pack(levels: tuple[Array | None, ...]) -> tuple[Array, NDArray[np.uint32]]:
    starts = [0]
    for allowed in levels:
        starts.append(starts[-1] + (0 if allowed is None else len(allowed)))
    flat = np.concatenate([(), *(allowed for allowed in levels if allowed is not None)])
    return flat, np.array(starts, dtype=np.uint32)
