"""Ask whether a map alone explains timed rows as well as lag and drift do.

In a sweep, a staircase or a grid, an input says what time it is. Any part of the map can then be
passed off as lag, dead time or drift, and the pilot's likelihood often prefers that: it pays for
every term, and cannot follow a sharp bend. So the full fit, without them, has the last word.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polysteer.model.filters.activity import evenly, spread_out
from polysteer.model.filters.findings import Findings
from polysteer.model.filters.lag import Lag
from polysteer.model.filters.series import Series
from polysteer.model.filters.timeline import Index, Mask
from polysteer.plant import Array

_SAMPLE = 600  # measurements that the map is fitted to
_CLEAR, _PER_ROW = 8.0, 0.02  # the margin in log likelihood by which an error is clearly lower
_SLIGHT = 1.5  # errors, below which slow drift moves the output too little to have bent the map
_QUICK, _MISFIT = 0.1, 1.25  # real drift of this gain leaves a map more than this many errors
_ROUGH = 6.0  # times the error with lag and drift, that the pilot may miss and a full fit not
_ABSORBED = 0.15  # of what lag and drift claim: a map that leaves less has explained it
_FEW_TERMS = 50  # of such a map; with more it could follow any path that never crosses itself
_PLAIN_TERMS = 9  # a map that follows a random walk needs more


class Static(NamedTuple):
    """A map fitted without learning lag or drift, in the units of a series' y.

    Attributes:
        misses: (k,), what it leaves of every measurement.
        noise: the deviation of a measurement about it.
        terms: how many it has, the constant apart.
        wild: (k,), the measurements that it left out.
    """

    misses: Array
    noise: float
    terms: int
    wild: Mask


def sufficient_map(
    series: Series, found: Findings, least: Lag, fit: Callable[[Index, Mask], Static]
) -> Static | None:
    """Return the map, if it explains `series` with the `least` lag as well as all that was `found`.

    `fit` is given the measurements to fit, and the spikes among all. It is slow, so it is only
    called in case of doubt.
    """
    clean, drift = found.clean, found.clean.drift or 0.0
    if not (drift or len(clean.series.shifts) or len(found.wild)) and clean.lag == least:
        return None
    error = clean.felt.fit(clean.drift).noise / np.sqrt(1 - drift)
    spikes = np.isin(series.sampling.at, found.wild)
    sound = series.take(~spikes)
    felt = sound.felt(least)
    # How far the measurements are from where they would be without what was found.
    level = (clean.felt.y - clean.felt.phi @ clean.weights)[-3:].mean()
    claimed = _size(felt.y - felt.phi @ clean.weights - level)
    if clean.lag == least and drift < _QUICK and claimed < _SLIGHT * error:
        return None
    if not least.total and _repeats_differ(sound, error):
        return None
    if felt.fit(None).noise > max(_ROUGH * error, 3 * _ABSORBED * claimed):
        return None

    u, live = series.u[series.sampling.at], series.sampling.live
    places, settled = spread_out(u, _SAMPLE // 2), np.flatnonzero(~live)
    static = fit(np.union1d(places, evenly(np.arange(len(u)), _SAMPLE)), spikes)
    # A row that only the map finds wild may be the very one that shows a quick lag.
    judged = ~(spikes & static.wild)
    # A long dwell must not outvote the few rows that were elsewhere.
    parts = [np.flatnonzero(judged), *(i[judged[i]] for i in (places, settled) if len(i) >= 10)]
    missed = max(static.noise, *(_size(static.misses[part]) for part in parts))
    if drift and _may_be_a_walk(float(sound.y.var()) / missed**2, static.terms):
        return None
    absorbed = missed < _ABSORBED * claimed and static.terms <= _FEW_TERMS
    misfit = drift >= _QUICK and missed < _MISFIT * error
    return static if absorbed or misfit or not _clearly_above(missed, error, len(u)) else None


def _may_be_a_walk(ratio: float, terms: int) -> bool:
    """Tell whether `terms` could cut the variance of a random walk by `ratio`.

    Along a ramp a map can follow a walk too, but each term then adds only about 1 to the ratio.
    """
    return ratio < max(terms, 1) * (2.5 if terms <= _PLAIN_TERMS else 10.0)


def _repeats_differ(series: Series, error: float) -> bool:
    """Tell whether measurements at one setting differ by more than `error`, as no map's can."""
    setting = np.unique(series.u[series.sampling.at], axis=0, return_inverse=True)[1].ravel()
    means = np.bincount(setting, series.y) / np.bincount(setting)
    freedom = len(setting) - len(means)
    scatter = np.sqrt(np.square(series.y - means[setting]).sum() / max(freedom, 1))
    return _clearly_above(float(scatter), error, freedom)


def _clearly_above(error: float, other: float, count: int) -> bool:
    return error > other and bool(count * np.log(error / other) > _CLEAR + _PER_ROW * count)


def _size(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if len(values) else 0.0
