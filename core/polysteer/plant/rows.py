"""Observations in columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Rows:
    """Observations in order of arrival, in the plant's own units.

    Attributes:
        x: (n, inputs + disturbances), finite. What the plant had in the interval that ends at
            `time`.
        y: (n, outputs). NaN where an output was not measured.
        time: (n,) epoch seconds. NaN marks an independent, settled experiment.
    """

    x: Array
    y: Array
    time: Array

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, index: slice | NDArray[Any]) -> "Rows":
        return Rows(self.x[index], self.y[index], self.time[index])

    @property
    def measured(self) -> NDArray[np.bool_]:
        """Whether each row has an output. One without only marks when an input changed."""
        return np.asarray(~np.isnan(self.y).all(axis=1))

    @staticmethod
    def join(parts: Sequence["Rows"]) -> "Rows":
        """Return the rows of one or more `parts`, one part after another."""
        return Rows(
            np.concatenate([part.x for part in parts]),
            np.concatenate([part.y for part in parts]),
            np.concatenate([part.time for part in parts]),
        )
