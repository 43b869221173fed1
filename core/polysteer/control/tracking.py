"""Follow one output: pass the model through the lag, and correct the offset by measurements.

A measurement is compared with the lagged prediction, not the settled one, so a response that is
still on its way is no error. The functions here change the track of a draft state.
"""

import math

from polysteer.control import demand, history, noticing, response, sensor
from polysteer.control.history import LAGGED, MEASUREMENT, SETTLED
from polysteer.control.noticing import has_lag
from polysteer.control.state import Track
from polysteer.control.traits import Traits

_MOST_GAIN = 0.6  # stable while the plant's gain is under 3.3 times the model's
_DISCREDITED, _MOST_POOR = 10, 40


def advance(track: Track, settled: float, start: float, end: float) -> None:
    """Let the plant's time pass from `start` to `end` at an input whose value is `settled`."""
    track.settled = settled
    if not (has_lag(track) and track.history):
        track.lagged = settled
    elif not track.dead_time:
        fading = math.exp((start - end) / track.time_constant)
        track.lagged = settled + (track.lagged - settled) * fading
    elif end > start:
        past = history.append(track.history, end, settled, track.lagged)
        track.lagged = history.respond(
            past, track.lagged, start, end, track.time_constant, track.dead_time
        )
        track.history = history.note(past, end, track.lagged, math.nan)
        return
    # With no lag and no sensor, the past is of no use.
    if (end > start or not track.history) and (track.count or has_lag(track)):
        track.history = history.append(track.history, end, settled, track.lagged)


def measure(
    track: Track,
    traits: Traits,
    measurement: float,
    settled: float,
    time: float,
    *,
    late: bool = False,
    unsure: bool = False,
    search: bool = True,
) -> bool:
    """Take in a measurement, and return whether it was believed.

    Args:
        settled: the model's value for the input that it belongs to.
        time: the plant's. It is the track's newest, unless `late`.
        unsure: more time may have passed than the clock counted.
        search: whether to spend time on finding a lag.
    """
    lagged = settled
    if has_lag(track):
        lagged = _lagged_at(track, time) if late else track.lagged
        if unsure and track.count:
            lagged = _catch_up(track, traits, measurement, time)
    if sensor.is_wild(track, traits, measurement, settled, lagged):
        return False

    noise = sensor.noise_of(track, traits)
    if not track.history:
        track.history = history.append(b"", time, settled, lagged)
    if track.time_constant and not track.count:
        lagged = _start_from(track, traits, measurement, lagged, time)
    if (track.frozen or track.stuck) and _is_released(track, traits, measurement, noise):
        lagged = _resume(track, measurement, lagged)
    pending = abs(settled + track.offset - measurement)
    if track.stirred:
        track.stirred -= 1
    demand.note_target(track, traits, settled + track.offset, measurement, noise)
    track.unrest += 0.3 * (pending - track.unrest)
    shows_lag = demand.shows_lag(track)
    if not shows_lag:
        noticing.forget_drift(track, traits, measurement - lagged, noise)
    track.history = history.note(track.history, time, lagged, measurement)
    if (
        search
        and shows_lag
        and track.count
        and noticing.is_in_doubt(track, traits, measurement, settled, lagged, noise)
        and noticing.notice(track, traits)
    ):
        lagged = _lagged_at(track, time) if has_lag(track) else settled
        track.searched_error = measurement - lagged

    error = measurement - lagged
    answering = response.answers(track, traits, measurement, settled, lagged, noise)
    _keep_statistics(track, traits, measurement, settled, lagged, answering)
    correction = _gain(track, traits, time) * (error - track.offset)
    if not answering:
        correction = response.permitted(track, traits, correction, noise)
    elif settled == track.measured_settled and abs(settled - lagged) <= noise:
        track.sound_offset += correction  # the input is at rest, so this is no wind-up
    track.offset += correction
    if not track.count:
        track.searched_error = error
    track.count += 1
    track.measurement, track.measured_at, track.measured_settled = measurement, time, settled
    track.error = error
    return True


def move_to_model(track: Track, shift: float) -> None:
    """Raise the model's values, past and present, by `shift`, and lower the offset by as much."""
    track.settled += shift
    track.lagged += shift
    track.measured_settled += shift
    if track.count:
        track.offset -= shift
        track.sound_offset -= shift
        track.rested_offset -= shift
        track.probed_from -= shift
        track.rested_at += shift
        track.error -= shift
        track.searched_error -= shift
    track.last_wild -= shift
    track.first_wild = (track.first_wild[0], track.first_wild[1] - shift)
    lagged, settled, offset = track.repeated
    track.repeated = (lagged + shift, settled + shift, offset - shift)
    track.resting = (track.resting[0], track.resting[1] + shift)
    track.landmark = (track.landmark[0], track.landmark[1] + shift)
    table = history.to_table(track.history)
    table[:, SETTLED : LAGGED + 1] += shift
    track.history = table.tobytes()


def rebase(track: Track, traits: Traits, shift: float) -> None:
    """Carry the track over to a model whose value at the latest input is higher by `shift`.

    The offset takes up the difference, so the prediction, and with it the input, stays put.
    """
    move_to_model(track, shift)
    if track.count:
        track.sighted_offset -= shift
    table = history.to_table(track.history)
    if track.noticed and max(track.poor, track.misjudged) >= _DISCREDITED:
        # A lag that was found with a wrong map may only have been making up for it.
        table, track.noticed, track.answered = table[-1:], False, 0
    track.misfit, track.poor, track.misjudged = 0.0, min(track.poor, 5), 0
    track.history = table.tobytes()

    time_constant, dead_time = traits.time_constant, traits.dead_time
    if track.noticed:
        time_constant = track.time_constant if traits.seeks_time_constant else time_constant
        dead_time = track.dead_time if traits.seeks_dead_time else dead_time
        track.noticed = (time_constant, dead_time) != (traits.time_constant, traits.dead_time)
    if (time_constant, dead_time) != (track.time_constant, track.dead_time):
        noticing.change_lag(
            track, time_constant, dead_time, table[0, LAGGED] if len(table) else 0.0
        )


