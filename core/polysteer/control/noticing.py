"""When to search for a lag that nobody declared, and how a track takes on another."""

import math

import numpy as np

from polysteer.control import demand, history, response, sensor
from polysteer.control.history import LAGGED, MEASUREMENT, SETTLED, TIME
from polysteer.control.lag import find_lag
from polysteer.control.state import Track
from polysteer.control.traits import Traits

FIRST = 10  # measurements, during which the plant may not have settled from an unknown past
_PROMPT_TO_TRUST = 2
_ANSWERS_TO_LEARN = 10


def has_lag(track: Track) -> bool:
    """Say whether the output is taken to answer slowly."""
    return track.time_constant > 0 or track.dead_time > 0


def is_in_doubt(
    track: Track, traits: Traits, measurement: float, settled: float, lagged: float, noise: float
) -> bool:
    """Say whether a search could pay. A plant that answers at once hardly ever needs one."""
    if not (traits.seeks_time_constant or traits.seeks_dead_time):
        return False
    # A sensor may be frozen, or an actuator stuck, which no lag should excuse.
    if measurement == track.measurement and response.is_trusted(track):
        return False
    if response.is_confirmed(track) and response.rests(track, traits, measurement, noise):
        return False
    error = measurement - lagged
    if not has_lag(track):
        move = settled - track.measured_settled
        if abs(move) > max(6 * noise, 0.005 * traits.width):
            share = (measurement - track.measurement) / move
            # At the start, too large an answer may be the end of an earlier response.
            if 0.75 < share < (1.35 if track.count < FIRST else math.inf):
                track.prompt += 1
                track.searched_error = error
                return False
            track.prompt = 0
            return True
        if track.prompt >= _PROMPT_TO_TRUST:
            return False
    return abs(error - track.searched_error) > max(4 * noise, 0.005 * traits.width)


def forget_drift(track: Track, traits: Traits, error: float, noise: float) -> None:
    """Drop the history's measurements once a drift or a load has moved the error.

    Under feedback the input then moves and the output does not, which an endless lag would explain.
    """
    seeks = traits.seeks_time_constant or traits.seeks_dead_time
    if seeks and abs(error - track.searched_error) > demand.least_move(traits, noise):
        table = history.to_table(track.history)
        table[:, MEASUREMENT] = math.nan
        track.history = (table if has_lag(track) else table[-1:]).tobytes()
        track.searched_error = error


def notice(track: Track, traits: Traits) -> bool:
    """Search the history for a better lag, and say whether the track now has another."""
    table = history.to_table(track.history)
    last = table[~np.isnan(table[:, MEASUREMENT])][-1]
    track.searched_error = float(last[MEASUREMENT] - last[LAGGED])
    noise = sensor.noise_of(track, traits)
    if np.ptp(table[:, SETTLED]) < max(2 * noise, 0.002 * traits.width):
        return False
    lag = find_lag(track, traits, noise)
    if lag is None:
        return False
    change_lag(track, lag.time_constant, lag.dead_time, table[0, SETTLED] + lag.transient)
    track.noticed = (lag.time_constant, lag.dead_time) != (traits.time_constant, traits.dead_time)
    track.prompt = 0
    if track.answered < _ANSWERS_TO_LEARN:  # the errors so far were the lag's, not the map's
        track.misfit, track.poor = 0.0, 0
    return True


def change_lag(track: Track, time_constant: float, dead_time: float, first: float) -> None:
    """Redo the past with another lag, from a lagged prediction of `first` at its start."""
    track.time_constant, track.dead_time = time_constant, dead_time
    if not track.history:
        return
    table = history.replay(track.history, float(first), time_constant, dead_time)
    shift = float(table[-1, LAGGED]) - track.lagged
    track.history, track.lagged = table.tobytes(), track.lagged + shift
    if track.count:
        then = float(np.interp(track.measured_at, table[:, TIME], table[:, LAGGED]))
        track.error, track.change, track.trend = track.measurement - then, 0.0, 0.0
        track.repeated = (track.lagged, *track.repeated[1:3])
        track.resting = (track.resting[0], track.lagged)
        track.landmark = (track.landmark[0], track.landmark[1] + shift)
