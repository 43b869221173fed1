"""A first-order lag with dead time, over the real time between rows (a Hammerstein model)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polysteer.model.filters.kernels import follow
from polysteer.model.filters.timeline import Index, Mask, Timeline
from polysteer.plant import Array


class Lag(NamedTuple):
    """τ · ds/dt = v(t) − s(t), measured as s(t − θ). Both are in seconds."""

    time_constant: float = 0.0
    dead_time: float = 0.0

    @property
    def total(self) -> float:
        return self.time_constant + self.dead_time

    def remaining(self, seconds: Array) -> Array:
        """Return the share of a step that is still to come `seconds` after it began to show."""
        if self.time_constant == 0:
            return np.zeros(len(seconds))
        return np.exp(-np.minimum(seconds / self.time_constant, 200.0))


@dataclass(frozen=True, eq=False)
class Sampling:
    """When one output was measured.

    Attributes:
        timeline: all rows. Those that lack this output still drive its lag.
        at: (k,), the positions of the measurements, ascending.
        live: (k,), which of them have a time.
        slot: where the live ones are in `timeline.timed`.
        clock: the seconds of all runs, laid end to end, at each timed row.
    """

    timeline: Timeline
    at: Index
    live: Mask
    slot: Index
    clock: Array

    @staticmethod
    def of(timeline: Timeline, at: Index) -> "Sampling":
        slots = np.full(len(timeline.order), -1)
        slots[timeline.timed] = np.arange(len(timeline.timed))
        live = slots[at] >= 0
        return Sampling(timeline, at, live, slots[at[live]], np.cumsum(timeline.interval))

    def elapsed(self, lag: Lag) -> Array:
        """Return how far into its run each live measurement looks; negative before the start."""
        start = self.clock[self.timeline.first[self.slot]]
        return np.asarray(self.clock[self.slot] - start - lag.dead_time)

    def warming_up(self, lag: Lag) -> Mask:
        """Mark the measurements that answer an input from before their run, which is not known."""
        early = np.zeros(len(self.at), dtype=np.bool_)
        early[self.live] = self.elapsed(lag) < 0
        return early

    def lagged(self, lag: Lag, values: Array) -> Array:
        """Return `values`, (n, T) by position, as the measurements feel them, (k, T)."""
        if lag.total == 0 or len(self.at) == 0:
            return values[self.at]
        return next(self.lagged_blocks(lag, lambda at: _rows(values, at), len(values)))

    def lagged_blocks(
        self, lag: Lag, values: Callable[[Index], Array], size: int
    ) -> Iterator[Array]:
        """Yield `lagged` in blocks of `size`, asking `values` for at most `size` positions at once.

        A row's value holds over the interval that ends at its time. Each run starts as if
        settled at its first value; `levels` allows for what that gets wrong.
        """
        timeline = self.timeline
        source, left = self._sources(lag)
        decay = lag.remaining(timeline.interval)
        decay[timeline.first] = 0.0
        state, driven, done = None, 0, 0
        for start in range(0, len(self.at), size):
            at, live = self.at[start : start + size], self.live[start : start + size]
            if lag.total == 0 or not live.any():
                yield np.ascontiguousarray(values(at))
                continue
            stop = done + int(live.sum())
            parts = []
            while done < stop:
                end = min(driven + size, source[stop - 1] + 1)
                drive = np.ascontiguousarray(values(timeline.timed[driven:end]))
                state = np.zeros(drive.shape[1]) if state is None else state
                ready = slice(done, min(stop, int(np.searchsorted(source, end))))
                decays = decay[driven:end].copy()
                if ready.stop == stop:
                    # The next block may look into this interval too, so it is not yet spent.
                    decays[-1], end = 1.0, end - 1
                parts.append(np.empty((ready.stop - done, len(state))))
                follow(drive, decays, source[ready] - driven, left[ready], state, parts[-1])
                driven, done = end, ready.stop
            felt = parts[0] if len(parts) == 1 else np.concatenate(parts)
            if not live.all():
                felt, timed_part = np.empty((len(at), felt.shape[1])), felt
                felt[live], felt[~live] = timed_part, values(at[~live])
            yield felt

    def _sources(self, lag: Lag) -> tuple[Index, Array]:
        """Return the interval that each live measurement looks into, and the decay within it."""
        first = self.timeline.first[self.slot]
        moment = self.clock[self.slot] - lag.dead_time
        source = self.slot
        if lag.dead_time > 0:
            # The slack keeps a whole number of intervals from rounding into the next one.
            source = np.searchsorted(self.clock, moment - 1e-4 * lag.dead_time)
            source = np.clip(source, first, self.slot)
        into = np.maximum(moment - self.clock[source] + self.timeline.interval[source], 0.0)
        return source, np.where(source == first, 0.0, lag.remaining(into))


def _rows(values: Array, at: Index) -> Array:
    """Return `values[at]` for ascending `at`, without a copy where they are consecutive."""
    if len(at) and at[-1] - at[0] == len(at) - 1:
        return values[at[0] : at[-1] + 1]
    return values[at]
