"""The offset, modes and changes of model."""

import math

import numpy as np
import pytest

from polysteer import Controller, fit
from polysteer.simulate import Simulator, example, run
from tests.control.rigs import Loop, changed, declare, exact_model, line, steps_to_settle


@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize("bias", [0.05, -0.4, 3.0])
@pytest.mark.parametrize("noise", [0, 0.005])
def test_a_biased_sensor_is_brought_to_the_reference(apart, bias, noise):
    loop = Loop.of(lambda x: x + bias, believed=line, apart=apart, noise=noise)
    assert loop.run(0.3 + bias, 40)[-1] == pytest.approx(0.3 + bias, abs=0.001 + 2 * noise)
    assert loop.last["offset"] == pytest.approx(bias, abs=0.001 + 2 * noise)


@pytest.mark.parametrize("gain", [0.3, 0.6, 1.6, 2.5])
@pytest.mark.parametrize("lag", [0, 8])
def test_a_wrong_gain_still_settles_on_the_reference(gain, lag):
    loop = Loop.of(lambda x: gain * x, believed=line, start=0, noise=0.002, time_constant=lag)
    assert np.abs(loop.run(0.5 * gain, 200)[-30:] - 0.5 * gain).max() < 0.01


@pytest.mark.parametrize("gain", [0, 0.25, 1])
def test_a_declared_offset_gain_is_the_share_of_each_error(gain):
    plant = declare(control={"offset_gain": gain})
    controller = Controller(plant, exact_model(plant, line))
    for k in range(1, 5):
        reply = controller.step(0.2, 0.5, measurement=0.3, time=k)
        assert reply["offset"] == pytest.approx(0.1 * (1 - (1 - gain) ** k))


def test_noise_hardly_reaches_the_input():
    loop = Loop.of(noise=0.02)
    loop.run(0.5, 400)
    assert loop.outputs[100:].std() < 0.01
    assert loop.statuses[100:].count("on_target") > 0.95 * 300
    assert not loop.alarms


def test_a_drift_is_followed():
    rig = example("drifting")
    trace = run(Controller(rig.plant, fit(rig.plant, **rig.experiments(60))).step, rig, steps=600)
    assert np.abs(trace.output[30:] - 1.5).max() < 0.03


def test_an_output_that_is_measured_only_now_and_then_is_still_corrected():
    loop = Loop.of(lambda a, b: (a + 0.1, b - 0.2), declare(2, 2), believed=lambda a, b: (a, b))
    loop.sensor = lambda y: {"y0": y[0]} | ({} if len(loop.replies) % 20 else {"y1": y[1]})
    assert loop.run([0.4, 0.4], 300)[-1] == pytest.approx([0.4, 0.4], abs=0.005)
    assert not loop.alarms


def test_late_laboratory_results_correct_the_offset_without_overshoot():
    plant = declare(output={"time_constant": 10, "dead_time": 0})
    loop = Loop.of(lambda x: x - 0.2, plant, believed=line, start=0, time_constant=10)
    samples = []
    for k in range(400):
        simulator = loop.simulator
        if k % 20 == 0:
            samples.append((simulator.input, simulator.measure(), simulator.time))
        if k % 20 == 15 and len(samples) > 1:
            input, output, time = samples.pop(0)
            assert loop.controller.observe(input, output, time=time)
        reply = loop.controller.step(simulator.input, 0.5, time=simulator.time)
        simulator.apply(reply["next_input"])
        assert simulator.output[0] < 0.52
    assert simulator.output[0] == pytest.approx(0.5, abs=0.005)


