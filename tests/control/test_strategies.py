"""Stalls, valleys, levels and references that no input reaches."""

import math

import numpy as np
import pytest

from polysteer import Controller, fit
from polysteer.simulate import Simulator
from tests.control.rigs import Loop, cubic, declare, exact_model, line


@pytest.mark.parametrize("max_move", [None, 0.3, 0.02])
@pytest.mark.parametrize("lag", [0, 6])
@pytest.mark.parametrize("noise", [0, 0.005])
def test_auto_crosses_a_valley_without_turning_back(max_move, lag, noise):
    plant = declare(input={"max_move": max_move})
    loop = Loop.of(cubic, plant, start=-0.7, noise=noise, time_constant=lag)
    outputs = loop.run(0.4, 220)
    moves = np.diff(loop.inputs)
    assert np.abs(outputs[-30:] - 0.4).max() < 0.015
    assert (np.maximum.accumulate(loop.inputs) - loop.inputs).max() < 0.1
    assert np.abs(moves[loop.inputs[1:] < 0.7]).max() <= (max_move or 0.2) + 1e-9
    assert set(loop.statuses) == {"moving", "on_target"}
    assert not loop.alarms


def test_a_new_reference_ends_a_crossing():
    loop = Loop.of(cubic, declare(input={"max_move": 0.02}), start=-0.42)
    loop.run(0.4, 8)
    assert loop.controller.summary()["goal"]
    assert loop.run(0.05, 80)[-1] == pytest.approx(0.05, abs=0.005)
    assert loop.inputs.max() < 0


@pytest.mark.parametrize("strategy", ["plain", "two_phase", "auto"])
def test_a_reference_beyond_the_peak_is_reported_unreachable(strategy):
    loop = Loop.of(lambda x: 1 - x * x, declare(control={"strategy": strategy}), start=0.7)
    assert loop.run(1.5, 40)[-1] == pytest.approx(1, abs=0.005)
    assert set(loop.statuses) == {"unreachable"}


def test_auto_leaves_a_local_peak_for_the_closest_to_an_unreachable_reference():
    loop = Loop.of(cubic, declare(input={"max_move": 0.1}), start=-0.7)
    loop.run(2.0, 60)
    assert set(loop.inputs[-20:]) == {1.0}
    assert loop.last["status"] == "unreachable"


@pytest.mark.parametrize("strategy", ["plain", "auto"])
def test_of_two_equally_good_inputs_one_is_taken_not_their_mean(strategy):
    loop = Loop.of(lambda x: x * x, declare(control={"strategy": strategy}), start=0.0)
    assert loop.run(0.5, 40)[-1] == pytest.approx(0.5, abs=0.005)
    assert len(set(np.sign(loop.inputs))) == 1


@pytest.mark.parametrize("lag", [0, 5])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_auto_changes_a_level_once_when_the_continuous_input_is_not_enough(lag, noise):
    plant = declare(
        [
            {"name": "trim", "min": -1, "max": 1, "max_move": 0.1},
            {"name": "stage", "min": 0, "max": 3, "levels": [0, 1, 2, 3], "max_move": 1},
        ]
    )
    loop = Loop.of(
        lambda trim, stage: 0.6 * trim + stage, plant, start=[0, 0], noise=noise, time_constant=lag
    )
    assert loop.run(2.8, 200)[-1] == pytest.approx(2.8, abs=0.03)
    assert np.diff(loop.inputs[:, 1]).min() == 0
    assert loop.inputs[-1, 1] == 3


@pytest.mark.parametrize("gain", [0.7, 1, 1.4])
@pytest.mark.parametrize("reference", [0.25, 0.3, 0.35])
@pytest.mark.parametrize("lag", [0, 5])
def test_a_reference_between_two_levels_causes_no_hunting(gain, reference, lag):
    plant = declare(input={"levels": [-1, -0.5, 0, 0.5, 1]})
    loop = Loop.of(
        lambda x: gain * x, plant, believed=line, start=-1, noise=0.01, time_constant=lag
    )
    loop.run(reference, 400)
    assert np.count_nonzero(np.diff(loop.inputs[60:])) <= 1
    assert abs(loop.outputs[-1] - reference) <= 0.25 * gain + 0.04


def test_two_peaks_that_a_wrong_model_overrates_are_not_visited_in_turn():
    def believed(x):
        return 1 - 4 * (x * x - 0.5) ** 2 + 0.02 * x

    loop = Loop.of(lambda x: believed(x) - 0.1 * x, believed=believed, degree=4, noise=0.003)
    loop.run(1.3, 400)
    assert np.ptp(loop.inputs[100:]) < 0.1


