"""Does an output still answer its input?

One that repeats exactly while the prediction moves has a frozen sensor. One that keeps its noise
but not its course has a stuck or saturated actuator. Either way its errors must not pile up in
the offset, nor be taken for a longer lag.
"""

import math

from polysteer.control.state import Track
from polysteer.control.traits import Traits

_CHANGES_TO_TRUST = 8
_ANSWERS_TO_CONFIRM = 2
_STUCK_TO_ALARM = 10
_MOST_MISJUDGED = 12
CLEAR_MOVE = 0.03  # of the span's width
_FURTHEST_BACK = 0.15  # of the span's width
_NOISY = 0.3  # white noise turns round at two samples in three


def is_trusted(track: Track) -> bool:
    """Say whether the sensor has moved often enough that standing still would mean something."""
    return track.changes >= _CHANGES_TO_TRUST


def is_confirmed(track: Track) -> bool:
    """Say whether the output has followed its prediction, so that its lag is roughly known."""
    return track.answered >= _ANSWERS_TO_CONFIRM


def is_frozen(track: Track, traits: Traits) -> bool:
    """Say whether the sensor has stayed put for longer than a dead time could explain."""
    known = is_trusted(track) or is_confirmed(track) or traits.lag_stated
    return track.frozen >= (5 if known else 25)


def is_stuck(track: Track) -> bool:
    """Say whether the output has ignored its input for long."""
    return track.stuck >= _STUCK_TO_ALARM


def rests(track: Track, traits: Traits, measurement: float, noise: float) -> bool:
    """Say whether `measurement` is where the output has been staying, but for noise."""
    band = 4 * noise
    if (
        track.stuck or track.frozen
    ):  # chance must not end a fault that has lasted for thousands of samples
        band = max(6 * noise, min(1.5 * track.quantum, CLEAR_MOVE * traits.width))
    return abs(measurement - track.resting[0]) <= band


def may_back_out(track: Track, traits: Traits, reference: float) -> bool:
    """Say whether a step may go on, although the sensor is frozen.

    Without noise, a saturated actuator looks the same, and holding would keep it there for ever.
    So the input may go back towards the reference, until the output should have answered.
    """
    back = track.side * (track.measurement - reference) > 0.01 * traits.width
    past = track.side * (track.measurement - track.settled - track.sound_offset)
    return track.turning < _NOISY and back and past < _FURTHEST_BACK * traits.width


def permitted(track: Track, traits: Traits, correction: float, noise: float) -> float:
    """Return how much of `correction` the offset may take while the output does not answer.

    It may give back what it took since it was last sound. Before the alarm it may also go a clear
    move further, so that an output which only paused is not given up on. It may do so again after
    the alarm, unless a move that was asked for stands unanswered: a load that cancelled the input
    for a while looks like a stuck actuator, and only a new move can tell them apart.
    """
    low, high = sorted((track.offset, track.sound_offset))
    probe = _clear_move(track, traits, noise)
    moved = (track.rested_at - track.settled) * math.copysign(1.0, correction) > probe
    proven = is_stuck(track) and moved and track.stirred and not track.swings
    if not (track.frozen or proven):
        low, high = min(low, track.probed_from - probe), max(high, track.probed_from + probe)
    return min(max(correction, low - track.offset), high - track.offset)


