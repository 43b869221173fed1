"""Turn the clients' times, which may jump, stray or come late, into the plant's own time.

A time that does not fit counts as one usual interval, and the clock goes on from it. So a jump
starts a new run, and a stray time costs two guessed intervals: there and back.
"""

from polysteer.control.state import Clock

MAX_AGE = 4 * 3600.0  # rows that are older beside the newest time do not correct the offset
_LONGEST_FIRST = 86400.0
_LONGEST_GAP = 20  # in usual intervals
_JITTER = 0.1  # seconds
_MESSAGES_TO_JUMP_BACK = _ROWS_TO_JUMP_BACK = 3


def plant_time(clock: Clock) -> float:
    """Return the plant's time at the newest event."""
    return (clock.stamp or 0.0) + clock.shift


def follows(clock: Clock, stamp: float, wall: float) -> bool:
    """Say whether `stamp` continues the present run."""
    if clock.stamp is None:
        return True
    interval = stamp - clock.stamp
    if interval < 0:
        return False
    return (
        interval <= (_LONGEST_GAP * clock.usual or _LONGEST_FIRST)
        or interval <= 2 * (wall - clock.wall)  # a pause that the wall clock confirms
        or clock.leap / 4 <= interval <= 4 * clock.leap  # the sampling has slowed down
    )


def tick(clock: Clock, stamp: float, wall: float, *, evenly: bool) -> bool:
    """Move the clock to `stamp`. Return whether more time may have passed than it counted.

    `evenly` says that `stamp` is only the time of arrival, and that no lag is stated in seconds.
    """
    unsure = False
    if clock.stamp is not None:
        interval = counted = stamp - clock.stamp
        if evenly and interval > 0 and min(interval, clock.leap) < _JITTER:
            counted, unsure = _even_out(clock, interval)
        if not follows(clock, stamp, wall):
            counted, unsure = clock.usual, interval > 0
            clock.before = clock.stamp if unsure else None
        elif interval > 0:
            clock.before = None
            # Leans to the long side, since steps and rows may come in close pairs.
            usual = clock.usual or counted
            clock.usual = max(0.9 * usual, min(counted, 2 * usual))
        clock.shift += counted - interval
        clock.leap = interval
    clock.stamp, clock.wall = stamp, wall
    return unsure


def _even_out(clock: Clock, interval: float) -> tuple[float, bool]:
    """Return what to count for an arrival, and whether it came after a pause.

    In a loop this fast, uneven arrivals tell of the network and the scheduler, not of the plant.
    """
    if clock.usual > _JITTER / 2 or (interval > _JITTER and not clock.pace):
        return interval, False
    pace = clock.pace or interval
    clock.pace = pace + 0.005 * (min(interval, 3 * pace) - pace)
    return clock.pace, interval > _JITTER


def returns(clock: Clock, stamp: float) -> bool:
    """Say whether `stamp` continues from before a leap ahead, which was then a stray time."""
    if clock.before is None:
        return False
    return 0 <= stamp - clock.before <= (_LONGEST_GAP * clock.usual or _LONGEST_FIRST)


def stays_back(clock: Clock, stamps: list[float]) -> bool:
    """Say whether the rest of a list, which goes on from an earlier time, is the present.

    Rows past the age limit are a backlog, unless all that the clock knows is one time.
    """
    assert clock.stamp is not None
    recent = clock.stamp - stamps[0] <= MAX_AGE or not clock.usual
    return recent and len(stamps) >= _ROWS_TO_JUMP_BACK and max(stamps) < clock.stamp


def starts_run(clock: Clock, stamp: float) -> bool:
    """Count a message whose rows are too old to use, and say whether the clock has gone back.

    One such message is a backlog or a stray. Several in a row, with no current measurement
    between them, are the present.
    """
    clock.behind += 1
    return not clock.measured or clock.behind >= _MESSAGES_TO_JUMP_BACK or returns(clock, stamp)
