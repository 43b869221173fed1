"""Close the loop between a simulator and anything that answers steps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from polysteer.plant import Array, PolysteerError
from polysteer.plant.values import Values, to_vector
from polysteer.simulate.simulator import Simulator


@dataclass(frozen=True, eq=False)
class Trace:
    """A closed-loop run, with one row for the end of each interval.

    Attributes:
        time: (steps,).
        input: (steps, inputs), as applied during the interval.
        reference, output: (steps, outputs). `output` is the true one, without noise.
        replies: the answer that began each interval.
    """

    time: Array
    input: Array
    reference: Array
    output: Array
    replies: list[Mapping[str, Any]]

    @property
    def statuses(self) -> list[str]:
        """The status of each step."""
        return [reply["status"] for reply in self.replies]


def run(
    step: Callable[..., Mapping[str, Any]],
    simulator: Simulator,
    reference: Values | Callable[[int], Values] | None = None,
    *,
    steps: int = 60,
    measure: bool = True,
) -> Trace:
    """Let `step` steer `simulator`. A second call goes on from where the first stopped.

    Args:
        step: `Controller.step`, `Client.step`, or a function with their arguments and reply.
        reference: values, or a function of the step's number. Default: the simulator's.
        measure: whether steps carry the measurement.
    """
    reference = simulator.reference if reference is None else reference
    if reference is None:
        raise PolysteerError("this simulator has no reference of its own; give one")
    names = simulator.plant.output_names
    times, inputs, references, outputs, replies = [], [], [], [], []
    measurement = simulator.measure()
    for number in range(steps):
        wanted = reference(number) if callable(reference) else reference
        options: dict[str, Any] = {"time": simulator.time}
        if measure:
            options["measurement"] = measurement
        if simulator.disturbance:
            options["disturbance"] = simulator.disturbance
        replies.append(step(simulator.input, wanted, **options))
        measurement = simulator.apply(replies[-1]["next_input"])
        times.append(simulator.time)
        inputs.append(simulator.input)
        references.append(to_vector("reference", wanted, names))
        outputs.append(simulator.output)
    return Trace(
        np.array(times), np.array(inputs), np.array(references), np.array(outputs), replies
    )
