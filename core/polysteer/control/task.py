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
from polysteer.control.sheet import Sheet
from polysteer.solve import Problem, Solution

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
        offsets: those in force, in the outputs' own units.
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
    offsets: list[float]
    fixed: Sequence[int]
    deadline: float
    cut_short: bool = False

    def error(self, values: list[float]) -> float:
        """Return the root of the cost's first part: the errors, and any caution."""
        total, targets = 0.0, self.targets
        for k, weight in enumerate(self.weights):
            miss = values[k] - targets[k]
            total += weight * miss * miss
        return math.sqrt(total)

    def band(self) -> float:
        """Return the error with every output just at its tolerance."""
        total = 0.0
        for j, tolerance in enumerate(self.tolerances):
            total += self.weights[j] * tolerance * tolerance
        return math.sqrt(total)

    def reaches(self, values: list[float], tolerances: list[float] | None = None) -> bool:
        """Say whether every steered output is within its tolerance."""
        for j, tolerance in enumerate(tolerances or self.tolerances):
            if self.weights[j] and abs(values[j] - self.targets[j]) > tolerance:
                return False
        return True

    def predict(self, values: list[float]) -> list[float]:
        """Return where the outputs settle, in their own units and with the offset."""
        predicted = []
        for j, traits in enumerate(self.setup.traits):
            value = values[j] * traits.scale + self.offsets[j]
            # Scaling there and back must not put a kept limit a rounding error past itself.
            if self.floors[j] <= values[j] <= self.ceilings[j]:
                value = min(max(value, traits.floor), traits.ceiling)
            predicted.append(value)
        return predicted

    def keeps_limits(self, values: list[float]) -> bool:
        """Say whether every output is within its limits, but for rounding."""
        rows = zip(self.floors, values, self.ceilings, strict=True)
        return all(floor - 1e-6 <= value <= ceiling + 1e-6 for floor, value, ceiling in rows)

    def distance(self, first: list[float], second: list[float]) -> float:
        """Return the distance between two inputs, in their scales."""
        pairs = zip(self.setup.actuators, first, second, strict=True)
        return math.hypot(*((a - b) / actuator.scale for actuator, a, b in pairs))

    def is_flat_out(self, move: Move) -> bool:
        """Say whether an input moves as fast as `max_move` allows, which is slow but no stall."""
        moves = zip(self.setup.actuators, move.input, self.input, strict=True)
        return any(abs(new - old) >= 0.999 * actuator.max_move for actuator, new, old in moves)

    def matters(self, output: int) -> bool:
        """Say whether the move depends on this output."""
        limited = self.floors[output] > -math.inf or self.ceilings[output] < math.inf
        return limited or self.weights[output] > 0

    def windows(self) -> list[Window]:
        """Return what each input may be after this step."""
        if not self.setup.limits_moves:
            return self.bounds()
        return self.pin(
            [a.window(self.input[i], a.max_move) for i, a in enumerate(self.setup.actuators)]
        )

    def bounds(self) -> list[Window]:
        """Return what each input may be after any number of steps."""
        return self.pin(self.setup.bounds.copy()) if self.fixed else self.setup.bounds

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
        setup, actuators = self.setup, self.setup.actuators
        middle, move_weights, lower, upper = [], [], [], []
        unseen = 0.0  # the cost of fixed inputs, which may lie outside the solver's box
        for i, actuator in enumerate(actuators):
            (low, high), origin, half = windows[i], actuator.origin, actuator.half
            start, end = (low - origin) / half - 1, (high - origin) / half - 1
            if low == high:
                start = end = min(max(start, -1.0), 1.0)
                unseen += move_weight * ((low - centre[i]) / actuator.scale) ** 2
            middle.append(start if low == high else (centre[i] - origin) / half - 1)
            move_weights.append(move_weight * actuator.move_weight)
            lower.append(start)
            upper.append(end if end < 1 else 1.0)
        far = math.hypot(*self.targets) > _FAR
        targets = self._within_reach() if far else self.targets

        try:
            sheet = setup.sheets.pop()
        except IndexError:
            sheet = Sheet(len(weights), len(actuators))
        sheet.fill(
            *weights, *targets, *self.floors, *self.ceilings, *middle, *move_weights, *lower, *upper
        )
        solution = self._run(sheet.problem, windows, seconds)
        setup.sheets.append(sheet)

        # The ends, the centre and the levels come back exactly, not through the mapping.
        input = solution.point.tolist()
        for i, u in enumerate(input):
            low, high = windows[i]
            if lower[i] < u < upper[i]:
                actuator = actuators[i]
                x = centre[i] if u == middle[i] else actuator.origin + actuator.half * (u + 1)
                if actuator.levels is not None:
                    x = actuator.nearest(x)
                input[i] = low if x < low else high if x > high else x
            else:
                input[i] = low if u <= lower[i] else high
        values = solution.values.tolist()
        cost, bound = solution.cost + unseen, solution.lower_bound + unseen
        if far:
            cost, bound = self._restore(weights, targets, values, cost, bound)
        return Move(
            input, values, cost, bound, solution.method, solution.violation > 0, solution.cut_short
        )

    def _run(self, problem: Problem, windows: list[Window], seconds: float | None) -> Solution:
        setup = self.setup
        assert setup.solver is not None
        problem.coefficients = setup.surface.given(self.disturbance)
        if setup.has_levels:
            problem.levels = tuple(
                None if low == high else actuator.unit_levels
                for actuator, (low, high) in zip(setup.actuators, windows, strict=True)
            )
        left = self.deadline - perf_counter()
        if seconds is None:
            solution = setup.solver.solve(problem, seconds=left, sos=setup.uses_sos)
        else:
            solution = setup.solver.solve(problem, seconds=min(seconds, left / 2))
        if solution.cut_short and (seconds is None or seconds > left / 2):
            self.cut_short = True
        return solution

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
