import numpy as np
import pytest
from scipy.spatial.distance import cdist

from polysteer.model import Model, fit, suggest_experiments
from polysteer.plant import Plant, PolysteerError, Rows
from tests.model.plants import bowl, cube, error, noisy, points

MIXED = Plant(
    inputs=[
        {"name": "heater", "min": 0.1, "max": 0.7},
        {"name": "fan", "min": 0, "max": 5, "levels": [0, 1, 4]},
    ],
    disturbances=[{"name": "ambient", "min": -1, "max": 1}],
    outputs=[{"name": "y"}],
)


def test_experiments_keep_to_bounds_and_levels_with_and_without_a_model():
    first = suggest_experiments(MIXED, None, None, 30)
    ambient = points(30)[:, 0]
    model = fit(MIXED, first, noisy(bowl(first) + ambient), disturbance=ambient)
    for inputs in (first, suggest_experiments(MIXED, model, None, 30)):
        assert len(np.unique(inputs, axis=0)) == 30
        assert (inputs[:, 0].min(), inputs[:, 0].max()) == pytest.approx((0.1, 0.7), abs=0.01)
        assert ((inputs[:, 0] >= 0.1) & (inputs[:, 0] <= 0.7)).all()
        assert set(inputs[:, 1]) == {0, 1, 4}


def test_without_a_model_they_leave_smaller_holes_than_random_points():
    probes = points(2000, 2, seed=99)
    hole = cdist(probes, suggest_experiments(cube(2), None, None, 25)).min(axis=1).max()
    assert all(hole < cdist(probes, points(25, 2, seed)).min(axis=1).max() for seed in range(10))


def test_they_keep_away_from_earlier_rows():
    x = points(50) / 2 - 0.5
    rows = Rows(x, x, np.full(50, np.nan))
    assert (suggest_experiments(cube(), None, rows, 4) > 0).all()


def test_with_a_model_they_teach_more_than_random_points():
    def truth(x):
        return np.sin(3 * x[:, 0]) * np.exp(x[:, 1])

    def error_after(more):
        x = np.vstack([known, more])
        return error(fit(cube(2), x, noisy(truth(x))), truth, points(1000, 2, seed=9))

    known = points(60, 2) * [0.5, 1] - [0.5, 0]
    suggested = suggest_experiments(cube(2), fit(cube(2), known, noisy(truth(known))), None, 15)
    assert error_after(suggested) < np.median([error_after(points(15, 2, s)) for s in range(1, 6)])


def test_they_avoid_inputs_predicted_to_break_an_output_limit():
    plant = Plant(inputs=cube().inputs, outputs=[{"name": "y", "max": 0.5}])
    x = points(50)
    assert suggest_experiments(plant, fit(plant, x, noisy(x[:, 0])), None, 20).max() < 0.52


def test_few_levels_are_repeated_evenly():
    plant = Plant(
        inputs=[{"name": "x", "min": 0, "max": 2, "levels": [0, 1, 2]}], outputs=[{"name": "y"}]
    )
    model = Model.from_dict(
        {"outputs": {"y": {"terms": [{"degrees": [1], "coefficient": 1}]}}}, plant
    )
    assert sorted(suggest_experiments(plant, model, None, 6)[:, 0]) == [0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize("count", [0, 1001])
def test_a_count_out_of_range_is_refused(count):
    with pytest.raises(PolysteerError, match="ask for 1 to 1000"):
        suggest_experiments(cube(), None, None, count)
