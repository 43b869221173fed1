"""A step's request, read once into plain numbers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polysteer.plant import Plant
from polysteer.plant.values import LARGEST, require_finite, to_time, to_vector


@dataclass(slots=True)
class Request:
    """What a client asks of one step. Lists are in declared order and the plant's own units.

    Attributes:
        input: finite.
        reference: NaN for an output that is only kept within its limits.
        measurement, disturbance: NaN where there is no usable value; None if left out.
        blank: the outputs whose measurement was sent, but as null or not a finite number.
        blank_disturbances: likewise.
        time: epoch seconds on the client's clock, else `now`.
        now: epoch seconds on the wall clock.
        input_form, reference_form: the values as they were sent, which shape the reply.
    """

    input: list[float]
    reference: list[float]
    measurement: list[float] | None
    disturbance: list[float] | None
    blank: Sequence[int]
    blank_disturbances: Sequence[int]
    time: float
    now: float
    input_form: Any
    reference_form: Any


def read_request(plant: Plant, fields: Mapping[str, Any], now: float) -> Request:
    """Return the request in `fields`, or raise PolysteerError. Unknown fields are ignored."""
    inputs, outputs = plant.input_names, plant.output_names
    input_form, reference_form = fields.get("input"), fields.get("reference")
    input = require_finite("input", to_vector("input", input_form, inputs), inputs)
    reference = _read_reference(reference_form, outputs)

    measurement, blank = _read_sensors(fields, "measurement", outputs)
    disturbance, blank_disturbances = _read_sensors(fields, "disturbance", plant.disturbance_names)
    time = now if (sent := fields.get("time")) is None else to_time(sent)
    return Request(
        input,
        reference,
        measurement,
        disturbance,
        blank,
        blank_disturbances,
        time,
        now,
        input_form,
        reference_form,
    )


def _read_reference(sent: Any, names: Sequence[str]) -> list[float]:
    reference = to_vector("reference", sent, names)
    if sum(map(abs, reference)) <= LARGEST:
        return reference
    # Only leaving an output out, or null in a list, frees it. A NaN is a fault in the client,
    # and taking it for "no reference" would silently stop steering that output.
    if isinstance(sent, Mapping):
        given = [j for j, name in enumerate(names) if name in sent]
    elif isinstance(sent, list | tuple | np.ndarray):
        given = [j for j, item in enumerate(sent) if item is not None] or [0]
    else:
        given = [0]
    require_finite("reference", [reference[j] for j in given], [names[j] for j in given])
    return reference


def _read_sensors(
    fields: Mapping[str, Any], field: str, names: Sequence[str]
) -> tuple[list[float] | None, Sequence[int]]:
    """Return a field's values, and the indices of those that were sent but are of no use."""
    if field not in fields:
        return None, ()
    sent = fields[field]
    values = [v if abs(v) <= LARGEST else math.nan for v in to_vector(field, sent, names)]
    return values, [
        i
        for i, value in enumerate(values)
        if value != value and (not isinstance(sent, Mapping) or names[i] in sent)
    ]
