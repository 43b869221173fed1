"""All that a controller remembers from one step to the next, and its stored form."""

from binascii import a2b_base64, b2a_base64
from dataclasses import dataclass, field
from typing import Any, TypeVar

import orjson

from polysteer.plant import Plant, PolysteerError

FORMAT = 1
_Record = TypeVar("_Record")


@dataclass(frozen=True)
class Alarm:
    """A condition that was raised (`active`) or cleared. `output` names its variable."""

    kind: str
    output: str | None
    active: bool
    message: str


@dataclass
class Clock:
    """The plant's own time, which runs on evenly whatever the clients' clocks do.

    Attributes:
        stamp: the newest time on the clients' clock. The plant's time is `stamp + shift`.
        wall: the wall clock when `stamp` arrived.
        usual: seconds between events; 0 until known.
        leap: the last interval as the client gave it.
        before: the stamp before, if the last one leapt ahead and so may be a stray.
        behind: how many messages in a row held only rows that were too old.
        measured: whether measurements set this clock.
        pace: the mean interval between arrivals, in a fast loop that sends no times.
    """

    stamp: float | None = None
    shift: float = 0.0
    wall: float = 0.0
    usual: float = 0.0
    leap: float = 0.0
    before: float | None = None
    behind: int = 0
    measured: bool = False
    pace: float = 0.0


@dataclass
class Track:
    """What is known about one output. Values are in its units, and times are the plant's.

    `settled` is the model's value for the latest input, and `lagged` is that value passed
    through the lag: what the sensor should read now, less the offset.
    """

    offset: float = 0.0
    settled: float = 0.0
    lagged: float = 0.0
    time_constant: float = 0.0
    dead_time: float = 0.0
    noticed: bool = False  # the lag was found here, not declared or fitted
    history: bytes = b""

    # The last measurement that was believed.
    count: int = 0
    measurement: float = 0.0
    measured_at: float = 0.0
    measured_settled: float = 0.0
    error: float = 0.0  # measurement − lagged
    change: float = 0.0  # of `error`, since the measurement before
    age: int = 0  # steps since any measurement came
    heard: float = 0.0  # the wall clock then
    gap: int = 0  # the longest `age` of late
    blanks: int = 0  # null measurements in a row
    sighted_offset: float = 0.0  # the offset when a disturbance's sensor went out

    # Running statistics.
    noise: float = 0.0
    noise_weight: int = 0
    trend: float = 0.0  # mean of error − offset
    misfit: float = 0.0  # mean size of error − offset
    roaming: float = 0.0  # mean size of the change in `settled` between measurements
    poor: int = 0  # rises while the model predicts badly

    # The search for a lag.
    prompt: int = 0  # moves that were answered at once
    searched_error: float = 0.0
    stirred: int = 0  # counts down the measurements after the output was asked or expected to move
    demand: float = 0.0  # the furthest that it had to go; 0 once it has arrived
    reference: float | None = None  # as of its last clear change
    swings: int = 0  # from side to side since a load stirred the output, signed by the last side
    arrival_lag: float = 0.0  # time constant plus dead time when it last arrived
    unrest: float = 0.0  # mean distance between the measurement and where it should settle

    # A run of wild measurements.
    wild: int = 0
    agreeing: int = 0
    first_wild: tuple[float, float] = (0.0, 0.0)  # measurement and error
    last_wild: float = 0.0  # error
    calm: int = 0  # believed measurements since the last wild one

    # A measurement that stays put.
    changes: int = 0
    quantum: float = 0.0  # the smallest change seen
    repeated: tuple[float, float, float] = (0.0, 0.0, 0.0)  # lagged, settled, offset at a change
    resting: tuple[float, float] = (0.0, 0.0)  # measurement and lagged on leaving the noise band
    frozen: int = 0
    stuck: int = 0
    side: float = 0.0  # ±1: where the prediction was when the sensor was found frozen
    rested_at: float = 0.0  # `settled` when the measurement last left the noise band
    away: float = 0.0  # the least distance since then from where a slow output should settle
    rested_offset: float = 0.0  # the offset when the output last moved, or had no cause to
    probed_from: float = 0.0  # the offset when the output first failed to answer, or at the alarm
    step: float = 0.0  # of the measurement, since the one before
    turning: float = 0.0  # how often `step` changes its sign

    # A measurement that follows the prediction.
    landmark: tuple[float, float] = (0.0, 0.0)  # measurement and lagged after the last clear move
    answered: int = 0  # clear moves that were followed
    misjudged: int = 0  # rises with each that was answered by another amount, and else falls
    sound_offset: float = 0.0  # the offset when one was followed closely, or on target


