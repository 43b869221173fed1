"""Values as clients write them: a bare number, a list in declared order, or an object by name."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from polysteer.plant.errors import PolysteerError, quote, unknown_name

Values: TypeAlias = float | Sequence[float | None] | Mapping[str, float | None]

# The largest magnitude taken for a bound, setting, input or reference. Squares of ratios of
# such numbers stay finite.
LARGEST = 1e30
_LATEST_TIME = 253402300799.0  # the end of the year 9999
_DECIMAL = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)


def to_number(value: object) -> float:
    """Return `value` as a float, which may be NaN or infinite.

    Text is read as PLCs write it: padded, signed, and with a decimal point or comma. Those
    never group thousands, so a comma is always the decimal mark.
    """
    if type(value) is float:
        return value
    if isinstance(value, str):
        text = value.strip(" \t\r\n\0")
        if len(text) < 400 and (_DECIMAL.fullmatch(text) or _NOT_FINITE.fullmatch(text)):
            return float(text.replace(",", "."))
    elif isinstance(value, Real) and not isinstance(value, bool):
        try:
            return float(value)
        except OverflowError:
            return math.inf
    raise PolysteerError(f"{quote(value)} is not a number; write one such as 12.5")


def to_vector(field: str, value: Any, names: Sequence[str]) -> list[float]:
    """Return one float for each of `names`: NaN where `value` has null or leaves the name out."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        if len(value) != len(names):
            raise PolysteerError(
                f"{field} has {len(value)} values, but the plant has {len(names)}; "
                f"give them in this order: {', '.join(names) or 'none'}"
            )
        items = value
    elif type(value) is not float and isinstance(value, Mapping):
        for name in value:
            if name not in names:
                raise PolysteerError(f"{field}: {unknown_name('name', name, names)}")
        items = [value.get(name) for name in names]
    elif len(names) == 1 or value is None:
        items = [value] * len(names)
    elif not names:
        raise PolysteerError(f"{field} is given, but the plant declares none; leave it out")
    else:
        raise PolysteerError(
            f"{field} is a single value, but the plant has {len(names)}; "
            f"give a list or an object with: {', '.join(names)}"
        )
    vector = []
    for name, item in zip(names, items, strict=True):
        try:
            vector.append(math.nan if item is None else to_number(item))
        except PolysteerError as error:
            raise PolysteerError(f"{field} {name}: {error}") from None
    return vector


def require_finite(field: str, vector: list[float], names: Sequence[str]) -> list[float]:
    """Return `vector`, or raise for its first entry that is missing or cannot be computed with."""
    for name, number in zip(names, vector, strict=True):
        if not abs(number) <= LARGEST:
            raise PolysteerError(
                f"{field} {name} is missing or not a finite number; give one within ±{LARGEST:g}"
            )
    return vector


def shaped_like(template: Any, vector: Sequence[float | None], names: Sequence[str]) -> Any:
    """Return `vector` in the form that `template` has: a number, a list or an object."""
    if type(template) is float:
        return vector[0]
    if isinstance(template, list | tuple | np.ndarray):
        return list(vector)
    if isinstance(template, Mapping):
        return dict(zip(names, vector, strict=True))
    return vector[0]


def to_time(value: object) -> float:
    """Return epoch seconds from a number or ISO 8601 text, which is UTC where it names no zone."""
    try:
        seconds = to_number(value)
    except PolysteerError:
        try:
            moment = value if isinstance(value, datetime) else _from_iso(value)
            seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except (ValueError, OverflowError):
            seconds = math.nan
    if not abs(seconds) <= _LATEST_TIME:
        raise PolysteerError(
            f"time {quote(value)} cannot be read; give epoch seconds (not milliseconds) "
            "or ISO 8601, such as 2026-01-31T08:00:00Z"
        )
    return seconds


def _from_iso(value: object) -> datetime:
    return datetime.fromisoformat(value.strip(" \t\0") if isinstance(value, str) else "")
