"""A table's columns as a plant's observations."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polysteer.plant import Array, Disturbance, Input, Output, Plant, Rows
from polysteer.plant.errors import quote
from polysteer.plant.values import LARGEST
from polysteer.tables.dates import split_stamp
from polysteer.tables.faults import Faults
from polysteer.tables.matching import match_columns
from polysteer.tables.names import fold, read_heading
from polysteer.tables.numbers import read_numbers
from polysteer.tables.on_change import as_observations
from polysteer.tables.placeholders import find_placeholders, looks_like_placeholder
from polysteer.tables.table import Table
from polysteer.tables.times import Times, read_times

_QUALITY = re.compile("quality|qualität|status")
_NOT_GOOD = ("bad", "uncertain", "questionable")


@dataclass(frozen=True, eq=False)
class Reading:
    """What a table gave. Each of its rows is in `rows` or in `rejected`.

    Attributes:
        rows: One without outputs only says how long an input held.
        lines: (rows,) the line that each came from.
        units: The unit that the file gives for a variable, by the variable's name.
    """

    rows: Rows
    lines: NDArray[np.int64]
    rejected: list[dict[str, Any]]
    notes: list[str]
    units: dict[str, str]


def read_plant_rows(table: Table, plant: Plant) -> Reading:
    """Return the observations of `plant` in `table`, which may lack all but one output."""
    bounds = {variable.name: (variable.min, variable.max) for variable in plant.variables}
    reading = read_rows(table, list(bounds), plant.output_names, bounds=bounds)
    declared: tuple[Input | Disturbance | Output, ...]
    declared = (*plant.inputs, *plant.disturbances, *plant.outputs)
    for variable in declared:
        unit = reading.units.get(variable.name)
        if unit and variable.unit and _plain_unit(unit) != _plain_unit(variable.unit):
            reading.notes.append(
                f"{quote(variable.name)} is in {quote(unit)} here but in {quote(variable.unit)} "
                "in the plant; nothing was converted"
            )
    return reading


def read_rows(
    table: Table,
    arguments: Sequence[str],
    outputs: Sequence[str],
    *,
    bounds: dict[str, tuple[float, float]] | None = None,
    require_all: bool = False,
) -> Reading:
    """Return rows of the columns named by `arguments` (inputs, then disturbances) and `outputs`.

    A value within its variable's `bounds` is never taken for a placeholder. One output's column
    is enough, unless `require_all`.
    """
    names, split = [*arguments, *outputs], len(arguments)
    columns = match_columns(table, names, optional=() if require_all else outputs)
    values = np.full((len(table), len(names)), np.nan)
    faults = Faults(table)
    notes, units = list(table.notes), {}
    for index, (name, column) in enumerate(zip(names, columns, strict=True)):
        if column is None:
            notes.append(f"there is no column for {quote(name)}, so no row measures it")
            continue
        heading = table.headings[column]
        if fold(read_heading(name).name) != fold(heading.name):
            notes.append(f"{quote(name)} is read from {quote(heading.label)}")
        if column + 1 not in columns:
            _check_quality(table, column, name, faults)
        numbers = read_numbers(table, column)
        notes += numbers.notes
        if numbers.unit:
            units[name] = numbers.unit
        drop = index < split or table.options.placeholders == "drop"
        dropped = np.zeros(len(table), dtype=bool)
        if table.options.placeholders != "keep":
            dropped = _placeholders(name, numbers.values, (bounds or {}).get(name), drop, notes)
        values[:, index] = np.where(dropped, np.nan, numbers.values)
        faults.add(
            np.abs(values[:, index]) > LARGEST, column, f"{name} is not a finite number: {{}}"
        )
        if index < split:
            faults.add(dropped, column, f"{name} is {{}}, a placeholder for no reading")
            faults.add(np.isnan(values[:, index]), column, f"{name} has no reading: {{}}")
    times = read_times(table, taken={column for column in columns if column is not None})
    exported = table.is_export
    _check_times(table, times, faults)
    # In an export, a timed row without outputs marks when an input changed.
    unmeasured = np.isnan(values[:, split:]).all(axis=1) & ~(exported & ~np.isnan(times.seconds))
    name, column = next(p for p in zip(outputs, columns[split:], strict=True) if p[1] is not None)
    assert column is not None
    others = ", nor has any other output" if len(outputs) > 1 else ""
    faults.add(unmeasured, column, f"{name} has no reading{others}: {{}}")
    if not exported:
        _check_total(values, faults)
    kept = np.flatnonzero(faults.sound)
    notes += times.notes
    if exported:
        notes += _excluded_note(table)
    else:
        kept = _in_order_of_time(kept, times.seconds, notes)
    rows = Rows(values[kept, :split], values[kept, split:], times.seconds[kept])
    if not exported:
        rows, source = as_observations(rows, table.options.logged, notes)
        kept = kept[source]
    return Reading(rows, table.lines[kept], faults.entries(), list(dict.fromkeys(notes)), units)


def _placeholders(
    name: str, values: Array, bounds: tuple[float, float] | None, drop: bool, notes: list[str]
) -> NDArray[np.bool_]:
    """Return which `values` to take for no reading, and note any that look so."""
    low, high = bounds or (np.inf, np.inf)
    found = [value for value in find_placeholders(values) if not low <= value <= high]
    hits = np.isin(values, found)
    what = f"{quote(name)} is {' or '.join(f'{v:g}' for v in found)} in {hits.sum():,} rows"
    if found and drop:
        notes.append(f"{what}, taken for no reading; set placeholders=keep if it is one")
    elif found:
        notes.append(f"{what}; set placeholders=drop if that stands for no reading")
    elif (
        len(values) > 1
        and np.isfinite(values[0])
        and looks_like_placeholder(values[0])
        and (values == values[0]).all()
    ):
        notes.append(f"{quote(name)} is {values[0]:g} in every row; is its sensor connected?")
    return hits & drop


def _check_quality(table: Table, column: int, name: str, faults: Faults) -> None:
    """Reject readings that the next column calls bad, if that is this column's quality."""
    if column + 1 == len(table.headings):
        return
    labels = [fold(heading.label) for heading in table.headings]
    flag = labels[column + 1]
    # A single column called "quality" may well judge the product rather than a reading.
    its_own = fold(name) in _QUALITY.sub("", flag) or labels.count(flag) > 1
    if its_own and _QUALITY.search(flag):
        bad = np.array([cell.lower().startswith(_NOT_GOOD) for cell in table.cells(column + 1)])
        faults.add(bad, column + 1, f"{name} has bad quality: {{}}")


