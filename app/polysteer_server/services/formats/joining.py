"""Samples of single tags, joined into rows.

Only a measured output makes a row, once, so nothing is invented between measurements. Its inputs
are the values that held at its time; one with the same time counts, as the two came from one
scan. A row's input stands for the whole interval that ends at the row. So where an input changed
inside that interval, a row without outputs goes first, to say how long the old value held.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from operator import attrgetter, itemgetter

from polysteer.plant import Plant
from polysteer.tables.rejections import Rejections
from polysteer_server.services.formats.batch import Batch, row_key, stack_rows
from polysteer_server.services.formats.clock_back import follow_clock
from polysteer_server.services.formats.held_tags import MAX_WAITING, HeldTags
from polysteer_server.services.formats.samples import Sample
from polysteer_server.services.formats.sources import from_one_source

# A tag's first value also serves a measurement this many seconds before it: the same scan.
_SCAN = 1.0
# A change in this first share of an interval is as good as one at its start.
_EARLY = 0.05
_MAX_MARKS = 16
_TIME = itemgetter(0)


@dataclass
class _Scan:
    """Samples with one time, at most one for each variable."""

    time: float
    samples: dict[int, Sample] = field(default_factory=dict)


def join_samples(
    plant: Plant,
    samples: list[Sample],
    held: HeldTags,
    rejected: Rejections,
    *,
    by_tag: bool,
    now: float,
) -> Batch:
    """Return the rows that `samples` complete, and bring `held` up to date.

    `by_tag` says that a sample's source is one tag, rather than a series whose labels may change.
    """
    joiner = _Joiner(plant, held, rejected)
    unmatched = not samples
    samples = sorted(
        from_one_source(samples, held, rejected, by_tag=by_tag), key=attrgetter("time")
    )
    follow_clock(samples, held, now)
    for sample in samples:
        if sample.variable < joiner.split:
            joiner.remember(sample)
    waiting, held.waiting = held.waiting, []
    for time, outputs in waiting:
        joiner.add_row(time, 0, outputs, {})
    for scan in _scans(samples):
        joiner.add_scan(scan)
    notes = joiner.notes()
    if unmatched:
        notes.append(f"no tag or field is named for a variable: {', '.join(held.names)}")
    rows = stack_rows(plant, joiner.rows)
    return Batch(rows, joiner.numbers, rejected.entries(), keys=joiner.keys, notes=notes)


def _scans(samples: list[Sample]) -> Iterator[_Scan]:
    """Group samples by time. Where times are coarse, a variable that repeats starts a new scan."""
    scan = None
    for index, sample in enumerate(samples):
        starts_metric = index == 0 or samples[index - 1].number != sample.number
        if scan is not None and starts_metric:
            end = index + 1
            while end < len(samples) and samples[end].number == sample.number:
                end += 1
            repeats = any(other.variable in scan.samples for other in samples[index:end])
            if repeats or scan.time != sample.time:
                yield scan
                scan = None
        scan = scan or _Scan(sample.time)
        scan.samples[sample.variable] = sample
    if scan is not None:
        yield scan


class _Joiner:
    def __init__(self, plant: Plant, held: HeldTags, rejected: Rejections) -> None:
        self.held, self.rejected = held, rejected
        self.split = len(plant.variables)
        self.blank = [math.nan] * len(plant.outputs)
        self.rows: list[list[float]] = []
        self.numbers: list[int] = []
        self.keys: list[bytes | None] = []
        self.waiting_keys: set[bytes] = set()
        self.lost = 0
        self.last_rejected = 0

    def remember(self, sample: Sample) -> None:
        changes = self.held.changes[sample.variable]
        place = bisect_left(changes, sample.time, key=_TIME)
        same = place < len(changes) and changes[place][0] == sample.time
        changes[place : place + same] = [(sample.time, sample.value)]

    def add_scan(self, scan: _Scan) -> None:
        outputs, own, number = list(self.blank), {}, 0
        for variable, sample in scan.samples.items():
            if variable < self.split:
                own[variable] = sample
            elif sample.fault is None:
                outputs[variable - self.split] = sample.value
                number = number or sample.number
        if number:
            self.add_row(scan.time, number, outputs, own)
        for variable, sample in scan.samples.items():
            if sample.fault and sample.number != number:
                self._reject(sample.number, f"{self.held.names[variable]} {sample.fault}")

    def add_row(
        self, time: float, number: int, outputs: list[float], own: dict[int, Sample]
    ) -> None:
        """Add a measurement, with the inputs of its `own` scan and those held from before."""
        inputs = []
        for variable, changes in enumerate(self.held.changes):
            value = own[variable].value if variable in own else _value_at(changes, time, _SCAN)
            if value is None and not changes:
                self._wait(time, outputs)
                return
            if value is None or math.isnan(value):
                self._refuse(number, variable, own)
                return
            inputs.append(value)
        self._mark_changes(time, number)
        # Only the measurement's own metric counts: the rest may differ when it comes again.
        sent = [
            own[variable].value if variable in own and own[variable].number == number else math.nan
            for variable in range(self.split)
        ]
        self._emit([*inputs, *outputs, time], number, [*sent, *outputs, time])
        self.held.measured_at = time

    def _wait(self, time: float, outputs: list[float]) -> None:
        if (key := row_key("", [*outputs, time])) not in self.waiting_keys:
            self.waiting_keys.add(key)
            self.held.waiting.append((time, outputs))

    def _refuse(self, number: int, variable: int, own: dict[int, Sample]) -> None:
        if not number:
            self.lost += 1
            return
        fault = own[variable].fault if variable in own else "had no good value at that time"
        self._reject(number, f"{self.held.names[variable]} {fault}")

    def _mark_changes(self, time: float, number: int) -> None:
        start = self.held.measured_at
        if start is None:
            return
        start += _EARLY * (time - start)
        moments = set()
        for changes in self.held.changes:
            first = max(bisect_right(changes, start, key=_TIME), 1)
            last = bisect_left(changes, time, key=_TIME)
            for index in range(max(first, last - _MAX_MARKS), last):
                if changes[index][1] != changes[index - 1][1]:
                    moments.add(changes[index][0])
        for moment in sorted(moments)[-_MAX_MARKS:]:
            before = math.nextafter(moment, -math.inf)
            old = [_value_at(changes, before, 0.0) for changes in self.held.changes]
            inputs = [value for value in old if value is not None and not math.isnan(value)]
            if len(inputs) == self.split:
                self._emit([*inputs, *self.blank, moment], number, [moment])

    def _emit(self, row: list[float], number: int, content: list[float]) -> None:
        self.rows.append(row)
        self.numbers.append(number)
        self.keys.append(row_key("gateway", content))

    def _reject(self, number: int, reason: str) -> None:
        if number != self.last_rejected:
            self.rejected.add(number, reason)
            self.last_rejected = number

    def notes(self) -> list[str]:
        held, notes = self.held, []
        if held.waiting:
            unknown = [
                name for name, each in zip(held.names, held.changes, strict=False) if not each
            ]
            count = min(len(held.waiting), MAX_WAITING)
            notes.append(f"{count} measurements wait for a first value of {', '.join(unknown)}")
        if lost := self.lost + max(len(held.waiting) - MAX_WAITING, 0):
            notes.append(
                f"{lost:,} measurements were dropped: an input was not known at their time"
            )
        return notes


def _value_at(changes: list[tuple[float, float]], time: float, slack: float) -> float | None:
    """Return the value that held at `time`; None before the first, less `slack` seconds."""
    place = bisect_right(changes, time, key=_TIME)
    if place:
        return changes[place - 1][1]
    return changes[0][1] if changes and changes[0][0] <= time + slack else None
