"""Judge a measurement before it is believed: is it wild, and does it still answer the input?"""

from polysteer.control.history import SETTLED, to_table
from polysteer.control.state import Track
from polysteer.control.traits import Traits
from polysteer.control.wording import plain

WILD_TO_FAIL = 5
_AGREEING_TO_SHIFT = 3
_LARGEST_SHIFT = 2.0  # widths of the span, unless the sensor is seen to follow the input
_BLANKS_TO_FAIL = 10
_CHANGES_TO_TRUST = 8
_STUCK_TO_ALARM = 10


def noise_of(track: Track, traits: Traits) -> float:
    """Return the standard deviation of a measurement: as found here, else as in the model."""
    return track.noise if track.noise_weight else traits.noise


def is_wild(
    track: Track, traits: Traits, measurement: float, settled: float, lagged: float
) -> bool:
    """Say whether `measurement` must be set aside. A lasting, credible shift is not wild."""
    error = measurement - lagged
    jump = abs(error - track.error)
    # Until the usual error is known, much of it may be a bias.
    share = 0.05 if track.count >= 10 else 0.2 if track.count else 0.75
    limit = max(8 * noise_of(track, traits), share * traits.width)
    if (
        jump <= limit
        or _move_explains(track, traits, measurement, settled, lagged, limit)
        or _is_shift(track, traits, measurement, error, limit)
    ):
        track.wild = track.agreeing = 0
        track.calm += 1
        return False
    track.wild += 1
    track.calm = 0
    return True


def _move_explains(
    track: Track, traits: Traits, measurement: float, settled: float, lagged: float, limit: float
) -> bool:
    """Say whether an error in the model's gain or lag could give this measurement."""
    if not track.count:
        lags = track.time_constant > 0 or track.dead_time > 0
        return lags and traits.span[0] - limit <= measurement <= traits.span[1] + limit
    moved = max(
        abs(lagged - (track.measurement - track.error)), abs(settled - track.measured_settled)
    )
    allowed = limit + 1.5 * moved + min(4 * traits.rmspe, 10 * moved) + 2 * abs(track.change)
    if abs(measurement - lagged - track.error) <= min(allowed, limit + 2 * traits.width):
        return True
    if not track.noticed:
        return False
    # The answer to any recent input may arrive at a time that is not yet known well.
    recent = to_table(track.history)[:, SETTLED] + track.offset
    return bool(recent.min() - limit <= measurement <= recent.max() + limit)


def _is_shift(track: Track, traits: Traits, measurement: float, error: float, limit: float) -> bool:
    jump = abs(error - track.error)
    if track.agreeing and abs(error - track.last_wild) <= max(limit, 0.5 * jump):
        track.agreeing += 1
    else:
        track.agreeing, track.first_wild = 1, (measurement, error)
    track.last_wild = error
    if track.agreeing < _AGREEING_TO_SHIFT:
        return False

    noise = noise_of(track, traits)
    first, first_error = track.first_wild
    expected = abs((measurement - error) - (first - first_error))
    moved = expected > max(6 * noise, 0.02 * traits.width)
    if moved and abs(error - first_error) < 0.5 * expected:
        return True
    # A fault code repeats to the last digit, as a noisy or moving output does not.
    restless = track.changes > max(_CHANGES_TO_TRUST, 0.8 * track.count)
    if measurement == first and (moved or (restless and noise > 1e-4 * traits.width)):
        return False
    return jump <= _LARGEST_SHIFT * traits.width


def is_trusted(track: Track) -> bool:
    """Say whether the sensor has moved often enough that standing still would mean something."""
    return track.changes >= _CHANGES_TO_TRUST


def answers(
    track: Track, traits: Traits, measurement: float, settled: float, lagged: float
) -> bool:
    """Say whether the measurement still follows the prediction, so that it may move the offset.

    One that repeats exactly while the prediction moves is frozen. One that keeps its noise but
    not its course tells of a stuck or saturated actuator.
    """
    noise = noise_of(track, traits)
    if change := abs(measurement - track.measurement) if track.count else 0.0:
        track.changes += 1
        track.quantum = min(track.quantum or change, change)
    if change or not track.count:
        track.repeated, track.frozen = (lagged, settled, track.offset), 0
    if abs(measurement - track.resting[0]) > 4 * noise or not track.count:
        track.resting, track.stuck = (measurement, lagged), 0
        return True

    coarse = min(3 * track.quantum or traits.width, 0.1 * traits.width)
    enough = max(0.03 * traits.width, 10 * noise, coarse)
    if not change:
        moved = abs(lagged - track.repeated[0])
        if not (is_trusted(track) or traits.lag_stated):
            # A noticed dead time would excuse it for ever.
            moved = max(moved, abs(settled - track.repeated[1]))
        if moved > enough or is_frozen(track, traits):
            track.frozen += 1
            if is_frozen(track, traits):
                track.offset = track.repeated[2]
            return False

    moved = abs(lagged - track.resting[1])
    unanswered = moved > enough and (
        abs(measurement - lagged - track.offset) > enough / 2
        or (moved > 4 * enough and abs(track.trend) > 2 * noise)
    )
    track.stuck = track.stuck + 1 if unanswered else 0
    return not unanswered


def is_frozen(track: Track, traits: Traits) -> bool:
    """Say whether the sensor has stayed put for longer than a dead time could explain."""
    return track.frozen >= (5 if is_trusted(track) or traits.lag_stated else 25)


def is_stuck(track: Track) -> bool:
    """Say whether the output has ignored its input for long."""
    return track.stuck >= _STUCK_TO_ALARM


def is_blank(track: Track) -> bool:
    """Say whether a sensor has sent null for far longer than it used to, as a laboratory may."""
    return track.count >= 3 and track.blanks >= _BLANKS_TO_FAIL + 3 * track.gap


def failure(track: Track, traits: Traits) -> str | None:
    """Return why the sensor counts as failed, if it does."""
    if track.wild >= WILD_TO_FAIL:
        return f"the sensor of {traits.name} has failed: its last {track.wild} values were wild"
    if track.frozen and is_frozen(track, traits):
        return (
            f"the sensor of {traits.name} is frozen at {plain(track.measurement)} while the "
            "prediction has moved; check it and the actuator"
        )
    if track.blanks and is_blank(track):
        return f"the sensor of {traits.name} has failed: its last {track.blanks} values were null"
    return None
