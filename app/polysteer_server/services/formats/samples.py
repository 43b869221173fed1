"""What a gateway reports: values of tags, each with a time and a quality."""

import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

from polysteer.plant import Plant, PolysteerError
from polysteer.plant.errors import quote
from polysteer.plant.values import LARGEST, to_number
from polysteer.tables.names import fold, read_heading

MAX_SAMPLES = 500_000
_PATH_MARK = re.compile(r"[./:=\\\]]")
_GOOD = re.compile(r"true$|ok\b|good|.*statusgood|.*\(0x0+\)$|the operation succeeded")


class Sample(NamedTuple):
    """One value of one variable.

    Attributes:
        number: The line, metric or entry that it came in, from 1.
        variable: Its index among inputs, disturbances and outputs.
        value: NaN where the gateway has no good value, for the reason in `fault`.
        source: The tag or series that it came from.
    """

    time: float
    number: int
    variable: int
    value: float
    source: str
    fault: str | None = None


def variable_names(plant: Plant) -> tuple[str, ...]:
    return plant.input_names + plant.disturbance_names + plant.output_names


def tag_matcher(plant: Plant) -> Callable[[str], int | None]:
    """Return a function from a tag to the variable that it, or the end of its path, names."""
    return _matcher(variable_names(plant))


@lru_cache(maxsize=64)
def _matcher(names: tuple[str, ...]) -> Callable[[str], int | None]:
    exact = {name: index for index, name in enumerate(names)}
    loose: dict[str, int | None] = {}
    for name, index in exact.items():
        for key in {fold(name), fold(read_heading(name).name)}:
            loose[key] = None if key in loose else index

    @lru_cache(maxsize=1024)
    def match(tag: str) -> int | None:
        for start in (0, *(mark.end() for mark in _PATH_MARK.finditer(tag))):
            tail = tag[start:].strip('"')
            if (index := exact.get(tail, loose.get(fold(tail)))) is not None:
                return index
        return None

    return lambda tag: match(tag[-256:])


def is_good(quality: Any) -> bool:
    """Return whether a quality flag is absent or good: true, 1, OPC's 192 to 219, or so worded."""
    if quality is None or isinstance(quality, bool):
        return quality is not False
    try:
        code = to_number(quality)
    except PolysteerError:
        return isinstance(quality, str) and bool(_GOOD.match(quality[:200].strip().lower()))
    # A fraction is no flag but some measure of the product.
    return code == 1 or 192 <= code < 220 or 0 < code % 1 < 1


def read_value(value: Any, quality: Any) -> tuple[float, str | None]:
    """Return a tag's number, or NaN and what is wrong with it."""
    if not is_good(quality):
        return math.nan, f"has bad quality ({quote(quality)})"
    try:
        number = to_number(value)
    except PolysteerError:
        number = math.nan
    if abs(number) <= LARGEST:
        return number, None
    return math.nan, f"is not a finite number: {quote(value)}"


def check_count(count: int) -> None:
    if count > MAX_SAMPLES:
        raise PolysteerError(f"the body has over {MAX_SAMPLES:,} values; send smaller batches")
