"""Values that a logger writes in place of a reading, and the range of the true ones."""

import re
from itertools import product

import numpy as np

from polysteer.plant import Array

# Runs of eights or nines, and the ends of the 16- and 32-bit ranges with the point anywhere.
_DIGITS = re.compile(r"8{3,}|9{3,}|3276[78]|65535|214748364[78]|4294967295")
_HUGE = 1e20
_ENDS = 8
_MOST_WILD = 3  # more far-off values than this are rather experiments beside a long dwell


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
        if len(rest) < 10:  # a few levels say little about what is far
            reach = max(3 * spread, 0.5 * abs(value))
        else:  # a valve may well stop at 99.9, and 999 mbar is not far from a steady 1013
            reach = max(spread * (1 if 0 < value < 100 else 0.5), 0.2 * abs(value))
        return not rest[0] - reach <= value <= rest[-1] + reach

    return list(filter(is_far, suspects))


def usual_range(values: Array) -> tuple[float, float]:
    """Return the range of finite `values`, less a rare few beyond a gap ten times as wide."""
    distinct, counts = np.unique(values, return_counts=True)
    rare = max(len(values) // 100, 1 if len(values) >= 20 else 0)
    best = (0, float(distinct[0]), float(distinct[-1]))
    for below, above in product(range(_MOST_WILD + 1), repeat=2):
        kept = slice(below, len(distinct) - above)
        if below + above > min(_MOST_WILD, len(distinct) - 3):
            continue
        low, high = distinct[kept][[0, -1]]
        gaps = [low - distinct[below - 1]] if below else []
        gaps += [distinct[-above] - high] if above else []
        left_out = counts[:below].sum() + counts[kept.stop :].sum()
        if gaps and min(gaps) > 10 * (high - low) and left_out <= rare:
            best = max(best, (below + above, float(low), float(high)))
    return best[1:]
