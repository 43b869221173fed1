"""Small files to read, and the rows that they should give."""

import io
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl

from polysteer.tables import TableOptions, read_rows, read_table

START = datetime(2026, 3, 13, 22, 0)
TIMES = [START + timedelta(minutes=20 * step) for step in range(12)]
VALUES = [[12.5 + 7 * step, 950.25 + 31 * step, -4.75 + step] for step in range(12)]
NAMES = ["heater", "speed", "température"]


def epoch(moment):
    return moment.replace(tzinfo=UTC).timestamp()


def written(
    separator=",",
    header=("time", *NAMES),
    number=str,
    time=datetime.isoformat,
    before=(),
    below=(),
    after=(),
    end="\n",
):
    """Return the sample log as text."""
    rows = [[time(at), *map(number, row)] for at, row in zip(TIMES, VALUES, strict=True)]
    lines = [*before, separator.join(header), *below, *map(separator.join, rows), *after]
    return "".join(line + end for line in lines)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def read(body, arguments=("x",), outputs=("y",), **options):
    body = body.encode() if isinstance(body, str) else body
    table = read_table(body, TableOptions(**options), names=[*arguments, *outputs])
    return read_rows(table, arguments, outputs)


def assert_is_the_sample(body, **options):
    reading = read(body, NAMES[:2], NAMES[2:], **options)
    assert reading.rejected == []
    assert np.column_stack([reading.rows.x, reading.rows.y]).tolist() == VALUES
    assert reading.rows.time.tolist() == [epoch(moment) for moment in TIMES]
    return reading


def faults(reading):
    return [(entry["row"], entry.get("column")) for entry in reading.rejected]
