"""Text to records: CSV and its kin."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import TypeAlias

from polysteer.plant.errors import PolysteerError

Record: TypeAlias = tuple[int, list[str]]  # the line that it starts on, from 1, and its cells

# In order of preference. Two spaces stand for columns that are aligned with several.
SEPARATORS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
ALIGNED = "  "
MAX_COLUMNS = 4096
_MAX_LINE = 1 << 20
_MAX_LINES_IN_CELL = 30
_GAP = re.compile(r"\s{2,}")


def split_records(
    text: str, separator: str, *, progress: Callable[[float], None] | None = None
) -> Iterator[Record]:
    """Yield the records of `text`, whose lines end in a bare line feed. Empty lines yield none."""
    lines = _lines(text, progress)
    ahead: deque[str] = deque()
    number, cells = 0, [""]
    while (line := ahead.popleft() if ahead else next(lines, None)) is not None:
        number += 1
        if not line:
            continue
        if '"' not in line or separator == ALIGNED:
            yield number, (cells := _split(line, separator))
            continue
        ahead.extend(islice(lines, _MAX_LINES_IN_CELL - len(ahead)))
        cells, more = _split_quoted(line, ahead, separator, len(cells))
        yield number, cells
        for _ in range(more):
            ahead.popleft()
        number += more


def _lines(text: str, progress: Callable[[float], None] | None) -> Iterator[str]:
    start = 0
    while start < len(text):
        stop = start + _MAX_LINE
        end = len(text) if stop >= len(text) else text.rfind("\n", start, stop)
        if end < 0:
            number = text.count("\n", 0, start) + 1
            raise PolysteerError(
                f"line {number} has over {_MAX_LINE:,} characters; a table has one row on each line"
            )
        yield from text[start:end].split("\n")
        start = end + 1
        if progress:
            progress(end / len(text))


def _split(line: str, separator: str) -> list[str]:
    if separator == ALIGNED:
        return _GAP.split(line.strip(), MAX_COLUMNS)
    return line.split(None if separator == " " else separator, MAX_COLUMNS)


def _split_quoted(
    line: str, ahead: deque[str], separator: str, usual: int
) -> tuple[list[str], int]:
    """Return a record's cells, and how many of the lines `ahead` it took.

    A quoted cell may hold line breaks. But a stray quote would swallow rows without a word, so
    lines are joined only where they do not each look like a whole row, of the `usual` width.
    """
    line = line.strip() if separator == " " else line
    try:
        reader = csv.reader((line, ""), delimiter=separator, skipinitialspace=True)
        cells = next(reader)
        if reader.line_num == 1:
            if len(cells) == 1:  # a spreadsheet that took the row for one cell quoted it whole
                cells = next(csv.reader(cells, delimiter=separator, skipinitialspace=True)) or [""]
            return cells[: MAX_COLUMNS + 1], 0
        if any('"' in other for other in ahead):
            lines = (f"{part}\n" for part in (line, *ahead))
            reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
            cells = next(reader)
            taken = [line, *islice(ahead, reader.line_num - 1)]
            whole = min(len(cells), usual) if usual > 1 else len(cells)
            if sum(part.count(separator) + 1 >= whole for part in taken) < 2:
                return [cell.replace("\n", " ") for cell in cells[:MAX_COLUMNS]], len(taken) - 1
    except csv.Error:
        pass
    return _split(line, separator), 0