def test_a_row_of_yesterday_does_not_move_the_offset():
    loop = Loop.of(time=1e6)
    loop.run(0.3, 20)
    loop.controller.observe(0.0, 0.08, time=1e6 - 86400)
    assert loop.controller.summary()["offset"]["y0"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("jump", [-1e6, -3600, 3600, 1e7])
@pytest.mark.parametrize("lasting", [False, True])
@pytest.mark.parametrize("apart", [False, True])
def test_a_stray_or_jumping_time_does_not_upset_a_slow_plant(jump, lasting, apart):
    plant = declare(output={"time_constant": 20, "dead_time": 2})
    controller = Controller(plant, exact_model(plant, line))
    rig = Simulator(plant, line, start=0, time=2e6, time_constant=20, dead_time=2, noise=0.002)
    for k in range(260):
        time = rig.time + jump * (k >= 10 if lasting else k == 10)
        measurement = rig.measure()[0] + 0.1 * (k > 150)
        if apart:
            controller.observe(rig.input, measurement, time=time)
        reply = controller.step(
            rig.input, 0.5, measurement=None if apart else measurement, time=time
        )
        rig.apply(reply["next_input"])
        assert rig.output[0] < 0.53
    assert rig.output[0] == pytest.approx(0.4, abs=0.01)


@pytest.mark.parametrize("mode", ["manual", "shadow"])
@pytest.mark.parametrize("lag", [0, 10])
def test_a_change_of_mode_causes_no_jump(mode, lag):
    loop = Loop.of(lambda x: x + 0.2, believed=line, start=0.3, noise=0.002, time_constant=lag)
    automatic = loop.controller.plant
    loop.controller.plant = changed(automatic, mode=mode)
    loop.run(0.9, 60)
    assert set(loop.inputs) == {0.3} and set(loop.statuses) == {"held"}
    assert mode in loop.last["reason"]
    assert loop.last.get("suggested_input") == (
        [pytest.approx(0.5, abs=0.005)] if mode == "shadow" else None
    )
    loop.controller.plant = automatic
    loop.run(0.5, 20)
    assert np.abs(loop.inputs - 0.3).max() < 0.005


@pytest.mark.parametrize("reported", [False, True])
@pytest.mark.parametrize("noise", [0, 0.005])
@pytest.mark.parametrize("lag", [0, 5])
def test_a_stuck_actuator_does_not_wind_up_the_offset(reported, noise, lag):
    loop = Loop.of(start=-0.5, noise=noise, time_constant=lag)
    loop.run(0.0, 80)
    position = loop.sent
    loop.actuator = lambda input: position
    for _ in range(100):
        loop.sent = position if reported else loop.sent
        loop.run(0.5, 1)
    assert abs(loop.last["offset"]) < 0.1
    loop.actuator = lambda input: input
    outputs = loop.run(0.5, 100)
    assert outputs.max() < 0.62
    assert outputs[-1] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(("noise", "resolution"), [(0, 0), (0.005, 0), (0.001, 0.01)])
@pytest.mark.parametrize("lag", [0, 5])
def test_a_saturated_actuator_comes_back_at_once(noise, resolution, lag):
    loop = Loop.of(start=-0.5, noise=noise, resolution=resolution, time_constant=lag)
    loop.actuator = lambda input: [min(input[0], 0.3)]
    loop.run(0.0, 80)
    loop.run(0.7, 150)
    # A slow output that saturates is still moving, just as one with a low gain would be.
    assert lag or loop.inputs.max() < 0.8
    assert steps_to_settle(loop.run(0.0, 80), 0.0, 0.03) <= 15 + 4 * lag


@pytest.mark.parametrize("lag", [0, 10])
def test_a_new_model_does_not_make_the_input_jump(lag):
    loop = Loop.of(math.exp, believed=lambda x: 1.2 + x, noise=0.002, time_constant=lag)
    loop.run(1.5, 150)
    known = {"time_constant": lag, "dead_time": 0, "noise": 0.002}
    loop.controller.model = exact_model(loop.controller.plant, math.exp, 5, **known)
    loop.run(1.5, 40)
    assert np.ptp(loop.inputs[-41:]) < 0.01


def test_a_dry_run_changes_nothing():
    loop = Loop.of(noise=0.01)
    loop.run(0.3, 5)
    before = loop.controller.summary()
    assert loop.controller.step(0.3, 0.9, measurement=0.35, dry_run=True)["next_input"] > 0.3
    assert loop.controller.summary() == before
