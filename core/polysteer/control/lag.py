"""Find a lag that nobody declared, from the way the measurements answer the moves.

Each candidate (τ, θ) turns the history's settled predictions into a lagged one, z, and is scored
by the generalised least squares of

    measurement = k · z + a · exp(−t / τ) + wander + noise

k, near 1, forgives an error in the model's gain, and a, an unsettled start. The wander is a
random walk whose steps grow with the measurement's own, so that a load change or a bend in the
map costs every candidate alike. With no lag, a steady drift takes the place of a. Of candidates
that fit equally, the shortest wins.
"""

from dataclasses import dataclass

import numpy as np

from polysteer.control.history import LAGGED, MEASUREMENT, SETTLED, TIME, to_table
from polysteer.control.state import Track
from polysteer.control.traits import Traits
from polysteer.plant import Array

# Candidates, in sampling intervals.
_TIME_CONSTANTS = np.concatenate([[0.0], np.geomspace(0.5, 4096, 14)])
_DEAD_TIMES = np.array([0.0, 1, 2, 3, 4, 6, 8, 11, 16, 22, 32, 45, 64, 90, 128, 180, 256])
_AROUND = np.linspace(-1, 1, 7)

_ANSWERS_TO_RELY = 4
_GAIN_SPREAD = 0.3  # of ln k
_DRIFT = 0.004  # of the span's width, per interval
_WANDER = 0.2  # of each change in the measurement
_LEAST_NOISE = 5e-4  # of the span's width


@dataclass(frozen=True, slots=True)
class Lag:
    """A lag in seconds, and how far from settled the output was when the history starts."""

    time_constant: float
    dead_time: float
    transient: float


@dataclass(frozen=True, slots=True)
class _Evidence:
    """A history with time in sampling intervals, and values in widths of the span."""

    times: Array
    settled: Array
    measured_at: Array
    whiten: Array  # (m − 1, m): differences the measurements, and makes their errors independent
    target: Array
    unsettled: float  # prior spread of a


def find_lag(track: Track, traits: Traits, noise: float) -> Lag | None:
    """Return the lag that explains the history clearly better than the track's own, if any."""
    table = to_table(track.history)
    measured_at = table[~np.isnan(table[:, MEASUREMENT]), TIME]
    if len(measured_at) < 2:
        return None
    interval = float(np.diff(measured_at[-8:]).mean())
    if not interval > 1e-9:
        return None
    confirmed = track.answered >= _ANSWERS_TO_RELY
    evidence = _weigh(table, interval, traits.width, noise, track.offset, confirmed)

    held = np.array([track.time_constant, track.dead_time]) / interval
    held_score = _score(evidence, held[:1], held[1:])[0].item()
    taus = _TIME_CONSTANTS if traits.seeks_time_constant else held[:1]
    thetas = _DEAD_TIMES if traits.seeks_dead_time else held[1:]
    if confirmed:  # a dead time beyond the history would explain any fault away
        thetas = thetas[thetas <= 2 * held[1] + held[0] + 3]
    # An endless lag would explain a load that comes in the middle of a response.
    longest = 2 * track.arrival_lag / interval + 3 if confirmed and track.arrival_lag else np.inf
    for reach in (1.0, 0.3, 0.0):
        scores, transients = _score(evidence, taus, thetas)
        scores[np.add.outer(taus, thetas) > longest] = np.inf
        best = np.unravel_index(np.argmin(scores), scores.shape)
        tau, theta = float(taus[best[0]]), float(thetas[best[1]])
        if not reach or tau == theta == 0:
            break
        if traits.seeks_time_constant:
            taus = tau * 2 ** (reach * _AROUND) if tau else np.linspace(0, 0.5, 3)
        if traits.seeks_dead_time:
            thetas = np.maximum(theta + reach * _AROUND * max(1.0, 0.3 * theta), 0)

    # Gaining or losing a lag takes clear evidence; adjusting one takes little.
    adjusts = held.any() and (tau or theta)
    if not held_score - scores[best] > (0.5 if adjusts else max(2.0, 0.25 * held_score)):
        return None
    return Lag(tau * interval, theta * interval, float(transients[best]) * traits.width)


