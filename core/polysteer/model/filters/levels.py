"""Take a drifting level, and each run's unknown start, out of rows by a Kalman filter.

A measurement is the lagged map, plus a level that walks at random and jumps at breaks, plus a
transient that fades with the lag, plus noise. The filter's gains do not depend on the data, so
it is linear: applied to y and to each column of Φ, it leaves a regression with white noise.
"""

from dataclasses import dataclass

import numpy as np

from polysteer.model.filters.kernels import innovate, riccati
from polysteer.model.filters.lag import Lag, Sampling
from polysteer.model.filters.timeline import Index
from polysteer.plant import Array

UNKNOWN = 1e6  # the variance of a jump or a transient, in units of the noise's


@dataclass(frozen=True, eq=False)
class Whitener:
    """The Kalman filter for one sequence of measurements.

    Attributes:
        gains: (k, 5), as `kernels.riccati` writes them.
    """

    gains: Array

    @property
    def deviation(self) -> Array:
        """(k,), the deviation of each innovation, in units of the noise's."""
        return self.gains[:, 4]

    def __call__(self, values: Array) -> Array:
        """Return the standardised innovations of `values`, (k,) or (k, T)."""
        columns = values.reshape(len(values), -1)
        return self.advance(columns, 0, np.zeros((2, columns.shape[1]))).reshape(values.shape)

    def advance(self, values: Array, start: int, state: Array) -> Array:
        """Whiten the rows from `start` on, and update `state`: (2, T), levels and transients."""
        out = np.empty(values.shape)
        gains = self.gains[start : start + len(values)]
        innovate(np.ascontiguousarray(values), gains, state[0], state[1], out)
        return out


@dataclass(frozen=True, eq=False)
class Levels:
    """All that a `Whitener` depends on but the amount of drift. Each array is (k,).

    Attributes:
        ages: usual intervals between measurements gone by since the one before.
        shifts, breaks: the level's jump in variance: where it is known to jump, and where it
            may if it drifts at all.
        fade, upset, felt: the transient's terms in `kernels.riccati`.
    """

    ages: Array
    shifts: Array
    breaks: Array
    fade: Array
    upset: Array
    felt: Array

    @staticmethod
    def of(sampling: Sampling, lag: Lag, shifts: Index, stride: float) -> "Levels":
        """Return the levels of `sampling`, which jump at the positions `shifts`.

        `stride` is the usual number of rows from one measurement of this output to the next.
        """
        timeline, at, live = sampling.timeline, sampling.at, sampling.live
        jumps = _crossings(shifts, at)
        fade, upset = np.ones(len(at)), np.zeros(len(at))
        if lag.time_constant > 0:
            fresh = np.diff(timeline.first[sampling.slot], prepend=-1) != 0
            passed = np.diff(np.maximum(sampling.elapsed(lag), 0.0), prepend=0.0)
            fade[live] = np.where(fresh, 0.0, lag.remaining(np.abs(passed)))
            # A change in the plant reaches the output through the lag too.
            upset[live] = UNKNOWN * (fresh | (jumps[live] > 0))
        ages = np.diff(timeline.age[at], prepend=timeline.age[at[:1]]) / stride
        breaks = _crossings(timeline.breaks, at)
        return Levels(ages, jumps, breaks, fade, upset, live.astype(np.float64))

    def whitener(self, drift: float | None, *, centred: bool = True) -> Whitener:
        """Return the filter whose steady gain is `drift`. None rules out drift and breaks.

        A walk whose steps have q times the noise's variance has the gain g with q = g²/(1 − g).
        Without `centred` the level starts at zero, and a constant term must account for it.
        """
        wander = self.shifts.copy()
        if drift is not None:
            wander += self.breaks + self.ages * walk(drift)
        wander[:1] += UNKNOWN * centred
        gains = np.empty((len(wander), 5))
        riccati(np.minimum(wander, UNKNOWN), self.fade, self.upset, self.felt, gains)
        return Whitener(gains)


def walk(drift: float | None) -> float:
    """Return the variance of a step of the walk that has the gain `drift`, over the noise's."""
    return drift**2 / (1 - drift) if drift else 0.0


def _crossings(marks: Index, at: Index) -> Array:
    """Return `UNKNOWN` for each measurement that is the first at or after one of `marks`."""
    jumps = np.zeros(len(at) + 1)
    jumps[np.searchsorted(at, marks)] = UNKNOWN
    jumps[0] = 0.0
    return jumps[:-1]
