"""Plants that answer slowly, whether or not anyone said so."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from polysteer import Controller, fit
from polysteer.control import State
from tests.control.rigs import (
    OVEN,
    Loop,
    TwoHeaters,
    changed,
    declare,
    line,
    oven,
    overshoot,
    slow_oven,
    steps_to_settle,
)


def assert_two_calm_responses(loop, lag):
    start = loop.simulator.output[0]
    for reference in (140, 90):
        outputs = loop.run(reference, int(6 * lag + 40))
        assert overshoot(outputs, start, reference) <= 0.3
        assert steps_to_settle(outputs, reference, 0.05 * abs(reference - start)) <= 5 * lag + 20
        start = reference
    assert "held" not in loop.statuses


@pytest.mark.parametrize("noise", [None, 0.1, 1.0])
@pytest.mark.parametrize(
    ("time_constant", "dead_time"), [(0.5, 0), (2, 1), (0, 4), (10, 0), (10, 10), (30, 3), (100, 5)]
)
def test_a_lag_that_the_model_does_not_know_is_noticed_and_learned(noise, time_constant, dead_time):
    loop, lag = slow_oven(noise, time_constant, dead_time), time_constant + dead_time
    assert_two_calm_responses(loop, lag)
    found = loop.controller.summary()["lag"]["y0"]
    assert (found["time_constant"] + found["dead_time"]) / 5 == pytest.approx(lag, rel=0.3, abs=0.6)
    assert not loop.alarms


@pytest.mark.parametrize("options", [{"resolution": 1.0}, {"second_lag": 30}])
@pytest.mark.parametrize("apart", [False, True])
def test_an_unknown_lag_is_handled_under_uneven_sampling(options, apart):
    loop, random = slow_oven(0.1, 15, 2, **options), np.random.default_rng(0)

    def vary_the_interval(input):
        loop.simulator.interval = random.uniform(2, 8)
        return input

    loop.actuator, loop.apart = vary_the_interval, apart
    assert_two_calm_responses(loop, 23)


@pytest.mark.parametrize("time_constant", [3, 20])
def test_a_simulation_that_sends_no_times_is_not_upset_by_uneven_arrivals(
    monkeypatch, time_constant
):
    random = np.random.default_rng(0)
    waits = random.lognormal(-6, 0.5, 999) + random.uniform(0, 0.3, 999) * (
        random.random(999) < 0.03
    )
    arrivals = iter((1.7e9 + waits.cumsum()).tolist())
    monkeypatch.setattr(
        "polysteer.control.controller.wall", SimpleNamespace(time=arrivals.__next__)
    )
    loop = slow_oven(0.1, time_constant, 2)
    loop.timed = False
    assert_two_calm_responses(loop, time_constant + 2)


@pytest.mark.parametrize("noise", [None, 0.1, 1.0])
def test_a_plant_without_lag_converges_as_fast_as_if_that_were_declared(noise):
    unknown, declared = slow_oven(noise, 0, 0), slow_oven(noise, 0, 0)
    outputs = [{"name": "y0", "time_constant": 0, "dead_time": 0}]
    declared.controller.plant = changed(OVEN, outputs=outputs)
    for reference in (140, 90, 95, 170):
        assert unknown.run(reference, 30) == pytest.approx(declared.run(reference, 30))


def test_a_declared_lag_leaves_the_offset_alone_while_the_response_is_on_its_way():
    plant = declare(output={"time_constant": 30, "dead_time": 12.5})
    loop = Loop.of(line, plant, start=-0.5, time_constant=30, dead_time=12.5)
    assert overshoot(loop.run(0.5, 200), -0.5, 0.5) < 0.002
    assert max(abs(reply["offset"]) for reply in loop.replies) < 0.002


def test_a_gap_in_the_steps_is_counted_by_its_real_length():
    loop = Loop.of(line, declare(output={"time_constant": 30}), start=-0.5, time_constant=30)
    loop.run(0.5, 10)
    for _ in range(200):
        loop.measurement = loop.simulator.apply(loop.sent)
    assert np.abs(loop.run(0.5, 30) - 0.5).max() < 0.02


def test_an_output_limit_is_kept_while_an_unknown_lag_is_found():
    loop = slow_oven(0.1, 20, 2)
    loop.controller.plant = changed(OVEN, outputs=[{"name": "y0", "max": 120}])
    outputs = loop.run(170, 200)
    assert outputs.max() < 121 and outputs[-1] > 119


def test_each_output_has_its_own_unknown_lag():
    def coupled(a, b):
        return a + 0.4 * b, 0.3 * a + math.sin(b)

    loop = Loop.of(coupled, declare(2, 2), time_constant=[25, 0], dead_time=[2, 0], noise=0.003)
    outputs = loop.run([0.6, -0.3], 200)
    assert max(overshoot(outputs[:, 0], 0, 0.6), overshoot(outputs[:, 1], 0, -0.3)) < 0.15
    assert outputs[-1] == pytest.approx([0.6, -0.3], abs=0.01)
    assert [lag["noticed"] for lag in loop.controller.summary()["lag"].values()] == [True, False]


def test_lead_hurries_a_slow_output():
    def settling(**control):
        plant = declare(output={"time_constant": 40, "dead_time": 2}, control=control)
        outputs = Loop.of(line, plant, time_constant=40, dead_time=2, noise=0.001).run(0.2, 200)
        assert overshoot(outputs, 0, 0.2) < 0.05
        return steps_to_settle(outputs, 0.2, 0.01)

    assert settling(lead=4) < 0.35 * settling()


def test_a_state_stays_small_and_goes_on_the_same_after_being_stored():
    kept, stored = (slow_oven(0.1, 10, 2) for _ in range(2))
    for k in range(1000):
        data = stored.controller._state.dumps()
        stored.controller._state = State.loads(data)
        reference = 80 + 20 * (k // 100 % 4)
        assert stored.run(reference, 1) == kept.run(reference, 1)
        assert len(data) < 5000


@pytest.mark.parametrize(("seed", "hold"), [(0, 24), (1, 60), (2, 12)])
def test_tclab_is_within_a_degree_from_800_s_on_after_an_hour_of_random_steps(seed, hold):
    rig = TwoHeaters(seed)
    rows = rig.hour_of_random_steps(hold)
    model = fit(rig.plant, **{key: [row[key] for row in rows] for key in rows[0]})
    loop = Loop(Controller(rig.plant, model), rig)
    for heaters in [(60, 40), (20, 80), (85, 15)]:
        reference = rig.settled(*heaters)
        errors = np.abs(loop.run(reference, 320) - reference)[159:]
        print(f"worst error from 800 s on: {errors.max():.2f}")
        assert errors.max() <= 1
    assert not loop.alarms


@pytest.mark.parametrize("time_constant", [1, 3, 10, 30])
@pytest.mark.parametrize("noise", [None, 0.1])
def test_an_unsettled_start_is_not_taken_for_a_bias(time_constant, noise):
    loop = slow_oven(noise, time_constant, 0)
    loop.sent = [45.0]  # the client claims an input that the plant has only just been given
    outputs = loop.run(150, 6 * time_constant + 40)
    assert overshoot(outputs, oven(10), 150) <= 0.3
    assert outputs[-1] == pytest.approx(150, abs=1.5)


@pytest.mark.parametrize("noise", [0, 0.005])
@pytest.mark.parametrize("time_constant", [0, 6])
@pytest.mark.parametrize("period", [100, 400])
def test_a_long_dwell_under_drift_is_not_taken_for_a_lag_or_a_fault(noise, time_constant, period):
    def drift(seconds):
        return 0.4 * math.sin(seconds / period)

    loop = Loop.of(start=0, noise=noise, time_constant=time_constant, drift=drift)
    for reference in (0.0, 0.3, -0.2):
        assert np.abs(loop.run(reference, 600)[60:] - reference).max() < 0.06
    found = loop.controller.summary()["lag"]["y0"]
    assert found["time_constant"] + found["dead_time"] <= 1.5 * time_constant + 0.5
    assert not loop.alarms
