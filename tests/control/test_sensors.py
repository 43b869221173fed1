"""Wild, frozen and missing measurements, and the alarms."""

import math

import numpy as np
import pytest

from polysteer import Controller, Model
from polysteer.control import Law, State, read_request, with_scales
from tests.control.rigs import Loop, declare, exact_model, line

RIGS = {
    "exact": {},
    "noisy": {"noise": 0.01},
    "streamed": {"noise": 0.01, "apart": True},
    "quantised": {"noise": 0.001, "resolution": 0.01},
    "slow": {"noise": 0.005, "time_constant": 8, "dead_time": 2},
    "slow and exact": {"time_constant": 8},
}


@pytest.fixture(params=RIGS)
def loop(request):
    """Return a loop that has settled at 0.2."""
    loop = Loop.of(start=-0.5, **RIGS[request.param])
    loop.run(0.2, 80)
    assert not loop.alarms
    return loop


@pytest.mark.parametrize("wild", [888.8, -1e25, 0.9, -0.2])
def test_one_wild_reading_does_not_move_the_plant(loop, wild):
    loop.sensor = lambda y: wild
    loop.run(0.2, 1)
    assert loop.apart or "not acted on" in loop.last["warnings"][0]
    loop.sensor = lambda y: y
    loop.run(0.2, 20)
    assert np.ptp(loop.inputs[-22:]) < 0.02
    assert "held" not in loop.statuses
    assert loop.alarms == [("wild_sensor", True), ("wild_sensor", False)]


@pytest.mark.parametrize("step", [0, 1, 2, 5])
def test_a_wild_reading_in_the_first_steps_does_not_move_the_plant(step):
    clean, spoiled = Loop.of(start=-0.5), Loop.of(start=-0.5)
    spoiled.sensor = lambda y: 888.8 if len(spoiled.replies) == step else y
    assert spoiled.run(0.4, 20) == pytest.approx(clean.run(0.4, 20), abs=1e-6)


@pytest.mark.parametrize("shift", [0.05, -0.3, 0.9])
def test_a_lasting_shift_is_followed(loop, shift):
    loop.sensor = lambda y: y[0] + shift
    outputs = loop.run(0.2, 90) + shift
    assert outputs[-1] == pytest.approx(0.2, abs=0.015)
    assert ((0.2 - outputs) / shift).max() < 0.4
    assert "held" not in loop.statuses


@pytest.mark.parametrize(
    ("fault", "alarm"),
    [
        (lambda k: 888.8, "wild_sensor"),
        (lambda k: 500 + 400 * math.sin(k * k), "wild_sensor"),
        (lambda k: math.nan, "missing_sensor"),
    ],
    ids=["code", "garbage", "null"],
)
def test_under_a_lasting_failure_the_step_holds_until_the_sensor_is_back(loop, fault, alarm):
    loop.apart &= alarm == "wild_sensor"  # a row without a value is no observation
    loop.sensor = lambda y: fault(len(loop.replies))
    loop.run(0.2, 15)
    loop.run(0.6, 30)
    assert set(loop.statuses[-30:]) == {"held"}
    assert "sensor of y0" in loop.last["reason"]
    assert np.ptp(loop.inputs[-46:]) < 0.02
    loop.sensor = lambda y: y
    assert loop.run(0.6, 70)[-1] == pytest.approx(0.6, abs=0.015)
    assert loop.alarms == [(alarm, True), (alarm, False)]


def test_a_frozen_sensor_holds_the_step_and_does_not_run_the_input_away(loop):
    frozen = loop.measurement
    loop.sensor = lambda y: frozen
    loop.run(0.2, 30)
    assert not loop.alarms
    loop.run(0.6, 60)
    assert set(loop.statuses[-40:]) == {"held"}
    assert "frozen" in loop.last["reason"]
    assert loop.inputs.max() < 0.7
    loop.sensor = lambda y: y
    assert loop.run(0.6, 70)[-1] == pytest.approx(0.6, abs=0.015)
    assert loop.alarms == [("frozen_sensor", True), ("frozen_sensor", False)]


