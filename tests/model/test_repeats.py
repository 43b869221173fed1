import numpy as np
import pytest

from polysteer.model import fit
from tests.model.plants import NOISE, cube, error, noisy, points, warnings_of


def wave(x):
    return np.sin(2 * x[:, 0]) + 0.5 * x[:, -1] ** 2


def coverage(model, inputs):
    x = points(2000, inputs, seed=9)
    predicted = model.predict(x)
    return np.mean(abs(predicted.output["y"] - noisy(wave(x), 9)) <= 1.96 * predicted.std["y"])


@pytest.mark.parametrize(("inputs", "copied"), [(1, 30), (2, 60), (2, 10)])
def test_copied_rows_give_the_model_of_the_originals(inputs, copied):
    x = points(30 * inputs, inputs)
    y = noisy(wave(x))
    order = np.r_[np.arange(len(x)), np.tile(np.arange(copied), 4)]
    once, copies = fit(cube(inputs), x, y), fit(cube(inputs), x[order], y[order])
    probes = points(200, inputs, seed=1)
    assert error(copies, lambda x: once.evaluate(x)[0][:, 0], probes) < NOISE
    assert copies.outputs["y"].noise == pytest.approx(once.outputs["y"].noise, rel=0.3)
    assert copies.outputs["y"].quality.rows == len(order)


@pytest.mark.parametrize("jitter", [0.0, 3e-4])
@pytest.mark.parametrize("inputs", [1, 2])
def test_readings_that_share_the_error_of_their_run_do_not_bend_the_model(inputs, jitter):
    random = np.random.default_rng(0)
    runs = points(30 * inputs, inputs)
    x = runs.repeat(20, axis=0)
    y = noisy(wave(runs)).repeat(20) + NOISE / 10 * random.standard_normal(len(x))
    model = fit(cube(inputs), x + jitter * random.standard_normal(x.shape), y)
    assert error(model, wave, points(500, inputs, seed=1)) < 2 * NOISE
    assert model.outputs["y"].rmspe > 0.7 * NOISE
    assert coverage(model, inputs) > 0.85
    assert "each setting counts once" in warnings_of(model)


def test_independent_repeats_all_count():
    x = np.linspace(-1, 1, 20).repeat(50)[:, None]
    model = fit(cube(), x, noisy(wave(x)))
    assert error(model, wave, x) < NOISE / 5
    assert not warnings_of(model)


@pytest.mark.parametrize("noise", [0.0, NOISE])
def test_a_repeated_factorial_design_is_fitted_at_every_setting(noise):
    def saddle(x):
        return x[:, 0] ** 2 - x[:, 1] ** 2 + x[:, 0] * x[:, 1] + x[:, 0]

    x = np.stack(np.meshgrid(*[[-1.0, 0.0, 1.0]] * 2), axis=-1).reshape(-1, 2).repeat(5, axis=0)
    y = saddle(x) + noise * np.random.default_rng(0).standard_normal(len(x))
    assert error(fit(cube(2), x, y), saddle, x) < noise + 1e-5


def test_many_rows_at_a_few_settings_get_a_warning():
    x = points(5).repeat(20, axis=0)
    assert "only 5 settings" in warnings_of(fit(cube(), x, noisy(wave(x))))