def _check_times(table: Table, times: Times, faults: Faults) -> None:
    if not times.columns:
        return
    column = times.columns[0]
    if len(times.columns) == 2:
        clocks = table.cells(times.columns[1])
        unread = np.isinf(times.seconds)
        for row in np.flatnonzero(unread).tolist():
            unread[row] = split_stamp(clocks[row])[1] is None
        faults.add(unread, times.columns[1], "the time cannot be read: {}")
    faults.add(np.isinf(times.seconds), column, "the time cannot be read: {}")
    # Only under the API's own field name does an empty time mean a settled experiment.
    if table.headings[column].label != "time":
        faults.add(np.isnan(times.seconds), column, "the time is missing: {}")


def _check_total(values: Array, faults: Faults) -> None:
    """Reject a last row that has no label but holds the sum of each column."""
    if len(values) < 6:
        return
    above = np.where(np.abs(values[:-1]) <= LARGEST, values[:-1], 0.0)
    last = np.where(np.abs(values[-1]) <= LARGEST, values[-1], np.nan)
    sums = np.isclose(above.sum(axis=0), last, rtol=1e-4, atol=0) | np.isnan(last)
    if sums.all() and (np.abs(last) > 1.5 * np.abs(above).max(axis=0)).any():
        reason = "the row holds the totals of those above; delete it"
        faults.add(np.arange(len(values)) == len(values) - 1, None, reason)


def _in_order_of_time(kept: NDArray[np.intp], seconds: Array, notes: list[str]) -> NDArray[np.intp]:
    """Return `kept` oldest first. A few steps back stay as they are: each starts a new run."""
    times = seconds[kept]
    steps = np.diff(times[~np.isnan(times)])
    back, forward = int((steps < 0).sum()), int((steps > 0).sum())
    if back > 3 * forward:
        notes.append("the newest row comes first, so the rows were turned round")
        return kept[::-1]
    if 3 * back > forward:
        notes.append("the rows were sorted by time")
        return kept[np.argsort(times, kind="stable")]
    return kept


def _excluded_note(table: Table) -> list[str]:
    marked = sum(cell.lower() not in ("", "0", "false") for cell in table.cells(-1))
    if not marked:
        return []
    return [f"{marked:,} rows are marked excluded, but were taken; exclude their period again"]


def _plain_unit(unit: str) -> str:
    return fold(unit).replace("deg", "°").replace("pct", "%").replace("percent", "%").lstrip("°")
