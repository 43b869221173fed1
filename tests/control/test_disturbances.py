"""Measured disturbances, and failures of their sensors."""

import math

import numpy as np
import pytest

from polysteer import Controller
from polysteer.control import Law, State, read_request
from tests.control.rigs import declare, exact_model, steps_to_settle

LOADS = [{"name": name, "min": 0, "max": 1} for name in ("load", "wind")]


def test_a_disturbance_is_acted_on_in_its_own_step_and_then_remembered():
    plant = declare(disturbances=[{"name": "load", "min": 0, "max": 1}], control={"w2": 0})
    controller = Controller(plant, exact_model(plant, lambda x, load: x - load))
    assert controller.step(0.0, 0.1)["status"] == "held"
    assert controller.step(0.0, 0.1, disturbance=0.6)["next_input"] == pytest.approx(0.7)
    assert controller.step(0.0, 0.2)["next_input"] == pytest.approx(0.8)
    controller.observe(0.8, 0.5, disturbance=0.3)
    assert controller.step(0.8, 0.2)["next_input"] == pytest.approx(0.5)


@pytest.mark.parametrize("early", [False, True])
def test_a_jump_of_a_disturbance_is_no_sensor_fault_and_no_offset(early):
    """A client may report a disturbance one step before the output shows it."""
    plant = declare(disturbances=[{"name": "load", "min": 0, "max": 1}])
    controller = Controller(plant, exact_model(plant, lambda x, load: x - load))
    x, felt, outputs = 0.0, 0.0, []
    for k in range(90):
        load = 0.6 * (k // 30 % 2)
        measurement = x - (felt if early else load) + 0.002 * math.sin(k * k)
        reply = controller.step(x, 0.1, measurement=measurement, disturbance=load, time=k)
        x, felt = reply["next_input"], load
        outputs.append(x - load)
        assert "warnings" not in reply and not controller.alarms
    for start in (30, 60):
        assert steps_to_settle(outputs[start : start + 30], 0.1, 0.02) <= 10


def steer(sensors, *, lag=0, refit_at=None):
    """Hold 0.1 while both loads rise from step 50 to 150. Return the errors and the alarms."""
    plant = declare(output={"time_constant": lag, "dead_time": 0}, disturbances=LOADS)
    controller = Controller(plant, exact_model(plant, lambda x, a, b: x - a + b / 3))
    x, y, errors, alarms = 0.1, 0.1, [], []
    for k in range(300):
        load = 0.6 * np.clip((k - 50) / 100, 0, 1)
        y += (x - load + load / 3 - y) * (-math.expm1(-1 / lag) if lag else 1)
        if k == refit_at:
            controller.model = exact_model(plant, lambda x, a, b: x - a + b / 3 - 0.5)
        measurement = y + 0.002 * math.sin(k * k)
        reply = controller.step(
            x, 0.1, measurement=measurement, disturbance=sensors(k, load), time=k
        )
        x = reply["next_input"]
        errors.append(abs(y - 0.1))
        alarms.append([(alarm.kind, alarm.output) for alarm in controller.alarms])
    return np.array(errors), alarms


@pytest.mark.parametrize("refit_at", [None, 120])
@pytest.mark.parametrize("lag", [0, 6])
@pytest.mark.parametrize("bad", [None, math.nan, 888.8])
def test_a_sensor_that_returns_does_not_bump_the_plant(bad, lag, refit_at):
    def sensors(k, load):
        return [bad if 40 <= k < 200 else load, bad if 60 <= k < 240 else load]

    errors, alarms = steer(sensors, lag=lag, refit_at=refit_at)
    assert errors[190:].max() < 0.01
    missing = [[name for kind, name in at if kind == "missing_disturbance"] for at in alarms]
    assert [missing[k] for k in (48, 49, 100, 200, 240)] == [
        [],
        ["load"],
        ["load", "wind"],
        ["wind"],
        [],
    ]


@pytest.mark.parametrize("measured", [False, True])
def test_a_change_that_the_offset_never_took_up_is_acted_on_when_the_sensor_returns(measured):
    plant = declare(disturbances=LOADS[:1], control={"w2": 0})
    controller = Controller(plant, exact_model(plant, lambda x, load: x - load))
    controller.step(0.1, 0.1, measurement=0.1, disturbance=0, time=0)
    for k in range(1, 20):
        measurement = 0.1 if measured else None
        controller.step(0.1, 0.1, measurement=measurement, disturbance=math.nan, time=k)
    assert controller.step(0.1, 0.1, disturbance=0.5, time=20)["next_input"] == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("sent", "warned"),
    [
        (None, ["load", "wind"]),
        (["NaN", 0.2], ["load"]),
        ([0.2, 888.8], ["wind"]),
        ({"wind": None}, ["wind"]),
        ({"wind": 0.2}, []),
    ],
)
def test_a_bad_value_is_named_and_a_lasting_one_is_not_learned_from(sent, warned):
    plant = declare(disturbances=LOADS)
    law = Law(plant, exact_model(plant, lambda x, a, b: x - a + b))
    state, stored = State(), []
    for k, disturbance in enumerate([[0.2, 0.2], *[sent] * 12, [0.2, 0.2]]):
        fields = {"input": 0.1, "reference": 0.1, "measurement": 0.1, "disturbance": disturbance}
        outcome = law.step(state, read_request(plant, fields, float(k)))
        state = State.loads(outcome.state.dumps())
        stored.append(outcome.row is not None)
        if k == 1:
            assert [text.split()[1] for text in outcome.reply.get("warnings", [])] == warned
        if k == 10 and warned:
            assert "not stored" in outcome.reply["warnings"][-1]
    assert stored == [True] * 10 + [not warned] * 3 + [True]


def test_a_row_clears_the_alarm():
    plant = declare(disturbances=LOADS[:1])
    controller = Controller(plant, exact_model(plant, lambda x, load: x - load))
    for k in range(10):
        controller.step(0.1, 0.1, disturbance=math.nan, time=k)
    assert [alarm.kind for alarm in controller.alarms] == ["missing_disturbance"]
    controller.observe(0.1, 0.1, disturbance=0, time=10)
    assert not controller.alarms


@pytest.mark.parametrize("lag", [0, 6])
@pytest.mark.parametrize(("spoiled", "until"), [("load", 41), ("load", 200), ("input", 41)])
def test_a_fault_code_in_streamed_rows_does_not_move_the_plant(spoiled, until, lag):
    plant = declare(output={"time_constant": lag, "dead_time": 0}, disturbances=LOADS[:1])
    controller = Controller(plant, exact_model(plant, lambda x, load: x - load))
    x, y, errors = 0.1, 0.1, []
    for k in range(260):
        load = 0.3 * np.clip((k - 80) / 70, 0, 1)
        y += (x - load - y) * (-math.expm1(-1 / lag) if lag else 1)
        row = {"input": x, "load": load} | ({spoiled: 888.8} if 40 <= k < until else {})
        controller.observe(
            row["input"], y + 0.002 * math.sin(k * k), disturbance=row["load"], time=k
        )
        x = controller.step(x, 0.1, time=k)["next_input"]
        errors.append(abs(y - 0.1))
    assert max(errors[:80] + errors[190:]) < 0.005
