"""Examine a series: its lag, drift, spikes, shifts and changes, each of which hides the others."""

from dataclasses import dataclass, replace

import numpy as np

from polysteer.model.filters.changes import Changes, level_shifts, map_changes
from polysteer.model.filters.dynamics import Declared, Lags, learn_drift, learn_lag
from polysteer.model.filters.lag import Lag
from polysteer.model.filters.levels import walk
from polysteer.model.filters.mismatch import find_mismatch
from polysteer.model.filters.outliers import frozen, spikes
from polysteer.model.filters.pace import NewPace, new_pace
from polysteer.model.filters.series import Felt, Series
from polysteer.model.filters.timeline import Index, Mask
from polysteer.plant import Array

_DRIFT_ROWS = 3000
_QUICK_DRIFT = 0.15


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
        clean: the measurements to fit: no spikes, the shifts marked and the changes undone.
        correction: what that added to each of them.
        wild: the positions of the spikes.
        lag: the one to report. None if it was neither shown nor declared.
        drift_gain: the gain with which an offset best follows the plant, row by row.
    """

    clean: Explained
    changes: Changes
    correction: Array
    wild: Index
    lag: Lag | None
    drift_gain: float


def examine(raw: Series, declared: Declared, earlier: Lag | None) -> Findings:
    """Return what `raw` shows. The `earlier` lag stands unless it shows another."""
    found = _settle(raw, declared, earlier)
    if pace := _changed_pace(raw, found, declared):
        raw = replace(raw, y=raw.y + pace.correction, onsets=raw.onsets[:0])
        found = _refined(raw, _settle(raw, declared, pace.lag), declared)
        kept = np.searchsorted(raw.sampling.at, found.clean.series.sampling.at)
        return replace(found, correction=found.correction + pace.correction[kept])
    return _refined(raw, found, declared)


def _settle(raw: Series, declared: Declared, earlier: Lag | None) -> Findings:
    """Learn the lag, clean the series under it, and go round until the two agree."""
    found = _clean(raw, learn_lag(raw, declared, earlier), declared)
    found = _second_opinion(raw, found, declared) or found
    for _ in range(2):
        series = _for_lag(found)
        if len(series.y) == len(raw.y) and not len(series.shifts):
            break
        lag = learn_lag(series, declared, earlier)
        applied = lag or declared.apply(0.0, 0.0)
        # Changes are only believed under a known lag, so a first lag calls for another look.
        reopened = found.lag is None and lag is not None and len(found.changes.suspected) > 0
        if not reopened and np.allclose(applied, found.clean.lag, 0, 0.02 * applied.total):
            found = replace(found, lag=lag and found.clean.lag)
            break
        found = _clean(raw, lag, declared)
    return found


def _changed_pace(raw: Series, found: Findings, declared: Declared) -> NewPace | None:
    """Look for a change of lag where its signs are: a change of the map, or quick drift."""
    clean, suspected = found.clean, found.changes.suspected
    if not clean.lag.total or not raw.sampling.timeline.spacing:
        return None
    if not len(suspected) and (clean.drift or 0.0) < _QUICK_DRIFT:
        return None
    early, late = _after_moving(clean, [0.3, 0.8])
    cuts = np.r_[suspected[-1:].min(initial=early), suspected[-1:], late]
    sound = raw.take(~np.isin(raw.sampling.at, found.wild))
    return new_pace(raw, sound, clean.lag, cuts, declared)


def _after_moving(clean: Explained, shares: list[float]) -> Index:
    """Return the positions by which the output had made `shares` of all its timed movement."""
    sampling = clean.series.sampling
    expected = clean.felt.levels.whitener(0.1)(clean.felt.phi @ clean.weights)
    moved = np.cumsum(expected**2 * sampling.live)
    return np.asarray(sampling.at[np.searchsorted(moved, moved[-1] * np.array(shares))])


def _refined(raw: Series, found: Findings, declared: Declared) -> Findings:
    """Return `found`, with allowance for a plant that is not quite one lag."""
    clean = found.clean
    mapped = clean.series.phi @ clean.weights
    mismatch = find_mismatch(_for_lag(found), clean.lag, clean.drift, mapped, declared)
    if mismatch is None:
        return found
    thin = raw.take(~np.isin(raw.sampling.at, found.wild)).thinned(mismatch.step)
    refined = _clean(replace(thin, y=thin.y - mismatch.response(thin)), mismatch.lag, declared)
    return replace(
        refined,
        correction=refined.correction - mismatch.response(refined.clean.series),
        wild=np.union1d(found.wild, refined.wild),
        lag=found.lag and mismatch.overall,
        drift_gain=found.drift_gain,
    )


def _second_opinion(raw: Series, found: Findings, declared: Declared) -> Findings | None:
    """Return other findings if a change of gain had been hiding as a wrong time constant."""
    clean, timeline = found.clean, raw.sampling.timeline
    if len(found.changes.certain) or not clean.lag.time_constant or not timeline.spacing:
        return None
    series = _for_lag(found, np.unique(_after_moving(clean, [1e-9, 0.3, 0.6, 0.85]))).digest(1000)
    gain = min(clean.drift or 0.0, 0.1)
    lag, _ = Lags(declared, timeline.spacing, timeline.duration).peak(
        lambda lag, _: series.felt(lag).fit(gain).evidence, clean.lag
    )
    if np.allclose(lag, clean.lag, rtol=0, atol=0.08 * clean.lag.total):
        return None
    other = _clean(raw, lag, declared)
    return other if len(other.changes.certain) else None


def _for_lag(found: Findings, suspected: Index | None = None) -> Series:
    """Return the sound measurements, with a gain of its own before each suspected change."""
    series = found.clean.series
    suspected = found.changes.suspected if suspected is None else suspected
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

    def search(drift: float | None) -> Changes:
        return map_changes(clean.series, clean.lag, clean.felt, clean.weights, drift)

    changes = search(clean.drift)
    if lag is not None:  # Until the lag is known, a slow answer cannot be told from a smaller one.
        if len(changes.certain):
            return _restated(whole, changes)
        # Under references that move smoothly, a new gain passes for quick drift.
        if (clean.drift or 0.0) > _QUICK_DRIFT and len((hidden := search(None)).certain):
            found = _restated(whole, hidden)
            if walk(found.clean.drift) < walk(clean.drift) / 2:
                return found
    changes = Changes(changes.certain[:0], changes.suspected, [])
    wild = raw.sampling.at[~sound]
    return Findings(clean, changes, np.zeros(sound.sum()), wild, lag, clean.drift or 0.0)


def _restated(whole: Explained, changes: Changes) -> Findings:
    """Return the findings once the rows before `changes` are as the plant would answer today."""
    raw = whole.series
    for last in (False, False, True):
        correction = changes.correction(raw.sampling.at, whole.felt.phi)
        # Under one map for all eras, the very rows that show a change looked like upsets.
        restated = replace(raw, y=raw.y + correction, shifts=changes.certain)
        sound, clean = _without_upsets(Explained.of(restated, whole.lag))
        at = clean.series.sampling.at
        if last or not (better := changes.regained(at, clean.felt, clean.weights, clean.drift)):
            break
        changes = better
    wild = raw.sampling.at[~sound]
    return Findings(clean, changes, correction[sound], wild, whole.lag, clean.drift or 0.0)


def _without_upsets(seen: Explained) -> tuple[Mask, Explained]:
    """Return which measurements are sound, and the series of those with its shifts marked."""
    series, sampling = seen.series, seen.series.sampling
    live, sound = sampling.live, np.ones(len(series.y), dtype=np.bool_)
    if live.sum() >= 12:
        y, expected = series.y[live], (seen.felt.phi @ seen.weights)[live]
        wild = spikes(series.u[sampling.at[live]], y, y - expected, lagged=seen.lag.total > 0)
        # The start of a run may be steep, but then it is no surprise to the filter.
        whiten, upset = seen.felt.levels.whitener(0.1), seen.felt.levels.upset[live]
        surprise = np.abs(whiten(seen.felt.y - seen.felt.phi @ seen.weights))[live]
        # Its first measurement is never a surprise, but a wild one makes the next one so.
        surprise = np.where(upset > 0, np.roll(surprise, -1), surprise)
        wild &= ~_steep(upset) | (surprise > 0.05)
        sound[live] = ~(wild | frozen(y, expected))
    if not sound.all():
        seen = Explained.of(series.take(sound), seen.lag)
    shifts = seen.series.sampling.at[level_shifts(seen.felt, seen.weights, seen.drift)]
    if len(shifts):
        shifted = replace(seen.series, shifts=np.union1d(series.shifts, shifts))
        seen = Explained.of(shifted, seen.lag)
    return sound, seen


def _steep(upset: Array) -> Mask:
    """Mark the first few measurements of each transient."""
    return np.asarray(np.convolve(upset > 0, np.ones(12))[: len(upset)] > 0)
