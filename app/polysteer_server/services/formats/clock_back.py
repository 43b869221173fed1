"""Notice that a gateway's clock was set back, and carry its held inputs over to the new time.

Otherwise each measurement would be joined with the input of an hour ago. Late results, a backlog
and bodies that are sent again lie in the past too, but only a clock moves on at the wall's pace.
"""

import math

from polysteer_server.services.formats.held_tags import HeldTags
from polysteer_server.services.formats.samples import Sample

_BEHIND = 60.0  # seconds. Whatever is less far back is late
_BODIES, _SECONDS = 3, 2.0  # the fewest that show a pace
_OFF_PACE = 0.2


def follow_clock(samples: list[Sample], held: HeldTags, now: float) -> None:
    """Bring `held` onto the clock of `samples`, which are in order of time and not yet held."""
    split = len(held.changes)
    measured = [sample for sample in samples if sample.variable >= split]
    is_past = all(_is_behind(sample, held) for sample in measured)
    if not is_past or (measured and held.behind and measured[-1].time <= held.behind[-1][0]):
        held.behind, held.strays = [], []
    if is_past:
        latest = max((time for time in held.reached if time is not None), default=-math.inf)
        held.strays += [
            (variable, time, value)
            for time, _, variable, value, _, _ in samples
            if variable < split and time < latest - _BEHIND
        ]
        if measured:
            held.behind[_BODIES - 1 :] = [(measured[-1].time, now)]
            if _keeps_pace(held.behind):
                _go_back(held)
    for sample in measured:
        reached = held.reached[sample.variable - split]
        held.reached[sample.variable - split] = max(sample.time, reached or -math.inf)


def _is_behind(measurement: Sample, held: HeldTags) -> bool:
    """Compare with that output's own last time, since a laboratory is always behind the rest."""
    reached = held.reached[measurement.variable - len(held.changes)]
    return reached is not None and measurement.time < reached - _BEHIND


def _keeps_pace(bodies: list[tuple[float, float]]) -> bool:
    own, wall = (last - first for first, last in zip(bodies[0], bodies[-1], strict=True))
    return len(bodies) == _BODIES and wall >= _SECONDS and abs(own - wall) <= _OFF_PACE * wall


def _go_back(held: HeldTags) -> None:
    start = min([held.behind[0][0], *(time for _, time, _ in held.strays)]) - 1
    for variable, changes in enumerate(held.changes):
        since = {time: value for index, time, value in held.strays if index == variable}
        last = [value for time, value in changes if time not in since][-1:]
        changes[:] = [(start, value) for value in last] + sorted(since.items())
    held.reached = [None] * len(held.reached)
    held.behind, held.strays = [], []
