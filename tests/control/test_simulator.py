"""The simulator that the other tests rely on, against SciPy's."""

import numpy as np
import pytest
from scipy import signal

from polysteer.simulate import Simulator
from tests.control.rigs import declare, line


@pytest.mark.parametrize(("second_lag", "error"), [(0, 1e-9), (4, 0.01)])
def test_a_response_matches_its_transfer_function(second_lag, error):
    rig = Simulator(declare(), line, time_constant=7, second_lag=second_lag, dead_time=2.5)
    inputs = np.random.default_rng(0).uniform(-1, 1, 12).repeat(5)
    outputs = [rig.apply(x)[0] for x in inputs.tolist()]

    delayed = np.concatenate([np.zeros(5), inputs.repeat(2)])[:121]  # in half seconds
    lags = np.trim_zeros(np.polymul([7, 1], [second_lag, 1]), "f")
    expected = signal.lsim(([1], lags), delayed, np.arange(121) / 2, interp=False)[1]
    assert outputs == pytest.approx(expected[2::2], abs=error)
