"""Error and input travel in closed loop, beside PI (SIMC) and the paper's plain controller.

Run as `python -m benchmarks.control`. polysteer learns each plant from 1,000 noisy rows of random
steps. PI is given the true lag, and the best of three true gains: the largest, the mean and the
median over the references' operating points.
"""

import argparse
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.control_peers import PaperController, SimcPI
from polysteer.control import Controller
from polysteer.model import fit
from polysteer.plant import Array, ControlSettings, Plant
from polysteer.simulate import Simulator, example, run

REFERENCES = 12
HURRIED = ControlSettings(w2=0.003, lead=8)


@dataclass(frozen=True)
class Case:
    """A plant, with its true lags in seconds."""

    name: str
    simulator: Callable[[int], Simulator]
    time_constant: Any
    dead_time: Any
    second_lag: float = 0.0

    @property
    def hold(self) -> int:
        """Steps for each reference: eight times the plant's own response time, or 40."""
        slowest = np.max(np.add(self.time_constant, self.dead_time)) + self.second_lag
        return max(round(8 * slowest / self.simulator(0).interval), 40)


def _case(name: str, function: Callable[..., Any], lag: Any, delay: Any, **more: Any) -> Case:
    count = np.size(lag)
    plant = Plant.model_validate(
        {
            "inputs": [{"name": f"x{i}", "min": -1, "max": 1} for i in range(count)],
            "outputs": [{"name": f"y{i}"} for i in range(count)],
        }
    )

    def simulator(seed: int) -> Simulator:
        return Simulator(plant, function, time_constant=lag, dead_time=delay, seed=seed, **more)

    return Case(name, simulator, lag, delay)


def _steep(x: float) -> float:
    return math.exp(2 * x)


def _cubic(x: float) -> float:
    return x**3 - x / 2


def _column(reflux: float, steam: float) -> tuple[float, float]:
    """The steady gains of a distillation column, whose two loops fight each other."""
    return 12.8 * reflux - 18.9 * steam, 6.6 * reflux - 19.4 * steam


def _wander(seconds: float) -> float:
    return 0.2 * math.sin(seconds / 60)


CASES = [
    _case("linear with lag", lambda x: x, 20, 4, noise=0.005),
    _case("gain varying 55-fold, no lag", _steep, 0, 0, noise=0.01),
    _case("gain varying 55-fold, with lag", _steep, 5, 2, noise=0.01),
    _case("non-monotonic, no lag", _cubic, 0, 0, noise=0.002),
    _case("non-monotonic, with lag", _cubic, 5, 2, noise=0.002),
    _case("coupled 2×2, no lag", _column, [0, 0], [0, 0], noise=0.05),
    _case("coupled 2×2, with lag", _column, [17, 14], [2, 4], noise=0.05),
    Case("two heaters", lambda seed: example("two_heaters", seed=seed), [120, 150], 10, 15),
    _case("drifting", math.exp, 5, 2, noise=0.005, drift=_wander),
]


def compare(case: Case, seed: int) -> dict[str, tuple[float, float]]:
    """Return each controller's mean absolute error, in % of the span, and its input travel.

    Travel is in input ranges for each change of reference.
    """
    rig = case.simulator(seed)
    plant = rig.plant
    low, high = np.array([(v.min, v.max) for v in plant.inputs]).T
    points = np.random.default_rng(seed).uniform(0.05, 0.95, (REFERENCES, len(low)))
    points = low + points * (high - low)
    references = np.array([np.ravel(rig.function(*x)) for x in points])
    settled = rig.experiments(200)
    span = np.ptp(settled["output"], axis=0)
    model = fit(plant, **rig.excite(1000, hold=case.hold // 4))

    def score(step: Callable[..., Any]) -> tuple[float, float]:
        trace = run(
            step,
            case.simulator(seed + 1000),
            lambda k: references[k // hold].tolist(),
            steps=REFERENCES * hold,
        )
        error = 100 * np.mean(np.abs(trace.output - trace.reference) / span)
        travel = np.abs(np.diff(trace.input, axis=0) / (high - low)).mean(axis=1).sum()
        return float(error), float(travel) / REFERENCES

    hold = case.hold
    slopes = _own_slopes(rig.function, points, (high - low) * 1e-5)
    gains = [
        np.sign(slopes.mean(axis=0)) * pick(np.abs(slopes), axis=0)
        for pick in (np.max, np.mean, np.median)
    ]
    # By SIMC's half rule, the second lag is shared between the first and the dead time.
    half = case.second_lag / 2
    lag = np.add(case.time_constant, half), np.add(case.dead_time, half), rig.interval
    hurried = plant.model_copy(update={"control": HURRIED})
    return {
        "floor": (100 * float(np.mean(_least_errors(case, references) / span)), 0.0),
        "PI": min(score(SimcPI(plant, gain, *lag).step) for gain in gains),
        "paper": score(PaperController(plant, fit(plant, **settled)).step),
        "default": score(Controller(plant, model).step),
        "hurried": score(Controller(hurried, model).step),
    }


def _least_errors(case: Case, references: Array) -> Array:
    """Return a mean error for each output that no controller beats, from one reference to the next.

    After its dead time, each output heads for the furthest value that any input gives, as if it
    had the inputs to itself and no second lag, and stops dead at its reference.
    """
    rig = case.simulator(0)
    axes = [np.linspace(v.min, v.max, 41) for v in rig.plant.inputs]
    values = np.array([np.ravel(rig.function(*x)) for x in itertools.product(*axes)])
    starts = np.vstack([rig.output, references[:-1]])
    furthest = np.where(references > starts, values.max(axis=0), values.min(axis=0))
    seconds = rig.interval * np.arange(1, case.hold + 1)[:, None, None] - case.dead_time
    left = np.exp(-np.maximum(seconds, 0) / np.maximum(case.time_constant, 1e-9))
    outputs = furthest + (starts - furthest) * left
    errors = np.maximum((references - outputs) * np.sign(references - starts), 0)
    return np.asarray(errors.mean(axis=(0, 1)))


def _own_slopes(function: Callable[..., Any], points: Array, nudge: Array) -> Array:
    """Return ∂y_i/∂x_i at each point."""
    return np.array(
        [
            [
                (np.ravel(function(*(x + step)))[i] - np.ravel(function(*x))[i]) / step[i]
                for i, step in enumerate(np.diag(nudge))
            ]
            for x in points
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = parser.parse_args().seeds
    print("Mean absolute error in % of the span (input travel in ranges for each new reference)\n")
    print("| Plant | Floor | PI | Paper | Default | ÷ PI | Hurried | ÷ PI |")
    print("|---|---|---|---|---|---|---|---|")
    for case in CASES:
        runs = [compare(case, seed) for seed in range(seeds)]
        means = {name: np.mean([one[name] for one in runs], axis=0) for name in runs[0]}
        cells = [case.name, f"{means.pop('floor')[0]:.2f}"]
        for name, (error, travel) in means.items():
            cells.append(f"{error:.2f} ({travel:.2f})")
            if name in ("default", "hurried"):
                cells.append(f"{error / means['PI'][0]:.2f}")
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