def test_a_status_is_not_on_target_while_a_slow_output_is_on_its_way():
    plant = declare(output={"time_constant": 20, "dead_time": 0, "tolerance": 0.02})
    loop = Loop.of(line, plant, start=0, time_constant=20)
    outputs = loop.run(0.5, 120)
    expected = ["on_target" if abs(y - 0.5) <= 0.02 else "moving" for y in outputs[:-1]]
    assert loop.statuses[1:] == expected
    assert loop.replies[12]["predicted"] == pytest.approx(0.5, abs=0.001)


def test_weights_share_out_an_error_that_one_input_cannot_remove():
    plant = declare(1, [{"name": "a", "weight": 3}, {"name": "b"}])
    loop = Loop.of(lambda x: (x, x), plant)
    loop.run([0.8, 0.0], 30)
    assert loop.inputs[-1] == pytest.approx(0.6, abs=1e-3)
    assert loop.last["status"] == "unreachable"


def test_strongly_coupled_outputs_both_reach_their_references():
    loop = Loop.of(
        lambda a, b: (12.8 * a - 18.9 * b, 6.6 * a - 19.4 * b), declare(2, 2), noise=0.02
    )
    assert loop.run([3.0, -1.0], 60)[-1] == pytest.approx([3, -1], abs=0.15)
    assert loop.statuses[-10:].count("on_target") >= 8


@pytest.mark.parametrize(("x_size", "y_size"), [(1e-9, 1e9), (1e9, 1e-9)])
def test_extreme_units_give_the_moves_of_tame_ones(x_size, y_size):
    def moves(x_size, y_size):
        loop = Loop.of(
            lambda x: y_size * (cubic(x / x_size) + 0.03),
            declare(input={"min": -x_size, "max": x_size}),
            believed=lambda x: y_size * cubic(x / x_size),
            start=-0.7 * x_size,
            noise=0.002 * y_size,
            time_constant=3,
        )
        loop.run(0.4 * y_size, 60)
        return loop.inputs / x_size

    assert moves(x_size, y_size) == pytest.approx(moves(1, 1), abs=1e-5)


@pytest.mark.parametrize("absurd", [1e30, -1e30])
def test_an_absurd_reference_leaves_nothing_behind(absurd):
    plant = declare()
    fresh, used = (Controller(plant, exact_model(plant, cubic)) for _ in range(2))
    assert used.step(0.0, absurd)["next_input"] == math.copysign(1, absurd)
    assert used.step(0.8, 0.3)["next_input"] == pytest.approx(fresh.step(0.8, 0.3)["next_input"])


def test_caution_keeps_a_move_near_the_data_and_leaving_it_is_warned_of():
    x = np.linspace(-1, -0.2, 40)
    y = np.sin(2 * x) + 0.02 * np.random.default_rng(0).normal(size=40)
    model = fit(declare(), x, y)
    ends = {}
    for caution in (0, 1000):
        plant = declare(control={"caution": caution})
        controller, input = Controller(plant, model), -0.5
        for _ in range(60):
            reply = controller.step(input, 0.9)
            input = reply["next_input"]
        ends[caution] = reply
    assert ends[1000]["next_input"] < -0.15 < -0.1 < ends[0]["next_input"]
    assert ends[1000]["certified"]
    assert "outside the model's data" in ends[0]["warnings"][0]
    assert "warnings" not in Controller(declare(), model).step(-0.5, -0.8)


@pytest.mark.parametrize("jitter", [0, 1e-4])
def test_an_input_whose_effect_was_never_seen_is_left_alone(jitter):
    plant, random = declare(2), np.random.default_rng(0)
    x = np.column_stack([random.uniform(-1, 1, 80), 0.3 + jitter * random.normal(size=80)])
    model = fit(plant, x, x.sum(axis=1) + 0.01 * random.normal(size=80))
    loop = Loop(Controller(plant, model), Simulator(plant, lambda a, b: a + b, start=[0, 0.3]))
    loop.run(2.0, 40)
    assert set(loop.inputs[:, 1]) == {0.3}
    assert loop.last["status"] == "unreachable"
    assert any("x1 is left as it is" in warning for warning in loop.last["warnings"])


def test_a_constant_output_moves_nothing():
    plant = declare()
    model = fit(plant, np.linspace(-1, 1, 30), np.full(30, 7.0))
    loop = Loop(Controller(plant, model), Simulator(plant, lambda x: 7.0, start=0.2))
    loop.run(9.0, 20)
    assert loop.inputs == pytest.approx(0.2, abs=1e-6)
    assert loop.last["status"] in ("unreachable", "held")