def _weigh(
    table: Array, interval: float, width: float, noise: float, offset: float, confirmed: bool
) -> _Evidence:
    times = (table[:, TIME] - table[0, TIME]) / interval
    settled = (table[:, SETTLED] - table[0, SETTLED]) / width
    taken = ~np.isnan(table[:, MEASUREMENT])
    measured = (table[taken, MEASUREMENT] - table[0, SETTLED]) / width
    variance = max(noise / width, _LEAST_NOISE) ** 2

    difference = np.diff(np.eye(len(measured)), axis=0)
    changes = np.abs(np.diff(measured))
    if confirmed:  # a move that went unanswered then tells of the actuator, more than of the lag
        changes = np.maximum(changes, np.abs(np.diff(table[taken, LAGGED])) / width)
    wander = (_WANDER * changes) ** 2 + 0.01 * variance * np.diff(times[taken])
    covariance = variance * difference @ difference.T + np.diag(wander)
    whiten = np.asarray(np.linalg.solve(np.linalg.cholesky(covariance), difference), np.float64)
    unsettled = max(abs(measured[0]), abs(measured[0] - offset / width)) + _LEAST_NOISE
    return _Evidence(times, settled, times[taken], whiten, whiten @ measured, unsettled)


def _score(evidence: _Evidence, taus: Array, thetas: Array) -> tuple[Array, Array]:
    """Return −2 ln(posterior) and the transient a, each (time constants, dead times)."""
    rates = 1 / np.maximum(taus, 1e-9)[:, None]
    main = _responses(evidence, rates, thetas) @ evidence.whiten.T
    decay = evidence.unsettled * np.exp(-rates * evidence.measured_at) * (taus > 0)[:, None]
    lag_free = np.add.outer(taus, thetas) == 0
    side = np.where(lag_free[..., None], _DRIFT * evidence.measured_at, decay[:, None])
    side = side @ evidence.whiten.T

    # The side term has a unit prior, and is eliminated first.
    y = evidence.target
    side_size = 1 + np.einsum("abm,abm->ab", side, side)
    side_main, side_y = np.einsum("abm,abm->ab", side, main), side @ y
    zz = np.einsum("abm,abm->ab", main, main) - side_main**2 / side_size
    zy = main @ y - side_main * side_y / side_size
    yy = y @ y - side_y**2 / side_size
    gain = np.clip((zy + _GAIN_SPREAD**-2) / (zz + _GAIN_SPREAD**-2), 0.25, 4)
    scores = yy - 2 * gain * zy + gain**2 * zz + (np.log(gain) / _GAIN_SPREAD) ** 2
    scores += np.where(lag_free, 0, 2 + 0.3 * np.log1p(np.add.outer(taus, thetas)))
    transients = evidence.unsettled * (side_y - gain * side_main) / side_size
    return scores, transients * (taus > 0)[:, None]


def _responses(evidence: _Evidence, rates: Array, thetas: Array) -> Array:
    """Return z at the measurements, (time constants, dead times, measurements)."""
    times, settled = evidence.times, evidence.settled
    # What is left, at each record, of every earlier step in the settled value.
    since = times[:, None] - times[:-1]
    steps = np.diff(settled) * np.tri(len(times), len(times) - 1, -1)
    left = np.einsum("arc,rc->ar", np.exp(-np.clip(rates[..., None] * since, 0, 50)), steps)
    undelayed = settled - left

    when = evidence.measured_at - thetas[:, None]
    index = np.minimum(np.searchsorted(times, when - 1e-4), len(times) - 1)
    before = np.maximum(index - 1, 0)
    fading = np.exp(-np.clip(rates[..., None] * (when - times[before]), 0, 50))
    return np.asarray(settled[index] + (undelayed[:, before] - settled[index]) * fading)
