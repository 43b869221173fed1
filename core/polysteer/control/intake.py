"""Bring a draft state up to date with what a step or a batch of rows says about the plant."""

import math

import numpy as np
from numpy.typing import NDArray

from polysteer.control import clock, demand, disturbances, history, tracking
from polysteer.control.noticing import has_lag
from polysteer.control.request import Request
from polysteer.control.sensor import noise_of
from polysteer.control.setup import Setup
from polysteer.control.state import State, Track
from polysteer.control.traits import Traits
from polysteer.control.wording import plain
from polysteer.plant import Array, Plant, Rows

_FOLLOWED_ROWS = 64  # of a batch; the rest are only checked for wild values
_SEARCHED_ROWS = 4
_OUTSIDE = 0.05  # of an input's range: further out, the model's error says nothing of the offset


def adopt(state: State, setup: Setup) -> None:
    """Carry the state over to this setup's model and lags."""
    inputs = len(setup.actuators)
    if len(state.tracks) != len(setup.traits) or state.point is None:
        state.tracks = [Track() for _ in setup.traits]
        settled = [0.0] * len(setup.traits)
    else:
        settled = setup.settled(setup.surface.at(state.point[:inputs], state.point[inputs:]))
    for j, traits in enumerate(setup.traits):
        if not state.steps and state.tracks[j].roaming > 0.05 * traits.width:
            # Experiments all over the map, and no loop to disturb: that offset was mostly the
            # old model's error.
            state.tracks[j] = Track()
        tracking.rebase(state.tracks[j], traits, settled[j] - state.tracks[j].settled)
    state.basis = setup.fingerprint


def take_step(
    state: State,
    setup: Setup,
    request: Request,
    disturbance: list[float],
    settled: list[float],
    before: list[float] | None,
    warnings: list[str],
) -> None:
    """Advance the tracks to the step's time, and take in its measurements.

    `before` is `settled` under the earlier disturbances, where they have just changed.
    """
    time, tracks = state.clock, state.tracks
    measurement = request.measurement
    measured = measurement is not None and not all(map(math.isnan, measurement))
    for track in tracks:
        track.age += 1
    for j in request.blank:
        tracks[j].blanks += 1
    # Measurements set the clock. A step on another clock must not pull it away from theirs.
    if time.measured and not measured and not clock.follows(time, request.time, request.now):
        return
    if before is not None and measurement is not None:
        settled = list(map(_as_felt, tracks, setup.traits, measurement, before, settled))
    point = request.input + disturbance
    unsure = _advance(state, setup, point, settled, request.time, request.now)
    if request.disturbance and not all(map(math.isnan, request.disturbance)):
        state.disturbed_at = clock.plant_time(time)
    if measurement is None or not measured:
        return

    time.measured, time.behind = True, 0
    inside = _is_inside(setup, request.input)
    at = clock.plant_time(time)
    for j, value in enumerate(measurement):
        if value != value:
            continue
        track, traits = tracks[j], setup.traits[j]
        _hear(track, request.now)
        if inside and not tracking.measure(track, traits, value, settled[j], at, unsure=unsure):
            warnings.append(
                f"measurement {traits.name} is {plain(value)}, far from the expected "
                f"{plain(track.lagged + track.error)}, and is not acted on"
            )


def note_reference(state: State, setup: Setup, reference: list[float]) -> None:
    """Note which outputs are being steered away from where they are."""
    for j, track in enumerate(state.tracks):
        if track.count:
            traits = setup.traits[j]
            demand.note_reference(track, traits, reference[j], noise_of(track, traits))