@dataclass(frozen=True)
class Journey:
    """A way out of a stall. Inputs are in their own units.

    Attributes:
        goal: the input to reach.
        miss: each output's scaled error at `goal` when it was chosen.
        error: the size of the error in the stall.
        sent: the input that the last step asked for.
    """

    goal: list[float]
    miss: list[float]
    error: float
    sent: list[float]


@dataclass
class State:
    """A controller's memory. `State()` is the start; one that was returned is never changed."""

    format: int = FORMAT
    basis: int | None = None  # fingerprint of the model and lags that `tracks` refer to
    tracks: list[Track] = field(default_factory=list)
    clock: Clock = field(default_factory=Clock)
    point: list[float] | None = None  # the latest inputs and disturbances in `tracks`
    disturbances: list[float | None] = field(default_factory=list)
    bad_disturbances: list[int] = field(default_factory=list)  # null or wild values in a row
    disturbed_at: float = -1e300  # the plant's time of `disturbances`
    steps: int = 0

    journey: Journey | None = None
    stalls: list[tuple[list[float], float]] = field(default_factory=list)  # input and error
    stalled_for: list[float | None] | None = None  # the reference that `stalls` belong to
    escaping: bool = False  # on the way back within the output limits, across a ripple

    alarms: list[Alarm] = field(default_factory=list)
    late: int = 0  # rises with each missed deadline
    contacts: int = 0
    contact: float = 0.0  # the wall clock at the last step or row
    contact_interval: float = 0.0
    silent_at: float | None = None

    def draft(self) -> "State":
        """Return a copy to change. Its lists are shared, so replace them instead of editing."""
        state = _copy(self)
        state.clock = _copy(self.clock)
        state.tracks = list(map(_copy, self.tracks))
        return state

    def dumps(self) -> bytes:
        """Return the state as JSON, at most about 4 kB for each output."""
        # Without the option, a caller's NumPy number would be taken for a history's bytes.
        return orjson.dumps(self, default=_to_text, option=orjson.OPT_SERIALIZE_NUMPY)

    @staticmethod
    def loads(data: bytes | str) -> "State":
        """Return the state that `dumps` wrote."""
        try:
            fields = orjson.loads(data)
            if (found := fields["format"]) <= FORMAT:
                return _from_fields(fields)
        except (ValueError, TypeError, KeyError) as error:
            raise PolysteerError(
                f"the controller's state is damaged ({error}); start from a new one"
            ) from None
        raise PolysteerError(
            f"the controller's state has format {found}, but this version reads up to {FORMAT}; "
            "upgrade polysteer"
        )

    def summary(self, plant: Plant) -> dict[str, Any]:
        """Return what an operator may want to know, by name and in plain JSON types."""
        tracks = dict(zip(plant.output_names, self.tracks, strict=False))
        corrects = plant.control.offset_gain != 0
        return {
            "offset": {
                name: tracks[name].offset if corrects and name in tracks else 0.0
                for name in plant.output_names
            },
            "lag": {
                name: {
                    "time_constant": track.time_constant,
                    "dead_time": track.dead_time,
                    "noticed": track.noticed,
                }
                for name, track in tracks.items()
            },
            "measurement": {name: t.measurement for name, t in tracks.items() if t.count},
            "disturbance": dict(zip(plant.disturbance_names, self.disturbances, strict=False)),
            "goal": self.journey and dict(zip(plant.input_names, self.journey.goal, strict=False)),
            "alarms": [dict(vars(alarm)) for alarm in self.alarms],
            "steps": self.steps,
            "last_contact": self.contact if self.contacts else None,
        }


def _copy(record: _Record) -> _Record:
    # Several times faster than copy.copy, and this runs in every step.
    twin = object.__new__(type(record))
    twin.__dict__ = record.__dict__.copy()
    return twin


def _to_text(history: bytes) -> str:
    return b2a_base64(history, newline=False).decode()


def _from_fields(fields: dict[str, Any]) -> State:
    state = State(**fields)
    state.clock = Clock(**fields["clock"])
    state.tracks = [Track(**{**t, "history": a2b_base64(t["history"])}) for t in fields["tracks"]]
    state.journey = fields["journey"] and Journey(**fields["journey"])
    state.alarms = [Alarm(**alarm) for alarm in fields["alarms"]]
    return state
