import json

import pytest

from polysteer.plant import Plant, PolysteerError
from polysteer.tables import table
from polysteer_server.services.formats import TableOptions, is_table, preview_table
from tests.formats.bodies import KILN, listed, read
from tests.tables.files import NAMES, TIMES, VALUES, workbook, written

LOGGED = Plant(
    inputs=[{"name": name, "min": 0, "max": 2000} for name in NAMES[:2]],
    outputs=[{"name": NAMES[2]}],
)


@pytest.mark.parametrize(
    "body",
    [
        "x,y\n1,2",
        "[Data]\nx,y\n1,2",
        "Export rate=5\nx y\n1 2\n",
        "// log\nx,y\n1,2",
        "sep=;\nx;y\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_is_told_from_json_and_line_protocol(body, encoding):
    assert is_table(body.encode(encoding))
    for other in (' [\n{"x": 1}]', "[]", "m x=1\nm x=2\n", '// note\n{"x": 1}'):
        assert not is_table(other.encode(encoding))


def test_a_file_has_the_same_digest_however_it_was_saved_and_another_when_a_value_differs():
    rows = [["time", *NAMES], *([at, *row] for at, row in zip(TIMES, VALUES, strict=True))]
    german = written(";", number=lambda value: str(value).replace(".", ","), before=["Ofen"])
    bodies = [written(), german.encode("utf-16"), workbook(log=rows)]
    assert len({read(body, LOGGED).table for body in bodies}) == 1
    assert read(written().replace("19.5", "19.501"), LOGGED).table != read(written(), LOGGED).table


def test_files_that_differ_slightly_on_a_large_level_have_different_digests():
    bodies = [f"heater,temperature\n1,1000000000\n2,100000000{n}\n" for n in (1, 2)]
    assert read(bodies[0]).table != read(bodies[1]).table


def test_a_laboratorys_file_may_lack_an_output_but_not_an_input():
    batch = read("heater,fan,ambient,moisture\n1,2,3,4\n", KILN)
    assert listed(batch) == [[1, 2, 3, None, 4, None]]
    assert any("'temperature'" in note for note in batch.notes)
    with pytest.raises(PolysteerError, match="no column 'fan'"):
        read("heater,ambient,moisture\n1,3,4\n", KILN)


def test_a_table_of_too_many_cells_is_refused(monkeypatch):
    monkeypatch.setattr(table, "MAX_CELLS", 50_000)
    with pytest.raises(PolysteerError, match="over 50,000 cells"):
        read("heater,temperature\n" + "1,2\n" * 60_000)


def test_a_preview_describes_each_column():
    rows = "".join(f"13.01.2026 08:{n:02};{n},5;{n % 2};ok;\n" for n in range(30))
    body = f"Zeit;T [°C];Pumpe;Text;Leer\n{rows}13.01.2026 08:30;888,8;Bad;ok;\n".encode("cp1252")
    preview = json.loads(json.dumps(preview_table(body, TableOptions())))
    kinds = [column["kind"] for column in preview["columns"]]
    assert kinds == ["time", "number", "number", "text", "empty"]
    described = {"name": "T", "unit": "°C", "min": 0.5, "max": 29.5, "placeholders": [888.8]}
    assert described.items() <= preview["columns"][1].items()
    assert preview["columns"][2]["distinct"] == 2
    assert preview["rows"][0] == ["13.01.2026 08:00", 0.5, 0, "ok", ""]
    assert preview["problems"] == ["line 32, column 'Pumpe': 'Bad' is not a number"]


def test_a_preview_shows_what_is_ambiguous_as_problems():
    body = b"date;x\n01/02/2026 08:00;1,234\n"
    dates, decimal = preview_table(body, TableOptions())["problems"]
    assert "dates=dmy" in dates and "decimal=comma" in decimal
    assert preview_table(body, TableOptions(dates="dmy", decimal="comma"))["problems"] == []
