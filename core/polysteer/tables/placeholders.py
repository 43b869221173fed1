"""Values that a logger writes in place of a reading, and the range of the true ones."""

import re

import numpy as np

from polysteer.plant import Array

# Runs of eights or nines, and the ends of the 16- and 32-bit ranges with the point anywhere.
_DIGITS = re.compile(r"8{3,}|9{3,}|3276[78]|65535|214748364[78]|4294967295")
_HUGE = 1e20
_ENDS = 8


def looks_like_placeholder(value: float) -> bool:
    """Return whether `value` has the digits of one, such as 888.8, -9999 or 3276.7."""
    digits = f"{abs(value):.10g}".replace(".", "")
    return (
        abs(value) >= _HUGE or value == -99 or bool(abs(value) > 80 and _DIGITS.fullmatch(digits))
    )


def find_placeholders(values: Array) -> list[float]:
    """Return the values that look like placeholders and also lie far from all the others.

    So 99.9 in a column that reaches 98 is a reading, and 888.8 in one that reaches 70 is not.
    """
    distinct = np.unique(values[np.isfinite(values)])
    ends = np.unique(np.concatenate([distinct[:_ENDS], distinct[-_ENDS:]]))
    suspects = [value for value in ends.tolist() if looks_like_placeholder(value)]
    rest = distinct[~np.isin(distinct, suspects)].tolist() if suspects else []
    if not rest:
        return []
    spread = rest[-1] - rest[0] or 3 * abs(rest[0]) or 30.0

    def is_far(value: float) -> bool:
        # A few levels say little about what is far, and a valve may well stop at 99.9.
        reach = spread * (3 if len(rest) < 10 else 1 if 0 < value < 100 or len(rest) < 30 else 0.5)
        return not rest[0] - reach <= value <= rest[-1] + reach

    return list(filter(is_far, suspects))


def usual_range(values: Array) -> tuple[float, float]:
    """Return the range of finite `values`, without a rare few that lie ten such ranges away."""
    ordered = np.sort(values)
    rare = max(len(ordered) // 100, 1 if len(ordered) >= 20 else 0)
    low, high = ordered[rare], ordered[-1 - rare]
    if high > low:
        reach = 10 * (high - low)
        ordered = ordered[(ordered >= low - reach) & (ordered <= high + reach)]
    return float(ordered[0]), float(ordered[-1])
