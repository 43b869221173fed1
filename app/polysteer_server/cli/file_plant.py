"""From a file and the names on a command line to a plant and its rows."""

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np

from polysteer.plant import Array, Plant, PolysteerError
from polysteer.plant.errors import quote
from polysteer.tables import Reading, Table, read_plant_rows, read_rows, read_table
from polysteer.tables.names import find_headings, fold
from polysteer.tables.placeholders import usual_range
from polysteer_server.cli.file_arguments import KINDS, table_options
from polysteer_server.cli.file_report import progress_bar, report_rejected


def read_file(args: argparse.Namespace, existing: Plant | None = None) -> tuple[Plant, Reading]:
    """Return the `existing` plant, or one declared from the file, and the file's rows for it."""
    options = table_options(args)
    words = [word for kind in KINDS for word in getattr(args, kind)]
    hints = list({name: None for word in words for name in (word.strip(", "), *_by_commas(word))})
    if existing:
        hints = [variable.name for kind in KINDS for variable in getattr(existing, kind)]
    with progress_bar("reading") as advance:
        body = args.file.read_bytes()
        table = read_table(body, options, names=hints, limited=False, progress=advance)
    names = {kind: _names(table, getattr(args, kind)) for kind in KINDS}
    if existing:
        _check_same(existing, names, args.plant)
        reading = read_plant_rows(table, existing)
    else:
        _check_named(table, names)
        arguments = names["inputs"] + names["disturbances"]
        reading = read_rows(table, arguments, names["outputs"], require_all=True)
    if not len(reading.rows):
        report_rejected(reading.rejected)
        raise PolysteerError(f"every row of {quote(args.file.name)} was rejected, as listed above")
    plant = existing or _declare(names, reading, args)
    measured = reading.rows.x[reading.rows.measured]
    for variable, column in zip(plant.variables, measured.T, strict=True):
        if outside := np.count_nonzero((column < variable.min) | (column > variable.max)):
            reading.notes.append(
                f"{quote(variable.name)} lies outside its bounds in {outside:,} rows; "
                "the fit leaves out those that are far off"
            )
    return plant, reading


def _by_commas(word: str) -> list[str]:
    return [name.strip() for name in word.split(",") if name.strip()]


def _names(table: Table, words: Sequence[str]) -> list[str]:
    """Split each word at commas or spaces, unless it is one column's name as it stands."""
    names: list[str] = []
    for word in words:
        ways = ([word.strip(", ")], _by_commas(word), word.replace(",", " ").split())
        fitting = (way for way in ways if all(find_headings(way, table.headings)))
        names += filter(None, next(fitting, ways[1]))
    return names


def _check_named(table: Table, names: dict[str, list[str]]) -> None:
    if not names["inputs"] or not names["outputs"]:
        columns = ", ".join(quote(heading.name, 40) for heading in table.headings[:50])
        raise PolysteerError(f"give --inputs and --outputs from the file's columns: {columns}")
    given = [name for kind in KINDS for name in names[kind]]
    if repeated := next((name for name in given if given.count(name) > 1), None):
        raise PolysteerError(f"{quote(repeated)} is named twice; give each column one role")


def _check_same(plant: Plant, names: dict[str, list[str]], plant_name: str) -> None:
    for kind in KINDS:
        declared = [variable.name for variable in getattr(plant, kind)]
        if names[kind] and set(map(fold, names[kind])) != set(map(fold, declared)):
            raise PolysteerError(
                f"the plant {quote(plant_name)} exists, and its {kind} are "
                f"{', '.join(map(quote, declared)) or 'none'}; name a new plant with --plant"
            )


def _declare(names: dict[str, list[str]], reading: Reading, args: argparse.Namespace) -> Plant:
    columns = iter(reading.rows.x.T)
    document: dict[str, Any] = {"model": {"degree": args.degree, "garrote": not args.no_garrote}}
    for kind in KINDS:
        document[kind] = []
        for name in names[kind]:
            variable = {"name": name, "unit": reading.units.get(name, "")[:32] or None}
            bounds = {} if kind == "outputs" else _bounds(name, next(columns), reading.notes)
            document[kind].append(variable | bounds)
    return Plant.model_validate(document)


def _bounds(name: str, column: Array, notes: list[str]) -> dict[str, float]:
    low, high = usual_range(column)
    if high - low <= max(1e-29, 1e-12 * abs(high)):
        notes.append(f"{quote(name)} never varies, so its bounds are a guess; set the true ones")
        margin = max(0.01 * abs(low), 1e-20) if low else 1.0
        low, high = (low - margin if low else 0.0), high + margin
    return {"min": low, "max": high}
