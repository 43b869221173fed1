"""Notice that the lag itself has changed, as with a heavier load.

Under the old lag a slower plant looks like a weaker one, and the map would be rescaled to match.
"""

from dataclasses import dataclass

import numpy as np

from polysteer.model.filters.dynamics import Declared, Lags
from polysteer.model.filters.lag import Lag
from polysteer.model.filters.series import Series
from polysteer.model.filters.timeline import Index
from polysteer.plant import Array

_GAIN = 0.05  # a slow offset, which hides little of a wrong lag
_FEWEST = 40  # timed measurements on either side
_SETTLINGS = 4.0  # lags that either side must last
_DIFFERENT = 0.2  # share of the longer lag
_WORSE = 1.6  # how many times the error on each side must be under the other's lag
_DIGEST = 500


@dataclass(frozen=True, eq=False)
class NewPace:
    """Today's `lag`, and what to add to each measurement so that all of them show it."""

    lag: Lag
    correction: Array


def new_pace(
    raw: Series, sound: Series, lag: Lag, cuts: Index, declared: Declared
) -> NewPace | None:
    """Return the change of lag, if the rows before the first of `cuts` and after a later show one.

    `sound` is `raw` without its spikes, and `lag` is the one that fits all of it best.
    """
    timeline, at, live = sound.sampling.timeline, sound.sampling.at, sound.sampling.live
    lags = Lags(declared, timeline.spacing, timeline.duration)

    def own(part: Series) -> Lag | None:
        if len(part.y) < _FEWEST:
            return None
        found, _ = lags.peak(lambda lag, _: part.felt(lag).fit(_GAIN).evidence, lag)
        return (
            found
            if np.ptp(part.sampling.clock[part.sampling.slot]) > _SETTLINGS * found.total
            else None
        )

    early = sound.take(live & (at < cuts[0])).digest(_DIGEST)
    if (old := own(early)) is None:
        return None
    for cut in cuts[1:]:
        late = sound.take(live & (at >= cut)).digest(_DIGEST)
        new = own(late)
        if new is None or np.allclose(new, old, 0, _DIFFERENT * max(new.total, old.total)):
            continue
        if _denies(early, old, new) and _denies(late, new, old):
            return _restate(raw, sound, (early, old), (late, new))
    return None


def _denies(part: Series, own: Lag, other: Lag) -> bool:
    return part.felt(other).fit(_GAIN).noise > _WORSE * part.felt(own).fit(_GAIN).noise


def _restate(raw: Series, sound: Series, *eras: tuple[Series, Lag]) -> NewPace:
    (_, old), (_, new) = eras
    maps = [sound.phi @ part.felt(lag).fit(_GAIN).weights for part, lag in eras]
    misses = []
    for mapped, lag in zip(maps, (old, new), strict=True):
        felt = sound.felt(lag)
        errors = sound.y - sound.sampling.lagged(lag, mapped[:, None])[:, 0]
        misses.append(np.abs(felt.levels.whitener(0.3)(errors)) * sound.sampling.live)
    onset = sound.sampling.at[np.argmin(np.cumsum(misses[0] - misses[1]))]
    earlier = sound.take(sound.sampling.live & (sound.sampling.at <= onset))
    mapped = (
        sound.phi @ earlier.felt(old).fit(_GAIN).weights if len(earlier.y) >= _FEWEST else maps[0]
    )
    before, after = (raw.sampling.lagged(lag, mapped[:, None])[:, 0] for lag in (old, new))
    return NewPace(new, (after - before) * (raw.sampling.at <= onset))
