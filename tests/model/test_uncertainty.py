import json

import numpy as np
import pytest

from polysteer.basis import design
from polysteer.model import fit
from tests.model.plants import NOISE, bowl, cube, noisy, points, warnings_of


def wave(x):
    return np.sin(2 * x).prod(axis=1) + x[:, 0]


def covered(model, x, y):
    predicted = model.predict(x)
    return np.mean(np.abs(predicted.output["y"] - y) <= 1.96 * predicted.std["y"])


@pytest.mark.parametrize(("inputs", "rows"), [(1, 12), (1, 100), (2, 60), (3, 200)])
def test_intervals_cover_about_95_percent_of_new_measurements(inputs, rows):
    shares = []
    for seed in range(6):
        x, new = points(rows, inputs, seed), points(1000, inputs, seed + 50)
        model = fit(cube(inputs), x, noisy(wave(x), seed))
        shares.append(covered(model, new, noisy(wave(new), seed + 50)))
    assert 0.9 <= np.mean(shares) <= 0.99


def test_std_grows_away_from_the_rows_and_covers_the_error_there():
    x = 0.3 * points(200) - 0.7
    model = fit(cube(), x, noisy(np.sin(3 * x[:, 0])))
    away = np.linspace(-0.4, 1, 8)
    predicted = model.predict(away)
    # It rises until it reaches the prior's, which knows nothing of the rows.
    assert (np.diff(predicted.std["y"][:5]) > 0).all()
    assert (predicted.std["y"][3:] > 20 * NOISE).all()
    assert (np.abs(predicted.output["y"] - np.sin(3 * away)) < 3 * predicted.std["y"]).all()
    assert "'x0' was seen only from" in warnings_of(model)


def test_std_rises_between_the_only_two_values_tried():
    x = np.repeat([-1.0, 1.0], 20)
    std = fit(cube(), x, noisy(np.exp(x))).predict([-1, 0, 1]).std["y"]
    assert std[1] > 10 * max(std[0], std[2])


def test_pruning_never_makes_the_model_surer():
    x, new = points(80), points(200, seed=1)
    y = noisy(bowl(x))
    variances = []
    for garrote in (False, True):
        degrees, factor = fit(cube(garrote=garrote), x, y).outputs["y"].variance_factor()
        variances.append(np.square(design(["legendre"], degrees, new) @ factor.T).sum(axis=1))
    assert (variances[1] >= 0.98 * variances[0]).all()


def test_a_large_covariance_is_stored_small_and_keeps_its_size_among_the_rows():
    x = points(1000, 3)
    model = fit(cube(3, degree=8, garrote=False), x, noisy(wave(x)))
    output = model.outputs["y"]
    degrees, factor = output.variance_factor()
    own = np.square(design(model.bases, degrees, x) @ factor.T).sum() / output.noise**2
    # Summed over the rows, the variance is σ² for each coefficient that they determine.
    assert 0.5 * len(output.degrees) < own < 1.1 * len(output.degrees)
    assert len(factor) < 70
    assert len(output.variance_factor(rank=5)[1]) == 5
    assert len(json.dumps(model.to_dict())) < 100_000


def test_the_report_gives_shares_and_warns_of_a_poor_fit():
    x = points(400, 3)
    good = fit(cube(3), x, noisy(2 * x[:, 0] + x[:, 1])).outputs["y"].quality
    assert good.shares == pytest.approx({"x0": 0.8, "x1": 0.2, "x2": 0}, abs=0.03)
    assert good.explained > 0.999
    assert 0.92 < good.coverage < 0.98
    assert good.warnings == ()
    assert "predicts only 0%" in warnings_of(fit(cube(3), x, noisy(np.zeros(400))))
