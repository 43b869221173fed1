"""What the plant and its model say about one output, with a default for all they leave open."""

import math
from dataclasses import dataclass

from polysteer.model import Model, OutputModel
from polysteer.plant import Output, Plant

_LEAST_TOLERANCE = 0.002  # of the span's width
_LEAST_GAIN = 0.05
_LEAST_SURE_LAG = 1.0  # seconds


@dataclass(frozen=True, slots=True)
class Traits:
    """Constants of one output, in its own units.

    Attributes:
        width: of the model's span. Thresholds that the noise cannot give are shares of it.
        noise, rmspe: 0 where the model does not say.
        tolerance: None where it has to come from the measurements.
        floor, ceiling: its limits, infinite for none.
        time_constant, dead_time: declared or fitted, else 0.
        seeks_time_constant, seeks_dead_time: whether the controller may find its own.
        lag_stated: whether the plant or the model says anything of the lag.
        gain: the declared offset gain. None adapts it, down to `least_gain`.
    """

    name: str
    scale: float
    weight: float
    floor: float
    ceiling: float
    span: tuple[float, float]
    width: float
    noise: float
    rmspe: float
    tolerance: float | None
    time_constant: float
    dead_time: float
    seeks_time_constant: bool
    seeks_dead_time: bool
    lag_stated: bool
    gain: float | None
    least_gain: float

    def band(self, noise: float) -> float:
        """Return a tolerance for the `noise` found in the measurements, where none is known."""
        return min(max(3 * noise, _LEAST_TOLERANCE * self.width), self.width / 20)


def traits_of(plant: Plant, output: Output, model: OutputModel) -> Traits:
    """Return the traits of one of `plant`'s outputs."""
    width = model.span[1] - model.span[0]
    tolerance = output.tolerance
    if tolerance is None and model.noise is not None:
        tolerance = max(3 * model.noise, _LEAST_TOLERANCE * width)
    # A model's "no lag" may only mean that its rows were far apart, so it is checked again.
    # So is a very short lag, which may have been fitted to a simulation's times of arrival.
    fitted = (model.time_constant or 0.0) + (model.dead_time or 0.0) >= _LEAST_SURE_LAG
    time_constant, dead_time = output.time_constant, output.dead_time
    gain = plant.control.offset_gain
    return Traits(
        name=output.name,
        scale=output.scale or _half(width),
        weight=output.weight,
        floor=-math.inf if output.min is None else output.min,
        ceiling=math.inf if output.max is None else output.max,
        span=model.span,
        width=width,
        noise=model.noise or 0.0,
        rmspe=model.rmspe or 0.0,
        tolerance=tolerance,
        time_constant=(model.time_constant or 0.0) if time_constant == "auto" else time_constant,
        dead_time=(model.dead_time or 0.0) if dead_time == "auto" else dead_time,
        seeks_time_constant=time_constant == "auto" and not fitted,
        seeks_dead_time=dead_time == "auto" and not fitted,
        lag_stated=fitted or time_constant != "auto",
        gain=None if gain == "auto" or gain == 0 else gain,
        least_gain=max(_LEAST_GAIN, model.drift_gain or 0.0),
    )


def with_scales(plant: Plant, model: Model) -> Plant:
    """Return `plant` with every missing `scale` set to half the variable's range."""
    inputs = tuple(
        v.model_copy(update={"scale": v.scale or _half(v.max - v.min)}) for v in plant.inputs
    )
    outputs = tuple(
        v.model_copy(update={"scale": traits_of(plant, v, model.outputs[v.name]).scale})
        for v in plant.outputs
    )
    return plant.model_copy(update={"inputs": inputs, "outputs": outputs})


def _half(width: float) -> float:
    # Within what a declared scale may be, so that the plant can be stored and read back.
    return min(max(width / 2, 2e-30), 1e30)
