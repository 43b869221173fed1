"""What a step answers, and the remarks that go with it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from polysteer.basis import FAMILIES
from polysteer.control.setup import Setup
from polysteer.control.state import Alarm, State
from polysteer.control.task import Move, Task
from polysteer.control.wording import plain

CODES = {"on_target": 0, "moving": 1, "stalled": 2, "unreachable": 3, "limited": 4, "held": 5}
_MARGIN = 0.05  # of a variable's range: random rows stop about this short of its bounds


@dataclass(slots=True)
class Outcome:
    """All that comes of one step.

    Attributes:
        reply: for the client, shaped like its request. Numbers are finite or None.
        values: the step's vectors, always by name.
        alarms: those that were raised or cleared.
        cut_short: time ran out, so a longer deadline may give a better answer.
        row: the observation to store, (inputs and disturbances, outputs, time).
    """

    reply: dict[str, Any]
    values: dict[str, dict[str, float]]
    state: State
    alarms: list[Alarm]
    cut_short: bool
    row: tuple[list[float], list[float], float] | None


@dataclass(slots=True)
class Observed:
    """All that comes of a batch of rows. `wild` indexes those with a wild output."""

    state: State
    wild: list[int]
    alarms: list[Alarm]


def by_name(names: Sequence[str], vector: Sequence[float | None]) -> dict[str, float]:
    """Return the entries of `vector` that are numbers."""
    named: dict[str, float] = {}
    for index, value in enumerate(vector):
        if value is not None and value == value:
            named[names[index]] = value
    return named


def broken_limits(task: Task, move: Move, barred: bool) -> str | None:
    """Return which limits the move cannot keep, if any. `barred`: a ridge hides a better input."""
    broken = [
        f"{actuator.name} is not yet back within its "
        f"{'bounds' if actuator.levels is None else 'levels'}, as max_move comes first"
        for actuator, x in zip(task.setup.actuators, move.input, strict=True)
        if not actuator.low <= x <= actuator.high
        or (actuator.levels is not None and actuator.nearest(x) != x)
    ]
    if move.violated:
        for traits, value in zip(task.setup.traits, task.predict(move.values), strict=True):
            if value > traits.ceiling:
                broken.append(
                    f"{traits.name} will be {plain(value)}, over its max {plain(traits.ceiling)}"
                )
            elif value < traits.floor:
                broken.append(
                    f"{traits.name} will be {plain(value)}, under its min {plain(traits.floor)}"
                )
        broken = broken or ["an output is at its limit"]
        if barred:
            broken.append(
                "another input does better, but the way there leads further past a limit, so move "
                "it by hand or widen the limit"
            )
    return "not every limit can be kept in this step: " + "; ".join(broken) if broken else None


def remark_on_inputs(setup: Setup, input: list[float], warnings: list[str]) -> None:
    """Warn of inputs that are well outside their bounds."""
    for declared, value in zip(setup.plant.inputs, input, strict=True):
        low, high = declared.min, declared.max
        if not low <= value <= high and max(low - value, value - high) > _MARGIN * (high - low):
            warnings.append(
                f"input {declared.name} is {plain(value)}, outside its bounds, {plain(low)} to "
                f"{plain(high)}; if that is a fault code, do not apply this step"
            )


def remark_on_disturbances(setup: Setup, disturbance: list[float], warnings: list[str]) -> None:
    """Warn of disturbances that the model does not cover."""
    for variable, value in zip(
        setup.model.variables[len(setup.actuators) :], disturbance, strict=True
    ):
        if not (variable.min <= value <= variable.max or FAMILIES[variable.basis].periodic):
            warnings.append(
                f"disturbance {variable.name} is {plain(value)}, outside the model's bounds, "
                f"{plain(variable.min)} to {plain(variable.max)}; the nearest bound is used"
            )


def remark_on_move(task: Task, move: Move, warnings: list[str]) -> None:
    """Warn of inputs that were left alone, and of a move that leaves the model's data."""
    setup = task.setup
    for i in task.fixed:
        warnings.append(
            f"{setup.actuators[i].name} is left as it is, since the observations do not show its "
            "effect; vary it on its own and refit"
        )
    if setup.has_levels:
        for actuator, old, new in zip(setup.actuators, task.input, move.input, strict=True):
            if new != old and actuator.is_held_back(old, new):
                warnings.append(
                    f"input {actuator.name} is {plain(old)}, off its level {plain(new)}, so the "
                    "next level is beyond max_move; send the level itself, or raise max_move"
                )
    if setup.uses_sos and setup.solver and not setup.solver.sos_fits:
        warnings.append("the model is too large for solver sos; the cheapest proof is used")
    if setup.inner_bounds is not None:
        for i, x in enumerate(move.input + task.disturbance):
            variable, (low, high) = setup.model.variables[i], setup.inner_bounds[i]
            if low <= x <= high:
                continue
            if max(low - x, x - high) > _MARGIN * (variable.max - variable.min):
                warnings.append(
                    f"{variable.name} at {plain(x)} is outside the model's data, {plain(low)} to "
                    f"{plain(high)}, so the prediction is an extrapolation"
                )
                return
    if setup.uncertainty is not None:
        spread = setup.uncertainty.at(move.input, task.disturbance)
        if math.hypot(*spread) > 1:
            warnings.append(
                "the move is outside the model's data, so the prediction is uncertain; add "
                "observations there, or raise caution"
            )
