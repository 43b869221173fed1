"""Choose the filter for one output's rows."""

from dataclasses import dataclass, replace

import numpy as np

from polysteer.basis import to_unit
from polysteer.model.filters.activity import evenly
from polysteer.model.filters.changes import LOUD, level_shifts, map_changes
from polysteer.model.filters.dynamics import Declared, learn_drift, learn_lag
from polysteer.model.filters.lag import Lag, Sampling
from polysteer.model.filters.outliers import far_out, frozen, spikes, wild_experiments
from polysteer.model.filters.pilot import Pilot, robust_deviation
from polysteer.model.filters.row_filter import Recursion, RowFilter
from polysteer.model.filters.series import Felt, Series
from polysteer.model.filters.timeline import Index, Mask, Timeline, arrange
from polysteer.model.output_model import OutputModel
from polysteer.plant import Array, Plant, Rows

_PILOT_NUMBERS = 10_000_000  # bounds the memory of the pilot's design
_DRIFT_ROWS = 4000


def choose_filter(
    plant: Plant, rows: Rows, output: int, *, previous: OutputModel | None = None
) -> RowFilter:
    """Return the filter that best explains the measurements of `output` in `rows`.

    `previous` lends its map to the pilot, and its lag stands unless the rows show another.
    """
    settings = plant.outputs[output]
    declared = Declared(
        None if settings.time_constant == "auto" else settings.time_constant,
        None if settings.dead_time == "auto" else settings.dead_time,
    )
    known = None
    if previous is not None and previous.time_constant is not None:
        known = declared.apply(previous.time_constant, previous.dead_time or 0.0)

    y = rows.y[:, output]
    timed = np.isfinite(rows.time)
    timeline = arrange(rows) if (timed & np.isfinite(y)).any() else None
    order = np.arange(len(rows)) if timeline is None else timeline.order
    at = np.flatnonzero(np.isfinite(y[order]))
    measured = order[at]
    sound = ~_wild_on_sight(plant, rows.x[measured], y[measured], timed[measured])
    plain = RowFilter(rows.x, y, measured[sound], measured[~sound], *_reported(declared, known))
    if timeline is None or not timed[plain.used].any() or np.ptp(y[plain.used]) == 0:
        return plain

    centre, scale = _scale(y[plain.used])
    series = _series(plant, rows, timeline, at[sound], (y[plain.used] - centre) / scale, previous)
    found = _examine(series, declared, known)
    recursion, independent = _recursion(found)
    kept = order[found.series.sampling.at]
    restated = y.copy()
    restated[kept] += found.correction * scale
    return RowFilter(
        rows.x,
        restated,
        kept[recursion.fitted],
        np.setdiff1d(measured, kept),
        *_reported(declared, found.lag),
        drift_gain=found.drift or 0.0,
        independent=independent,
        outdated=order[: found.changed_at] if found.changed_at else None,
        recursion=recursion if recursion.whitener or recursion.lag.total else None,
    )


def _reported(declared: Declared, lag: Lag | None) -> tuple[float | None, float | None]:
    return (declared.time_constant, declared.dead_time) if lag is None else lag


def _scale(y: Array) -> tuple[float, float]:
    """Return the centre and half the width of the values' range."""
    low, high = y.min() / 2, y.max() / 2
    return low + high, high - low or 1.0


def _wild_on_sight(plant: Plant, x: Array, y: Array, timed: Mask) -> Mask:
    """Mark the outliers that show without knowing lag or drift."""
    u = to_unit(plant.variables, x)
    wild = far_out(u, y, timed)
    if (settled := ~timed & ~wild).any():
        centre, scale = _scale(y[settled])
        bases = [variable.basis for variable in plant.variables]
        u = u if settled.all() else u[settled]
        wild[settled] = wild_experiments(bases, u, (y[settled] - centre) / scale)
    return wild