def answers(
    track: Track, traits: Traits, measurement: float, settled: float, lagged: float, noise: float
) -> bool:
    """Take in a measurement, and say whether it still follows the prediction."""
    if not track.count:
        track.repeated = (lagged, settled, track.offset)
        track.resting = track.landmark = (measurement, lagged)
        track.rested_at = settled
        return True

    step = measurement - track.measurement
    resting = rests(track, traits, measurement, noise)
    if step:
        if resting and is_frozen(track, traits):  # a coarse sensor that flickers is alive
            track.stuck, track.probed_from = _STUCK_TO_ALARM, track.offset
        track.changes += 1
        if not 0 < track.quantum <= abs(step):
            track.quantum = abs(step)
        track.turning += 0.15 * ((step * track.step < 0) - track.turning)
        track.repeated, track.frozen = (lagged, settled, track.offset), 0
    track.step = step
    enough = _clear_move(track, traits, noise)
    if abs(lagged - track.landmark[1]) > enough:
        _compare(track, measurement, lagged)

    pending = abs(settled + track.offset - measurement)
    away = max(pending - 4 * noise, 0.0) if track.time_constant else 0.0
    track.away = min(track.away, away) if resting else away
    if not step and _stays_frozen(
        track, traits, settled, lagged, _allow_for_turn(track, enough, track.quantum)
    ):
        return False
    if not resting or (pending <= enough / 2 and not track.stuck):
        track.rested_offset = track.offset
    if not resting:
        track.resting, track.rested_at, track.stuck = (measurement, lagged), settled, 0
        return True
    level, since = track.resting
    # Both, as a lag that is too long keeps the prediction moving after the plant has settled.
    moved = min(abs(lagged - since), abs(settled - track.rested_at))
    surprise = abs(measurement - lagged - track.offset)
    if is_stuck(track):
        unanswered = max(moved, surprise) > enough / 2
    else:  # a drift that is being cancelled also moves the prediction, but with little surprise
        drifts = moved < 4 * enough or abs(track.trend) <= 2 * noise
        clear = moved > _allow_for_turn(track, enough, 5 * noise + track.quantum)
        unanswered = clear and (surprise > enough / 2 or pending > enough or not drifts)
    if unanswered:
        if not track.stuck:
            track.probed_from = track.offset
        track.stuck += 1
        if track.stuck < _STUCK_TO_ALARM:  # the level was one noisy sample until now
            track.resting = (level + (measurement - level) / (track.stuck + 1), since)
        elif track.stuck == _STUCK_TO_ALARM:
            low, high = sorted((track.probed_from, track.sound_offset))
            track.offset = track.probed_from = min(max(track.rested_offset, low), high)
        return False
    track.stuck = 0
    return True


def misjudge(track: Track, moves: int) -> None:
    """Count moves that the output answered by another amount than the model said."""
    track.misjudged = min(track.misjudged + moves, _MOST_MISJUDGED)


def _clear_move(track: Track, traits: Traits, noise: float) -> float:
    """Return the size of a move that neither the noise nor a coarse sensor could hide."""
    width = traits.width
    return max(CLEAR_MOVE * width, 10 * noise, min(3 * track.quantum or width, 0.1 * width))


def _allow_for_turn(track: Track, move: float, band: float) -> float:
    """Return `move`, or how far the prediction goes while a slow output turns within `band`.

    A load drives the output away until the input catches up. At that peak, P from the target, it
    is a parabola, and the prediction moves by √(8·band·P) meanwhile. Twice as much under the root
    allows for errors in the lag and the gain.
    """
    return max(move, 4 * math.sqrt(band * track.away))


def _compare(track: Track, measurement: float, lagged: float) -> None:
    """See how much of a clear move of the prediction the measurement has made."""
    share = (measurement - track.landmark[0]) / (lagged - track.landmark[1])
    track.landmark = (measurement, lagged)
    if not track.stirred:  # the input only cancels a drift, so no answer is to be seen
        return
    if 0.5 < share < 2:
        track.answered += 1
        track.misjudged = max(track.misjudged - 2, 0)
    # No answer at all is another fault, and a lag that is still being found is none.
    elif abs(share) > 0.15 and (is_confirmed(track) or not track.noticed):
        misjudge(track, 1)
    if 0.8 < share < 1.25:
        track.sound_offset = track.offset


def _stays_frozen(
    track: Track, traits: Traits, settled: float, lagged: float, enough: float
) -> bool:
    was_lagged, was_settled, offset = track.repeated
    moved = abs(lagged - was_lagged)
    if not (is_trusted(track) or is_confirmed(track) or traits.lag_stated):
        # A noticed dead time would excuse it for ever.
        moved = max(moved, abs(settled - was_settled))
    elif track.noticed:  # a wrong one would blame a sound sensor
        moved = min(moved, abs(settled - was_settled))
    was_frozen = is_frozen(track, traits)
    if moved <= enough and not was_frozen:
        return False
    track.frozen += 1
    if not was_frozen and is_frozen(track, traits):
        track.offset = offset
        track.side = math.copysign(1.0, settled + track.sound_offset - track.measurement)
    return True
