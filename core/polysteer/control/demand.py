"""Why is an output on the move: a new reference or input, a load, or only a drift?"""

import math

from polysteer.control.response import CLEAR_MOVE
from polysteer.control.state import Track
from polysteer.control.traits import Traits

_STIRRED = 20  # measurements
_SWINGS_TO_HUNT = 5
_LEAST_MOVE = 0.005  # of the span's width


def least_move(traits: Traits, noise: float) -> float:
    """Return the distance up to which a value counts as having stayed where it was."""
    return max(5 * noise, _LEAST_MOVE * traits.width)


def note_target(
    track: Track, traits: Traits, target: float, measurement: float, noise: float
) -> None:
    """Note that the output is asked or expected to move from `measurement` to `target`.

    A drift keeps it a little behind all the time, so a small distance counts only if it is sudden.
    """
    distance, least = abs(target - measurement), _LEAST_MOVE * traits.width
    if distance <= least_move(traits, noise) or distance <= 0.1 * track.demand:
        track.demand, track.arrival_lag = 0.0, track.time_constant + track.dead_time
    elif track.demand or distance > min(least + 4 * track.unrest, CLEAR_MOVE * traits.width):
        stayed = track.reference is not None and abs(target - track.reference) < distance / 2
        side = 1 if measurement > target else -1
        if not track.stirred:
            track.swings = side if stayed and (track.answered or track.noticed) else 0
        elif stayed and track.swings * side < 0:
            track.swings = side - track.swings
        track.stirred, track.demand = _STIRRED, max(track.demand, distance)


def note_reference(track: Track, traits: Traits, reference: float, noise: float) -> None:
    """Note where the output is being steered. What follows a new reference is no load's doing."""
    note_target(track, traits, reference, track.measurement, noise)
    # NaN, for an output without a reference, is never a change.
    change = reference - (math.inf if track.reference is None else track.reference)
    if abs(change) > least_move(traits, noise):
        track.reference, track.swings = reference, 0


def shows_lag(track: Track) -> bool:
    """Say whether the output's present course is evidence of its lag.

    Under a load the input answers the output, not the other way round, and a fit to that finds an
    endless lag. An output that keeps swinging is hunting, though, and a wrong lag is the cause.
    """
    return track.stirred > 0 and not 0 < abs(track.swings) < _SWINGS_TO_HUNT