def _lagged_at(track: Track, time: float) -> float:
    return history.lagged_at(track.history, time, track.time_constant, track.dead_time)


def _start_from(
    track: Track, traits: Traits, measurement: float, lagged: float, time: float
) -> float:
    """Take a first error for an unsettled start, as far as that could still show.

    If it is a bias after all, it reaches the offset at the pace of the lag. The other mistake,
    a start taken for a bias, would overshoot.
    """
    known_for = max(time - history.start_of(track.history), 0.0)
    unknown = math.exp(-known_for / (track.time_constant + track.dead_time))
    start = min(max(measurement, traits.span[0]), traits.span[1])
    shift = unknown * (start - lagged)
    track.lagged += shift
    table = history.to_table(track.history)
    table[:, LAGGED] += shift
    track.history = table.tobytes()
    return lagged + shift


def _is_released(track: Track, traits: Traits, measurement: float, noise: float) -> bool:
    """Say whether an output moves again, after standing still for longer than its lag explains."""
    if not (traits.lag_stated or response.is_confirmed(track)):
        return False
    stood = response.is_frozen(track, traits) or response.is_stuck(track)
    return stood and not response.rests(track, traits, measurement, noise)


def _resume(track: Track, measurement: float, lagged: float) -> float:
    """Forget a time in which the output did not answer, and go on from where it is."""
    table = history.to_table(track.history)
    table[:, MEASUREMENT] = math.nan
    shift = measurement - track.offset - lagged
    # A sensor that comes back jumps to the truth; an output that is let go starts from rest.
    if track.time_constant and abs(measurement - track.measurement) < abs(shift):
        table, lagged, track.lagged = table[-1:], lagged + shift, track.lagged + shift
        table[:, LAGGED] = track.lagged
    track.history = table.tobytes()
    track.error = track.searched_error = measurement - lagged
    track.landmark, track.change, track.trend = (measurement, lagged), 0.0, 0.0
    return lagged


def _catch_up(track: Track, traits: Traits, measurement: float, time: float) -> float:
    """After a gap of unknown length, let the measurement say how far the response has come."""
    low, high = sorted((track.lagged, track.settled))
    margin = 4 * sensor.noise_of(track, traits) + 0.01 * traits.width
    lagged = measurement - track.error
    if low - margin <= lagged <= high + margin and abs(lagged - track.lagged) > margin:
        track.lagged = min(max(lagged, low), high)
        track.history = history.append(b"", time, track.settled, track.lagged)
    return track.lagged


def _keep_statistics(
    track: Track, traits: Traits, measurement: float, settled: float, lagged: float, answering: bool
) -> None:
    error = measurement - lagged
    surprise = error - track.offset
    track.trend += 0.2 * (surprise - track.trend) if track.count else surprise
    if not answering:
        return
    noise, width = sensor.noise_of(track, traits), traits.width
    track.misfit += 0.1 * (min(abs(surprise), 0.2 * width) - track.misfit)
    if (track.misfit > 0.03 * width and track.misfit > max(4 * noise, 3 * traits.rmspe)) or (
        abs(track.offset) > 0.25 * width and abs(track.offset) > 6 * traits.rmspe
    ):
        track.poor = min(track.poor + 1, _MOST_POOR)
    elif track.poor:
        track.poor -= 1
    if not track.count:
        return

    track.roaming += 0.2 * (abs(settled - track.measured_settled) - track.roaming)
    change = error - track.error
    moved = abs(lagged - (track.measurement - track.error))
    # Second differences see neither a bias nor a drift; white noise gives them a mean size of
    # 1.95 σ. While the prediction moves fast they would show the model's error too.
    if track.count > 1 and measurement != track.measurement and moved <= 2 * abs(change) + noise:
        sample = min(abs(change - track.change) / 1.95, 3 * noise + 0.005 * traits.width)
        track.noise_weight = min((track.noise_weight or (5 if traits.noise else 1)) + 1, 25)
        track.noise = noise + (sample - noise) / track.noise_weight
    track.change = change


def _gain(track: Track, traits: Traits, time: float) -> float:
    """Return the share of the error that goes into the offset.

    Unless declared, it is high while the errors keep one sign beyond the noise, and low while
    they are noise. A dead time lowers it, since an error in that would echo round the loop.
    """
    if traits.gain is not None:
        return traits.gain
    doubt = sensor.noise_of(track, traits) + min(traits.rmspe, 0.1 * track.roaming)
    signal = track.trend * track.trend
    gain = _MOST_GAIN * signal / (signal + doubt * doubt + 1e-300)
    if not track.count:
        # With the lag unknown, a first error may be a plant that has not settled yet.
        gain *= (
            (0.6 if traits.lag_stated else 0.25) * signal / (signal + 9 * doubt * doubt + 1e-300)
        )
    elif track.count < noticing.FIRST and not (traits.lag_stated or track.prompt):
        closing = -track.change * math.copysign(1.0, track.trend)
        if closing > 2 * doubt + 0.02 * abs(track.trend):
            gain *= 0.25  # the error is going away by itself
    gain = max(gain, traits.least_gain)
    if track.dead_time and track.count:
        interval = max(time - track.measured_at, 0.0)
        gain = min(gain, max(interval / (interval / _MOST_GAIN + 0.2 * track.dead_time), 0.01))
    return gain
