"""Rows of the kinds that break fitting libraries."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polysteer.basis import FAMILIES
from polysteer.model import FitError, Model, fit
from polysteer.plant import Plant
from tests.model.plants import NOISE, bowl, cube, error, noisy, points, warnings_of


def test_identical_rows_get_a_message_that_the_inputs_never_varied():
    with pytest.raises(FitError, match="the inputs never varied in the 500 rows"):
        fit(cube(2), np.full((500, 2), 0.3), np.ones(500))


@pytest.mark.parametrize("level", [0.0, 5.0, -1e9])
def test_a_constant_output_gives_a_constant_with_a_usable_span(level):
    model = fit(cube(2), points(100, 2), np.full(100, level))
    output = model.outputs["y"]
    assert output.degrees.tolist() == [[0, 0]]
    assert model.predict([0.5, 0.5]).output["y"] == pytest.approx(level, rel=1e-9, abs=1e-9)
    assert output.span[0] < level < output.span[1]
    assert "never changed" in warnings_of(model)


@pytest.mark.parametrize("degree", ["auto", 3])
def test_a_frozen_input_gets_no_effect_and_much_doubt(degree):
    x = points(200, 2)
    x[:, 1] = 0.3
    model = fit(cube(2, degree=degree), x, noisy(bowl(x)))
    assert model.outputs["y"].unobserved == (1,)
    assert not model.outputs["y"].degrees[:, 1].any()
    assert model.predict([0, 0.3]).std["y"] < 1.5 * NOISE
    assert model.predict([0, -0.7]).std["y"] > 20 * NOISE
    assert "'x1' never varied" in warnings_of(model)


@pytest.mark.parametrize("inputs", [1, 2])
def test_an_input_that_only_jitters_is_unobserved(inputs):
    x = points(200, inputs)
    x[:, -1] = 0.3 + 0.001 * x[:, -1]
    model = fit(cube(inputs), x, noisy(bowl(x)))
    assert model.outputs["y"].unobserved == (inputs - 1,)
    assert model.predict([[0.0] * (inputs - 1) + [-0.7]]).std["y"] > 20 * NOISE


def test_inputs_that_moved_together_are_both_unobserved():
    x = points(200, 3)
    x[:, 2] = -x[:, 1]
    model = fit(cube(3), x, noisy(bowl(x)))
    assert model.outputs["y"].unobserved == (1, 2)
    assert model.predict([0, 0.8, 0.8]).std["y"] > 10 * model.predict([0, 0.8, -0.8]).std["y"]


def test_a_clear_effect_over_a_narrow_range_counts_as_observed():
    x = 0.02 * points(200)
    assert fit(cube(), x, noisy(30 * x[:, 0])).outputs["y"].unobserved == ()


def test_an_input_shown_to_be_idle_stays_observed_through_a_dwell():
    x = np.vstack([points(60, 2), 0.001 * points(20_000, 2, seed=1)])
    assert fit(cube(2), x, noisy(x[:, 0])).outputs["y"].unobserved == ()


def test_variables_near_1e_minus_9_beside_1e9_give_the_tame_result():
    x, new = points(200, 2), points(50, 2, seed=1)
    y = noisy(np.exp(x[:, 0]) * x[:, 1])
    plant = Plant(
        inputs=[{"name": "a", "min": 1e-9, "max": 3e-9}, {"name": "b", "min": 1e9, "max": 3e9}],
        outputs=[{"name": "y"}],
    )
    tame = fit(cube(2), x, y).evaluate(new)
    for unit in (1e-9, 1e9):
        mean, std = fit(plant, (x + 2) * [1e-9, 1e9], y * unit).evaluate((new + 2) * [1e-9, 1e9])
        np.testing.assert_allclose(mean / unit, tame[0], atol=NOISE / 100)
        np.testing.assert_allclose(std / unit, tame[1], rtol=0.02)


def test_a_large_level_does_not_drown_small_changes():
    x = points(200)
    model = fit(cube(), x, 1e9 + noisy(bowl(x)))
    assert error(model, lambda x: 1e9 + bowl(x), points(200, seed=1)) < NOISE / 2


@pytest.mark.parametrize("inputs", [1, 3])
def test_noiseless_rows_are_fitted_to_rounding(inputs):
    x = points(150, inputs)
    model = fit(cube(inputs), x, bowl(x))
    assert error(model, bowl, points(200, inputs, seed=1)) < 1e-6
    assert len(model.outputs["y"].degrees) == 3


def test_fault_codes_and_missing_values_cost_only_their_rows():
    x = points(200)
    y = noisy(bowl(x))
    x[:20], x[20], y[21], y[22] = -9999, np.nan, np.inf, 1e300
    model = fit(cube(), x, y)
    assert (model.variables[0].min, model.variables[0].max) == (-1, 1)
    assert model.outputs["y"].quality.left_out == 23
    assert error(model, bowl, points(200, seed=1)) < NOISE / 2
    assert "23 of 200 rows were left out" in warnings_of(model)


def test_rows_from_before_the_bounds_were_narrowed_still_count():
    x = 4 * points(100)
    model = fit(cube(), x, noisy(bowl(x)))
    assert model.outputs["y"].quality.rows == 100
    assert (model.variables[0].min, model.variables[0].max) == (x.min(), x.max())
    assert error(model, bowl, points(200, seed=1)) < NOISE / 2


def test_a_direction_past_its_bounds_wraps_around():
    wind = {"name": "wind", "min": 0, "max": 360, "basis": "fourier"}
    x = 180 * points(200)[:, 0]
    model = fit(Plant(inputs=[wind], outputs=[{"name": "y"}]), x, noisy(np.sin(np.radians(x))))
    assert (model.variables[0].min, model.variables[0].max) == (0, 360)
    assert model.predict(270).output["y"] == pytest.approx(-1, abs=NOISE)
    assert not warnings_of(model)


@settings(max_examples=60)
@given(
    bases=st.lists(st.sampled_from(list(FAMILIES)), min_size=1, max_size=3),
    count=st.integers(0, 60),
    step=st.sampled_from([1e-9, 0.3, 1.0, 3.0]),
    width=st.sampled_from([1e-6, 0.1, 1.0, 5.0]),
    size=st.sampled_from([1e-40, 1e-9, 1.0, 1e25]),
    noise=st.sampled_from([0.0, 0.01, 10.0]),
    degree=st.sampled_from(["auto", 0, 1, 6]),
)
def test_any_rows_give_a_finite_model_that_installs_or_a_fit_error(
    bases, count, step, width, size, noise, degree
):
    inputs = [{"name": f"x{i}", "min": -1, "max": 1, "basis": b} for i, b in enumerate(bases)]
    plant = Plant(inputs=inputs, outputs=[{"name": "y"}], model={"degree": degree})
    x = width * step * np.round(points(count, len(bases), seed=count) / step)
    y = size * (bowl(x) + noise * points(count, seed=1)[:, 0])
    try:
        model = fit(plant, x, y)
    except FitError as refusal:
        assert "usable observations" in str(refusal) or "never varied" in str(refusal)
        return
    installed = Model.from_dict(json.loads(json.dumps(model.to_dict(), allow_nan=False)), plant)
    assert np.isfinite(installed.evaluate(points(20, len(bases)))).all()
