"""The records below a header: which are rows of data, and which are remarks or totals."""

import re
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from polysteer.plant.errors import PolysteerError, quote
from polysteer.tables.delimited import Record
from polysteer.tables.layout import Layout, has_faults, is_summary, is_value

UNDER_OTHER_HEADER = -1
_CHUNK_CELLS = 100_000
_FOOTER_ROWS = 12
_DIGITS = frozenset("0123456789")
_RULE = re.compile(r"[-=_*+:| ]{3,}")


@dataclass
class Body:
    """A table's rows, by column.

    Attributes:
        columns: Each column's cells as one text with line feeds between them, which takes a
            tenth of the memory that separate strings would.
        lines: (rows,) each row's line in the file.
        misfits: (rows,) 0 where a row's cells line up with the header; else how many it has, or
            `UNDER_OTHER_HEADER`.
    """

    columns: list[str]
    lines: NDArray[np.int64]
    misfits: NDArray[np.int64]
    notes: list[str]


def read_body(
    records: Iterable[Record], layout: Layout, *, aligned: bool, max_cells: int | None
) -> Body:
    """Collect the rows among `records`, and say which lines were no rows."""
    count = len(layout.headings)
    sorter = _Sorter(layout)
    chunks: list[list[str]] = [[] for _ in range(count)]
    lines, widths = array("q"), array("q")
    pending: list[list[str]] = []
    # A record of the usual width with a digit at the end of its outermost numbers needs no look.
    numeric = [index for index in range(min(count, layout.width)) if layout.values[index]] or [0]
    first, last, usual = numeric[0], numeric[-1], layout.width

    def flush(rows: Sequence[list[str]]) -> None:
        for chunk, cells in zip(chunks, zip(*rows, strict=False), strict=False):
            chunk.append("\n".join(map(str.strip, cells)))

    for line, cells in records:
        width = len(cells)
        plain = width == usual and cells[first][-1:] in _DIGITS and cells[last][-1:] in _DIGITS
        if not (plain and cells[0][:1] not in ("#", "/")) and not sorter.is_row(line, cells):
            continue
        if sorter.under_other_header:
            width = UNDER_OTHER_HEADER
        elif width > count and not (width > sorter.room and "".join(cells[count:]).strip()):
            width = count
        if len(cells) < count:
            cells = cells + [""] * (count - len(cells))
        pending.append(cells)
        lines.append(line)
        widths.append(width)
        sorter.previous = line
        if (len(pending) - _FOOTER_ROWS) * max(count, usual) > _CHUNK_CELLS:
            flush(pending[:-_FOOTER_ROWS])
            del pending[:-_FOOTER_ROWS]
            if max_cells is not None and len(lines) * count > max_cells:
                raise PolysteerError(
                    f"the table has over {max_cells:,} cells; send it in parts, "
                    "as `polysteer import` does"
                )
    while pending and _is_footer(pending, chunks):
        sorter.skip(lines.pop(), pending.pop())
        widths.pop()
    flush(pending)
    misfits = _misfits(np.array(widths, dtype=np.int64), count, aligned)
    columns = ["\n".join(chunk) for chunk in chunks]
    return Body(columns, np.array(lines, dtype=np.int64), misfits, sorter.notes())


@dataclass
class _Sorter:
    """Tells rows from other lines, and keeps the first few of those for the report."""

    layout: Layout
    previous: int = 0
    under_other_header: bool = False
    skipped: int = 0
    examples: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        rows = self.layout.header_rows or [[]]
        self.room = len(rows[0]) or self.layout.width
        self.header, *self.subheaders = ([cell.casefold() for cell in row if cell] for row in rows)
        self.header_set = frozenset(self.header)

    def is_row(self, line: int, record: list[str]) -> bool:
        cells = [cell.strip() for cell in record]
        filled = [cell for cell in cells if cell]
        if not filled:
            return False
        if self._is_remark(line, cells, filled):
            self.skip(line, filled)
            return False
        return True

    def _is_remark(self, line: int, cells: list[str], filled: list[str]) -> bool:
        lead = filled[0]
        if lead.startswith(("//", "# ")):
            return True
        if any(map(is_value, filled)):
            totals = is_summary(lead) and self._stands_among_values(cells.index(lead))
            return totals or (len(filled) == 2 and lead.endswith(":"))
        if has_faults(filled):
            return False
        words = [cell.casefold() for cell in filled]
        if words in self.subheaders:
            return True
        names = set(words)
        whole = len(names) >= max(len(self.header_set), 2) and line > self.previous + 1 > 1
        if whole or len(names & self.header_set) >= max(len(names) / 2, 2):
            self.under_other_header = words != self.header
            return True
        after_header = self.skipped and line > self.previous + 1
        return (
            len(filled) == 1
            or lead.startswith("#")
            or all(map(_RULE.fullmatch, filled))
            or len(cells) < self.layout.width
            or bool(after_header and len(names) > 1)
        )

    def _stands_among_values(self, index: int) -> bool:
        return index < len(self.layout.values) and self.layout.values[index]

    def skip(self, line: int, cells: list[str]) -> None:
        self.skipped += 1
        if len(self.examples) < 5:
            self.examples.append(f"line {line} ({quote(' '.join(filter(None, cells[:20])), 40)})")

    def notes(self) -> list[str]:
        if not self.skipped:
            return []
        more = self.skipped - len(self.examples)
        listed = ", ".join(self.examples) + (f" and {more:,} more" if more else "")
        return [f"skipped as remarks, totals or repeated headers: {listed}"]


def _is_footer(pending: list[list[str]], chunks: list[list[str]]) -> bool:
    """Return whether the last row is labelled as a summary, by a word that no other row has."""
    for index, cell in enumerate(pending[-1][: len(chunks)]):
        if is_summary(label := cell.strip()):
            earlier = any(row[index].strip() == label for row in pending[:-1])
            return not earlier and not any(label in chunk for chunk in chunks[index])
    return False


def _misfits(widths: NDArray[np.int64], count: int, aligned: bool) -> NDArray[np.int64]:
    """Return `widths` with 0 for each row that lines up with the header.

    Some programs leave out a row's last empty cells. A rare short row is rather one that was cut
    off or lost a cell, and its other cells cannot be trusted.
    """
    fitting = [count]
    if not aligned:
        tally = Counter(widths[(widths > 0) & (widths < count)].tolist())
        fitting += [width for width, rows in tally.items() if rows > max(1, len(widths) / 10)]
    return np.where(np.isin(widths, fitting), 0, widths)
