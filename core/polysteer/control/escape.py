"""The way back within the output limits, where no move within `max_move` comes nearer to them.

A polynomial ripples where the plant is flat, and each ripple is a local minimum of the violation.
Those are crossed. A real ridge is not, since the limits are there to protect the plant.
"""

import math
from dataclasses import replace

from polysteer.control.reach import look_ahead_seconds
from polysteer.control.task import Move, Task

_RIPPLE = 0.1  # scales by which the violation may grow on the way
_HEADWAY = 0.05  # a move that removes this share of the violation needs no help
_POINTS = 32  # at which the way is looked at


def is_trapped(task: Task, move: Move) -> bool:
    """Say whether `move`, the least violation within `max_move`, is as good as no move."""
    before, after = _excess(task, task.values), _excess(task, move.values)
    return after > (1 - _HEADWAY) * before and not task.is_flat_out(move)


def better_place(task: Task, move: Move, *, under_way: bool) -> Move | None:
    """Return the nearest input with the least violation, if that is worth going to."""
    nothing = [0.0] * len(task.weights)
    goal = task.solve(nothing, task.input, 1.0, task.bounds(), seconds=look_ahead_seconds(task))
    worthwhile = 0.0 if under_way else max(task.tolerances)
    gain = _excess(task, move.values) - _excess(task, goal.values)
    return goal if gain > worthwhile or not goal.violated else None


def stride_towards(task: Task, goal: list[float]) -> Move | None:
    """Return the move that comes nearest to `goal`, or None if a ridge is in the way."""
    way = [_values_at(task, goal, point / _POINTS) for point in range(_POINTS + 1)]
    if max(_excess(task, values) for values in way) > _excess(task, task.values) + _RIPPLE:
        return None
    rows = list(zip(*way, strict=True))
    # The margin is for what lies between the points.
    margin = _RIPPLE / _POINTS
    eased = replace(
        task,
        floors=[
            min(floor, min(row) - margin) for floor, row in zip(task.floors, rows, strict=True)
        ],
        ceilings=[
            max(top, max(row) + margin) for top, row in zip(task.ceilings, rows, strict=True)
        ],
    )
    move = eased.solve([0.0] * len(task.weights), goal, 1.0, task.windows())
    task.cut_short |= eased.cut_short
    if move.violated or task.distance(move.input, goal) >= task.distance(task.input, goal):
        return None
    return replace(move, violated=_excess(task, move.values) > 0)


def _values_at(task: Task, goal: list[float], share: float) -> list[float]:
    ends = zip(task.setup.actuators, task.input, goal, strict=True)
    input = [actuator.nearest(start + share * (end - start)) for actuator, start, end in ends]
    return task.setup.surface.at(input, task.disturbance)


def _excess(task: Task, values: list[float]) -> float:
    rows = zip(task.floors, values, task.ceilings, strict=True)
    return math.hypot(*(max(floor - value, value - ceiling, 0.0) for floor, value, ceiling in rows))
