"""All that can be worked out from a plant and its model before any step."""

import math
import zlib

import numpy as np

from polysteer.basis import Degrees, design
from polysteer.control.actuators import actuator_of
from polysteer.control.sheet import Sheet
from polysteer.control.surface import Surface
from polysteer.control.traits import traits_of
from polysteer.control.wording import plain
from polysteer.model import Model
from polysteer.plant import Array, Plant
from polysteer.solve import Solver

_WARNING_RANK = 8  # the most uncertain directions are enough to see a move leave the data
_DOUBT_SAMPLES = 256


class Setup:
    """A plant and its model, prepared.

    Attributes:
        surface: the rows of a step's problem. First each output over its scale, then, with
            caution, rows whose squares add up to Σ variance / scale².
        caution_rows: how many of the latter there are.
        fingerprint: changes with the model's values or the lags.
        sheets: those not in use. Each thread takes one for the time of a solve.
        obstacle: why no step can be solved, if so.
        inner_bounds: for each variable, where the model has data; None if it does not say.
        uncertainty: rows whose squares add up to over 1 where the model is unsure of an output.
    """

    def __init__(self, plant: Plant, model: Model) -> None:
        self.plant, self.model = plant, model
        self.settings = plant.control
        self.uses_sos = plant.control.solver == "sos"
        self.outputs = [model.outputs[name] for name in plant.output_names]
        self.traits = [
            traits_of(plant, output, own)
            for output, own in zip(plant.outputs, self.outputs, strict=True)
        ]
        self.actuators = [
            actuator_of(input, variable)
            for input, variable in zip(plant.inputs, model.variables, strict=False)
        ]
        self.has_levels = any(a.levels is not None for a in self.actuators)
        self.limits = sum((t.floor > -math.inf) + (t.ceiling < math.inf) for t in self.traits)
        self.limits_moves = any(a.max_move < math.inf for a in self.actuators)
        self.bounds = [(a.low, a.high) for a in self.actuators]
        self.has_stated_lag = any(
            t.lag_stated and (t.time_constant or t.dead_time) for t in self.traits
        )
        self.has_unobserved = any(own.unobserved for own in self.outputs)

        parts = [
            (own.degrees, own.coefficients[None] / traits.scale)
            for own, traits in zip(self.outputs, self.traits, strict=True)
        ]
        variances = self._variances() if self.settings.caution else []
        self.caution_rows = sum(len(rows) for _, rows in variances)
        self.surface = Surface(model.variables, len(plant.inputs), parts + variances)
        self.obstacle = self._find_obstacle()
        self.sheets: list[Sheet] = []
        self.solver = None if self.obstacle else Solver(self.surface.degrees)

        lags = [
            (t.time_constant, t.dead_time, t.seeks_time_constant, t.seeks_dead_time)
            for t in self.traits
        ]
        digest = repr((lags, [(v.min, v.max, v.basis) for v in model.variables])).encode()
        for own in self.outputs:
            digest += own.degrees.astype("<i8").tobytes() + own.coefficients.astype("<f8").tobytes()
        self.fingerprint = zlib.crc32(digest)

        self.uncertainty = self._doubts()
        seen = [own.seen for own in self.outputs if own.seen is not None]
        self.inner_bounds: list[list[float]] | None = None
        if seen:
            ranges = np.array(seen)
            self.inner_bounds = np.column_stack(
                [ranges[:, :, 0].max(axis=0), ranges[:, :, 1].min(axis=0)]
            ).tolist()

    def settled(self, values: list[float]) -> list[float]:
        """Return the outputs in their own units, from the surface's rows."""
        return [values[j] * traits.scale for j, traits in enumerate(self.traits)]

    def _doubts(self) -> Surface | None:
        parts = []
        for own, traits in zip(self.outputs, self.traits, strict=True):
            if (found := own.variance_factor(_WARNING_RANK)) is not None:
                limit = max(3 * traits.noise, 0.02 * traits.width)
                parts.append((found[0], found[1] / limit))
        # Most models are sure everywhere, and their steps need not ask. Half of these points'
        # coordinates are at a bound, where the doubt is greatest.
        shape = _DOUBT_SAMPLES, len(self.model.variables)
        u = np.random.default_rng(0).uniform(-2, 2, shape).clip(-1, 1)
        doubt = np.zeros(len(u))
        for degrees, rows in parts:
            doubt += np.square(design(self.model.bases, degrees, u) @ rows.T).sum(axis=1)
        if doubt.max() < 0.4:
            return None
        return Surface(self.model.variables, len(self.actuators), parts)

    def _variances(self) -> list[tuple[Degrees, Array]]:
        return [
            (found[0], found[1] / traits.scale)
            for own, traits in zip(self.outputs, self.traits, strict=True)
            if (found := own.variance_factor()) is not None
        ]

    def _find_obstacle(self) -> str | None:
        for actuator, variable in zip(self.actuators, self.model.variables, strict=False):
            if variable.basis != "legendre":
                return (
                    f"the model has {actuator.name} in the {variable.basis} basis, but steps need "
                    "legendre on inputs; change its basis and refit"
                )
            if actuator.low > actuator.high:
                return (
                    f"no allowed value of {actuator.name} lies within the model's bounds, "
                    f"{plain(variable.min)} to {plain(variable.max)}; change its bounds or "
                    "levels, or refit"
                )
        return None
