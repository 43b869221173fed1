"""Choose the filter for one output's rows."""

from typing import Protocol

import numpy as np

from polysteer.model.filters.row_filter import RowFilter
from polysteer.plant import Plant, Rows


class Dynamics(Protocol):
    """What an earlier fit of the same output found."""

    @property
    def time_constant(self) -> float | None: ...
    @property
    def dead_time(self) -> float | None: ...
    @property
    def drift_gain(self) -> float | None: ...


def choose_filter(
    plant: Plant, rows: Rows, output: int, *, previous: Dynamics | None = None
) -> RowFilter:
    """Return the filter that best explains the measurements of `output` in `rows`."""
    y = rows.y[:, output]
    used = np.flatnonzero(np.isfinite(y))
    return RowFilter(rows.x, y, used, used[:0])