def take_rows(state: State, plant: Plant, setup: Setup | None, rows: Rows, now: float) -> list[int]:
    """Take in the newest timed rows, and return the indices of all rows with a wild output."""
    timed = np.flatnonzero(~np.isnan(rows.time))
    if len(timed) > 2 and (np.diff(rows.time[timed]) < 0).mean() > 0.9:
        timed = timed[::-1]  # newest first, as some historians send them
    followed = timed[-_FOLLOWED_ROWS:]
    inputs = len(plant.inputs)
    if setup is None:
        if len(followed) and plant.disturbances:
            disturbances.take(state, plant, None, rows.x[followed[-1], inputs:].tolist(), (), [])
        return []

    wild: list[int] = []
    if len(followed) < len(rows):
        absurd = _absurd(state, setup, rows.y)
        absurd[followed] = False
        wild = np.flatnonzero(absurd).tolist()
    if not len(followed):
        return wild

    stamps = rows.time[followed].tolist()
    time = state.clock
    if _is_too_old(state, rows.y[followed[-1]].tolist(), stamps[-1]) and all(
        stamp < (time.stamp or 0.0) for stamp in stamps
    ):
        if not clock.starts_run(time, stamps[0]):
            return wild
        _go_back(state, setup, stamps[0], now)
    # A backlog in the same batch as current rows.
    oldest = sorted(stamps)[len(stamps) // 2] - max(clock.MAX_AGE, _typical(stamps) * len(stamps))

    points, outputs = rows.x[followed].tolist(), rows.y[followed].tolist()
    for k, (point, measurement, stamp) in enumerate(zip(points, outputs, stamps, strict=True)):
        follows_newest = k > 0 and stamps[k - 1] == time.stamp
        if (
            follows_newest
            and _is_too_old(state, measurement, stamp)
            and clock.stays_back(time, stamps[k:])
        ):
            _go_back(state, setup, stamp, now)
        search = len(stamps) - k <= _SEARCHED_ROWS
        if stamp >= oldest and not _take_row(state, setup, point, measurement, stamp, now, search):
            wild.append(int(followed[k]))
    return sorted(wild)


def _go_back(state: State, setup: Setup, stamp: float, now: float) -> None:
    """Start a new run at an earlier time."""
    settled = [track.settled for track in state.tracks]
    _advance(state, setup, state.point or [], settled, stamp, now)


def _take_row(
    state: State,
    setup: Setup,
    point: list[float],
    measurement: list[float],
    stamp: float,
    now: float,
    search: bool,
) -> bool:
    """Take in one row. Return False if it has a wild output."""
    time, inputs = state.clock, len(setup.actuators)
    late = time.stamp is not None and stamp < time.stamp
    if late and _is_too_old(state, measurement, stamp):
        if not clock.returns(time, stamp):
            return True
        late = False
    inside, sent = _is_inside(setup, point), point[inputs:]
    if state.point:
        point = _without_codes(setup, point, state.point)
    settled = setup.settled(setup.surface.at(point[:inputs], point[inputs:]))
    newest = sent and (not late or stamp + time.shift >= state.disturbed_at)
    if newest:  # before the tracks advance, since a sensor that returns shifts them
        disturbances.take(state, setup.plant, setup, sent, (), [])
    unsure = False if late else _advance(state, setup, point, settled, stamp, now)
    if newest:
        state.disturbed_at = stamp + time.shift
    if any(value == value for value in measurement):
        time.measured, time.behind = True, 0

    believed, at = True, stamp + time.shift
    for track, traits, value, own in zip(
        state.tracks, setup.traits, measurement, settled, strict=True
    ):
        if value == value and not (track.count and at < track.measured_at):
            _hear(track, now)
            if inside:
                believed &= tracking.measure(
                    track, traits, value, own, at, late=late, unsure=unsure, search=search
                )
    return believed


def _without_codes(setup: Setup, point: list[float], earlier: list[float]) -> list[float]:
    """Return `point` with each fault code replaced by the earlier value."""
    inputs = len(setup.actuators)
    # An input's own bounds may have been narrowed while it was far from the new ones.
    variables = (*setup.model.variables[:inputs], *setup.plant.disturbances)
    return [
        value if disturbances.is_believable(variable, value) else kept
        for variable, value, kept in zip(variables, point, earlier, strict=True)
    ]


def _as_felt(track: Track, traits: Traits, measurement: float, before: float, now: float) -> float:
    """Return `before` if a disturbance was reported ahead of its effect, and else `now`."""
    if has_lag(track) or abs(now - before) <= 2 * noise_of(track, traits):
        return now
    found = measurement - track.error
    return before if track.count and abs(found - before) < abs(found - now) else now


def _advance(
    state: State, setup: Setup, point: list[float], settled: list[float], stamp: float, now: float
) -> bool:
    time = state.clock
    start = None if time.stamp is None else time.stamp + time.shift
    unsure = clock.tick(time, stamp, now, evenly=stamp == now and not setup.has_stated_lag)
    end = stamp + time.shift
    if start is None or start > end:
        start = end
    for j, track in enumerate(state.tracks):
        tracking.advance(track, settled[j], start, end)
    state.point = point
    return unsure


def _hear(track: Track, now: float) -> None:
    track.gap = max(track.age - 1, track.gap - 1, 0) if track.count else 0
    track.age = track.blanks = 0
    track.heard = now


def _is_too_old(state: State, measurement: list[float], stamp: float) -> bool:
    """Say whether a row is past the age limit, or older than what is known of its outputs."""
    time = state.clock
    if time.stamp is None or stamp >= time.stamp:
        return False
    at = stamp + time.shift
    return time.stamp - stamp > clock.MAX_AGE or not any(
        at >= track.measured_at
        if track.count
        else time.measured or not track.history or at >= history.start_of(track.history)
        for track, value in zip(state.tracks, measurement, strict=True)
        if value == value
    )


def _typical(stamps: list[float]) -> float:
    return float(np.median(np.abs(np.diff(stamps)))) if len(stamps) > 2 else 0.0


def _is_inside(setup: Setup, input: list[float]) -> bool:
    for i, actuator in enumerate(setup.actuators):
        if not -_OUTSIDE <= (input[i] - actuator.origin) / (2 * actuator.half) <= 1 + _OUTSIDE:
            return False
    return True


def _absurd(state: State, setup: Setup, y: Array) -> NDArray[np.bool_]:
    """Mark the rows with an output further from the model's span than twice its width."""
    middles = [
        sum(t.span) / 2 + own.offset for t, own in zip(setup.traits, state.tracks, strict=True)
    ]
    return np.asarray((np.abs(y - middles) > [2.5 * t.width for t in setup.traits]).any(axis=1))
