"""Examine a series: its lag, drift, spikes, shifts and changes, each of which hides the others."""

from dataclasses import dataclass, replace

import numpy as np

from polysteer.model.filters.changes import Changes, level_shifts, map_changes
from polysteer.model.filters.dynamics import Declared, learn_drift, learn_lag
from polysteer.model.filters.lag import Lag
from polysteer.model.filters.outliers import frozen, spikes
from polysteer.model.filters.series import Felt, Series
from polysteer.model.filters.timeline import Mask
from polysteer.plant import Array

_DRIFT_ROWS = 3000


@dataclass(frozen=True, eq=False)
class Explained:
    """A series under one lag, with its drift and the pilot's map."""

    series: Series
    lag: Lag
    felt: Felt
    drift: float | None
    weights: Array

    @staticmethod
    def of(series: Series, lag: Lag) -> "Explained":
        felt, digest = series.felt(lag), series.digest(_DRIFT_ROWS)
        drift = learn_drift(felt if digest is series else digest.felt(lag))
        return Explained(series, lag, felt, drift, felt.fit(drift).weights)


@dataclass(frozen=True, eq=False)
class Findings:
    """What a series showed.

    Attributes:
        clean: the series without its spikes, with its shifts marked and its changes undone.
        correction: what that added to each of its measurements.
        known: whether `clean.lag` was shown or declared, rather than only assumed.
    """

    clean: Explained
    changes: Changes
    correction: Array
    known: bool


def examine(raw: Series, declared: Declared, earlier: Lag | None) -> Findings:
    """Learn the lag, clean the series under it, and go round until the two agree."""
    found = _clean(raw, learn_lag(raw, declared, earlier), declared)
    for _ in range(2):
        series = _for_lag(found)
        if len(series.y) == len(raw.y) and not len(series.shifts):
            break
        lag = learn_lag(series, declared, earlier)
        applied = lag or declared.apply(0.0, 0.0)
        if np.allclose(applied, found.clean.lag, rtol=0, atol=0.02 * applied.total):
            return replace(found, known=lag is not None)
        found = _clean(raw, lag, declared)
    return found


def _for_lag(found: Findings) -> Series:
    """Return the sound measurements, with a gain of its own before each suspected change."""
    series, suspected = found.clean.series, found.changes.suspected
    before = np.arange(len(series.phi))[:, None] < suspected
    return replace(
        series,
        y=series.y - found.correction,
        phi=np.column_stack([series.phi, (series.phi @ found.clean.weights)[:, None] * before]),
        shifts=np.union1d(series.shifts, suspected),
    ).take(~series.sampling.warming_up(found.clean.lag))


def _clean(raw: Series, lag: Lag | None, declared: Declared) -> Findings:
    """Take spikes, shifts of the level and changes of the map out of `raw`."""
    whole = Explained.of(raw, lag or declared.apply(0.0, 0.0))
    sound, clean = _without_upsets(whole)
    changes = map_changes(clean.series, clean.lag, clean.felt, clean.weights, clean.drift)
    correction = changes.correction(raw.sampling.at, whole.felt.phi)
    if len(changes.certain):
        # Under one map for all eras, the very rows that show a change looked like upsets.
        restated = replace(raw, y=raw.y + correction, shifts=changes.certain)
        sound, clean = _without_upsets(Explained.of(restated, whole.lag))
    return Findings(clean, changes, correction[sound], lag is not None)


def _without_upsets(seen: Explained) -> tuple[Mask, Explained]:
    """Return which measurements are sound, and the series of those with its shifts marked."""
    series, sampling = seen.series, seen.series.sampling
    live, sound = sampling.live, np.ones(len(series.y), dtype=np.bool_)
    if live.sum() >= 12:
        y, expected = series.y[live], (seen.felt.phi @ seen.weights)[live]
        wild = spikes(series.u[sampling.at[live]], y, y - expected, lagged=seen.lag.total > 0)
        # The start of a run may be steep, but then it is no surprise to the filter.
        surprise = np.abs(seen.felt.levels.whitener(0.1)(seen.felt.y - seen.felt.phi @ seen.weights))
        wild &= ~_steep(seen.felt.levels.upset[live]) | (surprise[live] > 0.05)
        sound[live] = ~(wild | frozen(y, expected))
    if not sound.all():
        seen = Explained.of(series.take(sound), seen.lag)
    shifts = seen.series.sampling.at[level_shifts(seen.felt, seen.weights, seen.drift)]
    if len(shifts):
        shifted = replace(seen.series, shifts=np.union1d(series.shifts, shifts))
        seen = Explained.of(shifted, seen.lag)
    return sound, seen


def _steep(upset: Array) -> Mask:
    """Mark the few measurements that follow the first of a transient."""
    recent = np.convolve(upset > 0, np.ones(12))[: len(upset)] > 0
    return np.asarray(recent & (upset == 0))
