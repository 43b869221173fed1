"""Ready-made plants: the paper's four control examples, and two that are more like real ones."""

import math
from typing import Any

from polysteer.plant import Plant, PolysteerError
from polysteer.plant.errors import unknown_name
from polysteer.simulate.simulator import Simulator


def _unit_plant(*names: str) -> Plant:
    inputs = [{"name": name, "min": -1, "max": 1} for name in names]
    return Plant.model_validate({"inputs": inputs, "outputs": [{"name": "y"}]})


def _bivariate(x1: float, x2: float) -> float:
    """exp(−½ xᵀΣ⁻¹x) / (√(2π) · |Σ|), with Σ = [[0.25, 0.3], [0.3, 1]].

    The paper prints √|Σ|, but only this form matches its coefficients and reaches its reference.
    """
    determinant = 0.16
    form = (x1 * x1 - 0.6 * x1 * x2 + 0.25 * x2 * x2) / determinant
    return math.exp(-form / 2) / (math.sqrt(2 * math.pi) * determinant)


def _two_heaters(first: float, second: float) -> tuple[float, float]:
    """Each heater also warms its neighbour, and losses grow faster than the temperature."""
    powers = (0.7 * first + 0.2 * second, 0.25 * first + 0.5 * second)
    near, far = (21 + power / (1 + power / 400) for power in powers)
    return near, far


_HEATERS = Plant.model_validate(
    {
        "inputs": [{"name": f"heater{i}", "min": 0, "max": 100, "unit": "%"} for i in (1, 2)],
        "outputs": [{"name": f"temperature{i}", "unit": "°C"} for i in (1, 2)],
    }
)
_PAPER = {"plant": _unit_plant("x"), "noise": 0.01}
_EXAMPLES: dict[str, dict[str, Any]] = {
    "x_sin_x": {**_PAPER, "function": lambda x: x * math.sin(x), "start": 0.6, "reference": 0.5},
    "exponential": {**_PAPER, "function": math.exp, "start": -0.5, "reference": 1.5},
    "bivariate": {
        **_PAPER,
        "plant": _unit_plant("x1", "x2"),
        "function": _bivariate,
        "start": [-0.5, 0.5],
        "reference": 1.0,
    },
    "cubic": {**_PAPER, "function": lambda x: x**3 - x / 2, "start": -0.7, "reference": 0.4},
    "drifting": {
        **_PAPER,
        "function": math.exp,
        "start": 0.0,
        "reference": 1.5,
        "drift": lambda seconds: 0.25 * math.sin(2 * math.pi * seconds / 600),
    },
    "two_heaters": {
        "plant": _HEATERS,
        "function": _two_heaters,
        "start": [0.0, 0.0],
        "reference": [55.0, 50.0],
        "interval": 5.0,
        "time_constant": [120.0, 150.0],
        "second_lag": 15.0,
        "dead_time": 10.0,
        "noise": 0.1,
    },
}
EXAMPLES = tuple(_EXAMPLES)


def example(name: str, **changes: Any) -> Simulator:
    """Return a new simulator of one of `EXAMPLES`. `changes` replace its arguments.

    `x_sin_x`, `exponential`, `bivariate` and `cubic` are the paper's control examples a to d,
    with their starts and references.
    """
    if name not in _EXAMPLES:
        raise PolysteerError(unknown_name("example", name, EXAMPLES))
    return Simulator(**{**_EXAMPLES[name], **changes})
