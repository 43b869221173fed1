"""Judge a measurement before it is believed: is it wild, and has its sensor failed?"""

from polysteer.control import response
from polysteer.control.history import SETTLED, TIME, to_table
from polysteer.control.state import Track
from polysteer.control.traits import Traits
from polysteer.control.wording import plain

WILD_TO_FAIL = 5
_AGREEING_TO_SHIFT = 3
_LARGEST_SHIFT = 2.0  # widths of the span, unless the sensor is seen to follow the input
_BLANKS_TO_FAIL = 10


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
        or abs(error - track.offset) <= limit
        or ((track.frozen or track.stuck) and _is_release(track, measurement, lagged, limit))
        or _move_explains(track, traits, measurement, settled, lagged, limit)
        or _is_shift(track, traits, measurement, error, limit)
    ):
        if track.wild and jump > limit and abs(settled - track.measured_settled) > limit:
            response.misjudge(track, 4)  # the sensor was right, and the model was not
        track.wild = track.agreeing = 0
        track.calm += 1
        return False
    track.wild += 1
    track.calm = 0
    return True


def _is_release(track: Track, measurement: float, lagged: float, limit: float) -> bool:
    """Say whether an output that stood still is on its way to where it should be."""
    low, high = sorted((track.measurement, lagged + track.sound_offset))
    margin = limit + 0.5 * (high - low)
    return low - margin <= measurement <= high + margin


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
    gain_error = 4.0 if track.misjudged else 1.5
    allowed = limit + gain_error * moved + min(4 * traits.rmspe, 10 * moved) + 2 * abs(track.change)
    if abs(measurement - lagged - track.error) <= min(allowed, limit + 2 * traits.width):
        return True
    if track.count < 3 and not traits.lag_stated:  # it may have started far from settled
        low, high = sorted((track.measurement, lagged))
        if low <= measurement <= high:
            return True
    if not track.noticed:
        return False
    # The answer to any recent input may arrive at a time that is not yet known well.
    table = to_table(track.history)
    if response.is_confirmed(track):
        memory = 3 * (track.time_constant + track.dead_time)
        table = table[table[:, TIME] >= min(table[-1, TIME], track.measured_at) - memory]
    recent = table[:, SETTLED] + track.offset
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
    restless = response.is_trusted(track) and track.changes > 0.8 * track.count
    if measurement == first and (moved or (restless and noise > 1e-4 * traits.width)):
        return False
    return jump <= _LARGEST_SHIFT * traits.width


def is_blank(track: Track) -> bool:
    """Say whether a sensor has sent null for far longer than it used to, as a laboratory may."""
    return track.count >= 3 and track.blanks >= _BLANKS_TO_FAIL + 3 * track.gap


def failure(track: Track, traits: Traits, reference: float) -> str | None:
    """Return why the sensor counts as failed, if it does."""
    if track.wild >= WILD_TO_FAIL:
        return f"the sensor of {traits.name} has failed: its last {track.wild} values were wild"
    if response.is_frozen(track, traits) and not response.may_back_out(track, traits, reference):
        return (
            f"the sensor of {traits.name} is frozen at {plain(track.measurement)} while the "
            "prediction has moved; check it and the actuator"
        )
    if track.blanks and is_blank(track):
        return f"the sensor of {traits.name} has failed: its last {track.blanks} values were null"
    return None
