import io
import tracemalloc
import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polysteer.plant import PolysteerError
from tests.tables.files import (
    NAMES,
    TIMES,
    VALUES,
    assert_is_the_sample,
    faults,
    read,
    workbook,
)

LOG = [["time", *NAMES], *([at, *row] for at, row in zip(TIMES, VALUES, strict=True))]
SMALL = workbook(data=[["x", "y"], [1, 2]])
SHEET = "xl/worksheets/sheet1.xml"


def edited(body, changes):
    result = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(body)) as source,
        zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED) as target,
    ):
        for name in {*source.namelist(), *changes}:
            part = source.read(name) if name in source.namelist() else b""
            target.writestr(name, changes.get(name, bytes)(part))
    return result.getvalue()


def with_rows(rows):
    return lambda xml: xml.replace(b"</sheetData>", rows + b"</sheetData>")


def test_a_workbook_gives_the_same_rows_as_text():
    assert_is_the_sample(workbook(log=LOG))


@pytest.mark.parametrize(("form", "factor"), [("0%", 100), ("0.0%", 100), ('0.0"%"', 1)])
def test_a_percentage_is_read_as_it_is_shown(form, factor):
    book = openpyxl.load_workbook(io.BytesIO(workbook(log=LOG)))
    for cell in book.active["B"][1:]:
        cell.value, cell.number_format = cell.value / factor, form
    book.save(file := io.BytesIO())
    assert_is_the_sample(file.getvalue())


def test_date_cells_and_time_cells_are_joined():
    rows = [[at.date(), at.time(), *row] for at, *row in LOG[1:]]
    assert_is_the_sample(workbook(log=[["Date", "Time", *NAMES], *rows]))


def test_the_sheet_with_the_columns_is_found_and_another_can_be_chosen():
    body = workbook(
        cover=[["Report"]], empty=[], jan=[["x", "y"], [1, 2]], feb=[["x", "y"], [3, 4]]
    )
    assert read(body).rows.x.item() == 1
    assert "not 'feb'" in read(body).notes[0]
    assert read(body, sheet="Feb").rows.x.item() == read(body, sheet="4").rows.x.item() == 3
    with pytest.raises(PolysteerError, match="did you mean 'feb'"):
        read(body, sheet="febr")


def test_rows_are_numbered_as_the_spreadsheet_shows_them():
    rows = [[], [], [None, "x", "y", "z"], [None, 1, 2, 3], [], [None, 1, "#DIV/0!", 3]]
    reading = read(workbook(data=rows), outputs=["y", "z"])
    assert reading.lines.tolist() == [4]
    assert faults(reading) == [(6, "y")]


def test_a_stored_number_is_never_ambiguous():
    reading = read(workbook(data=[["x", "y"], [850, "2,5"], [1.234, "3,5"]]))
    assert reading.rows.x.ravel().tolist() == [850, 1.234]


def test_a_remark_beside_the_table_shifts_nothing():
    assert len(read(workbook(data=[["x", "y"], [1, 2, None, "see log"], [3, 4]])).rows) == 2


def test_a_zip_bomb_is_refused_before_it_is_unpacked():
    body = edited(SMALL, {SHEET: with_rows(b" " * (40 << 20))})
    tracemalloc.start()
    with pytest.raises(PolysteerError, match="unpacks to 40 MiB"):
        read(body)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1 << 20


def test_one_cell_in_the_far_corner_is_refused():
    book = openpyxl.load_workbook(io.BytesIO(SMALL))
    book.active["XFD1048576"] = 1
    book.save(file := io.BytesIO())
    with pytest.raises(PolysteerError, match="1,048,576 rows by 16,384 columns"):
        read(file.getvalue())


def test_cells_that_name_no_place_cannot_stretch_a_sheet():
    rows = b'<row r="900000">' + b"<c><v>1</v></c>" * 5000 + b"</row>"
    with pytest.raises(PolysteerError, match="a sheet spans"):
        read(edited(SMALL, {SHEET: with_rows(rows)}))


def test_a_long_text_repeated_in_many_cells_is_refused():
    texts = b"<sst><si><t>" + b"a" * 300_000 + b"</t></si></sst>"
    rows = b'<row><c t="s"><v>0</v></c></row>' * 5000
    body = edited(SMALL, {SHEET: with_rows(rows), "xl/sharedStrings.xml": lambda _: texts})
    with pytest.raises(PolysteerError, match="MiB of text"):
        read(body)


@pytest.mark.parametrize(
    ("body", "message"),
    [(SMALL[:900], "damaged"), (b"\xd0\xcf\x11\xe0" + bytes(600), "old XLS")],
    ids=["cut off", "old"],
)
def test_an_unreadable_workbook_says_what_to_do(body, message):
    with pytest.raises(PolysteerError, match=f"{message}.*save it again"):
        read(body)


@given(st.data())
def test_a_damaged_workbook_is_read_or_refused(data):
    def damage(part):
        place = data.draw(st.integers(0, len(part)))
        return part[:place] + data.draw(st.binary(max_size=4)) + part[place + 2 :]

    part = data.draw(st.sampled_from([None, SHEET, "xl/workbook.xml", "xl/styles.xml"]))
    try:
        reading = read(edited(SMALL, {part: damage}) if part else damage(SMALL))
    except PolysteerError as error:
        assert ";" in str(error)
    else:
        assert len(reading.rows) + len(reading.rejected) == 1
