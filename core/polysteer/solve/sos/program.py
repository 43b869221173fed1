"""The bounded SOS program, stated in cvxpy and compiled to SCS's arrays.

Only the child process that compiles the program imports this module, and so cvxpy.
"""

import os
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import outer
from cvxpy.atoms.affine.hstack import hstack
from cvxpy.atoms.affine.vec import vec
from scipy import sparse

from polysteer.solve.problem import Array
from polysteer.solve.sos.conic import ConicProgram, write_program
from polysteer.solve.sos.shape import Shape


@dataclass(frozen=True)
class Program:
    problem: cp.Problem
    cost: cp.Parameter  # J
    limits: list[cp.Parameter]  # each g_l, where g_l(v) ≥ 0 keeps a limit


def state_program(shape: Shape, limits: int) -> Program:
    """Maximise q such that J − q = σ_0 + Σ_i σ_i (1 − v_i²) + Σ_l σ_l g_l, each σ a sum of squares.

    The right side is nonnegative at every allowed v, so q bounds J from below there. The paper's
    program is the same without the σ_i and σ_l, and so without bounds and limits.
    """
    size, inputs = shape.terms.shape
    cost = cp.Parameter(shape.squares.shape[0])
    polynomials = [cp.Parameter(size) for _ in range(limits)]
    bound = cp.Variable()
    grams = [cp.Variable((side, side), symmetric=True) for side in shape.gram_sides(limits)]
    free, *rest = (vec(gram, order="C") for gram in grams)

    nonnegative = shape.squares @ free + shape.boxes @ hstack(rest[:inputs])
    for g, gram in zip(polynomials, rest[inputs:], strict=True):
        nonnegative += shape.squares @ vec(outer(g, shape.halves @ gram), order="C")
    one = np.eye(1, cost.size)[0]
    constraints = [nonnegative + bound * one == cost, *(gram >> 0 for gram in grams)]
    return Program(cp.Problem(cp.Maximize(bound), constraints), cost, polynomials)


def compile_program(shape: Shape, limits: int) -> ConicProgram:
    """Return the program's conic data, which is affine in its parameters, by probing each one."""
    program = state_program(shape, limits)
    size = len(shape.terms)
    program.cost.value = np.arange(1.0, program.cost.size + 1)

    def probe(coefficients: Array) -> tuple[sparse.csc_array, Array, Array]:
        for parameter, value in zip(program.limits, coefficients.reshape(-1, size), strict=True):
            parameter.value = value
        data, _, _ = program.problem.get_problem_data(cp.SCS)
        if list(data["dims"].psd) != shape.gram_sides(limits) or data["dims"].nonneg:
            raise RuntimeError("cvxpy has laid out the cones in an unexpected way.")
        return sparse.csc_array(data["A"]), data["b"], data["c"]

    base, right, objective = probe(np.zeros(limits * size))
    if not np.array_equal(right, np.pad(program.cost.value, (0, len(right) - program.cost.size))):
        raise RuntimeError("cvxpy has laid out the equations in an unexpected way.")
    parts = [base, *(probe(unit)[0] - base for unit in np.eye(limits * size))]
    # One row per entry of A, in the order of compressed columns.
    entries = sparse.hstack([part.T.reshape((-1, 1)) for part in parts], format="coo")
    entries.eliminate_zeros()
    used, entry = np.unique(entries.row, return_inverse=True)
    columns, rows = np.divmod(used, base.shape[0])
    return ConicProgram(
        entries=sparse.csr_array((entries.data, (entry, entries.col)), (len(used), len(parts))),
        rows=rows,
        starts=np.searchsorted(columns, np.arange(base.shape[1] + 1)),
        objective=objective,
    )


def compile_to_bytes(inputs: int, degree: int, limits: int) -> bytes:
    """Do the child process's work for `fetch_program`."""
    if hasattr(os, "nice"):
        os.nice(5)  # steps come first
    shape = Shape.of(inputs, degree)
    return write_program(shape, compile_program(shape, limits))
