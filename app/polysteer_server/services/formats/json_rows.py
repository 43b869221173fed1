"""Observations as JSON rows: `{"input", "output", ...}` or flat, alone or in a list."""

import math
from collections.abc import Sequence
from typing import Any

from polysteer.plant import Plant, PolysteerError
from polysteer.plant.errors import quote, unknown_name
from polysteer.plant.values import LARGEST, to_number, to_time, to_vector
from polysteer.tables.names import find_headings, read_heading
from polysteer.tables.rejections import Rejections
from polysteer_server.services.formats.batch import Batch, row_key, stack_rows

MAX_ROWS = 1_000_000
_MAX_FIELDS = 1000
_MAX_SPELLINGS = 256
_GROUPS = ("input", "disturbance", "output")
_FIELDS = frozenset((*_GROUPS, "time", "id"))


def read_json_rows(plant: Plant, items: Sequence[Any], *, stamp: float = math.nan) -> Batch:
    """Return the rows among `items`, counted from 1. Those without a time get `stamp`."""
    if len(items) > MAX_ROWS:
        raise PolysteerError(f"the list has over {MAX_ROWS:,} rows; send it in parts")
    reader = _Reader(plant)
    accepted, numbers, rejected = [], [], Rejections()
    keys: list[bytes | None] = []
    for number, item in enumerate(items, start=1):
        try:
            values, identity = reader.read(item)
        except PolysteerError as error:
            rejected.add(number, str(error))
            continue
        keys.append(None if identity is None else row_key(identity, values))
        if math.isnan(values[-1]):
            values[-1] = stamp
        accepted.append(values)
        numbers.append(number)
    return Batch(
        stack_rows(plant, accepted),
        numbers,
        rejected.entries(),
        keys=keys if any(keys) else None,
        notes=[f"ignored: {reader.explain(name)}" for name in list(reader.ignored)[:10]],
    )


class _Reader:
    """Reads rows for one plant, and remembers how their fields were spelled."""

    def __init__(self, plant: Plant) -> None:
        self.groups = (plant.input_names, plant.disturbance_names, plant.output_names)
        self.names = self.groups[0] + self.groups[1] + self.groups[2]
        self.split = len(self.names) - len(self.groups[2])
        # A variable may itself be called `time` or `id`, and then takes that field of a flat row.
        self.extras = tuple(name for name in ("time", "id") if name not in self.names)
        self.flat_fields = frozenset(self.names + self.extras)
        self.ignored: dict[str, None] = {}
        self.spellings: dict[tuple[str, ...], dict[str, str]] = {}

    def read(self, row: Any) -> tuple[list[float], str | None]:
        """Return the variables' values followed by the time, and the row's id."""
        if not isinstance(row, dict):
            raise PolysteerError(
                f'{quote(row)} is not a row; write an object such as {{"input": 1, "output": 2}}'
            )
        sent = row
        if not (row.keys() <= _FIELDS or row.keys() <= self.flat_fields):
            row = self._respell(row)
        if self._is_flat(row):
            values = [_number(name, row.get(name)) for name in self.names]
            time, identity = (row.get(n) if n in self.extras else None for n in ("time", "id"))
        else:
            values = []
            for field, names in zip(_GROUPS, self.groups, strict=True):
                if (given := row.get(field)) is None:
                    values += [_number(name, row.get(name)) for name in names]
                else:
                    values += to_vector(field, given, names)
            time, identity = row.get("time"), row.get("id")
        if not sum(map(abs, values)) <= LARGEST:
            self._check(values, sent)
        values.append(math.nan if time is None or time == "" else to_time(time))
        return values, _identity(identity)

    def explain(self, field: str) -> str:
        return unknown_name("field", field, (*self.names, *_GROUPS, *self.extras))

    def _is_flat(self, row: dict[str, Any]) -> bool:
        if "input" not in row:
            return "output" not in row or "output" in self.names
        return (
            "input" in self.names
            and row.keys() <= self.flat_fields
            and not any(isinstance(value, list | dict) for value in row.values())
        )

    def _respell(self, row: dict[str, Any]) -> dict[str, Any]:
        """Return `row` with its known fields under their proper names, and without the rest."""
        fields = tuple(row)
        if fields not in self.spellings:
            if len(fields) > _MAX_FIELDS:
                raise PolysteerError(f"the row has over {_MAX_FIELDS:,} fields; send fewer")
            known = self.flat_fields | _FIELDS
            spelling = {field: field for field in fields if field in known}
            others = [field for field in fields if field not in known]
            if len(self.spellings) >= _MAX_SPELLINGS:
                return {name: row[name] for name in spelling}
            headings = [read_heading(field) for field in others]
            wanted = (*self.names, *sorted(_FIELDS), "timestamp")
            for name, found in zip(wanted, find_headings(wanted, headings), strict=True):
                if len(found) == 1 and others[found[0]] not in spelling.values():
                    proper = name if name in known else "time"
                    spelling.setdefault(proper, others[found[0]])
            self.ignored |= dict.fromkeys(f for f in others if f not in spelling.values())
            self.spellings[fields] = spelling
        return {name: row[field] for name, field in self.spellings[fields].items()}

    def _check(self, values: list[float], row: dict[str, Any]) -> None:
        """Raise unless all that is amiss in `values` is that some outputs were not measured."""
        measured = any(not math.isnan(value) for value in values[self.split :])
        for index, (name, value) in enumerate(zip(self.names, values, strict=True)):
            if abs(value) <= LARGEST:
                continue
            if math.isnan(value) and index >= self.split and measured:
                values[index] = math.nan  # one bit pattern, for the row's key
            elif math.isfinite(value) and index >= self.split:
                values[index] = math.copysign(LARGEST, value)  # such as a sensor's code 3.4e38
            elif math.isfinite(value):
                raise PolysteerError(f"{name} is {value:g}; give a number within ±{LARGEST:g}")
            else:
                stray = next((field for field in row if field in self.ignored), None)
                cause = "it is missing, null or NaN" if math.isnan(value) else "it is infinite"
                hint = "" if stray is None else f" ({unknown_name('field', stray, self.names)})"
                raise PolysteerError(f"{name} is not a finite number: {cause}{hint}")


def _number(name: str, value: Any) -> float:
    try:
        return math.nan if value is None or value == "" else to_number(value)
    except PolysteerError as error:
        raise PolysteerError(f"{name}: {error}") from None


def _identity(value: Any) -> str | None:
    if isinstance(value, list | dict | bool):
        raise PolysteerError(f"id {quote(value)} cannot be used; give text or a number")
    return None if value is None else str(value).strip(" \0") or None
