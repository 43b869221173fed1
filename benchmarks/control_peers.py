"""What an engineer would use instead: PI by the SIMC rule, and the paper's own controller."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polysteer.control import Controller
from polysteer.model import Model
from polysteer.plant import ControlSettings, Plant


class SimcPI:
    """One PI loop from each output to the input of the same index.

    Skogestad's rule with its recommended τc = θ: Kc = τ / (2 K θ) and Ti = min(τ, 8 θ), where θ
    includes half a sampling interval. The integral stops while it would deepen a saturation.
    """

    def __init__(
        self,
        plant: Plant,
        gain: ArrayLike,
        time_constant: ArrayLike,
        dead_time: ArrayLike,
        interval: float,
    ) -> None:
        tau, theta = np.asarray(time_constant, float), np.asarray(dead_time) + interval / 2
        # With no lag, a move shows one interval later, and the rule gives pure integral action.
        theta = np.where(tau > 0, theta, theta + interval / 2)
        rate = 1 / (2 * np.asarray(gain) * theta)
        self._proportional = rate * tau
        self._integral = rate * interval * np.maximum(1, tau / (8 * theta))
        self._low, self._high = np.array([(v.min, v.max) for v in plant.inputs]).T
        self._bias: Any = None

    def step(self, input: Any, reference: Any, *, measurement: Any, **_: Any) -> Mapping[str, Any]:
        error = np.asarray(reference) - measurement
        if self._bias is None:
            self._bias = np.array(input)
        wanted = self._bias + self._proportional * error
        push = self._integral * error
        winding = ((wanted >= self._high) & (push > 0)) | ((wanted <= self._low) & (push < 0))
        self._bias = np.clip(self._bias + np.where(winding, 0, push), self._low, self._high)
        move = np.clip(self._bias + self._proportional * error, self._low, self._high)
        return {"next_input": move.tolist()}


class PaperController:
    """Equation 20 on a static model, which is shifted by the whole of each prediction error."""

    def __init__(self, plant: Plant, model: Model) -> None:
        plain = plant.model_copy(update={"control": ControlSettings(strategy="plain")})
        self._model, self._controller = model, Controller(plain, model)

    def step(self, input: Any, reference: Any, *, measurement: Any, **_: Any) -> Mapping[str, Any]:
        error = measurement - self._model.evaluate(np.array([input]))[0][0]
        return self._controller.step(input, (reference - error).tolist())
