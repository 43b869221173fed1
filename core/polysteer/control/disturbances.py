"""Keep the latest good value of each measured disturbance, through failures of its sensor."""

from collections.abc import Sequence

from polysteer.control import tracking
from polysteer.control.setup import Setup
from polysteer.control.state import State
from polysteer.control.wording import plain
from polysteer.plant import Plant, Variable

_BAD_TO_FAIL = 10  # values in a row


def take(
    state: State,
    plant: Plant,
    setup: Setup | None,
    sent: Sequence[float],
    blank: Sequence[int],
    warnings: list[str],
) -> list[float | None]:
    """Return each disturbance: as sent, else the latest seen, else None.

    Args:
        sent: NaN where there is no value.
        blank: those that were sent as null or not finite, and not merely left out.
    """
    count = len(plant.disturbances)
    latest = list(state.disturbances)
    if len(latest) != count:
        latest = [None] * count
    bad = list(state.bad_disturbances) if len(state.bad_disturbances) == count else [0] * count
    were_bad, returned = any(bad), {}
    for i, value in enumerate(sent):
        declared = plant.disturbances[i]
        if is_believable(declared, value):
            if bad[i]:
                returned[i] = value
            latest[i], bad[i] = value, 0
        elif value == value or i in blank:
            bad[i] += 1
            fault = (
                f"{plain(value)}, too far outside its bounds to believe"
                if value == value
                else "null, not finite or too large to be real"
            )
            warnings.append(
                f"disturbance {declared.name} is {fault}; the latest good value is used"
            )
    if returned and setup is not None:
        _hand_back(state, setup, returned, last=not any(bad))
    if any(bad) and not were_bad:
        for track in state.tracks:
            track.sighted_offset = track.offset
    state.disturbances, state.bad_disturbances = latest, bad
    return latest


def is_believable(variable: Variable, value: float) -> bool:
    """Say whether `value` is no further outside the bounds than they are wide."""
    width = variable.max - variable.min
    return variable.min - width <= value <= variable.max + width


def failed(state: State, plant: Plant) -> list[str]:
    """Return the names of the disturbances whose sensors have failed."""
    counts = zip(plant.disturbances, state.bad_disturbances, strict=False)
    return [declared.name for declared, count in counts if count >= _BAD_TO_FAIL]


def before_change(
    setup: Setup, point: list[float], input: list[float], disturbance: list[float]
) -> list[float] | None:
    """Return the outputs at `input` under the disturbances of `point`, if those were others."""
    earlier = point[len(input) :]
    return None if earlier == disturbance else setup.settled(setup.surface.at(input, earlier))


def _hand_back(state: State, setup: Setup, returned: dict[int, float], *, last: bool) -> None:
    """Move from the offset to the model what the offset took up while these sensors were out.

    Otherwise a change that feedback has already cancelled would be cancelled a second time.
    Unless these are the `last` to return, the offset also holds the changes of others, and so
    tells only that feedback was at work, not how much of it was theirs.
    """
    if state.point is None:
        return
    inputs = len(setup.actuators)
    input, stale = state.point[:inputs], state.point[inputs:]
    fresh = [returned.get(i, value) for i, value in enumerate(stale)]
    old, new = (setup.settled(setup.surface.at(input, under)) for under in (stale, fresh))
    for track, before, now in zip(state.tracks, old, new, strict=True):
        change, taken = now - before, track.offset - track.sighted_offset
        if last or not taken:
            least, most = sorted((0.0, change))
            change = min(max(taken, least), most)
        tracking.move_to_model(track, change)
