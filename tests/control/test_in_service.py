"""The same loops through the real service, with its background refits at their default."""

import json
import math
import uuid

import numpy as np
import pytest

from polysteer.simulate import Simulator, example
from tests.control.rigs import OVEN, Loop, TwoHeaters, declare, line, oven, overshoot, terms_of


class Remote:
    """One plant in the service, with a `Controller`'s methods."""

    def __init__(self, service, plant):
        self.http, self.name = service.http, f"loop-{uuid.uuid4().hex[:8]}"
        self.send("PUT", "", plant.model_dump(mode="json", exclude={"control"}))

    def send(self, method, path, body=None):
        return self.http.request(method, f"/plants/{self.name}{path}", json=body).raise_for_status()

    def learn(self, rows):
        if isinstance(rows, dict):
            pairs = zip(rows["input"].tolist(), rows["output"].tolist(), strict=True)
            rows = [{"input": x, "output": y} for x, y in pairs]
        self.send("POST", "/observations", rows)
        self.send("POST", "/fit")
        return self

    def observe(self, input, output, **fields):
        self.send("POST", "/observations", {"input": input, "output": output, **fields})

    def step(self, input, reference, **fields):
        body = {"plant": self.name, "input": input, "reference": reference, **fields}
        return self.http.post("/control/step", json=body).raise_for_status().json()


@pytest.mark.parametrize("name", ["x_sin_x", "exponential", "bivariate", "cubic"])
def test_the_papers_examples_reach_their_references(service, name):
    rig = example(name, noise=0)
    remote = Remote(service, rig.plant).learn(example(name).experiments(100))
    loop = Loop(remote, rig, timed=False)
    assert loop.run(rig.reference, 60)[-1] == pytest.approx(rig.reference, abs=0.005)


@pytest.mark.parametrize("timed", [True, False])
def test_steps_without_measurements_use_those_that_are_streamed(service, timed):
    rig = example("exponential", function=lambda x: math.exp(x) + 0.2, noise=0.002)
    remote = Remote(service, rig.plant).learn(example("exponential").experiments(100))
    loop = Loop(remote, rig, apart=True, timed=timed)
    assert loop.run(1.5, 80)[-1] == pytest.approx(1.5, abs=0.01)


@pytest.mark.parametrize(("apart", "timed"), [(False, True), (True, True), (False, False)])
def test_a_slow_plant_with_a_model_from_settled_experiments_hardly_overshoots(
    service, apart, timed
):
    rig = Simulator(OVEN, oven, start=10, interval=5, time_constant=100, dead_time=10, noise=0.2)
    loop = Loop(Remote(service, OVEN).learn(rig.experiments(60)), rig, apart=apart, timed=timed)
    for start, reference in [(oven(10), 140), (140, 90)]:
        outputs = loop.run(reference, 180)
        assert overshoot(outputs, start, reference) <= 0.3
        assert outputs[-1] == pytest.approx(reference, abs=2)


def test_tclab_is_within_a_degree_from_800_s_on(service):
    rig = TwoHeaters(3)
    loop = Loop(Remote(service, rig.plant).learn(rig.hour_of_random_steps(40)), rig)
    for heaters in [(70, 30), (30, 70)]:
        reference = rig.settled(*heaters)
        assert np.abs(loop.run(reference, 300) - reference)[159:].max() <= 1


def test_each_sensor_alarm_is_raised_and_cleared_once_in_telemetry(service):
    plant = declare(model={"refit": "manual"})
    remote = Remote(service, plant)
    remote.send("PUT", "/model", terms_of(plant, line))
    loop = Loop(remote, Simulator(plant, line, noise=0.005))
    with service.socket(f"/ws/telemetry?plant={remote.name}", max_queue=None) as socket:
        loop.run(0.2, 20)
        for reference, fault in [(0.6, lambda y: 888.8), (-0.3, lambda y: [0.6])]:
            loop.sensor = fault
            loop.run(reference, 20)
            assert loop.last["status"] == "held"
            loop.sensor = lambda y: y
            assert loop.run(reference, 30)[-1] == pytest.approx(reference, abs=0.015)
        alarms, steps = [], 0
        while steps < len(loop.replies):
            event = json.loads(socket.recv(timeout=60))
            steps += event["type"] == "step"
            if event["type"] == "alarm":
                alarms.append((event["kind"], event["active"]))
    assert alarms == [
        (kind, on) for kind in ("wild_sensor", "frozen_sensor") for on in (True, False)
    ]
