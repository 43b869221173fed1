"""One step's situation, and the problems that it puts to the solver.

Errors are in units of each output's scale. Inputs are in the plant's units everywhere but
inside `solve`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from polysteer.control.setup import Setup
from polysteer.solve import Problem

Window = tuple[float, float]
_FAR = 1e7  # scales. Beyond this, rounding would hide which way the cost falls


@dataclass(slots=True)
class Move:
    """An input, and what is proven about it.

    Attributes:
        values: each row of the surface at `input`.
        violated: whether an output's limit is not kept.
    """

    input: list[float]
    values: list[float]
    cost: float
    lower_bound: float
    method: str
    violated: bool
    cut_short: bool


@dataclass(slots=True)
class Task:
    """What one step has to work with. Lists run over the rows of the surface, or the inputs.

    Attributes:
        values: each row at `input`.
        weights: of the rows in the cost, with w1 applied; 0 for an output with no reference.
        targets, floors, ceilings: for the rows, with the offset taken off.
        tolerances: for the outputs.
        fixed: the inputs that must stay, since their effect was not observed.
        deadline: on `perf_counter`.
        cut_short: set once any solve runs out of time.
    """

    setup: Setup
    input: list[float]
    disturbance: list[float]
    values: list[float]
    weights: list[float]
    targets: list[float]
    floors: list[float]
    ceilings: list[float]
    tolerances: list[float]
    fixed: Sequence[int]
    deadline: float
    cut_short: bool = False

    def error(self, values: list[float]) -> float:
        """Return the root of the cost's first part: the errors, and any caution."""
        total = 0.0
        for value, target, weight in zip(values, self.targets, self.weights, strict=False):
            total += weight * (value - target) * (value - target)
        return math.sqrt(total)

    def band(self) -> float:
        """Return the error with every output just at its tolerance."""
        return math.sqrt(
            sum(w * t * t for w, t in zip(self.weights, self.tolerances, strict=False))
        )

    def reaches(self, values: list[float], tolerances: list[float] | None = None) -> bool:
        """Say whether every steered output is within its tolerance."""
        for value, target, weight, tolerance in zip(
            values, self.targets, self.weights, tolerances or self.tolerances, strict=False
        ):
            if weight and abs(value - target) > tolerance:
                return False
        return True

    def keeps_limits(self, values: list[float]) -> bool:
        """Say whether every output is within its limits, but for rounding."""
        rows = zip(self.floors, values, self.ceilings, strict=True)
        return all(floor - 1e-6 <= value <= ceiling + 1e-6 for floor, value, ceiling in rows)

    def distance(self, first: list[float], second: list[float]) -> float:
        """Return the distance between two inputs, in their scales."""
        pairs = zip(self.setup.actuators, first, second, strict=True)
        return math.hypot(*((a - b) / actuator.scale for actuator, a, b in pairs))

    def matters(self, output: int) -> bool:
        """Say whether the move depends on this output."""
        limited = self.floors[output] > -math.inf or self.ceilings[output] < math.inf
        return limited or self.weights[output] > 0

    def windows(self) -> list[Window]:
        """Return what each input may be after this step."""
        actuators = self.setup.actuators
        return self.pin(
            [a.window(x, a.max_move) for a, x in zip(actuators, self.input, strict=True)]
        )

    def bounds(self) -> list[Window]:
        """Return what each input may be after any number of steps."""
        return self.pin([(a.low, a.high) for a in self.setup.actuators])

    def pin(self, windows: list[Window]) -> list[Window]:
        """Return `windows` with each fixed input as close to where it is as they allow."""
        for i in self.fixed:
            stay = self.setup.actuators[i].nearest(self.input[i])
            stay = min(max(stay, windows[i][0]), windows[i][1])
            windows[i] = (stay, stay)
        return windows

    def solve(
        self,
        weights: list[float],
        centre: list[float],
        move_weight: float,
        windows: list[Window],
        *,
        seconds: float | None = None,
    ) -> Move:
        """Minimise Σ weights · error² + move_weight · Σ ((x − centre) / scale)² within limits.

        With `seconds` it is a look ahead, which may not take all the time that is left.
        """
        setup = self.setup
        assert setup.solver is not None
        middle, move_weights, lower, upper = [], [], [], []
        unseen = 0.0  # the cost of fixed inputs, which may lie outside the solver's box
        for actuator, x, (low, high) in zip(setup.actuators, centre, windows, strict=True):
            origin, half = actuator.origin, actuator.half
            start, end = (low - origin) / half - 1, (high - origin) / half - 1
            if low == high:
                start = end = min(max(start, -1.0), 1.0)
                unseen += move_weight * ((low - x) / actuator.scale) ** 2
            middle.append(start if low == high else (x - origin) / half - 1)
            move_weights.append(move_weight * actuator.move_weight)
            lower.append(start)
            upper.append(end if end < 1 else 1.0)
        levels = None
        if setup.has_levels:
            levels = tuple(
                None if low == high else actuator.unit_levels
                for actuator, (low, high) in zip(setup.actuators, windows, strict=True)
            )
        targets = self.targets
        if far := max(map(abs, targets)) > _FAR:
            targets = self._within_reach()
        rows = np.array([weights, targets, self.floors, self.ceilings])
        box = np.array([middle, move_weights, lower, upper])
        problem = Problem(
            setup.surface.given(self.disturbance),
            *(rows[0], rows[1], rows[2], rows[3]),
            *(box[0], box[1], box[2], box[3]),
            levels,
        )
        left = self.deadline - perf_counter()
        solution = setup.solver.solve(
            problem,
            seconds=max(left if seconds is None else min(seconds, left / 2), 0.0),
            sos=seconds is None and setup.settings.solver == "sos",
        )
        if solution.cut_short and (seconds is None or seconds > left / 2):
            self.cut_short = True

        input = []
        for actuator, u, x, start, end, (low, high) in zip(
            setup.actuators, solution.point.tolist(), centre, lower, upper, windows, strict=True
        ):
            # The ends, the centre and the levels come back exactly, not through the mapping.
            value = low if u <= start else high if u >= end else actuator.from_unit(u, x)
            input.append(low if value < low else high if value > high else value)
        values = solution.values.tolist()
        cost, bound = solution.cost + unseen, solution.lower_bound + unseen
        if far:
            cost, bound = self._restore(weights, targets, values, cost, bound)
        return Move(
            input, values, cost, bound, solution.method, solution.violation > 0, solution.cut_short
        )

    def _extents(self) -> list[tuple[float, float]]:
        """Return, for each row, a middle and how far from it the row can be at most."""
        coefficients = self.setup.surface.given(self.disturbance)
        peaks = np.sqrt(self.setup.surface.degrees + 0.5).prod(axis=1)
        middles = coefficients[:, 0] * peaks[0]
        radii = np.abs(coefficients[:, 1:]) @ peaks[1:]
        return list(zip(middles.tolist(), radii.tolist(), strict=True))

    def _within_reach(self) -> list[float]:
        """Return the targets, with those that are absurdly far brought nearer on their side."""
        return [
            min(max(target, middle - _FAR * (radius + 1)), middle + _FAR * (radius + 1))
            for target, (middle, radius) in zip(self.targets, self._extents(), strict=True)
        ]

    def _restore(
        self,
        weights: list[float],
        used: list[float],
        values: list[float],
        cost: float,
        bound: float,
    ) -> tuple[float, float]:
        """Return the cost and bound for the true targets, from those for the `used` ones.

        (t − p)² − (t′ − p)² = (t − t′)(t + t′ − 2p), which is least where p is nearest to t.
        """
        for weight, target, near, value, (middle, radius) in zip(
            weights, self.targets, used, values, self._extents(), strict=True
        ):
            nearest = middle + math.copysign(radius, target - near)
            cost += weight * (target - near) * (target + near - 2 * value)
            bound += weight * (target - near) * (target + near - 2 * nearest)
        return cost, min(bound, cost)
