"""The rows of one output, as the static fit should see them."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from polysteer.model.filters.lag import Lag, Sampling
from polysteer.model.filters.levels import Whitener
from polysteer.model.filters.timeline import Index, Mask
from polysteer.plant import Array

Design = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Recursion:
    """The linear filter that lag and drift call for.

    Attributes:
        sampling: the measurements that pass through it.
        fitted: (k,), those of them that come out. The rest only tell it the level.
        whitener: None where there is neither a level nor a transient to remove.
        drift: the whitener's steady gain. None where the level is the constant term's business.
    """

    sampling: Sampling
    lag: Lag
    fitted: Mask
    whitener: Whitener | None
    drift: float | None

    def blocks(self, x: Array, y: Array, design: Design, size: int) -> Iterator[Array]:
        """Yield the filtered [Φ y] of the fitted measurements.

        Where the level moves, a row is its innovation plus the level after the last row. So the
        constant term is the plant's level now, and a residual is the error of predicting one
        row ahead.
        """
        stretch, now = 1.0, 0.0
        passes = self._whitened(x, y, design, size)
        if self.drift is not None:
            stretch = 1 / np.sqrt(1 - self.drift)
            if self.fitted.sum() <= 2 * size:
                passes = iter(held := list(passes))
                now = held[-1][1][0]
            else:  # Too many to hold, so they are computed twice.
                now = deque(self._whitened(x, y, design, size), maxlen=1)[0][1][0]
        for block, _ in passes:
            yield block if self.drift is None else block * stretch + now

    def _whitened(
        self, x: Array, y: Array, design: Design, size: int
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the fitted rows' innovations, with the filter's state, block by block."""
        order, at = self.sampling.timeline.order, self.sampling.at
        lagged = self.sampling.lagged_blocks(self.lag, lambda at: design(x[order[at]]), size)
        state = None
        for start, phi in zip(range(0, len(at), size), lagged, strict=True):
            block = np.column_stack([phi, y[order[at[start : start + size]]]])
            if state is None:
                state = np.zeros((2, block.shape[1]))
                if self.drift is not None:
                    state[0] = block[0]  # An unknown level is no likelier near zero.
            if self.whitener is not None:
                block = self.whitener.advance(block, start, state)
            yield block[self.fitted[start : start + size]], state


@dataclass(frozen=True, eq=False)
class RowFilter:
    """Turns the rows of one output into y_f = Φ_f w + independent noise.

    Attributes:
        x: (n, variables), of every row.
        y: (n,), the output. Rows from before a change in the plant are restated for today's.
        used: the rows that the fit sees, in order of happening.
        wild: the rows left out as outliers.
        time_constant, dead_time: seconds. None is not known; 0 is known to be absent.
        drift_gain: the steady Kalman gain of the drift filter. None without timed rows.
        independent: whether the filtered rows are exchangeable, so that folds may be random.
        outdated: the rows from before the plant's latest change.
        onsets: the row with which each change began.
        shifts: the rows at which the level jumped, with a change or without.
        recursion: None where the rows need no filtering.
        warnings: what a user should know of this treatment, in plain words.
    """

    x: Array
    y: Array
    used: Index
    wild: Index
    time_constant: float | None = None
    dead_time: float | None = None
    drift_gain: float | None = None
    independent: bool = True
    outdated: Index | None = None
    onsets: tuple[int, ...] = ()
    shifts: tuple[int, ...] = ()
    recursion: Recursion | None = None
    warnings: tuple[str, ...] = ()

    def blocks(self, design: Design, size: int = 4096) -> Iterator[tuple[Index, Array, Array]]:
        """Yield (row indices, Φ_f, y_f) for the `used` rows, at most `size` at a time.

        `design` maps rows of x, in own units, to Φ. It may be asked for a row more than once.
        """
        if self.recursion is None:
            for start in range(0, len(self.used), size):
                index = self.used[start : start + size]
                yield index, design(self.x[index]), self.y[index]
            return
        done = 0
        for block in self.recursion.blocks(self.x, self.y, design, size):
            if len(block):
                yield self.used[done : done + len(block)], block[:, :-1], block[:, -1]
                done += len(block)
