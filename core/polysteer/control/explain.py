"""The cost along one input, which shows why a move was chosen."""

from time import perf_counter
from typing import Any

import numpy as np

from polysteer.control.law import Law
from polysteer.control.request import Request
from polysteer.control.state import State
from polysteer.plant import PolysteerError

_MOST_POINTS = 1000


def cost_along(
    law: Law, state: State, request: Request, input_index: int, count: int
) -> dict[str, Any]:
    """Return J along one input, with the others at the move that this request would get.

    Returns:
        `name`, `current`, `chosen` and `goal` (None unless leaving a stall) for that input, and
        lists over `x`: `cost`, its parts `error` (with any caution) and `move`, `allowed`, and
        `predicted` by output. `x` has about `count` points, the chosen one and any levels.
    """
    if not 0 <= input_index < len(request.input) or not 2 <= count <= _MOST_POINTS:
        raise PolysteerError(f"choose one of the plant's inputs, and 2 to {_MOST_POINTS} points")
    state = law.draft(state, request.now)
    deadline = perf_counter() + law.plant.control.deadline_ms / 1000
    decision = law.decide(state, request, deadline, None, [])
    if (task := decision.task) is None or task.setup.obstacle:
        raise PolysteerError(f"there is no cost to show: {decision.reason}")
    setup = task.setup
    actuator, (low, high) = setup.actuators[input_index], task.windows()[input_index]
    chosen = decision.move.input if decision.move else request.input
    grid = np.linspace(actuator.low, actuator.high, count).tolist()
    xs = sorted({*grid, actuator.nearest(chosen[input_index]), *(actuator.levels or ())})

    errors, moves, allowed, rows = [], [], [], []
    for x in xs:
        point = [*chosen[:input_index], x, *chosen[input_index + 1 :]]
        values = setup.surface.at(point, task.disturbance)
        rows.append(task.predict(values))
        errors.append(task.error(values) ** 2)
        moves.append(setup.settings.w2 * task.distance(point, request.input) ** 2)
        allowed.append(low <= x <= high and actuator.nearest(x) == x and task.keeps_limits(values))
    return {
        "name": actuator.name,
        "current": request.input[input_index],
        "chosen": chosen[input_index],
        "goal": state.journey.goal[input_index] if state.journey else None,
        "x": xs,
        "cost": [error + move for error, move in zip(errors, moves, strict=True)],
        "error": errors,
        "move": moves,
        "allowed": allowed,
        "predicted": {t.name: [row[j] for row in rows] for j, t in enumerate(setup.traits)},
    }
