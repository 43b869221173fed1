import json
from pathlib import Path

import pytest

from polysteer import Model
from tests.commands.experiments import COLUMNS, send_curl_lines, truth, write_experiments


def test_a_file_gives_the_same_model_however_it_was_saved(command):
    command("fit", write_experiments(), *COLUMNS)
    command("fit", write_experiments("ofen.csv", german=True), *COLUMNS, "-o", "other.json")
    document = json.loads(Path("oven.model.json").read_text())
    assert json.loads(Path("other.json").read_text()) == document
    predicted = Model.from_dict(document).predict([30, 1], 20).output["temperature"]
    assert predicted == pytest.approx(truth(30, 1, 20), abs=0.1)


def test_the_printed_lines_install_the_model(command, client, service):
    send_curl_lines(command("fit", write_experiments(), *COLUMNS), service, client.plant)
    predicted = client.predict([30, 1], disturbance=20)["output"]["temperature"]
    assert predicted == pytest.approx(truth(30, 1, 20), abs=0.1)


@pytest.mark.parametrize(
    "inputs", [["a", "b"], ["a,b"], ["a,", "b"], ["a b"], ["a", "--inputs", "b"]]
)
def test_names_may_be_parted_by_spaces_or_commas(command, inputs):
    rows = "".join(f"{n % 4};{n // 4};{n}\n" for n in range(16))
    Path("f.csv").write_text(f"a;b;flow, total\n{rows}")
    command("fit", "f.csv", "--inputs", *inputs, "--outputs", "flow, total", "--degree", "1")
    document = json.loads(Path("f.model.json").read_text())
    assert [variable["name"] for variable in document["variables"]] == ["a", "b"]
    assert list(document["outputs"]) == ["flow, total"]


def test_an_input_that_never_varies_is_pointed_out(command):
    Path("f.csv").write_text("a,b,y\n" + "".join(f"{n},5,{n * n}\n" for n in range(20)))
    assert "'b' never varies" in command("fit", "f.csv", "--inputs", "a", "b", "--outputs", "y")


def test_a_files_text_cannot_drive_the_terminal(command):
    rows = "".join(f"{n},{n * n}\n" for n in range(20))
    Path("f.csv").write_text(f"x,y [\x1b(0]\n{rows}\x1b[2J,1\n")
    assert "\x1b" not in command("fit", "f.csv", "--inputs", "x", "--outputs", "y")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("f.csv", "from the file's columns: 'x', 'y'"),
        ("f.csv --inputs x --outputs y", "set --decimal point for the first, or --decimal comma"),
        ("f.csv --inputs x --outputs y z", "no column 'z'"),
        ("f.csv --inputs x --outputs x", "named twice"),
        ("f.csv --inputs x --outputs y --timezone Mars", "no time zone"),
        ("f.csv --inputs x --outputs y --decimal , --degree many", "degree"),
        ("f.csv --inputs x --outputs y -o f.csv", "another --out"),
        ("absent.csv --inputs x --outputs y", "absent.csv"),
    ],
)
def test_a_mistake_gets_one_line_that_says_what_to_do(command, arguments, message):
    Path("f.csv").write_text("x;y\n1;2\n3;4,500\n" if "z" not in arguments else "x;y\n1;2\n")
    (line,) = command("fit", *arguments.split(), status=1).splitlines()
    assert message in line
    assert [path.name for path in Path().iterdir()] == ["f.csv"]
