"""Small plants and rows for the model's tests."""

import numpy as np

from polysteer.plant import Plant

NOISE = 0.01


def cube(inputs=1, **model):
    """Return a plant with inputs x0, x1, … on [−1, 1] and the output y."""
    return Plant(
        inputs=[{"name": f"x{i}", "min": -1, "max": 1} for i in range(inputs)],
        outputs=[{"name": "y"}],
        model=model,
    )


def points(count, inputs=1, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (count, inputs))


def noisy(values, seed=0):
    return values + NOISE * np.random.default_rng([seed, 1]).standard_normal(len(values))


def bowl(x):
    return x[:, 0] ** 2 + 0.5 * x[:, -1]


def error(model, truth, x):
    """Return the root mean square of the model's error at `x`."""
    return np.sqrt(np.mean((model.evaluate(x)[0][:, 0] - truth(x)) ** 2))


def warnings_of(model):
    return " ".join(model.outputs["y"].quality.warnings)
