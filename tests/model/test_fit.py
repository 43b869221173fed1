import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from polysteer.model import FitError, fit, fit_rows
from polysteer.plant import Plant, PolysteerError, Rows
from tests.model.plants import NOISE, bowl, cube, error, noisy, points

OVEN = Plant(
    inputs=[{"name": "heater", "min": 0, "max": 100}],
    disturbances=[{"name": "ambient", "min": -10, "max": 40}],
    outputs=[{"name": "temperature"}, {"name": "power"}],
)


def untimed(x, y):
    return Rows(x, y[:, None], np.full(len(y), np.nan))


def oven_rows():
    heater, ambient = (points(120, 2) * [50, 25] + [50, 15]).T
    return heater, ambient, noisy(0.5 * heater + ambient), noisy(heater**2 / 100)


@pytest.mark.parametrize("prior", ["integral", "simulation"])
def test_a_square_is_found_with_its_exact_coefficients_and_noise(prior):
    x = points(400)
    output = fit(cube(prior=prior), x, noisy(x[:, 0] ** 2)).outputs["y"]
    terms = dict(zip(output.degrees[:, 0], output.coefficients, strict=True))
    assert len(terms) <= 4
    assert (terms[0], terms[2]) == pytest.approx((0.4714, 0.4216), abs=0.003)
    assert (output.noise, output.rmspe) == pytest.approx((NOISE, NOISE), rel=0.12)


def test_without_the_garrote_a_degree_keeps_every_term_up_to_it():
    x = points(200, 3)
    y = noisy(bowl(x))
    full = fit(cube(3, degree=3, garrote=False), x, y).outputs["y"]
    additive = fit(cube(3, degree=3, garrote=False, interaction_order=1), x, y).outputs["y"]
    assert (len(full.degrees), len(additive.degrees)) == (20, 10)
    assert full.quality.garrote_bound is None


@pytest.mark.parametrize("seed", range(4))
def test_no_term_is_kept_that_is_far_too_small_to_matter(seed):
    x = points(200, 2, seed)
    y = noisy(np.tanh(x[:, 0] / 2 + 0.5) + 0.3 * x[:, 1], seed)
    assert abs(fit(cube(2), x, y).outputs["y"].coefficients).min() > NOISE / 50


def test_automatic_terms_respect_the_interaction_order():
    x = points(400, 4)
    output = fit(cube(4, interaction_order=2), x, noisy(np.exp(x.sum(axis=1) / 2))).outputs["y"]
    assert np.count_nonzero(output.degrees, axis=1).max() == 2


def test_too_many_terms_are_refused_with_a_remedy():
    x = points(100, 8)
    with pytest.raises(FitError, match=r"model\.degree 9 in 8 variables .* lower it"):
        fit(cube(8, degree=9), x, noisy(bowl(x)))


def test_a_few_relevant_variables_are_found_among_many():
    x = points(500, 12)
    model = fit(cube(12), x, noisy(bowl(x)))
    shares = model.outputs["y"].quality.shares
    assert error(model, bowl, points(500, 12, seed=1)) < NOISE / 2
    assert len(model.outputs["y"].degrees) <= 10
    assert shares["x0"] + shares["x11"] > 0.999


def test_fine_detail_is_not_mistaken_for_noise():
    def ripple(x):
        return np.sin(18 * x[:, 0]) + x[:, 1]

    x = points(600, 2)
    assert error(fit(cube(2), x, noisy(ripple(x))), ripple, points(500, 2, seed=1)) < NOISE


def test_a_long_dwell_does_not_let_the_garrote_spoil_the_rest_of_the_map():
    def truth(x):
        return np.exp(x[:, 0])

    x = np.vstack([points(100), 0.3 + 0.002 * points(20_000, seed=1)])
    assert error(fit(cube(), x, noisy(truth(x))), truth, points(500, seed=2)) < NOISE / 2


def test_the_same_rows_give_the_same_model():
    x = points(300, 3)
    y = noisy(np.sin(2 * x).prod(axis=1))
    assert fit(cube(3), x, y).to_dict() == fit(cube(3), x.copy(), y.copy()).to_dict()


def test_a_warm_start_from_another_plant_does_no_harm():
    def wave(x):
        return np.sin(9 * x[:, 0]) * x[:, 1]

    x = points(500, 2)
    straight = fit(cube(2), x, noisy(x[:, 1]))
    model = fit_rows(cube(2), untimed(x, noisy(wave(x))), previous=straight)
    assert error(model, wave, points(500, 2, seed=1)) < NOISE / 2


def test_an_installed_model_serves_as_previous():
    x = points(100)
    rows = untimed(x, noisy(bowl(x)))
    cold = fit_rows(cube(), rows)
    bare = replace(cold, outputs={"y": replace(cold.outputs["y"], prior=None, quality=None)})
    assert fit_rows(cube(), rows, previous=bare).to_dict() == cold.to_dict()


def test_memory_for_many_rows_is_far_below_that_of_their_design_matrix():
    x = points(150_000, 2)
    y = noisy(np.sin(4 * x).prod(axis=1))
    fit(cube(2), x[:100], y[:100])
    tracemalloc.start()
    output = fit(cube(2), x, y).outputs["y"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert output.rmspe == pytest.approx(NOISE, rel=0.02)
    assert peak < 8 * len(x) * output.quality.candidate_terms / 2


def test_outputs_may_be_measured_in_different_rows():
    heater, ambient, temperature, power = oven_rows()
    power[::2] = np.nan
    model = fit(OVEN, heater, {"power": power, "temperature": temperature}, disturbance=ambient)
    assert [output.quality.rows for output in model.outputs.values()] == [120, 60]
    assert model.predict(40, 20).output == pytest.approx({"temperature": 40, "power": 16}, abs=0.02)


def test_an_output_without_rows_is_named():
    heater, ambient, temperature, power = oven_rows()
    with pytest.raises(FitError, match="'power' has 0 usable observations"):
        fit(OVEN, heater, np.column_stack([temperature, power * np.nan]), disturbance=ambient)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"disturbance": None}, "disturbance is missing; give values for: ambient"),
        ({"disturbance": np.zeros(5)}, "input has 120 rows, but disturbance has 5"),
        ({"output": np.zeros((120, 3))}, "one column for each of: temperature, power"),
        ({"output": np.zeros((7, 2))}, "input has 120 rows, but output has 7"),
        ({"input": {"heatr": np.zeros(120)}}, "did you mean 'heater'"),
        ({"input": ["low"] * 120}, "input cannot be read as numbers"),
        ({"time": ["noon"] * 120}, "time 'noon' cannot be read"),
    ],
)
def test_ill_shaped_arguments_say_what_is_wrong(change, message):
    heater, ambient, *outputs = oven_rows()
    arguments = {"input": heater, "output": np.column_stack(outputs), "disturbance": ambient}
    with pytest.raises(PolysteerError, match=message):
        fit(OVEN, **arguments | change)


def test_times_may_be_seconds_text_or_datetimes():
    x = points(60)
    y = noisy(bowl(x))
    stamps = np.datetime64("2026-01-01T00:00:00") + np.arange(60) * np.timedelta64(5, "s")
    forms = [1767225600 + 5.0 * np.arange(60), stamps, stamps.astype(str), stamps.tolist()]
    first, *others = (fit(cube(), x, y, time=time).to_dict() for time in forms)
    assert all(other == first for other in others)
