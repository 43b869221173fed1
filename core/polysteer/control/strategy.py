"""Choose the move: the minimiser of J (equation 20), or a stride on the way out of a stall."""

import math
from dataclasses import replace

from polysteer.control import escape
from polysteer.control.reach import Survey, emphasis, look_ahead_seconds
from polysteer.control.state import Journey, State
from polysteer.control.task import Move, Task

_STALL = 0.05  # a step that closes less of the reducible error
_NEAR = 0.05  # of the scale: where two_phase stops approaching
_SAME = 0.25  # share of a stall's error within which nothing has changed
_REMEMBERED_STALLS = 6
_BLOCKED = 1e300  # stands as the error of a goal that output limits bar the way to


def choose(task: Task, state: State, survey: Survey, reference: list[float]) -> tuple[Move, bool]:
    """Return the move, and whether the plant is left short of a better input that exists.

    That is a stall, or a ridge on the way back within the limits. Updates the draft's journey.
    """
    settings = task.setup.settings
    escaping, state.escaping = state.escaping, False
    if settings.strategy != "auto":
        state.journey = None
    elif state.stalls:
        _forget_if_outdated(task, state, reference)
        if state.journey is not None and (move := _travel(task, state, state.journey)):
            return move, False

    weights, windows = task.weights, task.windows()
    if settings.strategy == "two_phase":
        near = [max(tolerance, _NEAR) for tolerance in task.tolerances]
        if not task.reaches(task.values, near):
            outputs, boost = len(near), settings.approach_w1 / settings.w1
            weights = [boost * weight for weight in weights[:outputs]] + weights[outputs:]
    move = task.solve(weights, task.input, settings.w2, windows)
    if move.violated and settings.strategy == "auto" and task.setup.limits_moves:
        return _escape(task, state, move, escaping)
    if not _is_stall(task, move, survey):
        return move, False
    if settings.strategy == "auto" and (stride := _set_out(task, state, reference)):
        return stride, False
    return move, not task.is_flat_out(move)


def _escape(task: Task, state: State, move: Move, under_way: bool) -> tuple[Move, bool]:
    """Return a stride back towards the output limits in place of `move`, if one is needed."""
    if not (under_way or escape.is_trapped(task, move)):
        return move, False
    if (goal := escape.better_place(task, move, under_way=under_way)) is None:
        return move, False
    if (stride := escape.stride_towards(task, goal.input)) is None:
        return move, True
    state.escaping = True
    return stride, False


def _is_stall(task: Task, move: Move, survey: Survey) -> bool:
    before, after = task.error(task.values), task.error(move.values)
    if before - after >= _STALL * before or move.violated or task.reaches(move.values):
        return False
    best = survey.best_values(task)
    reducible = before - task.error(best)
    # Less than a tolerance is not worth a journey, unless it reaches the reference.
    worthwhile = reducible > task.band() or (reducible > 0.5 * before and task.reaches(best))
    return worthwhile and before - after < _STALL * reducible and after <= before + task.band()


def _forget_if_outdated(task: Task, state: State, reference: list[float]) -> None:
    """Drop the journey and the known stalls once the reference is another."""
    assert state.stalled_for is not None
    change = 0.0
    for old, new, weight, traits in zip(
        state.stalled_for, reference, task.weights, task.setup.traits, strict=False
    ):
        if (old is None) != math.isnan(new):
            change = math.inf
        elif old is not None:
            change += weight * ((new - old) / traits.scale) ** 2
    error = state.journey.error if state.journey else 0.0
    if math.sqrt(change) > max(_SAME * error, task.band()):
        state.journey, state.stalls, state.stalled_for = None, [], None


def _set_out(task: Task, state: State, reference: list[float]) -> Move | None:
    """Start for the nearest input that reaches the reference, unless that was tried in vain."""
    error, band = task.error(task.values), task.band()
    goal = _aim(task, task.input)
    if goal.violated or task.error(goal.values) >= error:
        return None

    # Where the model is wrong, each of two places can look better from the other. Being back in
    # the same stall, having done no better at the goal, is the sign of that.
    here = _error_at(task, state, task.input)
    there = _error_at(task, state, goal.input)
    if here is not None and there is not None and not _is_near(task, task.input, goal.input):
        unchanged = abs(here - error) <= max(_SAME * error, 2 * band)
        if unchanged and there >= error - band:
            return None
    _remember(task, state, task.input, error)
    state.stalled_for = [None if math.isnan(value) else value for value in reference]
    return _stride(task, state, Journey(goal.input, _misses(task, goal.values), error, task.input))


def _travel(task: Task, state: State, journey: Journey) -> Move | None:
    """Return the journey's next stride, or None if it is over."""
    actuators = task.setup.actuators
    state.journey = None
    for actuator, x, sent in zip(actuators, task.input, journey.sent, strict=True):
        low, high = actuator.stride(sent)
        if abs(x - sent) > 1.5 * max(sent - low, high - sent):
            return None  # someone else has moved the plant

    # The offset, a disturbance, the model or the limits may have changed what the goal gives.
    values = task.setup.surface.at(journey.goal, task.disturbance)
    misses = zip(_misses(task, values), journey.miss, task.weights, strict=False)
    changed = math.sqrt(sum(weight * (new - old) ** 2 for new, old, weight in misses))
    allowed = all(a.nearest(x) == x for a, x in zip(actuators, journey.goal, strict=True))
    if changed > task.band() or not (allowed and task.keeps_limits(values)):
        if task.reaches(task.values):
            return None
        start = task.input if changed > journey.error else journey.goal
        goal = _aim(task, start)
        if goal.violated:
            return None
        journey = replace(journey, goal=goal.input, miss=_misses(task, goal.values))
    return _stride(task, state, journey)


def _stride(task: Task, state: State, journey: Journey) -> Move | None:
    """Go as near to the goal as one stride and the limits allow."""
    actuators = task.setup.actuators
    distance = task.distance(task.input, journey.goal)
    strides = task.pin([a.stride(x) for a, x in zip(actuators, task.input, strict=True)])
    # A region that the output limits forbid may still be crossed in one longer move.
    for windows in (strides, task.windows()):
        move = task.solve([0.0] * len(task.weights), journey.goal, 1.0, windows)
        left = task.distance(move.input, journey.goal)
        if left < 1e-6:
            return move
        if distance - left > 0.01 * min(task.distance(move.input, task.input), distance) + 1e-9:
            state.journey = replace(journey, sent=move.input)
            return move
        if not task.setup.limits:
            break
    _remember(task, state, journey.goal, _BLOCKED)
    return None


def _aim(task: Task, start: list[float]) -> Move:
    """Return the input nearest to `start` among those that reach the reference, or come closest."""
    factor = emphasis(task, 100.0)
    weights = [factor * weight for weight in task.weights]
    return task.solve(weights, start, 1.0, task.bounds(), seconds=look_ahead_seconds(task))


def _misses(task: Task, values: list[float]) -> list[float]:
    return [values[j] - task.targets[j] for j in range(len(task.tolerances))]


def _is_near(task: Task, first: list[float], second: list[float]) -> bool:
    pairs = zip(task.setup.actuators, first, second, strict=True)
    return all(actuator.is_near(a, b) for actuator, a, b in pairs)


def _error_at(task: Task, state: State, input: list[float]) -> float | None:
    return next((error for place, error in state.stalls if _is_near(task, place, input)), None)


def _remember(task: Task, state: State, input: list[float], error: float) -> None:
    others = [stall for stall in state.stalls if not _is_near(task, stall[0], input)]
    state.stalls = [(input, error), *others[: _REMEMBERED_STALLS - 1]]
