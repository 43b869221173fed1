"""Alarms: each is reported once when it is raised, and once when it clears."""

from collections.abc import Sequence

from polysteer.control import response, sensor
from polysteer.control.state import Alarm, State, Track
from polysteer.control.traits import Traits
from polysteer.control.wording import plain

_CALM_TO_CLEAR = 5
_POOR_TO_RAISE = 10
_LEAST_SILENCE = 10.0  # seconds
_SILENT_INTERVALS = 10
_MISS, _LATE_TO_RAISE, _MOST_LATE = 5, 13, 20  # a step in time takes 1 off

_CLEARED = {
    "wild_sensor": "the sensor of {} gives believable values again",
    "frozen_sensor": "the sensor of {} moves again",
    "stuck_actuator": "{} follows its prediction again",
    "model_mismatch": "the model predicts {} again",
    "missing_sensor": "measurements of {} arrive again",
    "missing_disturbance": "the sensor of disturbance {} gives usable values again",
    "missed_deadlines": "steps meet their deadline again",
    "silent": "the plant is heard from again",
}


def note_contact(state: State, now: float) -> None:
    """Record that a step or a row arrived, and when its successor will be overdue."""
    contacts, usual = state.contacts, state.contact_interval
    interval = now - state.contact if contacts else 0.0
    if interval > _LEAST_SILENCE and contacts > 2:
        interval = min(interval, max(2 * usual, _LEAST_SILENCE))  # a pause is no new habit
    state.contact_interval = usual = interval if interval > 0.9 * usual else 0.9 * usual
    state.contacts, state.contact = contacts + 1, now
    if contacts >= 2:
        state.silent_at = now + max(_SILENT_INTERVALS * usual, _LEAST_SILENCE)


def note_deadline(state: State, *, missed: bool) -> None:
    """Record whether a step ran out of time."""
    state.late = min(state.late + _MISS, _MOST_LATE) if missed else max(state.late - 1, 0)


def raise_silence(state: State, now: float) -> list[Alarm]:
    """Raise the alarm for a plant that has gone silent."""
    message = (
        f"no step or observation for {now - state.contact:.0f} s; check the client and its link"
    )
    alarm = Alarm("silent", None, True, message)
    state.alarms, state.silent_at = [*state.alarms, alarm], None
    return [alarm]


def review(
    state: State, traits: Sequence[Traits], failed: Sequence[str], now: float
) -> list[Alarm]:
    """Bring the active alarms up to date after a step or rows, and return the changes.

    `failed` names the disturbances whose sensors have failed.
    """
    for track in state.tracks:
        if (
            track.wild
            or track.frozen
            or track.stuck
            or track.poor
            or track.misjudged >= _POOR_TO_RAISE
            or (track.age > 9 and track.count)
        ):
            break
    else:
        if not (state.alarms or state.late or failed):
            return []

    active = {(alarm.kind, alarm.output): alarm for alarm in state.alarms}
    found: dict[tuple[str, str | None], str] = {}
    for track, own in zip(state.tracks, traits, strict=False):
        raised = {kind for kind, output in active if output == own.name}
        for kind, message in _conditions(track, own, raised, now).items():
            found[kind, own.name] = message
    for name in failed:
        found["missing_disturbance", name] = (
            f"the sensor of disturbance {name} gives no usable value, so its latest good one is "
            "used; check it"
        )
    if state.late >= (1 if ("missed_deadlines", None) in active else _LATE_TO_RAISE):
        found["missed_deadlines", None] = (
            "steps keep running out of time before their proof is done; raise deadline_ms, "
            "or use a model with fewer terms"
        )
    if found.keys() == active.keys():
        return []

    raised_now = [Alarm(*key, True, text) for key, text in found.items() if key not in active]
    state.alarms = [alarm for key, alarm in active.items() if key in found] + raised_now
    return raised_now + [
        Alarm(kind, output, False, _CLEARED[kind].format(output))
        for kind, output in active
        if (kind, output) not in found
    ]


def _conditions(track: Track, traits: Traits, raised: set[str], now: float) -> dict[str, str]:
    name, found = traits.name, {}
    if track.wild or ("wild_sensor" in raised and track.calm < _CALM_TO_CLEAR):
        found["wild_sensor"] = f"the sensor of {name} gave a wild value, which is not acted on"
    if response.is_frozen(track, traits) and "stuck_actuator" not in raised:
        found["frozen_sensor"] = (
            f"the sensor of {name} stays at {plain(track.measurement)} while the prediction moves"
        )
    elif response.is_stuck(track) or response.is_frozen(track, traits):
        found["stuck_actuator"] = (
            f"{name} does not follow its input, so its offset is kept as it is; an actuator "
            "may be stuck or saturated"
        )
    # A sensor fault spoils the errors too, and one cause should give one alarm.
    poor = max(track.poor, track.misjudged)
    if poor >= (1 if "model_mismatch" in raised else _POOR_TO_RAISE) and (
        "model_mismatch" in raised or not (track.frozen or track.stuck)
    ):
        found["model_mismatch"] = (
            f"the model has stopped predicting {name} (offset {plain(track.offset)}, typical error "
            f"{plain(track.misfit)}); check the sensor, then refit"
        )
    overdue = track.count >= 3 and track.age >= 10 + 3 * track.gap
    if sensor.is_blank(track) or (overdue and now - track.heard > _LEAST_SILENCE):
        found["missing_sensor"] = f"no measurement of {name} for {track.age} steps"
    return found
