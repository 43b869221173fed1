"""Allow for a plant that is not quite a first-order lag, as no real one is.

What one lag misses is smooth, so row by row it looks like fast drift. A filter for that drift
would leave only the quickest part of each response, where the lag is most wrong, and the map
would bend to make up for it. So such a series is thinned until its misfit looks like noise, and
each variable gets a second, quick response that dies away and so leaves the settled map alone.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from polysteer.model.filters.dynamics import Declared, Lags, learn_drift
from polysteer.model.filters.lag import Lag
from polysteer.model.filters.levels import walk
from polysteer.model.filters.series import Felt, Series
from polysteer.plant import Array

_SUSPECT = 0.1  # the drift gain from which the drift may be misfit
_PER_LAG = 4  # measurements kept in each time constant
_FEWEST = 80  # timed measurements left after thinning
_QUICK = 1 / 8  # of the time constant: where the search for the quick response starts
_DEVIATION = 0.3  # of its weights, beside the pilot's terms
_CLEAR = 6.0  # margin in log likelihood
_DIGEST = 800


@dataclass(frozen=True, eq=False)
class Mismatch:
    """How a plant departs from one lag.

    Attributes:
        step: every so many measurements count as independent.
        lag: the slow response, which carries the map.
        quick: the quick response, of each column of `drivers`, (n, m) by position, by `weights`.
        overall: the one lag that comes closest to both together, which is what control uses.
    """

    step: int
    lag: Lag
    quick: Lag
    drivers: Array
    weights: Array
    overall: Lag

    def response(self, series: Series) -> Array:
        """Return what the quick response adds to each measurement of `series`."""
        return _passing(series, self.drivers, self.lag, self.quick) @ self.weights


def find_mismatch(
    series: Series, lag: Lag, drift: float | None, mapped: Array, declared: Declared
) -> Mismatch | None:
    """Return the mismatch of `series`, or None if its `drift` under `lag` is real or slight.

    `mapped`, (n,), is the pilot's map at each position.
    """
    timeline, count = series.sampling.timeline, int(series.sampling.live.sum())
    if (drift or 0.0) < _SUSPECT or count < _FEWEST or timeline.spacing == 0:
        return None
    per_lag = lag.time_constant / (timeline.spacing * series.stride)
    if per_lag < 2:
        return None
    step = max(int(min(per_lag / _PER_LAG, count / _FEWEST)), 1)
    thin = series.thinned(step).digest(_DIGEST)
    drivers = _DEVIATION * np.column_stack([series.u, mapped])
    # With the form in doubt, a response that was not seen to level off is not extrapolated.
    longest = timeline.duration / 2 if series.sampling.live.all() else timeline.duration
    lags = Lags(declared, timeline.spacing, longest)

    def enriched(slow: Lag, ratio: Array) -> Felt:
        felt = thin.felt(slow)
        passing = _passing(thin, drivers, slow, _quick(slow, ratio))
        return replace(felt, phi=np.column_stack([felt.phi, passing]))

    def evidence(drift: float | None, slow: Lag, ratio: Array) -> float:
        return enriched(slow, ratio).fit(drift).evidence

    slow, ratio = lag, np.zeros(1)
    slower: float | None = _SUSPECT
    for _ in range(2):
        slow, ratio = lags.peak(partial(evidence, slower), slow, extras=1)
        slower, before = learn_drift(enriched(slow, ratio)), slower
        if abs((slower or 0.0) - (before or 0.0)) <= _SUSPECT:
            break
    fit, plain = enriched(slow, ratio).fit(slower), thin.felt(lag)
    # A real random walk has `step` times the variance from one thinned row to the next.
    was_misfit = walk(slower) < walk(drift) * step / 8
    if not was_misfit and fit.evidence < plain.fit(learn_drift(plain)).evidence + _CLEAR:
        return None

    terms = series.phi.shape[1]
    settled = (series.phi @ fit.weights[:terms])[:, None]
    alone = replace(thin, phi=settled)
    overall, _ = lags.peak(lambda lag, _: alone.felt(lag).fit(slower).evidence, lag)
    return Mismatch(step, slow, _quick(slow, ratio), drivers, fit.weights[terms:], overall)


def _quick(slow: Lag, ratio: Array) -> Lag:
    share = min(_QUICK * float(np.exp(2 * ratio[0])), 0.5)
    return Lag(share * slow.time_constant, slow.dead_time)


def _passing(series: Series, drivers: Array, slow: Lag, quick: Lag) -> Array:
    """Return the response of `drivers` through `quick` less that through `slow`: none settled."""
    return series.sampling.lagged(quick, drivers) - series.sampling.lagged(slow, drivers)
