"""A table's columns as a plant's observations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polysteer.plant import Array, Disturbance, Input, Output, Plant, Rows
from polysteer.plant.errors import PolysteerError, quote, unknown_name
from polysteer.plant.values import LARGEST
from polysteer.tables.body import UNDER_OTHER_HEADER
from polysteer.tables.names import find_headings, fold
from polysteer.tables.numbers import read_numbers
from polysteer.tables.placeholders import find_placeholders
from polysteer.tables.rejections import MAX_LISTED, Rejections
from polysteer.tables.table import Table
from polysteer.tables.times import Times, read_times


@dataclass(frozen=True, eq=False)
class Reading:
    """What a table gave. Each of its rows is in `rows` or in `rejected`.

    Attributes:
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
    faults = _Faults(table)
    notes, units = list(table.notes), {}
    dropped = np.zeros(values.shape, dtype=bool)
    for index, (name, column) in enumerate(zip(names, columns, strict=True)):
        if column is None:
            notes.append(f"there is no column for {quote(name)}, so no row measures it")
            continue
        numbers = read_numbers(table, column)
        notes += numbers.notes
        if numbers.unit:
            units[name] = numbers.unit
        low, high = (bounds or {}).get(name, (np.inf, np.inf))
        found = [value for value in find_placeholders(numbers.values) if not low <= value <= high]
        if found and table.options.placeholders != "keep":
            drop = index < split or table.options.placeholders == "drop"
            hits = np.isin(numbers.values, found)
            notes.append(_placeholder_note(name, found, int(hits.sum()), drop))
            dropped[:, index] = hits & drop
        values[:, index] = np.where(dropped[:, index], np.nan, numbers.values)
        faults.add(np.abs(values[:, index]) > LARGEST, column, _why_no_number(name))
        if index < split:
            faults.add(dropped[:, index], column, f"{name} is {{}}, a placeholder for no reading")
            faults.add(np.isnan(values[:, index]), column, f"{name} has no reading: {{}}")
    times = read_times(table, taken={column for column in columns if column is not None})
    exported = table.headings[-1].label == "excluded" and len(table.headings) - 1 not in columns
    _check_times(table, times, faults, exported)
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
    return Reading(rows, table.lines[kept], faults.entries(), list(dict.fromkeys(notes)), units)


def match_columns(
    table: Table, names: Sequence[str], *, optional: Sequence[str] = ()
) -> list[int | None]:
    """Return the column for each of `names`; None for an `optional` one, if another is there."""
    labels = [heading.label for heading in table.headings]
    found = dict(zip(names, find_headings(names, table.headings), strict=True))
    spare = [label for column, label in enumerate(labels) if [column] not in found.values()]
    owners: dict[int, str] = {}
    for name, columns in found.items():
        if not columns and not (name in optional and any(found[other] for other in optional)):
            raise PolysteerError(_no_column(table, name, spare))
        if any(table.columns[column] != table.columns[columns[0]] for column in columns[1:]):
            places = " and ".join(f"{c + 1} ({quote(labels[c])})" for c in columns[:4])
            raise PolysteerError(
                f"columns {places} both fit {quote(name)}; rename one, or use its whole heading"
            )
        if columns and owners.setdefault(columns[0], name) != name:
            raise PolysteerError(
                f"column {quote(labels[columns[0]])} fits both {quote(owners[columns[0]])} and "
                f"{quote(name)}; give each variable a column with exactly its name"
            )
    return [found[name][0] if found[name] else None for name in names]


def _no_column(table: Table, name: str, spare: list[str]) -> str:
    if table.source["header_row"] is None:
        return (
            f"no header with a column {quote(name)} was found; put the variables' names on a line "
            "above the numbers, or set header_row"
        )
    shown = ", ".join(quote(heading.label, 40) for heading in table.headings[:30])
    guess = unknown_name("column", name, spare[:200]).partition("; ")[2]
    remedy = guess if guess.endswith("?") else "rename a column, or set header_row"
    return (
        f"there is no column {quote(name)}: the header on line {table.source['header_row']} has "
        f"{shown}{', …' if len(table.headings) > 30 else ''}; {remedy}"
    )


class _Faults:
    """The first thing wrong with each row."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.causes: list[tuple[int | None, str]] = []
        self.cause = np.full(len(table), -1, dtype=np.int16)
        self.add(table.misfits == UNDER_OTHER_HEADER, None, _OTHER_HEADER)
        self.add(table.misfits > 0, None, _MISFIT.replace("WIDTH", str(len(table.headings))))

    @property
    def sound(self) -> NDArray[np.bool_]:
        return np.asarray(self.cause < 0)

    def add(self, rows: NDArray[np.bool_], column: int | None, reason: str) -> None:
        """Reject `rows`. The last `{}` in `reason` stands for the cell, or else the row's width."""
        self.cause[rows & self.sound] = len(self.causes)
        self.causes.append((column, reason))

    def entries(self) -> list[dict[str, Any]]:
        table, rejections = self.table, Rejections()
        rows = np.flatnonzero(~self.sound)
        listed = rows[:MAX_LISTED]
        for cause in np.unique(self.cause[listed]).tolist():
            column, reason = self.causes[cause]
            before, slot, after = reason.rpartition("{}")
            cells = [] if column is None else table.cells(column, int(listed[-1]) + 1)
            label = None if column is None else table.headings[column].label
            for row in listed[self.cause[listed] == cause].tolist():
                shown = str(table.misfits[row])
                if cells:
                    shown = quote(cells[row]) if cells[row] else "the cell is empty"
                rejections.add(int(table.lines[row]), before + (slot and shown) + after, label)
        if len(rows) > MAX_LISTED:
            rejections.add_unlisted(int(table.lines[rows[MAX_LISTED]]), len(rows) - MAX_LISTED)
        return rejections.entries()


_OTHER_HEADER = "the row stands under a second header with other columns; make that its own file"
_MISFIT = (
    "the row has {} cells but the header has WIDTH, so they may be out of line; "
    "complete it, or put cells that hold the separator in quotes"
)


def _why_no_number(name: str) -> str:
    return f"{name} is not a finite number: {{}}"


def _placeholder_note(name: str, found: list[float], count: int, drop: bool) -> str:
    what = f"{quote(name)} is {' or '.join(f'{value:g}' for value in found)} in {count:,} rows"
    if drop:
        return f"{what}, taken for no reading; set placeholders=keep if it is one"
    return f"{what}; set placeholders=drop if that stands for no reading"


def _check_times(table: Table, times: Times, faults: _Faults, exported: bool) -> None:
    if not times.columns:
        return
    column = times.columns[0]
    if len(times.columns) == 2:
        clocks = np.array([":" not in cell for cell in table.cells(times.columns[1])])
        faults.add(clocks, times.columns[1], "the time cannot be read: {}")
    faults.add(np.isinf(times.seconds), column, "the time cannot be read: {}")
    # Only under the API's own field name does an empty time mean a settled experiment.
    if not exported and table.headings[column].label != "time":
        faults.add(np.isnan(times.seconds), column, "the time is missing: {}")


def _check_total(values: Array, faults: _Faults) -> None:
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
