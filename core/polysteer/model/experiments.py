"""Suggest the inputs to try next."""

from dataclasses import dataclass

import numpy as np

from polysteer.basis import design, to_unit
from polysteer.model.surrogate import Model
from polysteer.plant import Array, Plant, PolysteerError, Rows
from polysteer.plant.errors import quote

MAX_EXPERIMENTS = 1000
_KNOWN_ROWS = 2000  # the most earlier rows to keep away from


@dataclass(eq=False)
class _Doubt:
    """One output's uncertainty at each candidate: `loads`, (candidates, R), in units of noise."""

    loads: Array

    def information(self) -> Array:
        return np.asarray(np.log1p(np.einsum("ij,ij->i", self.loads, self.loads)))

    def observe(self, candidate: int) -> None:
        """Condition on a measurement there, by Potter's square-root update."""
        load = self.loads[candidate].copy()
        total = 1 + load @ load
        self.loads -= np.outer(self.loads @ load, load / (total + np.sqrt(total)))


def suggest_experiments(plant: Plant, model: Model | None, rows: Rows | None, count: int) -> Array:
    """Return `count` inputs to try, (count, inputs), within bounds and levels, best first.

    Without a fitted model, each is as far as possible from the others and from `rows`. With one,
    each is where a measurement would tell most, given those before it. Inputs at which the model
    predicts an output beyond its limits are passed over. Disturbances are taken at their latest.
    """
    if isinstance(count, bool) or not 1 <= count <= MAX_EXPERIMENTS:
        raise PolysteerError(f"count is {quote(count)}; ask for 1 to {MAX_EXPERIMENTS} experiments")
    pool = _candidates(plant, max(512, 4 * count))
    doubts: list[_Doubt] = []
    if model is not None:
        x = np.hstack([pool, np.tile(_disturbances(plant, model, rows), (len(pool), 1))])
        safe = _within_limits(plant, model, x)
        pool, doubts = pool[safe], _doubts(model, x[safe])

    u = to_unit(plant.inputs, pool)
    gaps = np.full(len(pool), 4.0 * len(plant.inputs))  # squared, to the nearest input tried
    if rows is not None and not doubts:
        tried = rows.x[:: len(rows) // _KNOWN_ROWS + 1, : len(plant.inputs)]
        for point in np.clip(to_unit(plant.inputs, tried), -3, 3):
            gaps = np.fmin(gaps, np.square(u - point).sum(axis=1))
    uses = np.zeros(len(pool))
    chosen = []
    for _ in range(count):
        # Distance counts a little even with a model, which may be wrong about where it is sure.
        worth = gaps**0.25 * (sum(doubt.information() for doubt in doubts) if doubts else 1.0)
        best = int(np.argmax(np.where(uses == uses.min(), worth, -1.0)))
        chosen.append(best)
        uses[best] += 1
        gaps = np.minimum(gaps, np.square(u - u[best]).sum(axis=1))
        for doubt in doubts:
            doubt.observe(best)
    return pool[chosen]


def _candidates(plant: Plant, size: int) -> Array:
    """Return distinct allowed inputs: a Latin hypercube that reaches the bounds, and corners."""
    random = np.random.default_rng(0)
    shares = random.permuted(np.tile(np.linspace(0, 1, size), (len(plant.inputs), 1)), axis=1)
    corners = random.integers(0, 2, (len(plant.inputs), 16 if len(plant.inputs) <= 3 else 0))
    columns = []
    for variable, share in zip(plant.inputs, np.hstack([shares, corners]), strict=True):
        if variable.levels is None:
            column = variable.min + share * (variable.max - variable.min)
            columns.append(np.clip(column, variable.min, variable.max))
        else:
            index = np.minimum(share * len(variable.levels), len(variable.levels) - 1)
            columns.append(np.array(variable.levels)[index.astype(np.intp)])
    return np.unique(np.column_stack(columns), axis=0)


def _disturbances(plant: Plant, model: Model, rows: Rows | None) -> Array:
    inputs = len(plant.inputs)
    low, high = np.array([(v.min, v.max) for v in model.variables]).T[:, inputs:]
    if rows is None or not len(rows):
        return np.asarray((low + high) / 2)
    return np.asarray(np.clip(rows.x[-1, inputs:], low, high))


def _within_limits(plant: Plant, model: Model, x: Array) -> np.typing.NDArray[np.bool_]:
    """Return where the outputs are predicted to keep their limits, or else to come closest."""
    mean, _ = model.evaluate(x)
    excess = np.zeros(len(x))
    for output, own, values in zip(plant.outputs, model.outputs.values(), mean.T, strict=True):
        if output.min is not None or output.max is not None:
            excess += np.abs(values - np.clip(values, output.min, output.max)) / np.ptp(own.span)
    excess = np.nan_to_num(excess, nan=np.inf)
    return np.asarray(excess <= (0.0 if excess.min() == 0 else np.sort(excess)[len(x) // 20]))


def _doubts(model: Model, x: Array) -> list[_Doubt]:
    # Far outside the model's bounds the variance is vast in any case; this keeps it finite.
    u = np.clip(to_unit(model.variables, x), -3, 3)
    doubts = []
    for output in model.outputs.values():
        if (variance := output.variance_factor()) is not None:
            noise = max(output.noise or 0.0, 1e-6 * float(np.ptp(output.span)))
            doubts.append(_Doubt(design(model.bases, variance[0], u) @ variance[1].T / noise))
    return doubts
