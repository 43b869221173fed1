"""What a step aims at, and whether the plant is there."""

import math
from collections.abc import Sequence

from polysteer.control.request import Request
from polysteer.control.setup import Setup
from polysteer.control.state import State
from polysteer.control.task import Task
from polysteer.control.tracking import has_lag

_FRESH = 10  # steps for which a measurement says more of the present than the offset does


def offsets_of(state: State, setup: Setup) -> list[float]:
    """Return the offsets in force. Turned off, they are still tracked, to judge the sensors."""
    if setup.settings.offset_gain == 0:
        return [0.0] * len(state.tracks)
    return [track.offset for track in state.tracks]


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
    weights, targets, floors, ceilings, tolerances = [], [], [], [], []
    for traits, track, reference, offset in zip(
        setup.traits, state.tracks, request.reference, offsets_of(state, setup), strict=True
    ):
        scale, steered = traits.scale, reference == reference
        weights.append(settings.w1 * traits.weight if steered else 0.0)
        targets.append((reference - offset) / scale if steered else 0.0)
        floors.append((traits.floor - offset) / scale)
        ceilings.append((traits.ceiling - offset) / scale)
        tolerances.append(traits.band(track.noise) / scale)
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
        (),
        deadline,
    )
    if setup.has_unobserved:
        task.fixed = _unobserved_inputs(task)
    return task


def is_on_target(state: State, task: Task, settled: list[float]) -> bool:
    """Say whether every steered output is within its tolerance now."""
    offsets = offsets_of(state, task.setup)
    for j, (track, traits) in enumerate(zip(state.tracks, task.setup.traits, strict=True)):
        if not task.weights[j]:
            continue
        if track.wild:
            return False
        wanted, tolerance = task.targets[j] * traits.scale, task.tolerances[j] * traits.scale
        error = track.error if track.count and track.age <= _FRESH else offsets[j]
        now = track.lagged if has_lag(track) else settled[j]
        if abs(now + error - offsets[j] - wanted) > tolerance:
            return False
        # On another clock than the measurements, a step's input has not reached the track.
        if track.age and abs(settled[j] - track.settled) > tolerance and has_lag(track):
            return False
    return True


def _unobserved_inputs(task: Task) -> Sequence[int]:
    unobserved = {
        i for j, own in enumerate(task.setup.outputs) if task.matters(j) for i in own.unobserved
    }
    return [i for i in range(len(task.input)) if i in unobserved]
