"""How a table file would be read, shown before any plant is declared."""

import math
from typing import Any

import numpy as np

from polysteer.plant import PolysteerError
from polysteer.plant.errors import quote
from polysteer.plant.values import LARGEST
from polysteer.tables import Table, TableOptions, read_table
from polysteer.tables.numbers import read_numbers
from polysteer.tables.placeholders import find_placeholders, usual_range
from polysteer.tables.times import column_kind, read_times

MAX_COLUMNS = 256
FIRST_ROWS = 10


def preview_table(body: bytes, options: TableOptions) -> dict[str, Any]:
    """Describe a table file.

    Returns:
        `source` and `notes` (how it was read), `row_count`, `columns`, the first `rows` with their
        `lines`, and `problems`. A column has `name` (to declare a variable by), `heading`, `unit`,
        `kind` (number, time, text or empty), `min` and `max` (without placeholders), `count` and
        `distinct` (of its numbers), `bad` (other cells) and `placeholders`. What the file leaves
        open is a problem that names its option; it raises only if the file is no table at all.
    """
    table = read_table(body, options)
    notes, problems = list(table.notes), []
    try:
        times = read_times(table)
        notes += times.notes
        time_columns = times.columns
    except PolysteerError as error:
        problems.append(str(error))
        time_columns = ()
    names = [heading.name for heading in table.headings]
    columns, first_cells = [], []
    for index, heading in enumerate(table.headings[:MAX_COLUMNS]):
        column: dict[str, Any] = {
            "name": heading.name if names.count(heading.name) == 1 else heading.label,
            "heading": heading.label,
            "unit": heading.unit,
            "kind": "text" if table.columns[index].strip() else "empty",
            **{"min": None, "max": None, "count": 0, "distinct": 0, "bad": 0, "placeholders": []},
        }
        cells: list[Any] = [cell[:100] for cell in table.cells(index, FIRST_ROWS)]
        if index in time_columns or column_kind(table, index) in ("stamp", "date", "clock"):
            column["kind"] = "time"
        elif column["kind"] == "text":
            try:
                cells = _describe_numbers(table, index, column, notes, problems) or cells
            except PolysteerError as error:
                problems.append(str(error))
        columns.append(column)
        first_cells.append(cells)
    if len(names) > MAX_COLUMNS:
        notes.append(f"only the first {MAX_COLUMNS} of {len(names):,} columns are shown")
    if len(misfits := table.lines[table.misfits != 0]):
        problems.append(f"{len(misfits):,} rows do not fit the header, first line {misfits[0]}")
    return {
        "source": table.source,
        "notes": list(dict.fromkeys(notes)),
        "row_count": len(table),
        "columns": columns,
        "rows": [list(row) for row in zip(*first_cells, strict=True)],
        "lines": table.lines[:FIRST_ROWS].tolist(),
        "problems": problems,
    }


def _describe_numbers(
    table: Table, index: int, column: dict[str, Any], notes: list[str], problems: list[str]
) -> list[float | str | None]:
    """Fill in `column` and return its first cells, if it holds numbers."""
    numbers = read_numbers(table, index)
    values = np.where(table.misfits == 0, numbers.values, np.nan)
    placeholders = [] if table.options.placeholders == "keep" else find_placeholders(values)
    good = values[(np.abs(values) <= LARGEST) & ~np.isin(values, placeholders)]
    bad = np.flatnonzero(np.isinf(values))
    if not len(good) or len(bad) > 20 * len(good):
        return []
    low, high = usual_range(good)
    column |= {"kind": "number", "unit": numbers.unit, "min": low, "max": high, "bad": len(bad)}
    column |= {"count": len(good), "distinct": len(np.unique(good)), "placeholders": placeholders}
    notes += numbers.notes
    if len(bad):
        row = int(bad[0])
        more = f", nor are {len(bad) - 1:,} more in that column" if len(bad) > 1 else ""
        cell = quote(table.cells(index, row + 1)[row])
        problems.append(f"{table.place(row, index)}: {cell} is not a number{more}")
    first = zip(numbers.values[:FIRST_ROWS].tolist(), table.cells(index, FIRST_ROWS), strict=True)
    return [value if math.isfinite(value) else cell[:100] or None for value, cell in first]
