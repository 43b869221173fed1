"""A plant in software: a static map, then dead time, lag, drift and a noisy sensor."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polysteer.plant import Array, Plant, PolysteerError
from polysteer.plant.values import Values, require_finite, to_vector

_SUBSTEPS = 10  # per interval, where two lags follow each other


class Simulator:
    """A simulated plant, which starts settled at `start`.

    Args:
        plant: its declaration.
        function: the settled outputs, from one number for each input and then each disturbance.
        start: the first input. Default: the middle of each range, or the first level.
        reference: one that is worth trying; `run` uses it by default.
        interval: seconds between steps. It may be changed between them.
        time: epoch seconds at the start.
        time_constant, second_lag, dead_time: seconds, for all outputs or for each.
        noise: the standard deviation of a measurement.
        resolution: measurements are multiples of this; 0 for any value.
        drift: seconds since the start -> what is added to the outputs, unmeasured.
        disturbance: seconds since the start -> the measured disturbances.

    Attributes:
        input, disturbance: what the plant had in the last interval.
        output: the true outputs now.
        time: now.
    """

    def __init__(
        self,
        plant: Plant,
        function: Callable[..., ArrayLike],
        *,
        start: Values | None = None,
        reference: Values | None = None,
        interval: float = 1.0,
        time: float = 0.0,
        time_constant: ArrayLike = 0.0,
        second_lag: ArrayLike = 0.0,
        dead_time: ArrayLike = 0.0,
        noise: ArrayLike = 0.0,
        resolution: float = 0.0,
        drift: Callable[[float], ArrayLike] | None = None,
        disturbance: Callable[[float], ArrayLike] | None = None,
        seed: int = 0,
    ) -> None:
        if not interval > 0:
            raise PolysteerError("interval must be above 0 seconds")
        self.plant, self.function, self.reference = plant, function, reference
        self.interval, self.time, self._started = interval, time, time
        self._lags, self._second_lags, self._delays, self._noise = (
            np.broadcast_to(np.asarray(values, dtype=float), len(plant.outputs))
            for values in (time_constant, second_lag, dead_time, noise)
        )
        self._resolution, self._drift, self._disturbance = resolution, drift, disturbance
        self._random = np.random.default_rng(seed)

        middle = [v.levels[0] if v.levels else (v.min + v.max) / 2 for v in plant.inputs]
        self.input = self._read(middle if start is None else start)
        self.disturbance = self._disturbances()
        settled = self._settled(self.input + self.disturbance)
        self._past = [(-np.inf, settled)]  # the settled outputs, and since when
        self._first, self._second = settled.copy(), settled.copy()
        self.output: list[float] = (settled + self._drifted()).tolist()

    def apply(self, input: Values) -> list[float]:
        """Hold `input` for one interval, and return the measurement at its end."""
        self.input = self._read(input)
        start = self.time - self._started
        self.time += self.interval
        self.disturbance = self._disturbances()
        self._past.append((start, self._settled(self.input + self.disturbance)))
        while len(self._past) > 1 and self._past[1][0] <= start - self._delays.max():
            del self._past[0]
        for j in range(len(self.output)):
            self._respond(j, start - self._delays[j])
        self.output = (self._second + self._drifted()).tolist()
        return self.measure()

    def measure(self) -> list[float]:
        """Return what the sensors read now."""
        return self._sense(np.array(self.output)).tolist()  # type: ignore[no-any-return]

    def experiments(self, count: int) -> dict[str, Any]:
        """Return settled experiments at random points, as arguments for `fit`."""
        x = self._draw(count)
        y = self._sense(np.array([self._settled(row) for row in x.tolist()]) + self._drifted())
        return self._columns(x, y)

    def excite(self, count: int, *, hold: int = 10) -> dict[str, Any]:
        """Run `count` intervals of random steps, each held for about `hold` of them.

        Returns the timed rows, as arguments for `fit`.
        """
        x, y, times = [], [], []
        input = np.array(self.input)
        until = np.zeros(len(input))
        for k in range(count):
            due = until <= k
            input[due] = self._draw(1)[0, : len(input)][due]
            until[due] = k + hold * self._random.uniform(0.5, 1.5, due.sum())
            y.append(self.apply(input.tolist()))
            x.append(self.input + self.disturbance)
            times.append(self.time)
        return {**self._columns(np.array(x), np.array(y)), "time": np.array(times)}

    def _respond(self, j: int, start: float) -> None:
        """Advance output j over the interval whose cause began at `start`."""
        end, slack = start + self.interval, 1e-9 * self.interval
        ends = [since for since, _ in self._past[1:]] + [end]
        for (since, settled), until in zip(self._past, ends, strict=True):
            if (duration := min(until, end) - max(since, start)) <= slack:
                continue
            pieces = _SUBSTEPS if self._second_lags[j] else 1
            first, second = (
                np.exp(-duration / pieces / lag) if lag else 0.0
                for lag in (self._lags[j], self._second_lags[j])
            )
            for _ in range(pieces):
                self._first[j] = settled[j] + first * (self._first[j] - settled[j])
                self._second[j] = self._first[j] + second * (self._second[j] - self._first[j])

    def _read(self, input: Values) -> list[float]:
        names = self.plant.input_names
        return require_finite("input", to_vector("input", input, names), names)

    def _settled(self, x: list[float]) -> Array:
        return np.asarray(self.function(*x), dtype=float).reshape(len(self.plant.outputs))

    def _drifted(self) -> Array:
        return np.asarray(self._drift(self.time - self._started) if self._drift else 0.0, float)

    def _disturbances(self) -> list[float]:
        if self._disturbance is None:
            return [(v.min + v.max) / 2 for v in self.plant.disturbances]
        return [float(value) for value in np.ravel(self._disturbance(self.time - self._started))]

    def _sense(self, output: Array) -> Array:
        noisy = output + self._noise * self._random.standard_normal(output.shape)
        if self._resolution:
            noisy = np.round(noisy / self._resolution) * self._resolution
        return np.asarray(noisy)

    def _draw(self, count: int) -> Array:
        columns = [
            self._random.choice(levels, count)
            if (levels := getattr(v, "levels", None))
            else self._random.uniform(v.min, v.max, count)
            for v in self.plant.variables
        ]
        return np.column_stack(columns)

    def _columns(self, x: Array, y: Array) -> dict[str, Any]:
        inputs = len(self.plant.inputs)
        columns = {"input": x[:, :inputs], "output": y}
        return {**columns, "disturbance": x[:, inputs:]} if self.plant.disturbances else columns
