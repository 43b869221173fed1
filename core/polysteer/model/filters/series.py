"""One output's measurements with the pilot's design, on which filters are tried."""

from dataclasses import dataclass, replace

import numpy as np

from polysteer.model.filters.activity import evenly, travel
from polysteer.model.filters.lag import Lag, Sampling
from polysteer.model.filters.levels import Levels, Whitener
from polysteer.model.filters.pilot import Regression, regress
from polysteer.model.filters.timeline import Index, Mask
from polysteer.plant import Array

_STRETCH = 16


@dataclass(frozen=True, eq=False)
class Series:
    """Measurements in order of happening.

    Attributes:
        sampling: when they were taken.
        y: (k,), scaled to about [−1, 1].
        u: (n, variables), by position, on [−1, 1].
        phi: (n, T), the pilot's design by position.
        shifts: the positions where the level is known to jump.
        stride: the usual number of rows from one measurement to the next.
        onsets: the positions where the map is known to change. With none, they are looked for.
    """

    sampling: Sampling
    y: Array
    u: Array
    phi: Array
    shifts: Index
    stride: float
    onsets: Index

    def take(self, which: Index | Mask) -> "Series":
        """Return the series with only `which` measurements. Every row still drives the lag."""
        sampling = Sampling.of(self.sampling.timeline, self.sampling.at[which])
        return replace(self, sampling=sampling, y=self.y[which])

    def thinned(self, step: int) -> "Series":
        """Return the experiments, and every `step`-th timed measurement back from the latest."""
        live = self.sampling.live
        behind = np.cumsum(live[::-1])[::-1] - 1
        return replace(self.take(~live | (behind % step == 0)), stride=self.stride * step)

    def digest(self, count: int) -> "Series":
        """Return about `count` measurements that say most about lag and drift.

        They are the stretches with the largest moves, which show a quick lag; an even sample,
        which shows a slow one; and the latest, which show the drift of today.
        """
        if len(self.y) <= count:
            return self
        live, settled = np.flatnonzero(self.sampling.live), np.flatnonzero(~self.sampling.live)
        chosen = np.zeros(len(self.y), dtype=np.bool_)
        chosen[evenly(settled, count // 4)] = chosen[evenly(live, count // 4)] = True
        chosen[live[-count // 8 :]] = True
        if len(live):
            moves = travel(
                np.column_stack([self.u[self.sampling.at[live]], self.y[live]]), _STRETCH
            )
            busiest = np.argsort(moves, kind="stable")[-(count // 2 // _STRETCH) :]
            chosen[live[np.isin(np.arange(len(live)) // _STRETCH, busiest)]] = True
        return self.take(chosen)

    def felt(self, lag: Lag) -> "Felt":
        """Return the series under `lag`."""
        levels = Levels.of(self.sampling, lag, self.shifts, self.stride)
        return Felt(self.sampling.lagged(lag, self.phi), self.y, levels)


@dataclass(frozen=True, eq=False)
class Felt:
    """A series under one lag: y = phi · w + level + transient + noise, with phi (k, T)."""

    phi: Array
    y: Array
    levels: Levels

    def fit(self, drift: float | None) -> Regression:
        """Return the pilot's regression under `drift`. Its evidence compares across filters."""
        whiten = self.levels.whitener(drift)
        fit = regress(whiten(self.phi), whiten(self.y))
        return replace(fit, evidence=fit.evidence - _volume(whiten))

    def residuals(self, fit: Regression) -> Array:
        """Return what the map leaves of y: level, transient and noise."""
        return np.asarray(self.y - self.phi @ fit.weights)


def _volume(whiten: Whitener) -> float:
    """Return the log determinant that whitening takes out of the likelihood."""
    return float(np.log(whiten.deviation).sum())
