"""Unmeasured loads on a slow plant, which are neither a fault nor evidence of another lag."""

import numpy as np
import pytest

from tests.control.rigs import OVEN, changed, slow_oven

SENSORS = [(0.5, 0), (1.0, 0), (None, 1.0), (0.1, 0.5)]


def oven_at_rest(noise, resolution, lag, *, declared):
    loop = slow_oven(noise, lag, 1, resolution=resolution)
    if declared:
        outputs = [{"name": "y0", "time_constant": 5 * lag, "dead_time": 5}]
        loop.controller.plant = changed(OVEN, outputs=outputs)
    loop.run(120, 7 * lag + 60)
    return loop


def load(loop, size):
    loop.actuator = lambda input: [min(max(input[0] + size, 0), 100)]


def lag_of(loop):
    found = loop.controller.summary()["lag"]["y0"]
    return (found["time_constant"] + found["dead_time"]) / 5


def faults(loop):
    return {kind for kind, _ in loop.alarms} - {"model_mismatch"}


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize("lag", [15, 50])
@pytest.mark.parametrize(("noise", "resolution"), SENSORS)
def test_the_peak_of_a_load_response_is_no_fault(noise, resolution, lag, declared):
    loop = oven_at_rest(noise, resolution, lag, declared=declared)
    for size in (12, -15, 5):
        load(loop, size)
        assert loop.run(120, 8 * lag + 60)[-20:].mean() == pytest.approx(120, abs=1.5)
    assert not faults(loop)


@pytest.mark.parametrize("noise", [None, 0.1, 0.5])
@pytest.mark.parametrize("lag", [6, 40])
def test_a_plant_that_was_switched_off_keeps_its_noticed_lag(noise, lag):
    loop = oven_at_rest(noise, 0, lag, declared=False)
    before = lag_of(loop)
    load(loop, -100)
    loop.run(120, 3 * lag)
    load(loop, 0)
    assert loop.run(120, 10 * lag + 60)[-20:].mean() == pytest.approx(120, abs=1)
    assert lag_of(loop) == pytest.approx(before, rel=0.1)


@pytest.mark.parametrize("size", [-15, 15])
def test_a_load_in_the_middle_of_a_response_at_most_doubles_a_noticed_lag(size):
    loop = oven_at_rest(0.1, 0, 30, declared=False)
    before = lag_of(loop)
    loop.run(100, 20)
    load(loop, size)
    for _ in range(60):
        loop.run(100, 1)
        assert lag_of(loop) <= 2 * before + 3.01
    assert loop.run(100, 500)[-1] == pytest.approx(100, abs=1)


def test_a_loop_that_hunts_after_a_load_finds_its_longer_dead_time():
    loop = oven_at_rest(0.1, 0, 3, declared=False)
    late = [loop.sent[0]] * 12

    def delay_and_load(input):
        late.append(input[0] + 10)
        return [late.pop(0)]

    loop.actuator = delay_and_load
    assert np.abs(loop.run(120, 700)[-100:] - 120).max() < 1
    assert lag_of(loop) == pytest.approx(16, rel=0.3)


@pytest.mark.parametrize("noise", [0.1, 0.5])
def test_an_actuator_that_sticks_under_a_load_is_still_found(noise):
    loop = oven_at_rest(noise, 0, 10, declared=True)
    position = [loop.sent[0] - 6]
    loop.actuator = lambda input: position
    loop.run(120, 600)
    assert faults(loop) == {"stuck_actuator"}
    assert loop.inputs.max() < 90 and np.ptp(loop.inputs[-300:]) < 0.1
    load(loop, 0)
    assert loop.run(120, 200)[-20:].mean() == pytest.approx(120, abs=1)
