"""The paper's control examples, and its convergence condition."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial

from polysteer import Controller, fit
from polysteer.simulate import example, run
from tests.control.rigs import changed, declare, exact_model


@functools.cache
def learned(name, seed):
    rig = example(name, seed=seed)
    return fit(rig.plant, **rig.experiments(100))


def steer(name, strategy, seed=0, **changes):
    rig = example(name, **{"noise": 0} | changes)
    plant = changed(rig.plant, control={"strategy": strategy, "deadline_ms": 5000})
    return run(Controller(plant, learned(name, seed)).step, rig, steps=60)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "strategy", "changes"),
    [
        ("x_sin_x", "plain", {}),
        ("x_sin_x", "plain", {"start": 0.8, "reference": 0.1}),
        ("x_sin_x", "auto", {}),
        ("exponential", "plain", {}),
        ("exponential", "auto", {}),
        ("bivariate", "plain", {}),
        ("bivariate", "auto", {}),
        ("cubic", "two_phase", {}),
        ("cubic", "auto", {}),
    ],
)
def test_an_example_reaches_its_reference_in_60_steps(name, strategy, changes, seed):
    trace = steer(name, strategy, seed, **changes)
    assert abs(trace.output[-1, 0] - trace.reference[-1, 0]) <= 0.005
    assert trace.statuses[-1] == "on_target"
    assert all(reply["certified"] for reply in trace.replies)


def test_the_cubic_stalls_at_its_local_peak_under_plain_and_says_so():
    trace = steer("cubic", "plain")
    assert trace.input[-1, 0] == pytest.approx(-(6**-0.5), abs=0.05)
    assert set(trace.statuses[-30:]) == {"stalled"}


@settings(max_examples=60)
@given(
    roots=st.lists(st.floats(-1.5, 1.5), max_size=2),
    least_slope=st.floats(0.05, 2),
    sign=st.sampled_from([-1, 1]),
    w1=st.floats(0.1, 50),
    w2=st.floats(0.1, 10),
    start=st.floats(-1, 1),
    goal=st.floats(-0.99, 0.99),
)
def test_the_error_contracts_on_a_monotonic_plant(roots, least_slope, sign, w1, w2, start, goal):
    """(1 + w1 / w2 · y′²) · (y* − y_k)² ≤ (y* − y_{k−1})², at every step."""
    bend = Polynomial.fromroots(roots) if roots else Polynomial([0])
    slope = sign * (bend**2 + least_slope)
    function = slope.integ()
    control = {"strategy": "plain", "w1": w1, "w2": w2}
    plant = declare(input={"scale": 1}, output={"scale": 1}, control=control)
    controller = Controller(plant, exact_model(plant, function, 5))
    x, reference = start, function(goal)
    for _ in range(15):
        before = (reference - function(x)) ** 2
        x = controller.step(x, reference)["next_input"]
        after = (1 + w1 / w2 * slope(x) ** 2) * (reference - function(x)) ** 2
        assert after <= before * (1 + 1e-6) + 1e-10
    assert np.sign(goal - x) * np.sign(goal - start) >= 0 or abs(goal - x) < 1e-6
