"""The bounds of a fitted model, and what becomes of rows outside the plant's."""

import numpy as np

from polysteer.basis import FAMILIES
from polysteer.plant import Array, Plant, Rows, Variable
from polysteer.plant.values import LARGEST


def usable_rows(plant: Plant, rows: Rows) -> Rows:
    """Return `rows` with the outputs unmeasured wherever a value cannot be believed.

    A row somewhat outside the bounds is good evidence: the bounds may have been narrowed since,
    or a sensor reads a little over. One far outside is a fault code or in the wrong unit, and
    would squeeze all others into a corner of the domain. Such a row keeps its place in time, and
    drives a lag with the last value that was believed.
    """
    x, y = rows.x, np.where(np.abs(rows.y) <= LARGEST, rows.y, np.nan)
    for i, variable in enumerate(plant.variables):
        column = x[:, i]
        if (far := ~_within_reach(variable, column)).any():
            x = x.copy() if x is rows.x else x
            x[:, i] = _held(column, far) if not far.all() else variable.min
            y[far] = np.nan
    return Rows(x, y, rows.time)


def domain_of(plant: Plant, x: Array) -> tuple[Variable, ...]:
    """Return the plant's variables, widened to hold `x`. A period is never widened."""
    variables = []
    for variable, column in zip(plant.variables, x.T, strict=True):
        low, high = variable.min, variable.max
        if not FAMILIES[variable.basis].periodic:
            low, high = float(column.min(initial=low)), float(column.max(initial=high))
        variables.append(Variable(name=variable.name, min=low, max=high, basis=variable.basis))
    return tuple(variables)


def wrapped(variables: tuple[Variable, ...], x: Array) -> Array:
    """Return `x` with each periodic variable brought within its bounds."""
    x = x.copy()
    for i, variable in enumerate(variables):
        if FAMILIES[variable.basis].periodic:
            x[:, i] = variable.min + (x[:, i] - variable.min) % (variable.max - variable.min)
    return x


def _held(column: Array, far: np.typing.NDArray[np.bool_]) -> Array:
    """Return `column` with each `far` value replaced by the good one before it, else the first."""
    return column[np.maximum.accumulate(np.where(far, np.argmin(far), np.arange(len(far))))]


def _within_reach(variable: Variable, column: Array) -> np.typing.NDArray[np.bool_]:
    """Return which values lie near the bounds, or near the bulk of the values that do.

    Distinct values are counted once, so neither a long dwell nor a repeated code decides.
    """
    inside = (column >= variable.min) & (column <= variable.max)
    finite = np.abs(column) <= LARGEST
    if inside.all() or not finite.any():
        return inside
    low, high = np.percentile(np.unique(column[finite]), [25, 75])
    reach = max(variable.max - variable.min, 1.5 * (high - low))
    return np.asarray(finite & (column >= variable.min - reach) & (column <= variable.max + reach))
