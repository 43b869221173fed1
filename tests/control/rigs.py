"""Plants with exact models, and a closed loop that a test can interfere with."""

import functools
import itertools
import random

import numpy as np
import tclab
from numpy.polynomial import legendre

from polysteer import Controller, Model, Plant, fit
from polysteer.simulate import Simulator


def declare(inputs=1, outputs=1, *, input=None, output=None, **fields):
    """Return a plant with inputs x0, x1, … on [−1, 1] and outputs y0, y1, …"""
    if isinstance(inputs, int):
        inputs = [{"name": f"x{i}", "min": -1, "max": 1, **(input or {})} for i in range(inputs)]
    if isinstance(outputs, int):
        outputs = [{"name": f"y{j}", **(output or {})} for j in range(outputs)]
    # A loaded machine must not cut a proof short.
    control = {"deadline_ms": 5000, **fields.pop("control", {})}
    return Plant.model_validate({"inputs": inputs, "outputs": outputs, "control": control} | fields)


def changed(plant, **fields):
    return Plant.model_validate(plant.model_dump() | fields)


def terms_of(plant, function, degree=3, **more):
    """Return a model document with only terms: `function` projected by Gauss quadrature."""
    nodes, weights = legendre.leggauss(degree + 4)
    count = len(plant.variables)
    u = np.array(list(itertools.product(nodes, repeat=count)))
    weight = np.prod(list(itertools.product(weights, repeat=count)), axis=1)
    low, high = np.array([(v.min, v.max) for v in plant.variables]).T
    y = np.array([np.ravel(function(*x)) for x in low + (u + 1) / 2 * (high - low)])
    table = legendre.legvander(u, degree) * np.sqrt(np.arange(degree + 1) + 0.5)
    outputs = {name: {"terms": [], **more} for name in plant.output_names}
    for degrees in itertools.product(range(degree + 1), repeat=count):
        coefficients = (weight * table[:, range(count), degrees].prod(axis=1)) @ y
        for name, value, size in zip(outputs, coefficients, np.abs(y).max(axis=0), strict=True):
            if abs(value) > 1e-12 * size or not any(degrees):
                outputs[name]["terms"].append({"degrees": list(degrees), "coefficient": value})
    return {"outputs": outputs}


def exact_model(plant, function, degree=3, **more):
    return Model.from_dict(terms_of(plant, function, degree, **more), plant)


def line(x):
    return x


def cubic(x):
    """The paper's example d: a local peak of 0.136 at −0.408, and 0.5 at the upper bound."""
    return x**3 - x / 2


class Loop:
    """A controller and a simulator. Set `sensor` or `actuator` to a function to spoil either."""

    def __init__(self, controller, simulator, *, apart=False, timed=True):
        self.controller, self.simulator = controller, simulator
        self.apart, self.timed = apart, timed
        self.sensor = self.actuator = lambda values: values
        self.measurement = simulator.measure()
        self.sent = simulator.input
        self.replies, self.alarms = [], []
        self._inputs, self._outputs, self._active = [], [], set()

    @staticmethod
    def of(function=line, plant=None, *, believed=None, degree=3, apart=False, **simulated):
        """Return a loop whose controller has the exact model of `believed`, else of `function`."""
        plant = plant or declare()
        controller = Controller(plant, exact_model(plant, believed or function, degree))
        return Loop(controller, Simulator(plant, function, **simulated), apart=apart)

    def run(self, reference, steps):
        """Return the true outputs after each of `steps` more steps; flat for a single output."""
        for _ in range(steps):
            self._step(reference)
        return self.outputs[-steps:]

    def _step(self, reference):
        simulator, measurement = self.simulator, self.sensor(self.measurement)
        fields = {"time": simulator.time} if self.timed else {}
        if simulator.disturbance:
            fields["disturbance"] = simulator.disturbance
        if not self.apart:
            fields["measurement"] = measurement
        elif measurement is not None:
            self.controller.observe(self.sent, measurement, **fields)
        self.replies.append(self.controller.step(self.sent, reference, **fields))
        self.sent = self.replies[-1]["next_input"]
        self.measurement = simulator.apply(self.actuator(self.sent))
        self._inputs.append(self.sent)
        self._outputs.append(simulator.output)
        active = {alarm.kind for alarm in getattr(self.controller, "alarms", ())}
        self.alarms += [(kind, kind in active) for kind in sorted(active ^ self._active)]
        self._active = active

    @property
    def inputs(self):
        return _flat(self._inputs)

    @property
    def outputs(self):
        return _flat(self._outputs)

    @property
    def statuses(self):
        return [reply["status"] for reply in self.replies]

    @property
    def last(self):
        return self.replies[-1]


def _flat(rows):
    table = np.array(rows)
    return table[:, 0] if table.shape[1] == 1 else table


OVEN = declare([{"name": "heater", "min": 0, "max": 100}])


def oven(heater):
    return 20 + 2.4 * heater - 0.008 * heater**2


@functools.cache
def settled_model(noise):
    if noise is None:
        return exact_model(OVEN, oven)
    return fit(OVEN, **Simulator(OVEN, oven, noise=noise).experiments(60))


def slow_oven(noise, time_constant, dead_time, **options):
    """Return a loop whose model knows nothing of the lag, which is given in steps of 5 s."""
    rig = Simulator(
        OVEN,
        oven,
        start=10,
        interval=5,
        time_constant=5 * time_constant,
        dead_time=5 * dead_time,
        noise=noise or 0,
        **options,
    )
    return Loop(Controller(OVEN, settled_model(noise)), rig)


def overshoot(outputs, start, reference):
    """Return how far `outputs` pass the reference, as a share of the way from `start`."""
    return max(((np.asarray(outputs) - reference) / (reference - start)).max(), 0.0)


def steps_to_settle(outputs, reference, band):
    """Return after how many steps the outputs stay within `band` of the reference."""
    outside = np.flatnonzero(np.abs(np.asarray(outputs) - reference) > band)
    return outside[-1] + 1 if len(outside) else 0


class TwoHeaters:
    """The `tclab` package's simulator, sampled every 5 s, with the interface of a `Simulator`."""

    plant = declare(
        [{"name": name, "min": 0, "max": 100} for name in ("Q1", "Q2")],
        [{"name": "T1"}, {"name": "T2"}],
    )
    disturbance = ()

    def __init__(self, seed):
        random.seed(seed)  # tclab draws its noise from the global generator
        self._lab, self._random = tclab.TCLabModel(synced=False), np.random.default_rng(seed)
        self._lab.tlast = self.time = 0.0
        self.input = [0.0, 0.0]

    def apply(self, input):
        self.input, self.time = [self._lab.Q1(input[0]), self._lab.Q2(input[1])], self.time + 5
        self._lab.update(self.time)
        self.output = self.measure()
        return self.output

    def measure(self):
        return [self._lab.T1, self._lab.T2]

    def hour_of_random_steps(self, hold):
        rows = []
        for k in range(720):
            input = self.input if k % hold else self._random.uniform(0, 100, 2).tolist()
            rows.append({"input": input, "output": self.apply(input), "time": self.time})
        return rows

    @staticmethod
    def settled(first, second):
        """Return the steady state of the simulator's heat balance."""
        heat = np.linalg.solve([[0.06, -0.01], [-0.01, 0.06]], [first / 28.6, second / 57.2])
        return (21 + heat).tolist()
