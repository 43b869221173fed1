"""Choose the filter for one output's rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from polysteer.basis import to_unit
from polysteer.model.domain import domain_of
from polysteer.model.filters.activity import evenly
from polysteer.model.filters.batches import restate_batches
from polysteer.model.filters.changes import LOUD
from polysteer.model.filters.dynamics import Declared, too_brief
from polysteer.model.filters.findings import Explained, Findings, examine
from polysteer.model.filters.lag import Lag, Sampling
from polysteer.model.filters.levels import Levels
from polysteer.model.filters.outliers import far_out, repeated, wild_experiments
from polysteer.model.filters.pilot import Pilot, robust_deviation
from polysteer.model.filters.row_filter import Recursion, RowFilter
from polysteer.model.filters.series import Series
from polysteer.model.filters.standstill import Static, sufficient_map
from polysteer.model.filters.timeline import Index, Mask, Timeline, arrange
from polysteer.model.output_model import OutputModel
from polysteer.plant import Array, Plant, Rows

_PILOT_NUMBERS = 10_000_000  # bounds the memory of the pilot's design
_MOSTLY_DRIFT = 0.7  # of half the output's range
_AS_SETTLED = (
    "A map alone explains the timed rows as well as a lag or drift would, as is usual for a sweep "
    "or a grid, so they were taken as settled. If the plant had not settled, declare its "
    "time_constant, or add steps in random order."
)


def choose_filter(
    plant: Plant,
    rows: Rows,
    output: int,
    *,
    previous: OutputModel | None = None,
    onsets: tuple[int, ...] = (),
    fit_static: Callable[[RowFilter], OutputModel] | None = None,
) -> RowFilter:
    """Return the filter that best explains the measurements of `output` in `rows`.

    `previous` lends its map to the pilot, and its lag stands unless the rows show another.
    `onsets` are rows with which the map is known to change; by how much is still learned.
    `fit_static` fits a map to filtered rows, which lag and drift must then do better than.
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
    if (held := repeated(rows.x[order[at]], y[order[at]], timed[order[at]])).any():
        y = y.copy()
        y[order[at[held]]], at = np.nan, at[~held]
    measured = order[at]
    sound = ~_wild_on_sight(plant, rows.x[measured], y[measured], timed[measured])
    plain = RowFilter(rows.x, y, measured[sound], measured[~sound], *_reported(declared, known))
    if timeline is None and previous is not None:
        return _by_batches(plant, plain, previous)
    if timeline is None or not timed[plain.used].any() or np.ptp(y[plain.used]) == 0:
        return plain

    centre, scale = _scale(y[plain.used])
    series = _series(plant, rows, timeline, at[sound], (y[plain.used] - centre) / scale, previous)
    series = replace(series, onsets=np.flatnonzero(np.isin(order, onsets)))
    found = examine(series, declared, known)
    least = declared.apply(0.0, 0.0)
    if fit_static is not None and known in (None, least) and not onsets:
        rival = _Rival(plant, plain, series, least, fit_static)
        if static := sufficient_map(series, found, least, rival.fit):
            return rival.filter(static, found)
    recursion, independent = _recursion(found.clean)
    kept = order[recursion.sampling.at]
    restated = y.copy()
    restated[kept] += found.correction * scale
    return RowFilter(
        rows.x,
        restated,
        kept[recursion.fitted],
        np.union1d(plain.wild, order[found.wild]),
        *_reported(declared, found.lag),
        drift_gain=found.drift_gain,
        independent=independent,
        outdated=order[: found.changes.certain[-1]] if len(found.changes.certain) else None,
        onsets=tuple(order[found.changes.certain].tolist()),
        shifts=tuple(order[found.clean.series.shifts].tolist()),
        recursion=recursion if recursion.whitener or recursion.lag.total else None,
        warnings=tuple(_warnings(found, declared, scale)),
    )


