"""Learn lag, dead time and drift by marginal likelihood, with "none" among the candidates."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.optimize import minimize

from polysteer.model.filters.lag import Lag
from polysteer.model.filters.levels import Levels
from polysteer.model.filters.pilot import robust_deviation
from polysteer.model.filters.series import Felt, Series
from polysteer.plant import Array

# Margins in log likelihood.
_CLEAR = 8.0  # to claim something
_SLIGHT = 3.0  # to prefer the less simple of two lags
_PER_ROW = 0.02  # misfit is never quite white, so on many rows a clear margin alone is cheap

_DIGEST = 1500
_DRIFTS = (0.0, 0.003, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.22, 0.3, 0.4, 0.55, 0.7, 0.9)
_FEWEST = 12  # timed measurements, below which nothing is learned
_SETTLINGS = 2.5  # time constants and dead times that the timed rows must cover


@dataclass(frozen=True)
class Declared:
    """What the plant's declaration fixes; None is to be learned."""

    time_constant: float | None
    dead_time: float | None

    def apply(self, time_constant: float, dead_time: float) -> Lag:
        """Return the lag of these two values, each overruled where it is declared."""
        return Lag(
            time_constant if self.time_constant is None else self.time_constant,
            dead_time if self.dead_time is None else self.dead_time,
        )


@dataclass(frozen=True)
class Lags:
    """The lags that rows `spacing` seconds apart can show: none has a part above `longest`."""

    declared: Declared
    spacing: float
    longest: float

    def peak(
        self, evidence: Callable[[Lag, Array], float], start: Lag, *, extras: int = 0
    ) -> tuple[Lag, Array]:
        """Return the peak of `evidence` near `start`, by the Nelder-Mead simplex.

        `evidence` may have `extras` further arguments of unit size, which start at zero.
        """
        unit = max(self.spacing, min(start.total, self.longest) / 4)

        def lag_at(point: Array) -> Lag:
            time_constant = np.clip(unit * np.exp(point[0]), self.spacing / 8, self.longest)
            dead_time = min(unit * abs(point[1]), self.longest / 3)
            return self.declared.apply(float(time_constant), float(dead_time))

        time_constant = np.clip(start.time_constant, self.spacing / 4, self.longest)
        origin = np.r_[np.log(time_constant / unit), start.dead_time / unit, np.zeros(extras)]
        simplex = origin - 0.3 * np.eye(len(origin) + 1, len(origin), k=-1)
        point = minimize(
            lambda point: -evidence(lag_at(point), point[2:]),
            origin,
            method="Nelder-Mead",
            options={
                "initial_simplex": simplex,
                "xatol": 0.02,
                "fatol": 0.5,
                "maxfev": 30 * len(origin),
            },
        ).x
        return lag_at(point), point[2:]


def learn_drift(felt: Felt) -> float | None:
    """Return the steady gain of the level's filter, or None if the level clearly need not move."""
    if felt.levels.felt.sum() < _FEWEST:
        return None
    evidence = {drift: felt.fit(drift).evidence for drift in _DRIFTS[::3]}
    near = _DRIFTS.index(max(evidence, key=evidence.__getitem__))
    for drift in _DRIFTS[max(near - 2, 0) : near + 3]:
        if drift not in evidence:
            evidence[drift] = felt.fit(drift).evidence
    best = max(evidence, key=lambda drift: evidence[drift] - _SLIGHT * (drift > 0))
    return best if evidence[best] > felt.fit(None).evidence + _CLEAR / 2 else None


def learn_lag(series: Series, declared: Declared, known: Lag | None) -> Lag | None:
    """Return the lag that `series` shows, which may be none at all; else the `known` one."""
    timeline = series.sampling.timeline
    if declared.time_constant is not None and declared.dead_time is not None:
        return declared.apply(0.0, 0.0)
    if series.sampling.live.sum() < _FEWEST or (spacing := timeline.spacing) == 0:
        return known
    search = _Search(series.digest(_DIGEST), declared, spacing, timeline.duration)
    none = declared.apply(0.0, 0.0)
    margin = _CLEAR + _PER_ROW * search.series.sampling.live.sum()

    best = search.scan(none, known)
    # Where even the least lag on the grid does harm, polishing it would only shrink it to none.
    futile = best.total - none.total < spacing / 2 and search.evidence(best) < search.evidence(none)
    if not futile and search.evidence(best) > search.evidence(none) - 4 * margin:
        best = search.simplest(search.polish(best))
    if search.evidence(best) > search.evidence(none) + margin:
        if known and search.evidence(known) > search.evidence(best) - _SLIGHT / 2:
            best = known
        return best if _answers(search.series, best) else known
    # "No lag" is a finding only if a lag of one interval would have shown.
    slower = declared.apply(spacing, 0.0 if declared.time_constant is None else 1.5 * spacing)
    rivals = [slower] if known in (None, none) else [slower, known]
    if all(search.evidence(none) > search.evidence(rival) + _CLEAR for rival in rivals if rival):
        return none if _answers(search.series, none) else known
    return known


