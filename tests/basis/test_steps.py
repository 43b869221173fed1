import numpy as np
import pytest

from polysteer.control import Controller
from polysteer.model import fit
from polysteer.plant import Plant


def room(heater, wind, ambient):
    return 0.3 * heater - 2 * np.cos(np.radians(wind - 20)) - 4.0 * (ambient > 15)


@pytest.fixture(scope="module")
def fitted():
    plant = Plant(
        inputs=[{"name": "heater", "min": 0, "max": 100}],
        disturbances=[
            {"name": "wind", "min": 0, "max": 360, "basis": "fourier"},
            {"name": "ambient", "min": -10, "max": 40, "basis": "wavelet"},
        ],
        outputs=[{"name": "temperature"}],
    )
    random = np.random.default_rng(0)
    x = random.uniform([0, 0, -10], [100, 360, 40], (300, 3))
    y = room(*x.T) + random.normal(0, 0.02, len(x))
    return plant, fit(plant, x[:, 0], y, disturbance=x[:, 1:])


@pytest.mark.parametrize("disturbance", [[10, 5], [200, 30], [370, 30]])
def test_steps_act_on_disturbances_in_the_fourier_and_wavelet_bases(fitted, disturbance):
    controller, heater = Controller(*fitted), 50.0
    for _ in range(30):
        reply = controller.step(input=heater, reference=10.0, disturbance=disturbance)
        heater = reply["next_input"]
    assert reply["certified"]
    predicted = fitted[1].predict(heater, disturbance).output["temperature"]
    assert reply["predicted"] == pytest.approx(predicted)
    assert room(heater, *disturbance) == pytest.approx(10.0, abs=0.1)