@dataclass(frozen=True, eq=False)
class _Rival:
    """The `plain` rows with no drift, and only the declared `lag`. `series` holds them too."""

    plant: Plant
    plain: RowFilter
    series: Series
    lag: Lag
    fit_static: Callable[[RowFilter], OutputModel]

    def fit(self, sample: Index, spikes: Mask) -> Static:
        """Return the map of the measurements `sample`. `spikes` stood out in order of time."""
        x, y = self.plain.x, self.plain.y[self.plain.used]
        wild = spikes
        if not self.lag.total:
            wild = _wild_on_sight(self.plant, x[self.plain.used], y, np.zeros_like(spikes))
        model = self.fit_static(self._of(sample[~wild[sample]]))
        variables, sampling = domain_of(self.plant, x), self.series.sampling
        u = to_unit(variables, x[sampling.timeline.order])
        settled = model.mean([variable.basis for variable in variables], u)
        misses = y - sampling.lagged(self.lag, settled[:, None])[:, 0]
        if self.lag.total:  # Take out each run's unknown start.
            levels = Levels.of(sampling, self.lag, self.series.shifts, self.series.stride)
            misses = levels.whitener(None, centred=False)(misses * ~wild)
        scale = _scale(y)[1]
        return Static(misses / scale, (model.noise or 0.0) / scale, len(model.degrees) - 1, wild)

    def filter(self, static: Static, found: Findings) -> RowFilter:
        """Return the filter of all the rows that `static` did not find wild."""
        doubted = found.clean.lag.total > 0 and not self.lag.total
        return replace(
            self._of(np.flatnonzero(~static.wild)),
            wild=np.union1d(self.plain.wild, self.plain.used[static.wild]),
            drift_gain=0.0,
            warnings=(_AS_SETTLED,) if doubted else (),
        )

    def _of(self, which: Index) -> RowFilter:
        used = self.plain.used[which]
        if not self.lag.total:
            return replace(self.plain, used=used)
        series = self.series.take(which)
        felt = series.felt(self.lag)
        recursion, independent = _recursion(
            Explained(series, self.lag, felt, None, felt.fit(None).weights)
        )
        used = used[recursion.fitted]
        return replace(self.plain, used=used, recursion=recursion, independent=independent)


def _by_batches(plant: Plant, plain: RowFilter, previous: OutputModel) -> RowFilter:
    """Return `plain`, with the experiments from before a change in the plant restated."""
    if previous.degrees.shape[1] != len(plant.variables):
        return plain
    u = np.clip(to_unit(plant.variables, plain.x[plain.used]), -1.0, 1.0)
    witness = previous.mean([variable.basis for variable in plant.variables], u)
    y = plain.y.copy()
    y[plain.used], latest = restate_batches(u, y[plain.used], witness)
    if not latest:
        return plain
    return replace(plain, y=y, outdated=plain.used[:latest], warnings=(_changed(len(u) - latest),))


def _changed(rows_ago: int) -> str:
    return (
        f"The plant's response changed {rows_ago} rows ago. Earlier rows were rescaled to match, "
        "so the map is less sure where it has not been since."
    )


def _warnings(found: Findings, declared: Declared, scale: float) -> Iterator[str]:
    clean, live = found.clean, found.clean.series.sampling.live
    levels = (clean.felt.y - clean.felt.phi @ clean.weights)[live]
    wandered = float(np.ptp(np.quantile(levels, [0.05, 0.95]))) if len(levels) else 0.0
    # Less than most may still be far more than the stated error, which a user would rely on.
    telling = max(float(clean.felt.y.std()), 6 * robust_deviation(np.diff(levels)) / np.sqrt(2))
    if (clean.drift or len(clean.series.shifts)) and wandered > min(_MOSTLY_DRIFT, telling):
        yield (
            f"The output moved by {wandered * scale:.3g} for reasons that no variable explains. "
            "That was taken as drift, so the model predicts from the level of the last row, and "
            "its stated error holds only one row ahead. Look for a missing disturbance."
        )
    if len(changes := found.changes.certain):
        yield _changed(len(clean.series.phi) - changes[-1])
    learned = found.lag.total if found.lag and declared.time_constant is None else 0.0
    if brief := too_brief(learned, clean.series.sampling.timeline.duration):
        yield f"The output {brief}. Where it settles is a guess until then, so keep observing."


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
    terms = min(20 * len(bases), 48 + len(bases), _PILOT_NUMBERS // len(u))
    phi = Pilot.of(bases, u, max(terms, len(bases)))(u)
    if previous is not None and previous.degrees.shape[1] == len(bases):
        # One column that holds the last map makes the pilot as rich as the full fit.
        mean = previous.mean(bases, np.clip(u, -1.0, 1.0))
        centre, scale = _scale(mean)
        phi = np.column_stack([phi, (mean - centre) / scale])
    sampling = Sampling.of(timeline, at)
    ages = np.diff(timeline.age[at[sampling.live]])
    stride = max(float(np.median(ages)), 1.0) if len(ages) else 1.0
    return Series(sampling, y, u, phi, at[:0], stride, at[:0])


def _recursion(found: Explained) -> tuple[Recursion, bool]:
    """Return the filter for `found`, and whether the rows that it yields are exchangeable."""
    series, lag, sampling, felt = found.series, found.lag, found.series.sampling, found.felt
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