def test_a_sensor_that_was_frozen_from_the_start_is_found_out():
    loop = Loop.of(start=0)
    loop.sensor = lambda y: 0.0
    loop.run(0.5, 40)
    assert loop.last["status"] == "held" and loop.inputs.max() < 0.6
    assert loop.alarms == [("frozen_sensor", True)]


@pytest.mark.parametrize("value", [0.0, -0.9])
def test_a_sensor_that_drops_to_a_plausible_constant_does_not_run_the_input_away(loop, value):
    loop.sensor = lambda y: value
    loop.run(0.2, 60)
    assert set(loop.statuses[-30:]) == {"held"}
    assert loop.inputs[-1] < 0.2 + 1.3 * (0.2 - value)


def test_a_failed_sensor_on_an_output_that_does_not_matter_holds_nothing():
    loop = Loop.of(lambda x: (x, -x), declare(1, 2), noise=0.002)
    loop.sensor = lambda y: [y[0], 888.8]
    assert loop.run({"y0": 0.5}, 30)[-1, 0] == pytest.approx(0.5, abs=0.01)
    assert loop.alarms == [("wild_sensor", True)]


@pytest.mark.parametrize("gain", [0.4, 3, -1])
def test_a_model_that_stops_predicting_raises_one_alarm_which_a_new_model_clears(gain):
    loop = Loop.of(noise=0.005)
    loop.run(0.2, 40)
    loop.simulator.function = lambda x: gain * x
    for k in range(12):
        loop.run(0.3 * (-1) ** k, 25)
    loop.controller.model = exact_model(loop.controller.plant, lambda x: gain * x)
    for k in range(6):
        loop.run(0.3 * (-1) ** k, 25)
    mismatches = [alarm for alarm in loop.alarms if alarm[0] == "model_mismatch"]
    assert mismatches == [("model_mismatch", True), ("model_mismatch", False)]


def line_law():
    model = exact_model(declare(), line)
    return Law(with_scales(declare(), model), model)


def step(law, state, now):
    return law.step(state, read_request(law.plant, {"input": 0.0, "reference": 0.5}, now))


@pytest.mark.parametrize("interval", [0.1, 5, 600])
def test_silence_is_raised_once_by_the_plants_own_pace_and_cleared_by_a_step(interval):
    law, state = line_law(), State()
    for k in range(10):
        state = step(law, state, k * interval).state
        assert not law.watch(state, (k + 3) * interval)[1]
    state, raised = law.watch(state, 20 * interval + 10)
    assert [(alarm.kind, alarm.active) for alarm in raised] == [("silent", True)]
    assert not law.watch(state, 1e9)[1]
    cleared = step(law, state, 1e9).alarms
    assert [(alarm.kind, alarm.active) for alarm in cleared] == [("silent", False)]


def test_repeated_missed_deadlines_raise_one_alarm():
    plant = declare(6, control={"deadline_ms": 0.001, "w2": 0.001, "strategy": "plain"})
    random = np.random.default_rng(0)
    terms = {tuple(random.multinomial(5, [1 / 6] * 6).tolist()) for _ in range(150)}
    document = {"terms": [{"degrees": list(d), "coefficient": random.normal()} for d in terms]}
    model = Model.from_dict({"outputs": {"y0": document}}, plant)
    controller = Controller(plant, model)
    for k in range(10):
        reply = controller.step([0.1] * 6, 1000.0)
        assert not reply["certified"] and max(map(abs, reply["next_input"])) <= 1
        assert [alarm.kind for alarm in controller.alarms] == ["missed_deadlines"] * (k >= 2)
    controller.model = exact_model(plant, lambda *x: x[0], 1)
    controller.plant = declare(6)
    for _ in range(25):
        controller.step([0.1] * 6, 0.5)
    assert not controller.alarms


def test_a_noisy_sensor_that_froze_holds_whichever_way_the_reference_goes():
    loop = Loop.of(noise=0.005)
    loop.run(0.2, 40)
    frozen = loop.measurement
    loop.sensor = lambda y: frozen
    for reference in (0.6, -0.4, 0.9):
        loop.run(reference, 15)
    assert set(loop.statuses[-35:]) == {"held"}
