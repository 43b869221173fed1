"""Workbooks to records."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from itertools import pairwise

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from polysteer.plant.errors import PolysteerError, quote, unknown_name
from polysteer.tables.delimited import MAX_COLUMNS, Record
from polysteer.tables.percent_cells import as_shown, percent_styles

MAX_UNPACKED = 256 << 20
MAX_SHEET_CELLS = 8_000_000
_MAX_TEXT = 400 << 20
_MAX_CELL = 300
_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_SAVE_AGAIN = "save it again as XLSX or CSV"
_CELL = re.compile(rb"<(?:\w+:)?c[\s/>]")
_ROW = re.compile(rb"<(?:\w+:)?row[\s/>]")
_PLACE = re.compile(rb"""\sr\s*=\s*["']([^"'<>]*)""")
_SHARED_CELL = re.compile(rb"""\st\s*=\s*["']s["']""")
_SHARED_TEXT = re.compile(rb"<(?:\w+:)?si[\s/>]")
_SHARED_INDEX = re.compile(rb"""["']s["'][^<>]*+>\s*<(?:\w+:)?v>\s*([0-9]{1,9})\s*<""")
_ERROR_CELL = re.compile(rb"""\st\s*=\s*["']e["']""")


def is_workbook(body: bytes) -> bool:
    return body.startswith((_ZIP, _OLD_OFFICE))


class Workbook:
    """An XLSX workbook that has been checked to fit in memory."""

    def __init__(self, body: bytes) -> None:
        if body.startswith(_OLD_OFFICE):
            raise PolysteerError(
                f"the file is an old XLS workbook or has a password; {_SAVE_AGAIN}, without one"
            )
        checked = _checked_copy(body)
        with _reading():
            self._book = CalamineWorkbook.from_filelike(checked)
            self._sheets = self._book.sheets_metadata

    def sheets(self, choice: str | None) -> list[str]:
        """Return the name of the sheet chosen by name or number, else of all visible ones."""
        names = [sheet.name for sheet in self._sheets]
        if choice is None:
            shown = (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
            return [s.name for s in self._sheets if (s.typ, s.visible) == shown] or names
        by_number = {str(number): name for number, name in enumerate(names, start=1)}
        known = by_number | {name.casefold(): name for name in names}
        if choice.casefold() not in known:
            raise PolysteerError(unknown_name("sheet", choice, names))
        return [known[choice.casefold()]]

    def records(
        self, name: str, *, progress: Callable[[float], None] | None = None
    ) -> Iterator[Record]:
        """Yield a sheet's rows under the numbers that a spreadsheet shows, with cells as text."""
        with _reading():
            sheet = self._book.get_sheet_by_name(name)
            if sheet.end is None:
                return
            count = sheet.end[0] + 1
            for number, row in enumerate(sheet.iter_rows(), start=1):
                if row.count("") < len(row):
                    yield number, [_as_text(cell) for cell in row[:MAX_COLUMNS]]
                if progress and number % 4096 == 0:
                    progress(number / count)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in the reader's Rust code is no Exception
        raise PolysteerError(
            f"the workbook cannot be read ({quote(str(error))}); {_SAVE_AGAIN}"
        ) from None


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # An exponent shows that the point in 1.234 groups no thousands.
        return text + "e0" if "." in text and "e" not in text else text
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(cell, datetime | date | time):
        return cell.isoformat()
    return str(cell)[:_MAX_CELL].replace("\n", " ")


def _checked_copy(body: bytes) -> io.BytesIO:
    """Return the workbook with only its XML parts, each checked before the reader sees it.

    The reader unpacks without limit and lays a sheet out as a full rectangle, so a few bytes
    could cost gigabytes. It also shows a cell such as #DIV/0! as empty; here that becomes text.
    """
    copy = io.BytesIO()
    try:
        with zipfile.ZipFile(io.BytesIO(body)) as source, zipfile.ZipFile(copy, "w") as target:
            parts = {i.filename: i for i in source.infolist()}
            parts = {n: i for n, i in parts.items() if n.lower().endswith((".xml", ".rels"))}
            if not any(name.lower().endswith("workbook.xml") for name in parts):
                raise PolysteerError(
                    f"the file is a ZIP archive but no XLSX workbook; unpack it, or {_SAVE_AGAIN}"
                )
            size = sum(info.file_size for info in parts.values())
            if size > min(MAX_UNPACKED, 200 * len(body) + (1 << 20)) or len(parts) > 2000:
                raise PolysteerError(
                    f"the workbook unpacks to {size >> 20:,} MiB in {len(parts):,} parts, too much "
                    "to read safely; save the sheet as CSV"
                )
            unpacked = {name: _unpack(source, info) for name, info in parts.items()}
            lengths = _shared_lengths(unpacked)
            percents = percent_styles(unpacked.get("xl/styles.xml", b""))
            while unpacked:
                name, xml = unpacked.popitem()
                if b"sheetData" in xml:
                    _check_extent(xml)
                    _check_texts(xml, lengths)
                    xml = as_shown(xml, percents)
                target.writestr(name, _ERROR_CELL.sub(b' t="str"', xml))
    except PolysteerError:
        raise
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError) as error:
        raise PolysteerError(
            f"the workbook is damaged ({quote(str(error))}); {_SAVE_AGAIN}"
        ) from None
    copy.seek(0)
    return copy


def _unpack(source: zipfile.ZipFile, info: zipfile.ZipInfo) -> bytes:
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile("unusual compression")
    with source.open(info) as part:
        return part.read(info.file_size)  # never more than it declared


def _shared_lengths(parts: dict[str, bytes]) -> list[int]:
    """Return the size of each text that cells refer to by its index."""
    xml = b"".join(xml for name, xml in parts.items() if name.lower().endswith("sharedstrings.xml"))
    for count in re.finditer(rb"""uniqueCount\s*=\s*["']\+?0*([0-9]{1,30})""", xml):
        if int(count[1]) > len(xml):
            raise zipfile.BadZipFile("wrong count of texts")
    starts = [found.start() for found in _SHARED_TEXT.finditer(xml)]
    return [end - start for start, end in pairwise([*starts, len(xml)])]


def _check_texts(xml: bytes, lengths: list[int]) -> None:
    """Refuse a sheet whose cells repeat long texts: the reader copies one for each cell."""
    longest = max(lengths, default=0)
    size = longest * sum(1 for _ in _SHARED_CELL.finditer(xml))
    if size > _MAX_TEXT:
        indices = (int(found[1]) for found in _SHARED_INDEX.finditer(xml))
        size -= sum(longest - lengths[index] for index in indices if index < len(lengths))
    if size > _MAX_TEXT:
        raise PolysteerError(
            f"a sheet's cells hold {size >> 20:,} MiB of text, too much to read safely; "
            "delete the columns of long texts, or save the sheet as CSV"
        )


def _check_extent(xml: bytes) -> None:
    height = width = placed = 0
    columns = set()
    for found in _PLACE.finditer(xml):
        column = found[1].rstrip(b"0123456789")
        columns.add(column)
        height = max(height, int(found[1][len(column) :][:12] or 0))
        placed += bool(column)
    for column in columns:
        if len(column) <= 12 and column.isalpha():
            width = max(width, sum(26**i * (c - 64) for i, c in enumerate(column.upper()[::-1])))
    if placed < sum(1 for _ in _CELL.finditer(xml)):
        # Cells that name no place follow the one before.
        rows = _ROW.split(xml)
        height += len(rows)
        width += max(len(_CELL.findall(row)) for row in rows)
    if height * width > MAX_SHEET_CELLS:
        raise PolysteerError(
            f"a sheet spans {height:,} rows by {width:,} columns, over {MAX_SHEET_CELLS:,} cells; "
            "delete stray cells far from the table, or save the sheet as CSV"
        )
