"""A compiled program as plain arrays, and how it is fetched from the process that compiles it."""

import io
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from polysteer.solve.child import run_in_child
from polysteer.solve.problem import Array
from polysteer.solve.sos.shape import Shape


@dataclass(frozen=True)
class ConicProgram:
    """Minimise objectiveᵀx such that A x + s = (J, 0), with s = (0, the packed Gram matrices).

    Attributes:
        entries: gives A's entries from (1, the limits' coefficients).
        rows, starts: where they go, as compressed columns.
    """

    entries: sparse.csr_array
    rows: NDArray[np.intp]
    starts: NDArray[np.intp]
    objective: Array

    def matrix(self, limits: Array) -> sparse.csc_array:
        """Return A for the limits' polynomials (limits, size)."""
        return sparse.csc_array((self.entries @ np.r_[1.0, limits.ravel()], self.rows, self.starts))


def fetch_program(inputs: int, degree: int, limits: int) -> tuple[Shape, ConicProgram]:
    """Compile a program in a child process. Raises OSError if that fails."""
    data = run_in_child("polysteer.solve.sos.program", "compile_to_bytes", inputs, degree, limits)
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:

        def matrix(name: str) -> sparse.csr_array:
            return sparse.csr_array(sparse.load_npz(io.BytesIO(arrays[name].tobytes())))

        return (
            Shape(arrays["terms"], matrix("squares"), matrix("boxes"), matrix("halves")),
            ConicProgram(matrix("entries"), arrays["rows"], arrays["starts"], arrays["objective"]),
        )


def write_program(shape: Shape, program: ConicProgram) -> bytes:
    """Return what `fetch_program` reads."""
    arrays: dict[str, Any] = vars(shape) | vars(program)
    for name, value in arrays.items():
        if sparse.issparse(value):
            sparse.save_npz(packed := io.BytesIO(), value, compressed=False)
            arrays[name] = np.frombuffer(packed.getvalue(), np.uint8)
    np.savez(out := io.BytesIO(), **arrays)
    return out.getvalue()
