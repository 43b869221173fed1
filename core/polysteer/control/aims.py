"""What a step aims at, and whether the plant is there."""

import math
from collections.abc import Sequence
from dataclasses import replace

from polysteer.control.clock import plant_time
from polysteer.control.history import respond
from polysteer.control.noticing import has_lag
from polysteer.control.request import Request
from polysteer.control.setup import Setup
from polysteer.control.state import State, Track
from polysteer.control.task import Task

_LEAD_STEPS = 1.25
_FRESH = 10  # steps for which a measurement says more of the present than the offset does


def pose(
    setup: Setup,
    state: State,
    request: Request,
    disturbance: list[float],
    values: list[float],
    deadline: float,
) -> Task:
    """Return the step's task. `values` are the surface's rows at the request's input."""
    settings = setup.settings
    weights, targets, floors, ceilings, tolerances, offsets = [], [], [], [], [], []
    for j, traits in enumerate(setup.traits):
        track, reference = state.tracks[j], request.reference[j]
        # Turned off, the offset is still tracked, to judge the sensor by.
        offset = track.offset if settings.offset_gain else 0.0
        offsets.append(offset)
        scale, steered = traits.scale, reference == reference
        if settings.lead and steered and track.time_constant:
            reference += _lead(state, track, settings.lead, reference - offset)
        weights.append(settings.w1 * traits.weight if steered else 0.0)
        targets.append((reference - offset) / scale if steered else 0.0)
        floors.append((traits.floor - offset) / scale)
        ceilings.append((traits.ceiling - offset) / scale)
        tolerances.append((traits.tolerance or traits.band(track.noise)) / scale)
    if extra := setup.caution_rows:
        weights += [settings.caution] * extra
        targets += [0.0] * extra
        floors += [-math.inf] * extra
        ceilings += [math.inf] * extra
    task = Task(
        setup,
        request.input,
        disturbance,
        values,
        weights,
        targets,
        floors,
        ceilings,
        tolerances,
        offsets,
        (),
        deadline,
    )
    if setup.has_unobserved:
        task.fixed = _unobserved_inputs(task)
    return task


def without_lead(task: Task, reference: list[float]) -> Task:
    """Return the task for the reference itself, which is what a status speaks of."""
    targets = task.targets.copy()
    for j, traits in enumerate(task.setup.traits):
        if task.weights[j]:
            targets[j] = (reference[j] - task.offsets[j]) / traits.scale
    return replace(task, targets=targets)


def is_on_target(state: State, task: Task, reference: list[float], settled: list[float]) -> bool:
    """Say whether every steered output is within its tolerance now."""
    for j, track in enumerate(state.tracks):
        traits = task.setup.traits[j]
        if not task.weights[j]:
            continue
        if track.wild:
            return False
        tolerance = task.tolerances[j] * traits.scale
        error = track.error if track.count and track.age <= _FRESH else task.offsets[j]
        now = track.lagged if has_lag(track) else settled[j]
        if abs(now + error - reference[j]) > tolerance:
            return False
        # On another clock than the measurements, a step's input has not reached the track.
        if track.age and abs(settled[j] - track.settled) > tolerance and has_lag(track):
            return False
    return True


def _lead(state: State, track: Track, lead: float, wanted: float) -> float:
    """Return how far past the reference to aim, which makes the lag 1 + `lead` times shorter.

    It acts on the model's forecast for one dead time ahead, so that delay is not in its loop.
    """
    now, interval = plant_time(state.clock), state.clock.usual
    if not (interval and track.history):
        return 0.0
    lag = track.time_constant, track.dead_time
    forecast = respond(track.history, track.lagged, now, now + track.dead_time, *lag)
    # A lag cannot be shortened to less than a few steps without ringing.
    return min(lead, track.time_constant / (_LEAD_STEPS * interval)) * (wanted - forecast)


def _unobserved_inputs(task: Task) -> Sequence[int]:
    unobserved = {
        i for j, own in enumerate(task.setup.outputs) if task.matters(j) for i in own.unobserved
    }
    return [i for i in range(len(task.input)) if i in unobserved]
