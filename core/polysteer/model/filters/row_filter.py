"""The rows of one output, as the static fit should see them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polysteer.plant import Array


@dataclass(frozen=True, eq=False)
class RowFilter:
    """Turns the rows of one output into y_f = Φ_f w + independent noise."""

    x: Array
    y: Array
    used: NDArray[np.intp]
    wild: NDArray[np.intp]
    time_constant: float | None = None
    dead_time: float | None = None
    drift_gain: float | None = None
    independent: bool = True

    def blocks(
        self, design: Callable[[Array], Array], size: int = 4096
    ) -> Iterator[tuple[NDArray[np.intp], Array, Array]]:
        """Yield (row indices, Φ_f, y_f) for the `used` rows, at most `size` at a time."""
        for start in range(0, len(self.used), size):
            index = self.used[start : start + size]
            yield index, design(self.x[index]), self.y[index]
