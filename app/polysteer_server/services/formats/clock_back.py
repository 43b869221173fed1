"""Notice that a gateway's clock was set back, and carry its held inputs over to the new time.

Otherwise each measurement would be joined with the input of an hour ago. One or two bodies from
the past are late, or sent again; three in a row that move on in time are the present.
"""

import math

from polysteer_server.services.formats.held_tags import HeldTags
from polysteer_server.services.formats.samples import Sample

_BEHIND = 60.0  # seconds. Whatever is less far back is late
_BODIES = 3


def follow_clock(samples: list[Sample], held: HeldTags) -> None:
    """Bring `held` onto the clock of `samples`, which are in order of time and not yet held."""
    split = len(held.changes)
    _leave_the_past(samples, held)
    now = _latest(held)
    measured = [sample for sample in samples if sample.variable >= split]
    is_past = all(_is_behind(sample, held) for sample in measured)
    newest_first = measured and held.behind and measured[0].time <= held.behind[-1]
    if newest_first or not is_past:
        held.behind, held.strays = [], []
    if is_past:
        known = [set(changes) for changes in held.changes]
        held.strays += [
            (variable, time, value)
            for time, _, variable, value, _, _ in samples
            if variable < split and time < now - _BEHIND and (time, value) not in known[variable]
        ]
        held.behind += [sample.time for sample in measured[:1]]
        if len(held.behind) >= _BODIES:
            _go_back(held)
    for sample in measured:
        reached = held.reached[sample.variable - split]
        held.reached[sample.variable - split] = max(sample.time, reached or -math.inf)


def _is_behind(measurement: Sample, held: HeldTags) -> bool:
    """Compare with that output's own last time, since a laboratory is always behind the rest."""
    reached = held.reached[measurement.variable - len(held.changes)]
    return reached is not None and measurement.time < reached - _BEHIND


def _latest(held: HeldTags) -> float:
    return max((time for time in held.reached if time is not None), default=-math.inf)


def _go_back(held: HeldTags) -> None:
    start = min([held.behind[0], *(time for _, time, _ in held.strays)]) - 1
    earlier = []
    for variable, changes in enumerate(held.changes):
        since = {time: value for index, time, value in held.strays if index == variable}
        earlier.append([change for change in changes if change[0] not in since])
        changes[:] = [(start, value) for _, value in earlier[-1][-1:]] + sorted(since.items())
    held.left = _latest(held), earlier
    held.reached = [None] * len(held.reached)
    held.behind, held.strays = [], []


def _leave_the_past(samples: list[Sample], held: HeldTags) -> None:
    """Settle which inputs hold, once the time is again where it had been."""
    if held.left is None or not samples or samples[0].time < held.left[0]:
        return
    (left_at, earlier), held.left = held.left, None
    leapt = _latest(held) < left_at - _BEHIND
    for changes, before in zip(held.changes, earlier, strict=True):
        if not (changes and before):
            continue
        if set(changes[1:]) <= set(before):
            changes[:] = before  # those bodies were only sent again
        elif leapt and changes[-1][0] < left_at and changes[-1][1] != before[-1][1]:
            # The clock was put right, or those bodies were old ones. Either value may hold.
            changes.append((left_at, math.nan))