def _series(
    plant: Plant, rows: Rows, timeline: Timeline, at: Index, y: Array, previous: OutputModel | None
) -> Series:
    bases = [variable.basis for variable in plant.variables]
    u = to_unit(plant.variables, rows.x[timeline.order])
    terms = min(max(20 * len(bases) - 8, 0), 48 + len(bases), _PILOT_NUMBERS // len(u))
    phi = Pilot.of(bases, u, max(terms, len(bases)))(u)
    if previous is not None and len(bases) > 1 and previous.degrees.shape[1] == len(bases):
        # One column that holds the last map makes the pilot as rich as the full fit.
        mean = previous.mean(bases, np.clip(u, -1.0, 1.0))
        centre, scale = _scale(mean)
        phi = np.column_stack([phi, (mean - centre) / scale])
    sampling = Sampling.of(timeline, at)
    ages = np.diff(timeline.age[at[sampling.live]])
    stride = max(float(np.median(ages)), 1.0) if len(ages) else 1.0
    return Series(sampling, y, u, phi, at[:0], stride)


@dataclass(frozen=True, eq=False)
class _Findings:
    """A series without its spikes and with its changes undone, and what drives it.

    Attributes:
        lag: None if not known; `applied` is the one to filter by.
        correction: what was added to each measurement.
        changed_at: the position of the map's latest change, or 0.
        weights: the pilot's map.
    """

    series: Series
    lag: Lag | None
    applied: Lag
    drift: float | None
    correction: Array
    changed_at: int
    weights: Array


def _examine(raw: Series, declared: Declared, known: Lag | None) -> _Findings:
    """Learn the lag, clean the series under it, and go round until the two agree."""
    found = _clean(raw, learn_lag(raw, declared, known), declared)
    for _ in range(2):
        series = found.series
        if len(series.y) == len(raw.y) and not len(series.shifts) and not found.applied.dead_time:
            break
        warm = ~series.sampling.warming_up(found.applied)
        lag = learn_lag(series.take(warm), declared, known)
        applied = lag or declared.apply(0.0, 0.0)
        if np.allclose(applied, found.applied, rtol=0, atol=0.02 * applied.total):
            return replace(found, lag=lag and found.applied)
        found = _clean(raw, lag, declared)
    return found


def _clean(series: Series, lag: Lag | None, declared: Declared) -> _Findings:
    """Take spikes, then changes of the map, then shifts of the level out of `series`."""
    applied = lag or declared.apply(0.0, 0.0)
    felt = series.felt(applied)
    drift, weights = _settle(series, felt, applied)

    live, expected = series.sampling.live, felt.phi @ weights
    wild = np.zeros(len(live), dtype=np.bool_)
    if live.sum() >= 12:
        y, u = series.y[live], series.u[series.sampling.at[live]]
        wild[live] = spikes(u, y, y - expected[live], lagged=applied.total > 0)
        wild[live] |= frozen(y, expected[live])
    if wild.any() and not wild.all():
        series = series.take(~wild)
        felt = series.felt(applied)
        drift, weights = _settle(series, felt, applied)

    at = series.sampling.at
    shifts = at[level_shifts(felt, weights, drift)]
    if len(shifts):
        series = replace(series, shifts=shifts)
        felt = series.felt(applied)
        drift, weights = _settle(series, felt, applied)
    changes, correction = map_changes(felt, weights, drift)
    if len(changes):
        series = replace(series, y=series.y + correction, shifts=np.union1d(shifts, at[changes]))
        drift, weights = _settle(series, series.felt(applied), applied)
    changed_at = int(at[changes].max(initial=0))
    return _Findings(series, lag, applied, drift, correction, changed_at, weights)


def _settle(series: Series, felt: Felt, lag: Lag) -> tuple[float | None, Array]:
    """Return the drift of `series`, and the pilot's map under it."""
    digest = series.digest(_DRIFT_ROWS)
    drift = learn_drift(felt if digest is series else digest.felt(lag))
    return drift, felt.fit(drift).weights


def _recursion(found: _Findings) -> tuple[Recursion, bool]:
    """Return the filter for `found`, and whether the rows that it yields are exchangeable."""
    series, lag, sampling = found.series, found.applied, found.series.sampling
    felt = series.felt(lag)
    levelled = found.drift is not None or len(series.shifts) > 0
    whiten = felt.levels.whitener(found.drift)
    expected = whiten(felt.phi @ found.weights)
    errors = whiten(felt.y) - expected

    fitted = ~sampling.warming_up(lag)
    whitener = None
    if levelled or lag.time_constant > 0:
        whitener = felt.levels.whitener(found.drift, centred=levelled)
        fitted &= whitener.deviation < 100  # These are spent on finding a level or a transient.
    if found.drift:
        fitted &= ~_idle(series, np.abs(expected) / robust_deviation(errors), found.drift, lag)
    if fitted.sum() < 3:
        fitted[:] = True
    errors = errors[fitted & sampling.live]
    independent = bool(errors[1:] @ errors[:-1] <= 0.3 * (errors @ errors))
    drift = (found.drift or 0.0) if levelled else None
    return Recursion(sampling, lag, fitted, whitener, drift), independent


def _idle(series: Series, movement: Array, drift: float, lag: Lag) -> Mask:
    """Mark the rows of a dwell that the fit is better off without.

    There the input only follows drift and noise. Each row says next to nothing about the map,
    and says it wrongly unless the drift is exactly a random walk, but thousands of them add up.
    """
    felt = replace(series, phi=series.u).felt(lag)
    moved = np.abs(felt.levels.whitener(drift)(felt.phi)).max(axis=1)
    idle: Mask = series.sampling.live & (movement < LOUD) & (moved < 0.1)
    if np.square(movement[~idle]).sum() < 0.2 * np.square(movement).sum():
        return np.zeros(len(idle), dtype=np.bool_)  # Slow movement is all there is to learn from.
    idle[evenly(np.flatnonzero(idle), max(100, int((~idle).sum())))] = False
    return idle