def too_brief(lag: float, duration: float) -> str | None:
    """Say, of an output, that rows over `duration` seconds are too few to trust a learned `lag`."""
    if not 0 < duration < _SETTLINGS * lag:
        return None
    return (
        f"answers in about {lag:.3g} s, but the timed rows cover only {duration:.3g} s and "
        f"{_SETTLINGS * lag:.3g} s are needed"
    )


def _answers(series: Series, lag: Lag) -> bool:
    """Tell whether the output was seen to move as the map and `lag` say that it should.

    In a dwell under feedback the input moves and the output does not. An endless lag explains
    that as well as the drift which caused it, so the likelihood alone must not be trusted.
    """
    felt = series.felt(lag)
    fit = felt.fit(learn_drift(felt))
    live, parts = series.sampling.live, np.c_[felt.phi @ fit.weights, felt.residuals(fit)]
    # A loop's first move comes as its run starts, where it passes for the unknown transient.
    # So the runs are also taken to have started settled.
    for levels in (felt.levels, Levels.of(series.sampling, Lag(), series.shifts, series.stride)):
        expected, missed = np.abs(levels.whitener(0.05)(parts)[live]).T
        noise = robust_deviation(missed)
        met = (expected > 2 * noise) & (missed < expected / 2)
        if met.sum() >= 3 and np.square(expected[met] / noise).sum() > 60:
            return True
    return False


@dataclass
class _Search:
    """The evidence of each lag tried so far, at the best of the drifts tried with it."""

    series: Series
    declared: Declared
    spacing: float
    duration: float
    tried: dict[Lag, tuple[float, float | None]] = field(default_factory=dict)
    judged: set[Lag] = field(default_factory=set)

    def attempt(self, lag: Lag, drifts: Iterable[float | None]) -> float:
        """Return the evidence of `lag` at the best of `drifts` and of those tried before."""
        felt = self.series.felt(lag)
        for drift in drifts:
            evidence = felt.fit(drift).evidence
            if lag not in self.tried or evidence > self.tried[lag][0]:
                self.tried[lag] = evidence, drift
        return self.tried[lag][0]

    def evidence(self, lag: Lag) -> float:
        """Return the evidence of `lag` at its own best drift."""
        if lag not in self.judged:
            self.judged.add(lag)
            self.attempt(lag, [learn_drift(self.series.felt(lag))])
        return self.tried[lag][0]

    def scan(self, none: Lag, known: Lag | None) -> Lag:
        """Return the best lag other than `none` on a coarse grid; the evidence has many peaks."""
        self.evidence(none)
        if known is not None:
            self.evidence(known)
        # Under a wrong lag the misfit looks like drift, so a drifting level is the fair judge.
        drift = max(self.tried[none][1] or 0.0, 0.1)

        def best_of(pairs: list[tuple[float, float]]) -> Lag:
            lags = [self.declared.apply(*pair) for pair in pairs]
            return max(lags, key=lambda lag: self.attempt(lag, [drift]))

        start = known if known is not None and known != none else None
        time_constants = _ladder(self.spacing / 3, self.duration, 2.3)
        slow = best_of([(rung, start.dead_time if start else 0.0) for rung in time_constants])
        pairs: list[tuple[float, float]] = [slow, *([start] if start else [])]
        for rung in _ladder(1.5 * self.spacing, min(self.duration / 4, 2000 * self.spacing), 1.4):
            # A little lag widens the peak, which the ladder could otherwise step over.
            pairs.append((rung / 5, 0.85 * rung))
            if slow.time_constant > rung / 3:
                pairs.append((max(slow.time_constant - rung, rung), rung))
        return best_of(pairs)

    def polish(self, start: Lag) -> Lag:
        """Return the peak of the evidence near `start`, and learn the drift along with it."""
        lags = Lags(self.declared, self.spacing, self.duration)
        for _ in range(3):
            self.evidence(start)
            drift = self.tried[start][1]
            peak, _ = lags.peak(partial(self._under, drift), start)
            start = max(start, peak, key=self.evidence)
            if self.tried[start][1] == drift:
                break
        return start

    def _under(self, drift: float | None, lag: Lag, _: Array) -> float:
        return self.attempt(lag, [drift])

    def simplest(self, best: Lag) -> Lag:
        """Return `best` without its dead time, or without its lag, if that is about as likely."""
        # With no lag, any dead time within one interval fits alike. The middle is safest.
        delay = (np.floor(best.total / self.spacing) + 0.5) * self.spacing
        for simpler in (
            self.declared.apply(0.0, float(delay)),
            self.declared.apply(best.time_constant, 0.0),
            self.declared.apply(best.total, 0.0),
        ):
            if self.attempt(simpler, [self.tried[best][1]]) > self.evidence(best) - _SLIGHT:
                return simpler
        return best


def _ladder(low: float, high: float, ratio: float) -> list[float]:
    """Return `low`, `low` · `ratio`, … up to `high`."""
    rungs = int(np.log(max(high / low, 1.0)) / np.log(ratio)) + 1
    return [low * ratio**rung for rung in range(min(rungs, 24))]
